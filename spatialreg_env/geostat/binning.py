"""Pairs of samples by distance and direction, in blocks, so memory does not grow with their
number.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from spatialreg_env._common import Array
from spatialreg_env._parallel import in_threads
from spatialreg_env.errors import DataError, OptionError, number

_BLOCK = 320
# From so many pairs, a compiled loop repays its loading.
_MANY_PAIRS = 1e8
_MOST_BINS = 10_000


@dataclass(frozen=True)
class Binning:
    """Bins closed on the right, in sectors of ± `tolerance` about each of `directions`, if any."""

    cutoff: float
    width: float
    directions: tuple[float, ...] = ()
    tolerance: float = 90.0

    @classmethod
    def of(
        cls,
        places: Array,
        cutoff: float | None = None,
        width: float | None = None,
        direction: float | Sequence[float] | None = None,
        tolerance: float | None = None,
    ) -> "Binning":
        """Check the options, and fill in gstat's defaults."""
        diagonal = float(np.linalg.norm(np.ptp(places, axis=0)))
        if diagonal == 0:
            raise DataError(
                "All samples are at one place, so there are no distances. Check coords=."
            )
        cutoff = diagonal * 0.33333 if cutoff is None else number("cutoff", cutoff, above=0)
        width = cutoff / 15 if width is None else number("width", width, above=0)
        if cutoff / width > _MOST_BINS:
            raise OptionError(
                f"width={width:g} makes over {_MOST_BINS:,} bins. Is it in the right unit?"
            )
        given = [] if direction is None else np.atleast_1d(direction).tolist()
        directions = tuple(dict.fromkeys(number("direction", angle) % 180 for angle in given))
        if not directions and tolerance is not None:
            raise OptionError("tolerance= is the angle either side of direction=. Give that too.")
        usual = 90.0 if not directions else 22.5 if len(directions) == 1 else 90 / len(directions)
        tolerance = usual if tolerance is None else min(number("tolerance", tolerance, above=0), 90)
        return cls(cutoff, width, directions, tolerance)

    @property
    def size(self) -> int:
        """Bins per direction."""
        return int(np.ceil(self.cutoff / self.width - 1e-9))

    def sums(
        self,
        places: Array,
        terms: Callable[[Array, Array], Sequence[Array]],
        others: Array | None = None,
    ) -> Array:
        """By direction and bin: pairs, their summed distance, and the sum of each of `terms`.

        `terms` takes the rows of each pair, as a column and a row that broadcast. Pairs are
        within `places`, or from those to `others`.
        """
        nothing, theirs = np.empty(0, dtype=int), places if others is None else others
        shape = 2 + len(terms(nothing, nothing)), max(len(self.directions), 1), self.size
        # A distance on a bin's edge stays in the lower bin, whatever the rounding.
        reach, per_bin = self.cutoff * (1 + 1e-10), (1 - 1e-10) / self.width
        is_large = len(places) * len(theirs) >= _MANY_PAIRS and not self.directions
        if is_large:
            from spatialreg_env.geostat.compiled import bin_pairs

        def of_block(blocks: tuple[Array, list[Array]]) -> Array:
            sums, first = np.zeros(shape), blocks[0]
            for second in blocks[1]:
                found = terms(first[:, None], second)
                if is_large:
                    ends = places[first].T.copy(), theirs[second].T.copy()
                    stack = found[0][None] if len(found) == 1 else np.array(found)
                    bin_pairs(*ends, stack, per_bin, reach, second is first, sums[:, 0])
                    continue
                distance = cdist(places[first], theirs[second])
                where = np.minimum(distance * per_bin, self.size - 1).astype(np.intp)
                # Pairs that do not count go to a spare bin.
                np.putmask(where, distance > reach, self.size)
                if second is first:
                    where[np.tri(len(first), dtype=bool)] = self.size
                values = [
                    None,
                    *(own.ravel() for own in (distance, *found)),
                ]
                for i, own in enumerate(self._by_sector(where, places[first], theirs[second])):
                    sums[:, i] += [np.bincount(own.ravel(), v, self.size + 1)[:-1] for v in values]
            return sums

        return sum(in_threads(of_block, _near_blocks(places, others, reach)), np.zeros(shape))

    def _by_sector(self, where: Array, first: Array, second: Array) -> Iterator[Array]:
        if not self.directions:
            yield where
            return
        east, north, *rest = (b - a[:, None] for a, b in zip(first.T, second.T, strict=True))
        bearing = np.degrees(np.arctan2(east, north))
        together = ~np.any([east, north, *rest], axis=0)
        for direction in self.directions:
            off = np.abs((bearing - direction + 90) % 180 - 90)
            yield np.where((off <= self.tolerance + 1e-9) | together, where, self.size)


def _near_blocks(
    places: Array, others: Array | None, reach: float
) -> Iterator[tuple[Array, list[Array]]]:
    """Each compact block of rows, with the blocks that come within reach of it."""
    theirs = places if others is None else others
    if not (len(places) and len(theirs)):
        return
    blocks = _blocks(places, np.arange(len(places)))
    their_blocks = blocks if others is None else _blocks(others, np.arange(len(others)))
    low, high = (
        np.array([end(theirs[own], axis=0) for own in their_blocks]) for end in (np.min, np.max)
    )
    for i, own in enumerate(blocks):
        gaps = np.maximum(low - places[own].max(axis=0), places[own].min(axis=0) - high)
        near = np.flatnonzero(np.linalg.norm(np.maximum(gaps, 0), axis=1) <= reach * (1 + 1e-9))
        yield own, [their_blocks[j] for j in near if others is not None or j >= i]


def _blocks(places: Array, rows: Array) -> list[Array]:
    if len(rows) <= _BLOCK:
        return [rows]
    rows = rows[np.argsort(places[rows, np.ptp(places[rows], axis=0).argmax()], kind="stable")]
    return [block for half in np.array_split(rows, 2) for block in _blocks(places, half)]
