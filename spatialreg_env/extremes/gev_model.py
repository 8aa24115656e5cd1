"""The GEV regression behind a `GEVFit`: its parameters and return levels at any rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from spatialreg_env._common import Array
from spatialreg_env._parallel import recorded
from spatialreg_env.errors import PredictionWarning, warn
from spatialreg_env.extremes import distribution
from spatialreg_env.extremes.gev_errors import GEVErrors
from spatialreg_env.extremes.gev_fit import GEVEstimate, GEVProblem
from spatialreg_env.extremes.level_intervals import LevelProfile, critical_value, ellipsoid_interval
from spatialreg_env.prediction.transform import Transform
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.targets import blocks_of, read_targets

_PARAMETER_NAMES = ("loc", "log_scale", "shape")
# Beyond so many different rows, as on a map, the ellipsoid stands in for the profile likelihood.
_MOST_PROFILED = 100


@dataclass(frozen=True, repr=False, eq=False)
class GEVModel:
    """`linear_models` know the columns of the location, the scale and, unless it is held, the
    shape. `blocks` numbers each row's block, and is None if the rows are independent.
    """

    linear_models: tuple[RegressionModel, ...]
    problem: GEVProblem
    estimate: GEVEstimate
    errors: GEVErrors
    blocks: Array | None
    notes: tuple[str, ...] = ()

    @property
    def location_model(self) -> RegressionModel:
        """The linear model of the location, which also knows the data, the rows and the units."""
        return self.linear_models[0]

    @property
    def held_shape(self) -> float | None:
        """The shape, if it was given as a number."""
        return float(self.problem.offsets[2, 0]) if len(self.linear_models) < 3 else None

    @property
    def transform(self) -> Transform:
        """From measured units to the response as written."""
        return self.location_model.sample.response.transform

    @property
    def covariates(self) -> set[str]:
        """The columns that any of the three formulas uses."""
        return {name for model in self.linear_models for name in model.spec.formula.covariates}

    @property
    def df(self) -> float:
        """The errors' degrees of freedom: the blocks less one, or infinite without blocks."""
        return np.inf if self.blocks is None else float(self.blocks.max())

    @property
    def coefficient_names(self) -> pd.Index:
        """The names of the coefficients that users see."""
        models = zip(_PARAMETER_NAMES, self.linear_models, strict=False)
        return pd.Index([f"{part}:{name}" for part, model in models for name in model.params.index])

    @cached_property
    def to_parametric(self) -> Array:
        """From the coefficients of the whitened columns to those that users see."""
        return linalg.block_diag(*(model.to_parametric for model in self.linear_models))

    @property
    def gumbel(self) -> Array:
        """Each maximum that was used, on the standard Gumbel scale."""
        return self.problem.gumbel(self.estimate.coef)

    def columns_at(self, new: pd.DataFrame) -> GEVProblem:
        """The model's columns for new rows, with NaN where those lack something."""
        columns = tuple(
            np.full((len(new), matrix.shape[1]), np.nan) for matrix in self.problem.columns
        )
        offsets = np.full((3, len(new)), self.held_shape or 0.0)
        # The formulas may share covariates, and each warning about those is to be given once.
        with recorded() as warnings:
            for matrix, offset, model in zip(columns, offsets, self.linear_models, strict=False):
                targets = read_targets(
                    model.spec, model.sample, model.design, new, for_samples=False
                )
                for block in blocks_of(targets, model.design, model.posterior.solution):
                    matrix[block.rows] = block.matrix.dense
                    offset[block.rows] = block.offset
        for message, _ in warnings:
            warn(message, PredictionWarning)
        return GEVProblem(np.zeros(len(new)), columns, offsets)

    def params_at(self, new: pd.DataFrame) -> Array:
        """The rows μ, log σ and ξ for new rows."""
        return self.columns_at(new).params(self.estimate.coef)

    def return_levels(self, periods: Array, rows: GEVProblem, interval: float) -> pd.DataFrame:
        """`level`, `se`, `lower` and `upper` in measured units, for a period in each row."""
        gumbel = distribution.gumbel_of_period(periods)
        params = rows.params(self.estimate.coef)
        radius = critical_value(self.df, interval)
        with np.errstate(all="ignore"):
            se, lower, upper = ellipsoid_interval(
                gumbel, params, self._params_covariance(rows), radius
            )
            slopes = rows.in_coefficients(distribution.level_slopes(gumbel, params))
            known = np.flatnonzero(np.isfinite(se))
            _, first_of_kind, kind = np.unique(
                np.column_stack([slopes, params.T])[known],
                return_index=True,
                return_inverse=True,
                axis=0,
            )
            if len(first_of_kind) <= _MOST_PROFILED:
                ends = []
                for row in known[first_of_kind]:
                    # With shared blocks the likelihood is too sharp, by the ratio of the variances.
                    inflation = se[row] ** 2 / (
                        slopes[row] @ self.estimate.covariance @ slopes[row]
                    )
                    profile = LevelProfile(
                        self.problem,
                        self.estimate,
                        rows[np.array([row])],
                        gumbel[row],
                        drop=inflation * radius**2 / 2,
                    )
                    ends.append(profile.interval())
                lower[known], upper[known] = np.reshape(ends, (-1, 2))[kind.ravel()].T
        has_no_error = self.errors.rests_on_one_block(slopes)
        se[has_no_error] = lower[has_no_error] = upper[has_no_error] = np.nan
        level = self.transform.inverse(distribution.from_gumbel(gumbel, params))
        return pd.DataFrame(
            {
                "level": level,
                "se": se / np.exp(self.transform.log_slope(level)),
                "lower": self.transform.inverse(lower),
                "upper": self.transform.inverse(upper),
            }
        )

    def _params_covariance(self, rows: GEVProblem) -> Array:
        """The covariance of μ, log σ and ξ in each row, as 3 × 3 × rows."""
        covariance = np.empty((3, 3, len(rows.y)))
        for i, j in np.ndindex(3, 3):
            of_coefficients = self.errors.covariance[rows.parts[i], rows.parts[j]]
            covariance[i, j] = (rows.columns[i] @ of_coefficients * rows.columns[j]).sum(axis=1)
        return covariance
