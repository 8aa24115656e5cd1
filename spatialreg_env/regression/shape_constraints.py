"""engine="pygam": smooths that may only rise, fall or bend one way.

Smoothness comes from our fit without constraints. pygam then solves each weighted least-squares
step under them, and its coefficients are carried back to our columns. So the result is an
ordinary fit, which predicts, and is pickled, without pygam.
"""

import contextlib
import io
from dataclasses import replace
from functools import reduce
from operator import add
from types import ModuleType

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.errors import FitWarning, FormulaError, MissingExtraError, warn
from spatialreg_env.formula.design import Design, PlacedTerm
from spatialreg_env.formula.evaluate import Evaluator
from spatialreg_env.formula.terms.smooth import Smooth
from spatialreg_env.formula.terms.smooth_options import SHAPES
from spatialreg_env.regression.engine.fit import Solution
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.engine.start import safe_start

_MIRROR = {"increasing": "decreasing", "decreasing": "increasing"}


def import_pygam() -> ModuleType:
    """The pygam module, or how to get it."""
    try:
        import pygam
    except ImportError as error:
        raise MissingExtraError(
            "engine='pygam' needs the pygam extra, which is not installed. In the project's "
            'folder run: pip install ".[pygam]" (the extra spatialreg_env[pygam]).'
        ) from error
    return pygam


def constrain(
    design: Design, evaluator: Evaluator, deviance: Deviance, unconstrained: Solution
) -> Solution:
    """The best coefficients that have the asked shapes, at the smoothness of `unconstrained`."""
    shaped = [
        (placed, placed.term)
        for placed in design.terms
        if isinstance(placed.term, Smooth) and placed.term.options.constraints
    ]
    if not shaped:
        return unconstrained
    step = _ConstrainedStep(design, evaluator, deviance, unconstrained, shaped)
    coef, value = unconstrained.u, np.inf

    def objective(u: Array) -> float:
        return deviance(u) + float(u @ unconstrained.prior.dot(u))

    for _ in range(60):
        trial, solved = step(coef)
        if not np.isfinite(value) and not np.isfinite(objective(trial)):
            # The first feasible point: a constant has every shape.
            coef = safe_start(deviance, design.free_size)
        for _ in range(40):
            if objective(trial) < value + 1e-9 * abs(value):
                break
            trial = (trial + coef) / 2
        gain, coef, value = value - objective(trial), trial, objective(trial)
        if deviance.family.is_linear or gain < 1e-8 * value:
            _warn_if_contradicted(
                (value - objective(unconstrained.u)) / unconstrained.scale, step.size
            )
            return replace(unconstrained, u=coef, converged=unconstrained.converged and solved)
    return replace(unconstrained, u=coef, converged=False)


def _warn_if_contradicted(cost: float, size: int) -> None:
    """χ² on all the smooths' coefficients bounds what a true constraint can cost."""
    if special.chdtrc(size, max(cost, 0)) < 0.001:
        warn(
            "The data contradict the shape constraint: it raises the scaled deviance by "
            f"{cost:.0f}. Check its direction, and compare with the fit without it.",
            FitWarning,
        )


class _ConstrainedStep:
    """One step of penalised IRLS, solved by pygam."""

    def __init__(
        self,
        design: Design,
        evaluator: Evaluator,
        deviance: Deviance,
        unconstrained: Solution,
        shaped: list[tuple[PlacedTerm, Smooth]],
    ) -> None:
        self.design, self.deviance, self.shaped = design, deviance, shaped
        self.penalty = unconstrained.prior.dense_precision.diagonal()
        for placed, smooth in shaped:
            if smooth.options.by is not None or not placed.kept.all():
                raise FormulaError(
                    f"The shape of {smooth.label} cannot be held with by=, or while its variable "
                    "is also a linear term. Let the smooth stand alone."
                )
        if "Intercept" not in design.parametric.names:
            raise FormulaError("A shape constraint needs the intercept. Take out the 0 or the -1.")
        columns = deviance.matrix.dense.copy()
        size = design.free_size
        columns[:, :size] = columns[:, :size] @ np.linalg.inv(design.whitening)
        taken = np.concatenate([[0], *(placed.positions for placed, _ in shaped)])
        self.size = len(taken) - 1
        self.others = np.setdiff1d(np.arange(columns.shape[1]), taken)
        self.centres = columns[:, self.others].mean(axis=0)
        self.spreads = np.maximum(columns[:, self.others].std(axis=0), 1e-300)
        self.x = [smooth.arguments(evaluator) for _, smooth in shaped]
        positions = [(x - x.min()) / np.ptp(x) for x in self.x]
        self.features = np.hstack(
            [*positions, (columns[:, self.others] - self.centres) / self.spreads]
        )

    def __call__(self, coef: Array) -> tuple[Array, bool]:
        deviance = self.deviance
        eta = deviance.eta(coef)
        score, weights = deviance.family.working(deviance.y, eta, deviance.weights, expected=True)
        z = eta - deviance.offset + score / weights
        # pygam's tolerances are absolute, so it is given a standardised problem.
        centre, spread, unit = z.mean(), z.std(), weights.mean()
        model = import_pygam().LinearGAM(
            self._terms(unit), fit_intercept=False, max_iter=300, tol=1e-8
        )
        # pygam steadies constraints with a ridge, which at its default of 1e-3 shows in the fit.
        model.set_params(force=True, _constraint_l2=1e-6)
        with contextlib.redirect_stdout(io.StringIO()):
            model.fit(self.features, (z - centre) / spread, weights=weights / unit)
        return self._our_coefficients(spread * model.coef_, centre), model.logs_["diffs"][-1] < 1e-5

    def _terms(self, unit: float) -> object:
        pygam, terms = import_pygam(), []
        for feature, (placed, smooth) in enumerate(self.shaped):
            shapes = smooth.options.constraints
            if not self.deviance.family.link.increasing:
                shapes = tuple(_MIRROR.get(shape, shape) for shape in shapes)
            column = smooth.rotation[:, -1]
            strength = self.penalty[placed.block][-1] / (column @ smooth.bases[0].penalty @ column)
            terms.append(
                pygam.s(
                    feature,
                    n_splines=len(column),
                    lam=min(strength / unit, 1e8),
                    constraints=[SHAPES[shape] for shape in shapes],
                )
            )
        strengths = self.penalty[self.others] / self.spreads**2 / unit
        terms += [
            pygam.l(len(terms) + i, lam=min(strength, 1e10)) for i, strength in enumerate(strengths)
        ]
        return reduce(add, terms)

    def _our_coefficients(self, remaining: Array, intercept: float) -> Array:
        coef = np.zeros(self.deviance.matrix.width)
        for placed, smooth in self.shaped:
            spline, remaining = np.split(remaining, [len(smooth.rotation)])
            solved = np.linalg.solve(
                np.column_stack([smooth.bases[0].constant, smooth.rotation]), spline
            )
            intercept, coef[placed.positions] = intercept + solved[0], solved[1:]
        coef[self.others] = remaining / self.spreads
        coef[0] = intercept - self.centres @ coef[self.others]
        size = self.design.free_size
        coef[:size] = np.linalg.solve(self.design.whitening, coef[:size])
        return coef
