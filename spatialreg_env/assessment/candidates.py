"""A model that an assessment tries: its call, and its name in the report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from geopandas import GeoDataFrame

from spatialreg_env._language import Phrase, say, speaking
from spatialreg_env.assessment.recipe import keywords
from spatialreg_env.data.depths import DepthLike
from spatialreg_env.formula.syntax import Name
from spatialreg_env.geostat.bayes.kriging import bayes_krige
from spatialreg_env.geostat.kriging import krige, krige_residuals
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.regression.models import gam, gamm, glm, glmm, lm
from spatialreg_env.regression.result import RegressionFit

KRIGING_KINDS = ("kriged", "kriging")
_FUNCTIONS: Mapping[str, Callable[..., Predictor]] = {
    "bayes_krige": bayes_krige,
    "lm": lm,
    "glm": glm,
    "glmm": glmm,
    "gam": gam,
    "gamm": gamm,
    "krige": krige,
}
# With a greater share of non-detects, a model that takes them at their limits is never mapped.
MOST_TAKEN_AT_LIMITS = 0.05


@dataclass(frozen=True)
class Candidate:
    """A call of the public `function`, and then of `krige_residuals` if the `kind` is "kriged".

    `skipped` is the reason for not trying it, if there is one.
    """

    kind: str
    family: str
    function: str
    formula: str
    shift: float = 0.0
    neighbors: int | None = None
    skipped: Phrase | None = None
    depth: DepthLike | None = None

    @property
    def label(self) -> str:
        """The model and its family, in the reader's language."""
        if self.is_default:
            return say("Bayesian kriging")
        titles = {
            "mean": say("Mean") if self.depth is None else say("Mean by depth"),
            "field": say("Spatial field"),
            "kriging": say("Kriging"),
            "kriged": say("{model} + kriged residuals", model=self.function.upper()),
        }
        families = {
            "normal": say("normal"),
            "lognormal": say("lognormal"),
            "gamma": say("gamma"),
            "inverse_gaussian": say("inverse Gaussian"),
        }
        return f"{titles.get(self.kind, self.function.upper())}, {families[self.family]}"

    @property
    def name(self) -> str:
        """The label in English, by which the comparison lists it."""
        with speaking("en"):
            return self.label

    @property
    def is_default(self) -> bool:
        """Whether it is the model that is mapped unless another is clearly better."""
        return self.kind == "bayes"

    @property
    def takes_non_detects_as_measured(self) -> bool:
        """Whether the model uses a non-detect's limit as its value."""
        return self.kind in KRIGING_KINDS

    @property
    def has_random_intercepts(self) -> bool:
        """Whether it takes classes as random, and so can predict for one that has no sample."""
        return self.kind in ("glmm", "gamm")

    def factors_among(self, classes: Sequence[str]) -> list[str]:
        """The covariates for each of whose classes the model needs samples."""
        return [name for name in classes if f"C({Name(name)})" in self.formula]

    def fit(self, samples: GeoDataFrame) -> Predictor:
        """Make the call."""
        fit = _FUNCTIONS[self.function](self.formula, samples, **self._arguments())
        if self.kind != "kriged":
            return fit
        assert isinstance(fit, RegressionFit)
        return krige_residuals(fit, neighbors=self.neighbors)

    def code(self) -> str:
        """The same call as a line of Python."""
        call = f"sre.{self.function}({self.formula!r}, samples{keywords(self._arguments())})"
        if self.kind == "kriged":
            return f"sre.krige_residuals({call}{keywords(self._neighbourhood())})"
        return call

    def _arguments(self) -> dict[str, object]:
        arguments: dict[str, object] = {"shift": self.shift} if self.shift else {}
        if self.family in ("gamma", "inverse_gaussian"):
            arguments["family"] = self.family
        if self.function == "krige":
            arguments |= self._neighbourhood()
        if self.depth is not None:
            arguments["depth"] = self.depth
        return arguments

    def _neighbourhood(self) -> dict[str, int]:
        return {} if self.neighbors is None else {"neighbors": self.neighbors}
