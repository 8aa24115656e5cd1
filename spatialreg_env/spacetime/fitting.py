"""A valid space-time model through a sample variogram, without starting values."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from spatialreg_env._common import Array
from spatialreg_env.covariance.correlation import KERNELS, kernel_name, practical_multiple
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.errors import DataError, OptionError, choose
from spatialreg_env.spacetime.models import Metric, ProductSum, Separable, SpaceTimeModel

KINDS = ("product_sum", "separable", "metric")
# The logs of variances and of practical ranges, relative to the variogram's own sizes.
_VARIANCE, _RANGE = (-16.0, 5.0), (-4.0, 3.0)


def kind_name(name: object, argument: str = "name") -> str:
    """As it is listed, also from "product-sum" or gstat's "productSum"."""
    plain = (
        str(name).lower().replace("-", "_").replace(" ", "_").replace("productsum", "product_sum")
    )
    return choose(argument, plain, KINDS)


class Family:
    """The models of one kind, by the logs of their parameters, and their misfit to a variogram.

    The misfit is in the log of the semivariance: at one well that can be a thousandth of the
    semivariance between wells, and kriging needs both. Short distances and lags weigh most.
    """

    def __init__(self, table: pd.DataFrame, kind: str, space: str, time: str) -> None:
        self.kind, self.space, self.time = (
            kind,
            kernel_name(space, "space"),
            kernel_name(time, "time"),
        )
        if not (KERNELS[self.space].bounded and KERNELS[self.time].bounded):
            raise OptionError(
                "A space-time model needs parts with a sill, such as the exponential."
            )
        table = table[table["gamma"] > 0]
        h, u, gamma, pairs = (
            table[n].to_numpy(dtype=float) for n in ("distance", "time_apart", "gamma", "pairs")
        )
        if len(table) < 8 or table["time_lag"].nunique() < 2 or not h.any():
            raise DataError(
                f"The variogram has {len(table)} bins at {table['time_lag'].nunique()} time lags, "
                "too few for a model. Use a larger cutoff or other time_lags=, or give a model."
            )
        self.bins, level = (h, u, gamma), np.average(gamma, weights=pairs)
        self.root = pairs**0.25 / (1 + 4 * h / h.max() + 2 * u / u.max())
        self.root /= np.sqrt((self.root**2).mean())
        floor = np.log(gamma.min() / level)
        amounts: Any = {
            "metric": [0],
            "separable": [-0.3, -2],
            "product_sum": [-0.7, -2.5, floor, floor],
        }[kind]
        self.sizes = np.array([h.max(), u.max(), *[level] * (1 + len(amounts))])
        long = (
            min(_RANGE[0], np.log(u[table["time_lag"] > 0].min() / u.max()) - 1),
            _RANGE[1] + 4 * (kind != "product_sum"),
        )
        self.bounds = np.transpose(
            [_RANGE, long, (floor - 7, _VARIANCE[1]), *[_VARIANCE] * len(amounts)]
        )
        self.starts = [
            np.clip([*own, floor - 1, *amounts], *(self.bounds + np.array([[0.1], [-0.1]])))
            for own in itertools.product((-1.5, 0, 1.5), (-4, -1.5, 0, 1.5))
        ]

    def model(self, logs: Array) -> SpaceTimeModel:
        """Any parameters give a valid model."""
        far, long, noise, *rest = (np.exp(logs) * self.sizes).tolist()
        if self.kind == "metric":
            return Metric(_part(self.space, rest[0], far), far / long, nugget=noise)
        total = rest[0] + rest[1]
        if self.kind == "separable":
            space = _part(self.space, rest[0] / total, far, rest[1] / total)
            return Separable(space, _part(self.time, 1, long), total, nugget=noise)
        space, time = _part(self.space, rest[0], far, rest[1]), _part(self.time, rest[2], long)
        return ProductSum(space, time, rest[3] / total / rest[2], nugget=noise)

    def misfit(self, logs: Array) -> Array:
        """By bin."""
        distance, lag, gamma = self.bins
        return self.root * np.log(self.model(logs)(distance, lag) / gamma)

    def least_squares(self) -> Array:
        """From the best few of a grid of starts."""
        starts = sorted(self.starts, key=lambda start: float(np.linalg.norm(self.misfit(start))))[
            :2
        ]
        found = [
            optimize.least_squares(self.misfit, own, bounds=self.bounds, max_nfev=40, ftol=1e-4)
            for own in starts
        ]
        return min(found, key=lambda own: own.cost).x

    def noted(self, logs: Array) -> SpaceTimeModel:
        """The model, saying so if a range is at its bound."""
        names = np.array(["space", "time"])[logs[:2] > self.bounds[1, :2] - 0.01]
        note = (
            f"The variogram does not level off in {' or '.join(names)}, so only the ratio of sill "
            "to range is known there."
        )
        return replace(self.model(logs), notes=(note,) * bool(len(names)))


def _part(name: str, psill: float, extent: float, nugget: float = 0.0) -> VariogramModel:
    shape = 1.5 if name == "matern" else None
    return VariogramModel(
        name,
        psill=psill,
        range=extent / practical_multiple(name, shape or 1.0),
        nugget=nugget,
        shape=shape,
    )
