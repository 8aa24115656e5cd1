"""What a band's values mean where it does not say: classes or amounts, and codes for no data.

This is judged from the band alone, never from the places asked for, so that samples and cells
read it alike.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.errors import DataWarning, some, warn
from spatialreg_env.reading.rasters.band import Band

_CELLS_LOOKED_AT = 2_000_000
_MOST_CLASSES = 30
_MOST_DOUBTFUL_CLASSES = 1000
# These are never measurements, and nor is anything beyond _HUGE, such as -3.4e38.
_SURE_CODES = (-9999, -9999.9, -99999, -999999, -32767, -32768, -(2**31), 1 - 2**31, 2**32 - 1)
_HUGE = 1e20
# These may be, and count as codes only where no other value comes near them.
_LIKELY_CODES = (-99, -99.9, -999, -999.9, -8888, 9999, 99999, 999999, 32767, 65535, 2**31 - 1)
_NEAR = 0.2

Kind = Literal["classes", "amounts", "doubtful"]


@dataclass
class Contents:
    """A band's `kind`, and the `codes` for no data that it does not declare."""

    band: Band
    codes: tuple[float, ...]
    kind: Kind = "amounts"
    codes_met: set[float] = field(default_factory=set)

    @classmethod
    def of(cls, band: Band) -> "Contents":
        """Look at all of a small band, and at a fixed choice of windows of a large one."""
        if band.labels is not None:
            return cls(band, (), "classes")
        pairs = _neighbours(band)
        codes = _SURE_CODES + _isolated_codes(band, _as_stored(band, np.unique(pairs[0])))
        pairs[_is_code(_as_stored(band, pairs), codes)] = np.nan
        return cls(band, codes, _kind(band, pairs))

    def decoded(self, values: Array) -> Array:
        """What was read, scaled, and with NaN for the codes."""
        stored = _as_stored(self.band, values)
        is_code = _is_code(stored, self.codes)
        self.codes_met.update(np.unique(stored[is_code]).tolist())
        return np.where(is_code, np.nan, values) * self.band.scale + self.band.offset

    def warn_of_codes(self, name: str) -> None:
        """Say which codes `decoded` has met, if any."""
        if self.codes_met:
            warn(
                f"The raster {name} holds {some(f'{code:g}' for code in sorted(self.codes_met))} "
                "without declaring it as no-data. Those cells were taken to have no data. Set the "
                "raster's no-data value to be rid of this warning.",
                DataWarning,
            )


def _neighbours(band: Band) -> Array:
    """Two rows: the values of cells, and those of the next cell along, where there is one."""
    windows = band.windows()
    pairs, seen = [], 0
    for position in np.random.default_rng(0).permutation(len(windows)):
        values = band.read(*windows[position])
        following = np.column_stack([values[:, 1:], np.full(len(values), np.nan)])
        has_data = ~np.isnan(values) & ~_is_code(_as_stored(band, values), _SURE_CODES)
        pairs.append(np.stack([values[has_data], following[has_data]]))
        seen += int(has_data.sum())
        if seen >= _CELLS_LOOKED_AT:
            break
    return np.hstack(pairs)


def _as_stored(band: Band, values: Array) -> Array:
    scale, offset = band.unpacked_by
    return values if (scale, offset) == (1, 0) else np.round((values - offset) / scale, 1)


def _is_code(stored: Array, codes: tuple[float, ...]) -> Array:
    in_single_precision = np.array(codes, dtype=np.float32)
    return np.isin(stored, [*codes, *in_single_precision]) | (np.abs(stored) >= _HUGE)


def _isolated_codes(band: Band, distinct: Array) -> tuple[float, ...]:
    # A mask of 0 and 255 has two real values.
    has_spare_255 = band.stored_type == np.uint8 and len(distinct) > 2
    candidates: tuple[float, ...] = (*_LIKELY_CODES, 255) if has_spare_255 else _LIKELY_CODES
    if band.declares_no_data:
        # A positive one may then well be a class, such as "other".
        candidates = tuple(code for code in candidates if code < 0)
    others = distinct[~_is_code(distinct, candidates)]
    return tuple(code for code in candidates if not (np.abs(others / code - 1) < _NEAR).any())


def _kind(band: Band, pairs: Array) -> Kind:
    if band.declares_classes or band.stored_type.kind == "b":
        return "classes"
    distinct = np.unique(pairs[0][~np.isnan(pairs[0])])
    if band.is_packed or (distinct % 1 != 0).any() or len(distinct) > _MOST_DOUBTFUL_CLASSES:
        return "amounts"
    steps = np.abs(pairs[0] - pairs[1])
    steps = steps[~np.isnan(steps)]
    changes = steps[steps > 0]
    # Heights in whole metres pass through every value between two others, and classes do not.
    is_gradual = len(distinct) > 8 and (changes == 1).sum() > 0.95 * len(changes)
    if band.stored_type.kind in "iu" and len(distinct) <= _MOST_CLASSES:
        return "doubtful" if is_gradual else "classes"
    if len(distinct) <= min(_MOST_CLASSES, len(steps) / 10):
        # Amounts mostly change to the next value, and classes in small patches to any other.
        ranks = np.searchsorted(distinct, pairs[:, ~np.isnan(pairs).any(axis=0)])
        if (np.abs(ranks[0] - ranks[1]) > 1).sum() > 0.2 * len(changes):
            return "doubtful"
    is_patchy = len(changes) < 0.5 * len(steps)
    return "doubtful" if len(distinct) > 1 and is_patchy and not is_gradual else "amounts"
