"""Pairs of samples by distance and direction, in blocks, so memory does not grow with their
number.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, OptionError, number

_BLOCK = 400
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

        `terms` takes the rows of each pair. Pairs are within `places`, or from those to `others`.
        """
        nothing = np.empty(0, dtype=int)
        sums = np.zeros((2 + len(terms(nothing, nothing)), max(len(self.directions), 1), self.size))
        for first, second, distance in _pairs(places, others, self.cutoff):
            # A distance on a bin's edge stays in the lower bin, whatever the rounding.
            where = np.minimum(
                (distance * ((1 - 1e-10) / self.width)).astype(np.intp), self.size - 1
            )
            values = [None, distance, *terms(first, second)]
            if not self.directions:
                sums[:, 0] += [np.bincount(where, v, self.size) for v in values]
                continue
            step = (places if others is None else others)[second] - places[first]
            bearing = np.degrees(np.arctan2(step[:, 0], step[:, 1]))
            for sector, direction in enumerate(self.directions):
                off = np.abs((bearing - direction + 90) % 180 - 90)
                inside = (off <= self.tolerance + 1e-9) | (distance == 0)
                sums[:, sector] += [
                    np.bincount(where[inside], v if v is None else v[inside], self.size)
                    for v in values
                ]
        return sums


def _pairs(
    places: Array, others: Array | None, cutoff: float
) -> Iterator[tuple[Array, Array, Array]]:
    # In order along the longest axis, a block need only meet those within the cutoff.
    axis, within = np.ptp(places, axis=0).argmax(), others is None
    order = np.argsort(places[:, axis])
    their_order = order if others is None else np.argsort(others[:, axis])
    ours, theirs = places[order], (places if others is None else others)[their_order]
    reach, along = cutoff * (1 + 1e-10), np.ascontiguousarray(theirs[:, axis])
    for start in range(0, len(ours), _BLOCK):
        own = ours[start : start + _BLOCK]
        begin = start if within else np.searchsorted(along, own[0, axis] - reach)
        stop = np.searchsorted(along, own[-1, axis] + reach, side="right")
        for first in range(begin, stop, _BLOCK):
            distance = cdist(own, theirs[first : min(first + _BLOCK, stop)])
            near = distance <= reach
            rows, columns = np.nonzero(np.triu(near, 1) if within and first == start else near)
            yield order[start + rows], their_order[first + columns], distance[rows, columns]
