"""Which readings a target in space and time is kriged from."""

import numpy as np
from scipy.spatial import KDTree

from spatialreg_env._common import Array, chunks
from spatialreg_env.gp.neighbours import Exclusion
from spatialreg_env.spacetime.covariance import SpaceTimeCovariance
from spatialreg_env.spacetime.readings import Readings


class NearestReadings:
    """A search that spreads each target's neighbours over places and times.

    The plainly nearest readings would all be of one well. So the candidates are the few readings
    before and after the target at each of the nearest places, and a place's second counts as twice
    as far as its first, its third as three times.
    """

    def __init__(self, readings: Readings, covariance: SpaceTimeCovariance, neighbors: int) -> None:
        self.readings, self.structure, self.neighbors = readings, covariance.structure, neighbors
        # The readings well by well, each in the order of time. `starts` is where each well begins.
        self.order = np.lexsort([readings.residuals, readings.times, readings.wells])
        wells = np.arange(readings.wells.max() + 2)
        self.starts = np.searchsorted(readings.wells[self.order], wells)
        self.keys = self._key(readings.wells, readings.times)[self.order]
        firsts = self.order[self.starts[:-1]]
        self.tree = KDTree(
            covariance.points(readings.places[firsts], readings.times[firsts])[:, :-1]
        )

    def width(self, points: Array) -> int:
        return self.neighbors

    def find(self, points: Array, exclusion: Exclusion | None = None) -> Array:
        parts = []
        for part in chunks(len(points), 16 * self.neighbors, 200_000):
            excluded = exclusion and Exclusion(exclusion.of_targets[part], exclusion.of_samples)
            parts.append(self._find(points[part], excluded))
        return np.vstack(parts)

    def _key(self, wells: Array, times: Array) -> Array:
        """A number that sorts by well and then by time."""
        known = self.readings.times
        return 2 * wells + np.clip((times - known.min()) / (np.ptp(known) or 1), 0, 1)

    def _find(self, points: Array, exclusion: Exclusion | None) -> Array:
        """Candidates have the axes: target, place, steps away in time, and before or after."""
        places = min(self.tree.n, self.neighbors + 1)
        steps = np.arange(max(4, int(np.ceil(self.neighbors / max(places - 1, 1)))))
        distances, wells = self.tree.query(points[:, :-1], np.arange(1, places + 1))
        after = np.searchsorted(self.keys, self._key(wells, points[:, -1:]))
        before = after - 1
        if exclusion is not None:
            before, after = self._beyond_group(before, after, exclusion)
        slots = np.stack([before[:, :, None] - steps, after[:, :, None] + steps], axis=-1)
        rows = self.order[np.clip(slots, 0, len(self.order) - 1)]
        wells = wells[:, :, None, None]
        is_barred = (slots < self.starts[wells]) | (slots >= self.starts[wells + 1])
        if exclusion is not None:
            is_barred |= exclusion.of_samples[rows] == exclusion.of_targets[:, None, None, None]
        lags = np.abs(self.readings.times[rows] - points[:, -1, None, None, None])
        lags[is_barred] = np.inf
        ranks = 2 * steps[:, None] + 1 + (lags > lags[..., ::-1])
        # A place's own readings say most, however far in time, so lags count by their roots.
        reach = self.structure.spatial.practical_range
        in_time = 0.2 * np.sqrt(lags * self.structure.speed / reach)
        costs = (distances[:, :, None, None] / reach + in_time) * ranks
        # At the nearest place, the readings that bracket the target always count.
        costs[:, 0, 0] = np.where(is_barred[:, 0, 0], np.inf, 0)
        costs, rows = costs.reshape(len(points), -1), rows.reshape(len(points), -1)
        best = np.argsort(costs, axis=1, kind="stable")[:, : self.neighbors]
        is_empty = np.isinf(np.take_along_axis(costs, best, axis=1))
        return np.where(is_empty, -1, np.take_along_axis(rows, best, axis=1))

    def _beyond_group(
        self, before: Array, after: Array, exclusion: Exclusion
    ) -> tuple[Array, Array]:
        """The same positions, moved outwards past any run of the target's own group."""
        groups, target_group = exclusion.of_samples[self.order], exclusion.of_targets[:, None]
        run_starts = np.flatnonzero(np.diff(groups, prepend=-1, append=-1))
        earlier, later = np.clip([before, after], 0, len(groups) - 1)
        before_run = run_starts[np.searchsorted(run_starts, earlier, "right") - 1] - 1
        after_run = run_starts[np.searchsorted(run_starts, later, "right")]
        return (
            np.where(groups[earlier] == target_group, before_run, before),
            np.where(groups[later] == target_group, after_run, after),
        )
