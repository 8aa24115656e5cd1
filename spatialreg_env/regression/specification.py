"""What the user asked for, checked, and kept so that the model can be fitted again."""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from spatialreg_env.data.depths import DepthLike
from spatialreg_env.errors import FormulaError, OptionError, choose, number
from spatialreg_env.families.family import Family
from spatialreg_env.formula.algebra import Formula, read_formula
from spatialreg_env.formula.terms.car import CarGraph, car_graph_of
from spatialreg_env.formula.terms.smooth_options import read_options
from spatialreg_env.space.crs import CRSLike

METHODS = ("reml", "ml", "gcv", "pql")


@dataclass(frozen=True)
class Specification:
    """Everything about a model but its data."""

    formula: Formula
    family: Family
    method: str
    weights: str | ArrayLike | None = None
    shift: float = 0.0
    coords: Sequence[str] | None = None
    crs: "CRSLike | None" = None
    engine: str = "native"
    car_graph: CarGraph | None = None
    # Whether non-detects are censored. Methods built on an LM that cannot do so turn this off.
    censors: bool = False
    depth: DepthLike | None = None

    @property
    def kind(self) -> str:
        """LM, GLM, LMM, GLMM, GAM or GAMM, by what the formula holds."""
        mixed = "M" if self.is_mixed else ""
        if self.formula.smooths:
            return "GAM" + mixed
        return ("LM" if self.family.is_linear else "GLM") + mixed

    @property
    def weights_column(self) -> str | None:
        """The column that holds the weights. Those that came as an array get one before a fit."""
        assert self.weights is None or isinstance(self.weights, str)
        return self.weights

    @property
    def is_mixed(self) -> bool:
        """Whether the model has latent effects: random effects or a field."""
        return bool(self.formula.bars or self.formula.field)

    @property
    def is_penalised(self) -> bool:
        """Whether there is anything for `method` to estimate."""
        return bool(self.formula.smooths) or self.is_mixed

    @property
    def is_marginal(self) -> bool:
        """Whether the likelihood reported is the one with the penalised terms integrated out."""
        return bool(self.formula.field) or (self.kind in ("LMM", "GLMM") and self.method != "gcv")

    @property
    def is_quasi(self) -> bool:
        """Whether the fit is by PQL and so has no likelihood. PQL of a linear model is ML."""
        return self.method == "pql" and self.is_penalised and not self.family.is_linear


def specify(
    door: str,
    formula: str,
    family: str = "gaussian",
    link: str | None = None,
    method: str | None = None,
    weights: str | ArrayLike | None = None,
    shift: float = 0.0,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
    engine: str = "native",
    w: object = None,
    *,
    censors: bool = True,
    depth: DepthLike | None = None,
) -> Specification:
    """Check the arguments of lm, glm, glmm, gam or gamm, which `door` names."""
    parsed = read_formula(formula)
    chosen = Family.named(family, link)
    _check_door(door, parsed, chosen)
    if method is None:
        method = _default_method(door, parsed, chosen)
    if isinstance(method, str):
        method = method.lower().removesuffix(".cp")
    choose("engine", engine, ("native", "pygam"))
    for call in parsed.smooths:
        if read_options(call).constraints and engine != "pygam":
            raise FormulaError(
                f"{call} has a shape constraint, which needs gam(…, engine='pygam')."
            )
    shift = 0.0 if shift is None else number("shift", shift)
    method = choose("method", method, METHODS)
    if parsed.field and not censors:
        raise FormulaError(
            "field() is a term of the regressions, and this method models place itself. Take it "
            "out, or use glmm()."
        )
    if parsed.field and (method in ("gcv", "pql") or engine == "pygam"):
        raise OptionError(
            "A field() is estimated by likelihood. Use method='reml' or 'ml', and the native "
            "engine."
        )
    return Specification(
        parsed,
        chosen,
        method,
        weights=weights,
        shift=shift,
        coords=tuple(coords) if isinstance(coords, list) else coords,
        crs=crs,
        engine=engine,
        car_graph=_car_graph(parsed, w),
        censors=censors and chosen.has_scale and engine == "native",
        depth=tuple(depth) if isinstance(depth, list) else depth,
    )


def _default_method(door: str, formula: Formula, family: Family) -> str:
    """A GLMM is fitted by ML, as in R's glmer, and everything else by REML."""
    is_glmm = door == "glmm" or (door == "glm" and bool(formula.field))
    return "ml" if is_glmm and not family.distribution.is_normal else "reml"


def _car_graph(formula: Formula, w: object) -> CarGraph | None:
    terms = sum(bar.is_car for bar in formula.bars)
    if terms > 1:
        raise FormulaError("A formula can have one car() term. Keep one of them.")
    if terms == 0 and w is None:
        return None
    graph = car_graph_of(w) if terms else None
    if graph is None:
        raise OptionError(
            "A car(unit) term and w=, its neighbours from spatial_weights(), go together. "
            "Prior weights are weights=."
        )
    return graph


def _check_door(door: str, formula: Formula, family: Family) -> None:
    if formula.smooths:
        needed = "gamm" if formula.bars else "gam"
    else:
        needed = "glmm" if formula.bars else "glm"
    if formula.smooths and door not in ("gam", "gamm"):
        raise FormulaError(
            f"{door}() fits no smooths, such as {formula.smooths[0]}. Use {needed}()."
        )
    if formula.bars and door not in ("glmm", "gamm"):
        raise FormulaError(f"{door}() fits no random effects. Use {needed}().")
    if door == "lm" and not family.is_linear:
        raise OptionError(
            f"lm() is Gaussian with the identity link. For the {family.name} family with the "
            f"{family.link.name} link, use glm()."
        )
