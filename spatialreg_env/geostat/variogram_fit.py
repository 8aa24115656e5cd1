"""A model through a sample variogram, by least squares with gstat's weights, pairs ÷ distance²."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.covariance.correlation import KERNELS, practical_multiple
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.errors import OptionError
from spatialreg_env.geostat.bins import Bins, Geometry
from spatialreg_env.numerics.newton import Bounds, Pace
from spatialreg_env.numerics.search import least_squares

NO_STRUCTURE = "The variogram shows no spatial structure, so the model is a pure nugget."
_NO_SILL = (
    "The variogram does not level off, so the range is at its bound and only the slope means "
    "anything. A trend may be missing from the formula."
)
_LEAST_RATIO = 0.05
# Misfits are in thousandths of the variogram's level, the scale that the search expects.
MISFIT_UNIT = 1e-3

Held = TypeVar("Held")


class GeometrySpace:
    """The free ones of range, shape, angle and ratio, each put on a scale from 0 to 1."""

    def __init__(self, name: str, bins: Bins, held: Mapping[str, float]) -> None:
        self.name, self.held = name, held
        self.kernel = KERNELS[name]
        self.nearest, self.farthest = bins.nearest, float(bins.distance.max())
        # How many starting values each parameter gets.
        grid_sizes = {}
        if self.kernel.bounded:
            grid_sizes["range"] = 40
        if self.kernel.shapes is not None:
            grid_sizes["shape"] = 4
        if bins.depth is not None:
            grid_sizes["vertical_range"] = 5
            steps = bins.lag[bins.is_vertical]
            self.shortest_step, self.longest_step = steps.min(), steps.max()
        if bins.show_directions:
            grid_sizes |= {"angle": 6, "ratio": 2}
        self.grid_sizes = {key: size for key, size in grid_sizes.items() if key not in held}
        if len(self.grid_sizes) > 1 and "range" in self.grid_sizes:
            self.grid_sizes["range"] = 30 if name == "wave" else 12

    def __len__(self) -> int:
        return len(self.grid_sizes)

    def starts(self) -> list[Array]:
        """A coarse grid of positions."""
        axes = [(np.arange(size) + 0.5) / size for size in self.grid_sizes.values()]
        return list(map(np.array, itertools.product(*axes)))

    @property
    def bounds(self) -> Bounds:
        """From 0 to 1, except that an angle may wrap around."""
        room = np.array([1.0 if key == "angle" else 0.0 for key in self.grid_sizes])
        return Bounds(-room, 1 + room)

    def share_of_ranges(self, position: Array) -> float:
        """Where the range lies between its bounds; NaN if it is not fitted."""
        return float(position[0]) if "range" in self.grid_sizes else np.nan

    def geometry(self, position: Array) -> Geometry:
        """The parameters at a position."""
        shares = dict(zip(self.grid_sizes, position.tolist(), strict=True))
        values = {
            "shape": 1.0,
            "angle": 180 * shares.get("angle", 0),
            "ratio": _LEAST_RATIO ** shares.get("ratio", 0),
        }
        if self.kernel.shapes is not None and "shape" in shares:
            low, high = self.kernel.shapes.searched
            values["shape"] = min(low * (high / low) ** shares["shape"], high)
        values |= self.held
        if "range" in shares:
            # A practical range below the first bin's distance could not be told from a nugget.
            practical = self.nearest * (10 * self.farthest / self.nearest) ** shares["range"]
            values["range"] = practical / practical_multiple(self.name, values["shape"])
        if "vertical_range" in shares:
            values["vertical_range"] = self._vertical_range(shares["vertical_range"], values)
        return Geometry(**values)

    def position_of(self, model: VariogramModel) -> Array:
        """The position nearest to a model. What the model lacks starts in the middle."""
        position = np.full(len(self), 0.5)
        for axis, key in enumerate(self.grid_sizes):
            wanted = getattr(model, key)
            if key == "angle":
                position[axis] = wanted / 180
            elif wanted is not None:
                # The log of every other parameter is linear in its share.
                ends = [np.where(np.arange(len(self)) == axis, end, position) for end in (0.0, 1.0)]
                low, high = np.log([getattr(self.geometry(end), key) for end in ends])
                position[axis] = np.clip((np.log(wanted) - low) / (high - low), 0, 1)
        return position

    def _vertical_range(self, share: float, values: Mapping[str, float]) -> float:
        """From where the shortest step down is noise, to where the longest hardly matters."""
        practical = self.shortest_step * (60 * self.longest_step / self.shortest_step) ** share
        if self.kernel.bounded:
            return practical / practical_multiple(self.name, values["shape"])
        # Without a sill only the ratio of the two ranges has a meaning.
        return practical / self.farthest * values.get("range", 1.0)

    def model(self, position: Array, psill: float, nugget: float) -> VariogramModel:
        """The model at a position, with a note if its range is at the upper bound."""
        geometry = self.geometry(position)
        return VariogramModel(
            self.name,
            psill=psill,
            range=geometry.range,
            nugget=nugget,
            shape=None if self.kernel.shapes is None else geometry.shape,
            angle=geometry.angle,
            ratio=geometry.ratio,
            vertical_range=geometry.vertical_range,
            notes=(_NO_SILL,) if self.share_of_ranges(position) > 1 - 1e-3 else (),
        )


def held_parameters(**given: Held | None) -> dict[str, Held]:
    """Those of a user's arguments that hold a parameter at a value."""
    return {name: value for name, value in given.items() if value is not None}


def model_with(name: str, parameters: Mapping[str, float]) -> VariogramModel:
    """A model from parameters by name, which checks them."""
    return VariogramModel(name, **parameters)  # type: ignore[arg-type]


def flat_model(name: str, bins: Bins, held: Mapping[str, float]) -> VariogramModel:
    """The pure nugget that serves if nothing can be fitted. It checks the held values."""
    farthest = float(bins.distance.max(initial=0)) or 1.0
    flat = {"psill": 0.0, "range": farthest, "nugget": max(bins.level, 0)}
    if bins.depth is not None:
        flat["vertical_range"] = float(bins.depth.step_down.max(initial=0)) or 1.0
    elif "vertical_range" in held:
        raise OptionError("vertical_range= needs a variogram of samples with depth=.")
    return model_with(name, flat | dict(held))


def fit_variogram(name: str, bins: Bins, held: Mapping[str, float] | None = None) -> VariogramModel:
    """Nugget and sill are solved for at each trial geometry, so no starting values are needed."""
    held = dict(held or {})
    level, pure_nugget = bins.level, flat_model(name, bins, held)
    if bins.are_too_few:
        note = (
            f"There are too few pairs ({bins.pairs.sum()} in {len(bins.pairs)} bins) to fit a "
            "variogram, so the model is a pure nugget. Use more samples or a larger cutoff."
        )
        return replace(pure_nugget, notes=(note,))
    if level <= 0:
        return replace(pure_nugget, notes=(NO_STRUCTURE,))
    held_variances = np.array([held.pop("nugget", np.nan), held.pop("psill", np.nan)])
    is_free = np.isnan(held_variances)
    space, roots = GeometrySpace(name, bins, held), bins.root_weights
    weighted_gamma = roots * bins.gamma / level

    held_parts = np.nan_to_num(held_variances) / level

    def solve(position: Array) -> tuple[Array, Array]:
        """The weighted misfits, and the nugget and sill as parts of the level."""
        columns = np.array([roots, roots * bins.rise(name, space.geometry(position))])
        rest = weighted_gamma - held_parts @ columns
        free_parts = _non_negative_pair(columns * is_free[:, None], rest)
        return (rest - free_parts @ columns) / MISFIT_UNIT, held_parts + free_parts

    position = least_squares(
        lambda position: solve(position)[0],
        space.starts(),
        space.bounds,
        pace=Pace(longest_step=0.25, least_gain=1e-7, most_steps=40),
    ).params
    nugget, psill = np.where(is_free, level * solve(position)[1], held_variances).tolist()
    rise = psill * bins.rise(name, space.geometry(position)).max()
    # Even if no core resembles another, the samples of one core may.
    is_too_short = space.share_of_ranges(position) < 1e-3 and bins.depth is None
    if is_free.all() and (rise < 1e-6 * level or is_too_short):
        return replace(pure_nugget, notes=(NO_STRUCTURE,))
    return space.model(position, psill, nugget)


def _non_negative_pair(columns: Array, target: Array) -> Array:
    """Least squares for two coefficients of 0 or more. A column of zeros gets 0."""
    first, second = columns
    (first_square, overlap), (_, second_square) = (columns @ columns.T).tolist()
    first_score, second_score = (columns @ target).tolist()
    first_alone = max(first_score, 0) / first_square if first_square else 0.0
    second_alone = max(second_score, 0) / second_square if second_square else 0.0
    if first_square:
        # Taking the first column out of the second keeps the digits of nearly parallel ones.
        apart = second - overlap / first_square * first
        apart_square = float(apart @ apart)
        if apart_square > 1e-24 * second_square:
            of_second = float(apart @ target) / apart_square
            of_first = (first_score - overlap * of_second) / first_square
            if min(of_first, of_second) >= 0:
                return np.array([of_first, of_second])
    if first_alone * first_score >= second_alone * second_score:
        return np.array([first_alone, 0.0])
    return np.array([0.0, second_alone])


def replicate_variance(groups: Array, values: Array) -> float | None:
    """The pooled variance among values of one group, such as a place; None without replicates."""
    codes = np.unique(groups, return_inverse=True)[1]
    counts = np.bincount(codes)
    if len(counts) == len(codes):
        return None
    deviations = values - (np.bincount(codes, values) / counts)[codes]
    return float(deviations @ deviations) / (len(codes) - len(counts))
