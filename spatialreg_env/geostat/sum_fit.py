"""A sum of models through a sample variogram, with the weights of `variogram_fit.py`.

The nugget and the sills enter linearly, so they are solved for at each trial of the ranges, as in
variable projection (Golub and Pereyra 1973).
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from spatialreg_env._common import Array
from spatialreg_env.covariance.correlation import KERNELS, kernel_name
from spatialreg_env.covariance.model import Variogram, VariogramModel, VariogramSum, structures
from spatialreg_env.covariance.sums import joined, with_notes, with_nugget
from spatialreg_env.errors import OptionError
from spatialreg_env.geostat.bins import Bins
from spatialreg_env.geostat.variogram_fit import (
    MISFIT_UNIT,
    NO_STRUCTURE,
    GeometrySpace,
    fit_variogram,
    flat_model,
)
from spatialreg_env.numerics.newton import Bounds, Pace
from spatialreg_env.numerics.search import Minimum, least_squares

# So many combinations of the parts' grid points are improved, and the best few descended from.
_SCANS, _SWEEPS, _DESCENTS = 16, 2, 5
_PACE = Pace(longest_step=0.1, least_gain=1e-7, most_steps=80)


class _Part(NamedTuple):
    """A part to be fitted, the parameters that are `held`, and any model to `start` from."""

    name: str
    held: dict[str, Any]
    start: VariogramModel | None = None


def fit_model(
    wanted: object, bins: Bins, held: Mapping[str, object] | None = None, argument: str = "model"
) -> Variogram:
    """Fit what a user asked for: a name, names joined by "+", or a model to start from."""
    held = dict(held or {})
    nugget = held.pop("nugget", None)
    parts = _parts(wanted, held, bins, argument)
    if nugget is not None:
        parts[0].held["nugget"] = nugget
    if len(parts) == 1 and parts[0].start is None:
        return fit_variogram(parts[0].name, bins, parts[0].held)
    # These check the held values.
    flat = [flat_model(part.name, bins, part.held) for part in parts]
    if bins.are_too_few or bins.level <= 0:
        return fit_variogram(parts[0].name, bins, parts[0].held)
    model = _SumSearch(parts, bins).fitted()
    if model.psill == 0:
        return replace(flat[0], notes=(NO_STRUCTURE,))
    return model


def _parts(wanted: object, held: Mapping[str, object], bins: Bins, argument: str) -> list[_Part]:
    if isinstance(wanted, VariogramModel | VariogramSum):
        parts = [_Part(start.name, _kept(start, bins), start) for start in structures(wanted)]
    else:
        names = (
            [name.strip() for name in wanted.split("+")] if isinstance(wanted, str) else [wanted]
        )
        parts = [_Part(kernel_name(name, argument), {}) for name in names]
    for key, given in held.items():
        for part, value in zip(parts, _for_each_part(key, given, parts), strict=True):
            if value is not None:
                part.held[key] = value
    return parts


def _kept(start: VariogramModel, bins: Bins) -> dict[str, float]:
    """What is not fitted of a model that is started from."""
    if start.vertical_range is not None and bins.depth is None:
        raise OptionError(
            "The model has a vertical_range, and this variogram has no depths. Leave it out, or "
            "use variogram() with depth=."
        )
    kept = {} if start.shape is None else {"shape": start.shape}
    if not KERNELS[start.name].bounded:
        kept["range"] = start.range
    if start.ratio == 1 or not bins.show_directions:
        kept |= {"angle": start.angle, "ratio": start.ratio}
    return kept


def _for_each_part(key: str, given: Any, parts: Sequence[_Part]) -> list[object]:
    """A held parameter's value in each part, or None where it is to be fitted."""
    if np.ndim(given) == 1 and len(given) == len(parts):
        return list(given)
    if len(parts) == 1 or (key in ("angle", "ratio") and np.ndim(given) == 0):
        return [given] * len(parts)
    raise OptionError(
        f"{key}={given!r} does not say what to hold in each of the {len(parts)} parts. Give a "
        "list with a value for each, and None where it is to be fitted."
    )


class _SumSearch:
    """A position holds those of all parts' `GeometrySpace`s, one after another.

    `held` has the nugget and then each sill, as shares of the variogram's level; NaN if free.
    """

    def __init__(self, parts: Sequence[_Part], bins: Bins) -> None:
        self.parts, self.bins, self.roots = parts, bins, bins.root_weights
        self.spaces = [
            GeometrySpace(
                part.name,
                bins,
                {key: value for key, value in part.held.items() if key not in ("nugget", "psill")},
            )
            for part in parts
        ]
        variances = [part.held.get("psill", np.nan) for part in parts]
        self.held = np.array([parts[0].held.get("nugget", np.nan), *variances]) / bins.level
        self.weighted_gamma = self.roots * bins.gamma / bins.level

    def fitted(self) -> Variogram:
        """The minimum that the start leads to. Without a start, or if that minimum has lost a
        part, the lowest of several.
        """
        if self.parts[0].start is None:
            return self._model(self._descend(self._scanned_starts()).params)
        start = [
            space.position_of(part.start)
            for space, part in zip(self.spaces, self.parts, strict=True)
            if part.start is not None
        ]
        nearby = self._descend([np.concatenate(start)])
        model = self._model(nearby.params)
        if all(part.psill > 0 for part in model.parts):
            return model
        anywhere = self._descend(self._scanned_starts())
        return self._model(anywhere.params) if anywhere.value < nearby.value else model

    def _split(self, position: Array) -> list[Array]:
        return np.split(position, np.cumsum([len(space) for space in self.spaces])[:-1])

    def _column(self, space: GeometrySpace, position: Array) -> Array:
        return self.roots * self.bins.rise(space.name, space.geometry(position))

    def _columns(self, position: Array) -> list[Array]:
        return list(map(self._column, self.spaces, self._split(position)))

    def _solve(self, rises: Sequence[Array], held: Array) -> tuple[Array, Array]:
        """The weighted misfits, and the nugget and sills as shares of the level."""
        columns, is_free = np.array([self.roots, *rises]), np.isnan(held)
        shares = np.nan_to_num(held)
        if is_free.any():
            # The slope of a model without a sill may be of any size.
            sizes = np.linalg.norm(columns[is_free], axis=1) + 1e-300
            rest = self.weighted_gamma - shares @ columns
            shares[is_free] = (
                optimize.nnls(columns[is_free].T / sizes, rest, maxiter=300)[0] / sizes
            )
        return (self.weighted_gamma - shares @ columns) / MISFIT_UNIT, shares

    def _descend(self, starts: Sequence[Array]) -> Minimum:
        ends = zip(*(space.bounds for space in self.spaces), strict=True)
        bounds = Bounds(*map(np.concatenate, ends))

        def misfits(position: Array) -> Array:
            return self._solve(self._columns(position), self.held)[0]

        # Where a part is idle no descent converges, and yet its end may be the lowest.
        minima = [least_squares(misfits, [start], bounds, pace=_PACE) for start in starts]
        return min(minima, key=lambda minimum: minimum.value)

    def _scanned_starts(self) -> list[Array]:
        """All combinations of the parts' grids would be too many. So from a few, one part at a time
        moves to the best point of its grid.
        """
        grids = [space.starts() for space in self.spaces]
        rises = [
            [self._column(space, position) for position in grid]
            for space, grid in zip(self.spaces, grids, strict=True)
        ]

        def misfit(points: tuple[int, ...]) -> float:
            chosen = [of_part[point] for of_part, point in zip(rises, points, strict=True)]
            return float(np.linalg.norm(self._solve(chosen, self.held)[0]))

        # A fit takes no seed, and is the same each time.
        random, ends = np.random.default_rng(0), set()
        for scan in range(_SCANS):
            points = tuple(int(random.integers(len(grid))) for grid in grids)
            for turn in range(scan, scan + _SWEEPS * len(grids)):
                part = turn % len(grids)
                moves = [
                    (*points[:part], to, *points[part + 1 :]) for to in range(len(grids[part]))
                ]
                points = min(moves, key=misfit)
            ends.add(points)
        return [
            np.concatenate([grid[point] for grid, point in zip(grids, points, strict=True)])
            for points in sorted(sorted(ends), key=misfit)[:_DESCENTS]
        ]

    def _variances(self, position: Array) -> Array:
        """The nugget and the sills. A part that is not needed, or is a second nugget, gets 0."""
        rises, held = self._columns(position), self.held.copy()
        misfits = self._solve(rises, held)[0]
        for part, (space, own) in enumerate(zip(self.spaces, self._split(position), strict=True)):
            if not np.isnan(held[1 + part]):
                continue
            without = np.where(np.arange(len(held)) == 1 + part, 0.0, held)
            misfits_without = self._solve(rises, without)[0]
            is_needless = misfits_without @ misfits_without <= (1 + 1e-6) * misfits @ misfits + 1e-9
            is_too_short = space.share_of_ranges(own) < 1e-3 and self.bins.depth is None
            if is_needless or (is_too_short and np.isnan(held[0])):
                held, misfits = without, misfits_without
        return self.bins.level * self._solve(rises, held)[1]

    def _model(self, position: Array) -> Variogram:
        nugget, *sills = self._variances(position).tolist()
        fitted = [
            space.model(own, part.held.get("psill", sill), 0.0)
            for space, own, part, sill in zip(
                self.spaces, self._split(position), self.parts, sills, strict=True
            )
        ]
        # Parts that were asked for alike could come in any order, so they get that of the ranges
        # in their start. Without a start the shorter comes first.
        for part in self.parts:
            alike = [i for i, other in enumerate(self.parts) if _are_alike(part, other)]
            alike.sort(key=lambda i: getattr(self.parts[i].start, "range", 0))
            by_range = sorted((fitted[i] for i in alike), key=lambda model: model.range)
            for i, shortest_left in zip(alike, by_range, strict=True):
                fitted[i] = shortest_left
        model = with_nugget(joined(fitted), self.parts[0].held.get("nugget", nugget))
        return with_notes(model, *dict.fromkeys(self._notes(fitted)))

    def _notes(self, fitted: Sequence[VariogramModel]) -> list[str]:
        notes, bins = [], self.bins
        second_bin = bins.distance[bins.direction == bins.direction[0]][:2].max()
        for number, part in enumerate(fitted, start=1):
            label = f"Part {number} ({part.name})"
            if part.psill == 0:
                notes.append(f"{label} adds nothing to the fit, so its sill is 0. Leave it out.")
                continue
            if part.notes:
                notes.append(
                    f"{label} does not level off, so its range is at the bound and only its slope "
                    "means anything. A trend may be missing from the formula."
                )
            is_short = part.practical_range <= second_bin
            if is_short and np.isnan(self.held[0]) and bins.depth is None:
                notes.append(
                    f"{label} levels off by the second bin, so it can hardly be told from the "
                    "nugget. Use a smaller width, or hold the nugget."
                )
        parameters = sum(map(len, self.spaces)) + int(np.isnan(self.held).sum())
        if parameters >= len(bins.pairs):
            notes.append(
                f"{parameters} parameters are too many for {len(bins.pairs)} bins, so other values "
                "fit as well. Use fewer parts, or a smaller width."
            )
        return notes


def _are_alike(first: _Part, second: _Part) -> bool:
    held = [{**part.held, "nugget": 0} for part in (first, second)]
    return first.name == second.name and held[0] == held[1]
