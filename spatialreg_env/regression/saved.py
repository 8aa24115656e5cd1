"""A regression as it is saved: what was asked for, the table, and what the search found."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.families.family import Family
from spatialreg_env.formula.algebra import read_formula
from spatialreg_env.formula.terms.car import CarGraph
from spatialreg_env.prediction.model import SavedModel
from spatialreg_env.regression.engine.censored import censor
from spatialreg_env.regression.engine.field import VecchiaPenalties
from spatialreg_env.regression.engine.fit import Solution
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.engine.prior import Penalties
from spatialreg_env.regression.engine.propagation import Quadratics
from spatialreg_env.regression.engine.start import first_working_model, without_far_limits
from spatialreg_env.regression.engine.vecchia.fit import resume_vecchia
from spatialreg_env.regression.fitting import EstimatedRegression, fit_sample, set_up
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.posterior import Posterior
from spatialreg_env.regression.sample import read_sample
from spatialreg_env.regression.specification import Specification
from spatialreg_env.regression.statistics import compute_statistics
from spatialreg_env.regression.vecchia_posterior import VecchiaPosterior


@dataclass(frozen=True)
class SavedSpecification:
    """A `Specification`, with its formula and family as the user wrote them.

    `shape` has the family's estimated parameters, such as Tweedie's power.
    """

    formula: str
    family: str
    link: str
    shape: Mapping[str, float]
    method: str
    weights: str | None
    shift: float
    coords: Any
    crs: Any
    engine: str
    car_graph: CarGraph | None
    censors: bool
    depth: Any

    @classmethod
    def of(cls, spec: Specification) -> "SavedSpecification":
        """From that of a fitted model."""
        return cls(
            formula=spec.formula.text,
            family=spec.family.name,
            link=spec.family.link.name,
            shape=spec.family.distribution.shape,
            method=spec.method,
            weights=spec.weights_column,
            shift=spec.shift,
            coords=None if spec.coords is None else tuple(spec.coords),
            crs=spec.crs,
            engine=spec.engine,
            car_graph=spec.car_graph,
            censors=spec.censors,
            depth=spec.depth,
        )

    def restore(self) -> Specification:
        """The formula is parsed again, and so is held to the same rules as any other."""
        return Specification(
            read_formula(self.formula),
            Family.named(self.family, self.link, **self.shape),
            self.method,
            weights=self.weights,
            shift=self.shift,
            coords=self.coords,
            crs=self.crs,
            engine=self.engine,
            car_graph=self.car_graph,
            censors=self.censors,
            depth=self.depth,
        )


@dataclass(frozen=True)
class SavedEstimates:
    """The fields of a `Solution`. `quadratics` are their centres, scores and weights.

    u refers to a basis, and `some_eta` at the samples shows whether that is still the same. The
    last two fields are those of a `VecchiaSolution`.
    """

    theta: Array
    u: Array
    criterion: float
    scale: float
    converged: bool
    steps: int
    curvature: Array | None
    fixed_covariance: Array | None
    log_scale_variance: float
    quadratics: tuple[Array, Array, Array] | None
    some_eta: Array
    neighbour_theta: Array | None = None
    eta: Array | None = None

    @classmethod
    def of(cls, posterior: Posterior) -> "SavedEstimates":
        """From a fitted model's posterior."""
        solution, rows = posterior.solution, posterior.solution.quadratics
        estimates = cls(
            theta=solution.params,
            u=solution.u,
            criterion=solution.criterion,
            scale=solution.scale,
            converged=solution.converged,
            steps=solution.steps,
            curvature=solution.curvature,
            fixed_covariance=solution.fixed_covariance,
            log_scale_variance=solution.log_scale_variance,
            quadratics=None if rows is None else (rows.centre, rows.score, rows.weights),
            some_eta=_thinned(posterior.eta),
        )
        if not isinstance(posterior, VecchiaPosterior):
            return estimates
        return replace(
            estimates, neighbour_theta=posterior.neighbour_theta, eta=posterior.working_eta
        )

    def restore(self, deviance: Deviance, penalties: Penalties, sides: Array | None) -> Posterior:
        """The posterior about these estimates, without any search."""
        posterior = self._posterior(deviance, penalties, sides)
        change = np.abs(_thinned(posterior.eta) - self.some_eta).max()
        if not change <= 1e-7 * np.ptp(self.some_eta) + 1e-11 * np.abs(self.some_eta).max():
            raise ValueError("the saved coefficients refer to another basis")
        return posterior

    def _posterior(
        self, deviance: Deviance, penalties: Penalties, sides: Array | None
    ) -> Posterior:
        working = first_working_model(without_far_limits(deviance, sides))
        penalties, family = penalties.calibrated(working.gram), deviance.family
        quadratics = None
        if self.quadratics is not None:
            quadratics = Quadratics(family.distribution, family.link, *self.quadratics)
        solution = Solution(
            penalties.at(self.theta),
            self.theta,
            self.u,
            self.criterion,
            self.scale,
            self.converged,
            self.steps,
            curvature=self.curvature,
            fixed_covariance=self.fixed_covariance,
            log_scale_variance=self.log_scale_variance,
            quadratics=quadratics,
        )
        if not isinstance(penalties, VecchiaPenalties):
            return Posterior.at(solution, censor(deviance, sides, self.scale))
        if self.neighbour_theta is None:
            raise ValueError("these estimates are those of an exact field")
        fitted = resume_vecchia(deviance, penalties, solution, self.neighbour_theta, self.eta)
        return VecchiaPosterior.of(fitted, deviance)


def _thinned(eta: Array) -> Array:
    return eta[:: 1 + len(eta) // 200]


@dataclass(frozen=True)
class SavedRegression(SavedModel):
    """Any LM, GLM, GLMM, GAM or GAMM."""

    spec: SavedSpecification
    data: pd.DataFrame
    estimates: SavedEstimates

    records = (SavedSpecification, SavedEstimates, CarGraph)

    @classmethod
    def of(cls, model: RegressionModel) -> "SavedRegression":
        """From a fitted model."""
        return cls(
            SavedSpecification.of(model.spec), model.data, SavedEstimates.of(model.posterior)
        )

    def restore(self, *, estimate_again: bool) -> EstimatedRegression:
        spec = self.spec.restore()
        sample = read_sample(spec, self.data)
        if estimate_again:
            return fit_sample(spec, sample)
        design, deviance, penalties = set_up(spec, sample)
        posterior = self.estimates.restore(deviance, penalties, sample.response.sides)
        statistics = compute_statistics(spec, sample.response, design, posterior)
        return EstimatedRegression(spec, sample, statistics, design, posterior)
