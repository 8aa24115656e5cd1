"""A valid space-time model through a sample variogram, without starting values."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.covariance.correlation import KERNELS, kernel_name, practical_multiple
from spatialreg_env.covariance.model import Variogram, VariogramModel
from spatialreg_env.errors import DataError, OptionError, choose
from spatialreg_env.numerics.newton import Bounds, Pace
from spatialreg_env.numerics.search import least_squares
from spatialreg_env.spacetime.models import Metric, ProductSum, Separable, SpaceTimeModel

KINDS = ("product_sum", "separable", "metric")
# Bounds on the logs of variances and of practical ranges, relative to the variogram's own sizes.
_LOG_VARIANCES, _LOG_RANGES = (-16.0, 5.0), (-4.0, 3.0)


def kind_name(name: object, argument: str = "name") -> str:
    """A kind of model as it is listed, also from "product-sum" or gstat's "productSum"."""
    if isinstance(name, Variogram) or (isinstance(name, str) and "+" in name):
        raise OptionError(
            f"{argument}= got a variogram of space alone. Put it, or a sum, into a ProductSum, "
            f"Separable or Metric model; or name one to fit: {', '.join(KINDS)}."
        )
    spelling = str(name).lower().replace("-", "_").replace(" ", "_")
    return choose(argument, spelling.replace("productsum", "product_sum"), KINDS)


class ModelSpace:
    """The models of one kind, by the logs of their parameters, and their misfit to a variogram.

    The parameters are the practical ranges in space and in time, the readings' noise, and then the
    kind's own variances. The misfit is in the log of the semivariance: at one well that can be a
    thousandth of the semivariance between wells, and kriging needs both. Short distances and lags
    weigh most.
    """

    def __init__(self, table: pd.DataFrame, kind: str, space: str, time: str) -> None:
        self.kind = kind
        self.space, self.time = kernel_name(space, "space"), kernel_name(time, "time")
        if not (KERNELS[self.space].bounded and KERNELS[self.time].bounded):
            raise OptionError(
                "A space-time model needs parts with a sill, such as the exponential."
            )
        table = table[table["gamma"] > 0]
        columns = table[["distance", "time_apart", "gamma", "pairs"]].to_numpy(dtype=float)
        distance, lag, gamma, pairs = np.ascontiguousarray(columns.T)
        if len(table) < 8 or table["time_lag"].nunique() < 2 or not distance.any():
            raise DataError(
                f"The variogram has {len(table)} bins at {table['time_lag'].nunique()} time lags, "
                "too few for a model. Use a larger cutoff or other time_lags=, or give a model."
            )
        self.distance, self.lag, self.gamma = distance, lag, gamma
        roots = pairs**0.25 / (1 + 4 * distance / distance.max() + 2 * lag / lag.max())
        self.root_weights = roots / np.sqrt((roots**2).mean())
        level = np.average(gamma, weights=pairs)
        lowest = float(np.log(gamma.min() / level))
        variance_starts = {
            "metric": [0.0],
            "separable": [-0.3, -2],
            "product_sum": [-0.7, -2.5, lowest, lowest],
        }[kind]
        self.units = np.append(
            [distance.max(), lag.max()], np.full(1 + len(variance_starts), level)
        )
        shortest_lag = np.log(lag[table["time_lag"] > 0].min() / lag.max())
        # Only the product-sum model can let each well keep its own level within a finite range.
        longest_time = _LOG_RANGES[1] if kind == "product_sum" else _LOG_RANGES[1] + 4
        limits = [
            _LOG_RANGES,
            (min(_LOG_RANGES[0], shortest_lag - 1), longest_time),
            (lowest - 7, _LOG_VARIANCES[1]),
            *(_LOG_VARIANCES for _ in variance_starts),
        ]
        self.bounds = Bounds(*np.transpose(limits))
        inside = Bounds(self.bounds.low + 0.1, self.bounds.high - 0.1)
        self.starts = [
            inside.clip(np.array([*ranges, lowest - 1, *variance_starts]))
            for ranges in itertools.product((-1.5, 0, 1.5), (-4, -1.5, 0, 1.5))
        ]

    def model(self, logs: Array) -> SpaceTimeModel:
        """The model with these parameters. Any give a valid one."""
        space_range, time_range, noise, *variances = (np.exp(logs) * self.units).tolist()
        if self.kind == "metric":
            joint = _part(self.space, variances[0], space_range)
            return Metric(joint, space_range / time_range, nugget=noise)
        psill, well_nugget = variances[:2]
        sill = psill + well_nugget
        if self.kind == "separable":
            space = _part(self.space, psill / sill, space_range, well_nugget / sill)
            return Separable(space, _part(self.time, 1, time_range), sill, nugget=noise)
        time_sill, product_sill = variances[2:]
        space = _part(self.space, psill, space_range, well_nugget)
        time = _part(self.time, time_sill, time_range)
        return ProductSum(space, time, product_sill / sill / time_sill, nugget=noise)

    def misfit(self, logs: Array) -> Array:
        """The weighted misfit in each bin."""
        return self.root_weights * np.log(self.model(logs)(self.distance, self.lag) / self.gamma)

    def least_squares(self) -> Array:
        """The best parameters, from the best two of a grid of starts."""
        pace = Pace(longest_step=1.0, least_gain=1e-4, most_steps=30)
        return least_squares(self.misfit, self.starts, self.bounds, most=2, pace=pace).params

    def noted(self, logs: Array) -> SpaceTimeModel:
        """The model, saying so if a range is at its bound."""
        unlevelled = np.array(["space", "time"])[logs[:2] > self.bounds.high[:2] - 0.01]
        if len(unlevelled) == 0:
            return self.model(logs)
        note = (
            f"The variogram does not level off in {' or '.join(unlevelled)}, so only the ratio of "
            "sill to range is known there."
        )
        return replace(self.model(logs), notes=(note,))


def _part(name: str, psill: float, practical_range: float, nugget: float = 0.0) -> VariogramModel:
    shape = 1.5 if name == "matern" else None
    return VariogramModel(
        name,
        psill=psill,
        range=practical_range / practical_multiple(name, shape or 1.0),
        nugget=nugget,
        shape=shape,
    )
