"""Pairs of samples by distance and direction. Blocks keep memory from growing with their number."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from spatialreg_env._common import Array
from spatialreg_env._parallel import in_threads
from spatialreg_env.errors import DataError, OptionError, number

_BLOCK = 320
# From so many pairs, a compiled loop repays its loading.
MANY_PAIRS = 1e8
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
        usual = 22.5 if len(directions) == 1 else 90 / max(len(directions), 1)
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
        partners, no_rows = places if others is None else others, np.empty(0, dtype=int)
        shape = 2 + len(terms(no_rows, no_rows)), max(len(self.directions), 1), self.size
        is_large = len(places) * len(partners) >= MANY_PAIRS and not self.directions
        add_pairs = self._add_compiled if is_large else self._add

        def of_block(blocks: tuple[Array, list[Array]]) -> Array:
            sums, (first, near_blocks) = np.zeros(shape), blocks
            for second in near_blocks:
                values = terms(first[:, None], second)
                add_pairs(sums, places[first], partners[second], values, is_same=second is first)
            return sums

        return sum(in_threads(of_block, _near_blocks(places, others, self._reach)), np.zeros(shape))

    # A distance on a bin's edge stays in the lower bin, whatever the rounding.
    @property
    def _reach(self) -> float:
        return self.cutoff * (1 + 1e-10)

    @property
    def _bins_per_length(self) -> float:
        return (1 - 1e-10) / self.width

    def _add(
        self, sums: Array, first: Array, second: Array, values: Sequence[Array], *, is_same: bool
    ) -> None:
        """Add the pairs between two blocks of places. If both are the same, each counts once."""
        distance = cdist(first, second)
        bins = np.minimum(distance * self._bins_per_length, self.size - 1).astype(np.intp)
        # Pairs that do not count go to a spare bin.
        np.putmask(bins, distance > self._reach, self.size)
        if is_same:
            bins[np.tri(len(first), dtype=bool)] = self.size
        summands = [None, distance.ravel(), *(term.ravel() for term in values)]
        for sector, sector_bins in enumerate(self._by_sector(bins, first, second)):
            for total, summand in zip(sums, summands, strict=True):
                total[sector] += np.bincount(sector_bins.ravel(), summand, self.size + 1)[:-1]

    def _add_compiled(
        self, sums: Array, first: Array, second: Array, values: Sequence[Array], *, is_same: bool
    ) -> None:
        from spatialreg_env.geostat.compiled import bin_pairs

        stack = values[0][None] if len(values) == 1 else np.array(values)
        per_length, reach = self._bins_per_length, self._reach
        bin_pairs(first.T.copy(), second.T.copy(), stack, per_length, reach, is_same, sums[:, 0])

    def _by_sector(self, bins: Array, first: Array, second: Array) -> Iterator[Array]:
        """For each direction, the pairs' bins, with those of other directions in the spare one."""
        if not self.directions:
            yield bins
            return
        steps = [end - start[:, None] for start, end in zip(first.T, second.T, strict=True)]
        bearing = np.degrees(np.arctan2(steps[0], steps[1]))
        at_one_place = ~np.any(steps, axis=0)
        for direction in self.directions:
            turn = np.abs((bearing - direction + 90) % 180 - 90)
            yield np.where((turn <= self.tolerance + 1e-9) | at_one_place, bins, self.size)


def _near_blocks(
    places: Array, others: Array | None, reach: float
) -> Iterator[tuple[Array, list[Array]]]:
    """Each compact block of rows, with the blocks of partners that come within reach of it."""
    partners = places if others is None else others
    if not (len(places) and len(partners)):
        return
    blocks = _blocks(places, np.arange(len(places)))
    partner_blocks = blocks if others is None else _blocks(others, np.arange(len(others)))
    low = np.array([partners[block].min(axis=0) for block in partner_blocks])
    high = np.array([partners[block].max(axis=0) for block in partner_blocks])
    for position, block in enumerate(blocks):
        gaps = np.maximum(low - places[block].max(axis=0), places[block].min(axis=0) - high)
        near = np.flatnonzero(np.linalg.norm(np.maximum(gaps, 0), axis=1) <= reach * (1 + 1e-9))
        if others is None:
            near = near[near >= position]
        yield block, [partner_blocks[partner] for partner in near]


def _blocks(places: Array, rows: Array) -> list[Array]:
    """Halve the rows along their longest side until the blocks are small."""
    if len(rows) <= _BLOCK:
        return [rows]
    longest_axis = np.ptp(places[rows], axis=0).argmax()
    rows = rows[np.argsort(places[rows, longest_axis], kind="stable")]
    return [block for half in np.array_split(rows, 2) for block in _blocks(places, half)]
