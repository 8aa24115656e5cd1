"""The models that an assessment tries."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatialreg_env._language import Phrase
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.data.non_detects import non_detects
from spatialreg_env.data.table import numbers_in
from spatialreg_env.formula.syntax import Name
from spatialreg_env.geostat.kriging import krige, krige_residuals
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.regression import models

KINDS = ("lm", "glm", "glmm", "gam", "gamm", "kriged", "field", "kriging")
_ALL_NEIGHBOURS, _NEIGHBOURS = 1000, 32
# Cross-validation fits a field many times. By whether the model is linear, these take a minute.
_MOST_FIELD_SITES = {True: 1500, False: 500}
_FAMILY_NAMES = {"inverse_gaussian": "inverse Gaussian"}


@dataclass(frozen=True)
class Candidate:
    """A call of `door`, and then of `krige_residuals` if the `kind` is "kriged"."""

    kind: str
    family: str
    door: str
    formula: str
    shift: float = 0.0
    neighbors: int | None = None
    skipped: Phrase | None = None

    @property
    def name(self) -> str:
        """As the comparison lists it."""
        title = {"mean": "Mean", "field": "Spatial field", "kriging": "Kriging"}.get(self.kind)
        title = title or self.door.upper() + " + kriged residuals" * (self.kind == "kriged")
        return f"{title}, {_FAMILY_NAMES.get(self.family, self.family)}"

    def _options(self) -> tuple[dict[str, Any], dict[str, Any]]:
        own: dict[str, Any] = {"shift": self.shift} if self.shift else {}
        if self.family in ("gamma", "inverse_gaussian"):
            own["family"] = self.family
        return own, {"neighbors": self.neighbors} if self.neighbors else {}

    def fit(self, samples: Any) -> Predictor:
        """Make the call."""
        own, local = self._options()
        if self.door == "krige":
            return krige(self.formula, samples, **own, **local)
        fit = getattr(models, self.door)(self.formula, samples, **own)
        return krige_residuals(fit, **local) if self.kind == "kriged" else fit

    def code(self) -> str:
        """The same call as a line of Python."""
        own, local = ("".join(f", {k}={v!r}" for k, v in part.items()) for part in self._options())
        call = f"sre.{self.door}({self.formula!r}, samples{own}{local * (self.door == 'krige')})"
        return f"sre.krige_residuals({call}{local})" if self.kind == "kriged" else call


def shift_for(values: Any) -> float:
    """Half the smallest positive value, if there are zeros, or a few values just below zero."""
    lowest, positive = float(values.min()), values[values > 0]
    if lowest > 0 or len(positive) == 0 or -lowest > np.median(positive) / 2:
        return 0.0
    return float(f"{1.1 * -lowest + positive.min() / 2:.2g}")


def candidates_for(survey: Survey, name: str, samples: Any, kinds: list[str]) -> list[Candidate]:
    """The plain mean, and the models of the wanted kinds."""
    values = numbers_in(samples, name)
    shift, found = shift_for(values), []
    sites = len(samples.geometry.drop_duplicates())
    is_positive, is_censored = values.min() + shift > 0, non_detects(samples, name).any()
    for kind, door, families, right in _plan(survey, samples, sites):
        for family in families if is_positive else ["normal"] * (door != "glm"):
            left = f"log({Name(name)})" if family == "lognormal" else str(Name(name))
            own = Candidate(kind, family, door, f"{left} ~ {right}", shift * (family != "normal"))
            most = _MOST_FIELD_SITES[family in ("normal", "lognormal") and not is_censored]
            if kind in ("kriged", "kriging") and len(samples) > _ALL_NEIGHBOURS:
                own = replace(own, neighbors=_NEIGHBOURS)
            elif kind in ("glmm", "gamm") and "|" not in right:
                own = replace(own, skipped=Phrase("It needs a group, or a covariate of classes."))
            elif kind == "field" and sites > most:
                own = replace(own, skipped=Phrase("It is too slow beyond {most} sites.", most=most))
            found += [own] * (kind in ("mean", *kinds))
    return found


def _plan(survey: Survey, samples: Any, sites: int) -> Iterator[tuple[str, str, list[str], str]]:
    """Kind, door, families, and the right-hand side."""
    x, y = (str(Name(axis)) for axis in survey.axes)
    numbers, classes = (
        [name for name in names if samples[name].nunique() > 1]
        for names in (survey.numbers, survey.classes)
    )
    lines, factors = [str(Name(n)) for n in numbers], [f"C({Name(n)})" for n in classes]
    curves = [f"s({Name(n)}, k=5)" if samples[n].nunique() >= 10 else str(Name(n)) for n in numbers]
    groups = [f"(1 | {Name(n)})" for n in [*classes, *filter(None, [survey.group])]]
    east = x
    if samples.crs is not None and samples.crs.is_geographic:
        # A smooth treats both axes alike, and a degree of longitude is the shorter.
        east = f"I({np.cos(np.radians(samples.geometry.y.mean())):.3g} * {x})"
    surface = f"s({east}, {y}, k={int(min(max(sites // 4, 8), 30 + sites // 30, 150))})"
    trend, both = " + ".join(lines + factors) or "1", ["lognormal", "gamma"]
    yield "mean", "lm", ["normal", "lognormal"], "1"
    yield "mean", "glm", ["gamma"], "1"
    yield "lm", "lm", ["normal", "lognormal"], " + ".join([x, y, *lines, *factors])
    yield "glm", "glm", ["gamma", "inverse_gaussian"], " + ".join([x, y, *lines, *factors])
    yield "glmm", "glmm", both, " + ".join([x, y, *lines, *groups])
    yield "gam", "gam", both, " + ".join([surface, *curves, *factors])
    yield "gamm", "gamm", both, " + ".join([surface, *curves, *groups])
    # The residuals keep the pattern in space, so this trend has no surface.
    has_curves = curves != lines
    right = " + ".join([*curves, *factors] or [x, y])
    yield "kriged", "gam" if has_curves else "lm", ["lognormal"], right
    yield "kriged", "gam" if has_curves else "glm", ["gamma"], right
    yield "field", "glmm", both, f"{trend} + field('exponential')"
    yield "kriging", "krige", ["normal", "lognormal"], "1"
