"""The order of the places, and each one's neighbours."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialreg_env._common import Array, chunks
from spatialreg_env._parallel import in_threads
from spatialreg_env.errors import TooLargeError
from spatialreg_env.space.sites import distinct_places
from spatialreg_env.space.visits import Visits

# More neighbours than this gain little (Guinness 2018), and each costs more than the last.
USUAL_NEIGHBOURS = 30
_MOST_NEIGHBOURS = 300
# An exact fit of more places needs several matrices of over 0.3 GB.
_MOST_EXACT = 6000


def neighbours_to_use(asked: int | None, places: int, most_dense: int) -> int | None:
    """How many neighbours each place gets, or None if it gets all others.

    Unless a number was `asked` for, that depends on whether there are more than `most_dense`.
    """
    if asked is None:
        return USUAL_NEIGHBOURS if places > most_dense else None
    if asked >= places - 1 and places <= _MOST_EXACT:
        return None
    if asked > _MOST_NEIGHBOURS:
        raise TooLargeError(
            f"neighbors={asked:,} would be very slow. Give up to {_MOST_NEIGHBOURS}, of which "
            f"{USUAL_NEIGHBOURS} usually suffice; or for an exact fit of up to {_MOST_EXACT:,} "
            f"places, their number. There are {places:,}."
        )
    return asked


class Neighbours:
    """Distinct `points`, each of which is conditioned on `count` others.

    `positions` takes points to coordinates in which the nearest are also the most alike.
    """

    def __init__(self, points: Array, count: int, positions: Callable[[Array], Array]) -> None:
        from spatialreg_env.gp.vecchia.compiled_tree import build

        self.points, self.positions = points, positions
        self.count = max(min(count, len(points) - 1), 1)
        coordinates = self._coordinates(points)
        order, self._spans, self._boxes = build(coordinates)
        self._in_tree = coordinates[order]
        # The last entry leaves the padding of −1 as it is.
        self._rows = np.append(order, -1).astype(np.int32)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def prediction_count(self) -> int:
        """A prediction is made only once, and can afford more neighbours than a search."""
        return min(self.count + min((self.count + 1) // 2, 30), len(self))

    @cached_property
    def ranks(self) -> Array:
        """The max-min order: from the middle, each point is the furthest from those before it.

        The first few then span the survey, and carry its long distances (Guinness 2018).
        """
        from spatialreg_env.gp.vecchia.compiled_tree import max_min_ranks

        middle = int(((self._in_tree - self._in_tree.mean(axis=0)) ** 2).sum(axis=1).argmin())
        ranks = np.empty(len(self), dtype=np.int32)
        ranks[self._rows[:-1]] = max_min_ranks(self._in_tree, self._spans, self._boxes, middle)
        return ranks

    @cached_property
    def earlier(self) -> Array:
        """For each point the rows of the nearest that come before it, padded with −1."""
        barred = np.column_stack([self.ranks, np.full(len(self), len(self))])
        return self._search(self.points, self.count, self.ranks, barred)

    @cached_property
    def order(self) -> Array:
        """The rows from the first in rank to the last."""
        return np.argsort(self.ranks)

    def outside(self, groups: Array, count: int) -> Array:
        """For each point the rows of the nearest that are not in its own group."""
        return self._search(self.points, count, groups, np.column_stack([groups, groups]))

    def around(self, targets: Array, *, usual: bool = False) -> Array:
        """For each target the rows of the points that it is predicted from.

        Values without noise screen those behind them, so the `usual` count is enough of them.
        """
        count = min(self.count + 1, len(self)) if usual else self.prediction_count
        labels, barred = np.zeros(len(self), dtype=int), np.ones((len(targets), 2), dtype=int)
        return self._search(targets, count, labels, barred)

    def _coordinates(self, points: Array) -> Array:
        return np.ascontiguousarray(self.positions(points), dtype=float)

    def _search(self, targets: Array, count: int, labels: Array, barred: Array) -> Array:
        from spatialreg_env.gp.vecchia.compiled_tree import label_spans, nearest

        labels, barred = labels[self._rows[:-1]].astype(np.int64), barred.astype(np.int64)
        tree = self._in_tree, self._spans, self._boxes, labels, label_spans(labels, self._spans)
        coordinates, rows = self._coordinates(targets), np.empty((len(targets), count), np.int32)

        def fill(part: slice) -> None:
            rows[part] = self._rows[nearest(*tree, coordinates[part], barred[part], count)]

        list(in_threads(fill, chunks(len(targets), 1, 2000)))
        return rows


@dataclass(frozen=True)
class VecchiaLayout:
    """The samples as `visits` to the points of the `neighbours`."""

    visits: Visits
    neighbours: Neighbours

    @classmethod
    def of(cls, points: Array, count: int, positions: Callable[[Array], Array]) -> "VecchiaLayout":
        """The places are sorted, so the order of the samples has no bearing on theirs."""
        distinct, place = distinct_places(points)
        return cls(Visits(place), Neighbours(distinct, count, positions))

    @property
    def place(self) -> Array:
        """The position of each sample's place among the points."""
        return self.visits.place
