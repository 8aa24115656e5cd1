"""The pairs of stations, and each pair's blocks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array, chunks
from spatialreg_env.errors import DataError, TooLargeError, number
from spatialreg_env.extremes.maxima import Maxima

_MOST_TERMS = 30_000_000
# Pairs are worked through in parts of so many values, which stay in the processor's cache.
_PART_SIZE = 12_000


@dataclass(frozen=True)
class Pairs:
    """`lags` lead from the `first` station to the `second`, which share so many `blocks`."""

    first: Array
    second: Array
    lags: Array
    blocks: Array

    @classmethod
    def of(
        cls,
        maxima: Maxima,
        cutoff: float | None = None,
        *,
        fewest_blocks: int = 1,
        in_plane: bool = False,
    ) -> "Pairs":
        """The pairs within the cutoff that share enough blocks.

        Across a continent a lag has three axes. `in_plane` keeps only east and north.
        """
        places = maxima.network.sites.horizontal
        if in_plane:
            places = places[:, :2]
        first, second = np.triu_indices(len(places), 1)
        lags = places[second] - places[first]
        present = maxima.is_present.astype(float)
        blocks = (present.T @ present)[first, second].astype(int)
        reach = np.inf if cutoff is None else number("cutoff", cutoff, above=0)
        kept = (blocks >= fewest_blocks) & (np.linalg.norm(lags, axis=1) <= reach * (1 + 1e-10))
        if not kept.any():
            stations = "stations" if cutoff is None else "stations within the cutoff"
            raise DataError(f"No two {stations} share enough blocks. Check block= and cutoff=.")
        if kept.sum() * len(present) > _MOST_TERMS:
            raise TooLargeError(
                f"{kept.sum():,} pairs in {len(present):,} blocks are too many. Use the nearer "
                "ones, with cutoff=."
            )
        return cls(first[kept], second[kept], lags[kept], blocks[kept])

    def __len__(self) -> int:
        return len(self.first)

    @property
    def distances(self) -> Array:
        """The lengths of the lags."""
        return np.linalg.norm(self.lags, axis=1)

    def values(self, matrix: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Some pairs at a time: a row of blocks for each end, NaN where either has a gap."""
        columns = np.ascontiguousarray(matrix.T)
        for part in chunks(len(self), len(matrix), _PART_SIZE):
            first, second = columns[self.first[part]], columns[self.second[part]]
            # Adding zero times the other end copies its gaps.
            yield part, first + 0 * second, second + 0 * first
