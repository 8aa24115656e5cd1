"""A model through a sample variogram, by least squares with gstat's weights, pairs ÷ distance²."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from spatialreg_env._common import Array
from spatialreg_env.covariance.correlation import KERNELS, practical_multiple
from spatialreg_env.covariance.model import VariogramModel

NO_STRUCTURE = "The variogram shows no spatial structure, so the model is a pure nugget."
_NO_SILL = (
    "The variogram does not level off, so the range is at its bound and only the slope means "
    "anything. A trend may be missing from the formula."
)
# Fewer pairs or bins than these cannot carry three parameters.
_FEWEST_PAIRS, _FEWEST_BINS = 30, 3


@dataclass(frozen=True)
class Bins:
    """The bins that hold a pair. Each gathers pairs within ± `tolerance` of its `direction`."""

    pairs: Array
    distance: Array
    gamma: Array
    direction: Array
    tolerance: float = 90.0

    @property
    def are_too_few(self) -> bool:
        """Whether no model can be fitted."""
        return bool(self.pairs.sum() < _FEWEST_PAIRS or (self.distance > 0).sum() < _FEWEST_BINS)

    @property
    def root_weights(self) -> Array:
        """Roots of the weights, with a mean square of 1."""
        root = np.sqrt(self.pairs) / np.maximum(
            self.distance, self.distance[self.distance > 0].min()
        )
        return root / np.sqrt((root**2).mean())

    def support(self, model: VariogramModel) -> bool:
        """Whether the bins differ from a flat line, in the model's way, by more than chance."""
        flat = np.average(self.gamma, weights=self.pairs)
        curve = model(np.maximum(self.distance, 1e-12 * self.distance.max()), self.direction)
        curve = curve - np.average(curve, weights=self.pairs)
        # Without structure, a bin's variance is about 2·γ² / pairs.
        score = self.pairs @ (curve * (self.gamma - flat))
        return bool(score > 2.5 * flat * np.sqrt(2 * self.pairs @ curve**2))

    def rise(self, name: str, geometry: Mapping[str, float]) -> Array:
        """The semivariance of a model with a partial sill of 1 and no nugget."""
        kernel, t = KERNELS[name], self.distance[:, None] / geometry["range"]
        if geometry["ratio"] < 1:
            sector = self.direction[:, None] + self.tolerance * np.linspace(-6 / 7, 6 / 7, 7)
            turn = np.radians(sector - geometry["angle"])
            t = t * np.hypot(np.cos(turn), np.sin(turn) / geometry["ratio"])
        return kernel.bounded - kernel.correlation(t, geometry["shape"]).mean(axis=1)


class Search:
    """The free ones of range, shape, angle and ratio, each put on a scale from 0 to 1."""

    def __init__(self, name: str, bins: Bins, held: Mapping[str, float]) -> None:
        self.name, self.held, kernel = name, held, KERNELS[name]
        self.reach, self.nearest = (
            float(bins.distance.max()),
            bins.distance[bins.distance > 0].min(),
        )
        directional = len(np.unique(bins.direction)) >= 3
        steps = {"range": 40 * kernel.bounded, "shape": 4 * (kernel.shapes is not None)}
        steps |= {"angle": 6 * directional, "ratio": 2 * directional}
        self.steps = {key: count for key, count in steps.items() if count and key not in held}
        if len(self.steps) > 1 and "range" in self.steps:
            self.steps["range"] = 30 if name == "wave" else 12

    def starts(self) -> list[Array]:
        """A coarse grid."""
        axes = [(np.arange(count) + 0.5) / count for count in self.steps.values()]
        return list(map(np.array, itertools.product(*axes)))

    def bounds(self) -> list[tuple[float, float]]:
        """An angle may wrap around."""
        return [(-1, 2) if key == "angle" else (0, 1) for key in self.steps]

    def geometry(self, position: Array) -> dict[str, float]:
        """The four parameters at a position."""
        at, kernel = dict(zip(self.steps, position.tolist(), strict=True)), KERNELS[self.name]
        found = {
            "range": 1.0,
            "shape": 1.0,
            "angle": 180 * at.get("angle", 0),
            "ratio": 0.05 ** at.get("ratio", 0),
        }
        if kernel.shapes is not None and "shape" in at:
            low, high = kernel.shapes[2]
            found["shape"] = min(low * (high / low) ** at["shape"], high)
        found |= self.held
        if "range" in at:
            # A practical range below the first bin's distance could not be told from a nugget.
            practical = self.nearest * (10 * self.reach / self.nearest) ** at["range"]
            found["range"] = practical / practical_multiple(self.name, found["shape"])
        return found

    def model(self, position: Array, psill: float, nugget: float) -> VariogramModel:
        """The model at a position, with a note if its range is at the upper bound."""
        found = self.geometry(position)
        shape = None if KERNELS[self.name].shapes is None else found["shape"]
        notes = (_NO_SILL,) * ("range" in self.steps and bool(position[0] > 1 - 1e-3))
        angle, ratio = found["angle"], found["ratio"]
        return VariogramModel(
            self.name,
            psill=psill,
            range=found["range"],
            nugget=nugget,
            shape=shape,
            angle=angle,
            ratio=ratio,
            notes=notes,
        )


def with_held(name: str, parameters: Mapping[str, Any]) -> VariogramModel:
    """A model from parameters by name, which checks them."""
    return VariogramModel(name, **parameters)


def fit_variogram(name: str, bins: Bins, held: Mapping[str, float] | None = None) -> VariogramModel:
    """Nugget and sill are solved for at each trial geometry, so no starting values are needed."""
    held = dict(held or {})
    level = float(np.average(bins.gamma, weights=bins.pairs)) if len(bins.pairs) else 0.0
    # This checks the held values, and serves if nothing can be fitted.
    reach = float(bins.distance.max(initial=0)) or 1.0
    plain = with_held(name, {"psill": 0.0, "range": reach, "nugget": max(level, 0)} | held)
    if bins.are_too_few:
        note = (
            f"There are too few pairs ({bins.pairs.sum()} in {len(bins.pairs)} bins) to fit a "
            "variogram, so the model is a pure nugget. Use more samples or a larger cutoff."
        )
        return replace(plain, notes=(note,))
    if level <= 0:
        return replace(plain, notes=(NO_STRUCTURE,))
    amounts = np.array([held.pop("nugget", np.nan), held.pop("psill", np.nan)])
    search, root, free = Search(name, bins, held), bins.root_weights, np.isnan(amounts)

    def solve(position: Array) -> tuple[Array, Array]:
        """The weighted misfits, and the nugget and sill."""
        columns = np.column_stack([root, root * bins.rise(name, search.geometry(position))])
        target, found = root * bins.gamma - columns[:, ~free] @ amounts[~free], amounts.copy()
        if free.any():
            lengths = np.maximum(np.linalg.norm(columns[:, free], axis=0), 1e-300)
            found[free] = (
                optimize.nnls(columns[:, free] / lengths, target / level)[0] * level / lengths
            )
        return (root * bins.gamma - columns @ found) / level, found

    position = min(search.starts(), key=lambda start: np.linalg.norm(solve(start)[0]))
    if len(position):
        bounds = tuple(np.transpose(search.bounds()))
        tight = {"xtol": 1e-11, "ftol": 1e-13, "gtol": 1e-12}
        position = optimize.least_squares(
            lambda p: solve(p)[0], position, "3-point", bounds, max_nfev=60, **tight
        ).x
    nugget, psill = solve(position)[1].tolist()
    rise = psill * bins.rise(name, search.geometry(position)).max()
    if free.all() and (rise < 1e-6 * level or ("range" in search.steps and position[0] < 1e-3)):
        return replace(plain, notes=(NO_STRUCTURE,))
    return search.model(position, psill, nugget)
