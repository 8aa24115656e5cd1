"""With censored rows the scale cannot be profiled out, so it joins the outer parameters."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.families.saturated import Saturated
from spatialreg_env.regression.censoring import CensoredFamily
from spatialreg_env.regression.engine.criteria import Criterion, Marginal, Point
from spatialreg_env.regression.engine.loss import Deviance

_GAP = 1e-4


class GivenScale(Saturated):
    """A saturated likelihood whose φ is not profiled out."""

    def __init__(self, saturated: Saturated, scale: float) -> None:
        self.saturated, self.scale = saturated, scale

    def __call__(self, scale: float) -> float:
        return self.saturated(scale)

    def best_scale(self, deviance: float, free: float) -> float:
        return self.scale


def censor(deviance: Deviance, sides: Array | None, scale: float) -> Deviance:
    """The deviance at a scale φ, if some rows are censored on these `sides`."""
    if sides is None:
        return deviance
    family = deviance.family
    return replace(deviance, family=CensoredFamily(family.distribution, family.link, sides, scale))


def scale_slopes(deviance: Deviance, eta: Array) -> tuple[float, Array, Array]:
    """Derivatives in log φ, at fixed η, of the deviance, the scores and the working weights."""
    family, rows = deviance.family, (deviance.y, eta, deviance.weights)
    assert isinstance(family, CensoredFamily)
    above = replace(family, scale=family.scale * np.exp(_GAP))
    below = replace(family, scale=family.scale * np.exp(-_GAP))
    value = above.deviance(*rows) - below.deviance(*rows)
    score, weights = np.subtract(
        above.working(*rows, expected=False), below.working(*rows, expected=False)
    )
    return value / (2 * _GAP), score / (2 * _GAP), weights / (2 * _GAP)


@dataclass(frozen=True)
class CensoredMarginal(Criterion):
    """`plain`, with log(φ / `unit`) as a first parameter. `saturated` is of the detected rows."""

    plain: Marginal
    sides: Array
    unit: float

    @classmethod
    def of(cls, plain: Marginal, deviance: Deviance, sides: Array) -> "CensoredMarginal":
        """From the criterion that takes the limits as values."""
        detected, distribution = sides == 0, deviance.family.distribution
        saturated = distribution.saturated(deviance.y[detected], deviance.weights[detected])
        first = plain(np.append(plain.penalties.start, np.zeros(plain.extra)))
        unit = 1.0 if first is None else first.scale / max(detected.mean(), 0.1)
        return cls(
            deviance,
            plain.penalties,
            saturated,
            plain.start,
            plain.least_deviance,
            plain,
            sides,
            unit,
        )

    def frozen(self, point: Point) -> Self:
        return self

    def __call__(self, params: Array, near: Point | None = None) -> Point | None:
        assert isinstance(self.loss, Deviance)
        scale = self.unit * float(np.exp(params[0]))
        loss = censor(self.loss, self.sides, scale)
        at_scale = replace(self.plain, loss=loss, saturated=GivenScale(self.saturated, scale))
        point = at_scale(params[1:], near)
        if point is None:
            return None
        assert point.leverage is not None and point.logdet_gradient is not None
        mode = point.mode
        d_deviance, d_score, d_weights = scale_slopes(loss, loss.eta(mode.coef))
        d_mode = mode.factor.solve(mode.prior.pull_back(loss.matrix.transpose_dot(d_score)))
        above, below = (self.saturated(scale * np.exp(gap)) for gap in (_GAP, -_GAP))
        # The slope in log φ of twice the criterion: directly, through log|H|, and for REML.
        slope = (d_deviance - mode.penalised_deviance) / scale - (above - below) / _GAP
        slope += point.leverage @ d_weights + mode.prior.pair(d_mode, point.logdet_gradient)
        if self.plain.restricted:
            slope -= self.penalties.free
        if not np.isfinite(slope):
            return None
        return replace(point, params=params, gradient=np.append(slope / 2, point.gradient))
