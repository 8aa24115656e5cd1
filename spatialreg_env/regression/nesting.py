"""Whether two fits are of the same data, and whether one is a special case of the other."""

from dataclasses import replace
from typing import NoReturn, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, FormulaError, which_rows
from spatialreg_env.formula.design import Design
from spatialreg_env.formula.terms.car import CarPenalty
from spatialreg_env.formula.terms.random import RandomEffect
from spatialreg_env.formula.terms.smooth import Smooth
from spatialreg_env.formula.terms.smooth_options import Margin
from spatialreg_env.regression.likelihood_model import LikelihoodModel
from spatialreg_env.regression.model import RegressionModel

# A column lies among others if they leave less than this share of its length unexplained.
_SPANNED = 1e-4


class _SpatialWeights(Protocol):
    @property
    def matrix(self) -> sparse.csr_array: ...


@runtime_checkable
class Autoregression(Protocol):
    """What is needed here of a SAR or CAR model, which is defined in a later layer."""

    @property
    def kind(self) -> str:
        """Which model it is."""

    @property
    def design(self) -> Design:
        """The columns of its trend."""

    @property
    def weights(self) -> _SpatialWeights:
        """The weights among the rows that were fitted."""


def name_of(model: LikelihoodModel) -> str:
    """How a model is shown in a table or a message."""
    return f"{model.title}: {model.formula}"


def design_of(model: LikelihoodModel) -> Design:
    """The design of a regression, or of the trend of a SAR or CAR model."""
    assert isinstance(model, RegressionModel | Autoregression)
    return model.design


def smooths_of(model: LikelihoodModel) -> list[Smooth]:
    """The model's smooths."""
    return [placed.term for placed in design_of(model).terms if isinstance(placed.term, Smooth)]


def random_terms_of(model: LikelihoodModel) -> list[RandomEffect]:
    """The model's random effects, with any `car()`."""
    terms = [placed.term for placed in design_of(model).terms]
    return [term for term in terms if isinstance(term, RandomEffect)]


def free_columns(model: LikelihoodModel) -> Array:
    """The whitened, unpenalised columns at the samples."""
    design = design_of(model)
    return design.matrix(design.evaluator(model.sample.table)).dense[:, : design.free_size]


def refuse_other_data(first: LikelihoodModel, second: LikelihoodModel) -> None:
    """Refuse two fits whose likelihoods are not of the same thing."""
    both = f"{first.formula!r} and {second.formula!r}"
    if (first.family, first.link) != (second.family, second.link):
        raise FormulaError(
            f"{both} have different families or links: {first.family} with the {first.link} link, "
            f"and {second.family} with the {second.link} link. Neither is a special case of the "
            "other, so rank them with compare()."
        )
    ours, theirs = first.sample.response, second.sample.response
    is_same_response = _are_equal(ours.y, theirs.y)
    if not is_same_response:
        _refuse_other_rows(first.sample.table.index, second.sample.table.index, both)
        if ours.box_cox is not None and _are_equal(ours.measured, theirs.measured):
            raise FormulaError(
                f"{both} have different responses, since boxcox() finds a power for each. Give "
                f"both the same, as in boxcox({ours.name}, {ours.box_cox:g})."
            )
        raise DataError(
            f"{both} have different responses: the values, their transform or shift= differ. Fit "
            "both to the same response, or rank them with compare()."
        )
    if not np.array_equal(ours.is_measured, theirs.is_measured):
        raise DataError(
            f"{both} differ in which values of the response are censored, as when only one allows "
            "for non-detects. Fit both to the same table, with models that censor."
        )
    if not _are_equal(ours.weights, theirs.weights):
        raise DataError(f"{both} have different weights or trials. Give both the same weights=.")


def _are_equal(first: Array, second: Array) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-12, atol=0)


def _refuse_other_rows(first: pd.Index, second: pd.Index, both: str) -> None:
    if first.equals(second):
        return
    unshared = first[~first.isin(second)].append(second[~second.isin(first)])
    if len(first) == len(second) and len(unshared) == 0:
        raise DataError(f"{both} have their rows in different orders. Fit both to the same table.")
    where = f"; only one has {which_rows(unshared)}" if len(unshared) else ""
    raise DataError(
        f"{both} were fitted to different rows ({len(first):,} and {len(second):,}{where}). A "
        "covariate with missing values does that: drop those rows first, and fit both again."
    )


def refuse_unless_nested(small: LikelihoodModel, large: LikelihoodModel) -> None:
    """Refuse unless `large` can be made into `small`. Columns decide that, and not their names."""
    for smooth in smooths_of(small) + smooths_of(large):
        if smooth.options.constraints:
            raise FormulaError(
                f"{smooth.label} has a shape constraint, under which these tests do not hold. "
                "Test the models without it, or rank them with compare()."
            )
    lacking = (
        _lacking_column(small, large)
        or _lacking_random_term(small, large)
        or _lacking_field(small, large)
        or _lacking_autoregression(small, large)
    )
    if lacking:
        refuse_as_not_nested(small, large, f"the second lacks {lacking}")


def refuse_as_not_nested(small: LikelihoodModel, large: LikelihoodModel, cause: str) -> NoReturn:
    """Raise the error, with its cause."""
    raise FormulaError(
        f"{name_of(small)!r} is not nested in {name_of(large)!r}: {cause}. A test needs one model "
        "to be the other with terms added. Rank other models with compare()."
    )


def _unspanned(columns: Array, others: Array) -> Array:
    """Which columns are no combination of the others."""
    others = others / np.maximum(np.linalg.norm(others, axis=0), 1e-300)
    residuals = columns - others @ np.linalg.lstsq(others, columns, rcond=1e-11)[0]
    return np.linalg.norm(residuals, axis=0) > _SPANNED * np.linalg.norm(columns, axis=0)


def _mean_columns(model: LikelihoodModel, *, with_smooths: bool) -> tuple[Array, list[str], Array]:
    """The unpenalised columns and perhaps those of smooths, the name of each, and the offset."""
    design = design_of(model)
    evaluator = design.evaluator(model.sample.table)
    names = dict(enumerate(design.parametric.names))
    for placed in design.terms:
        if isinstance(placed.term, Smooth):
            positions = placed.positions if with_smooths else placed.free
            names |= dict.fromkeys(positions, f"{placed.term.label} with the same basis")
    columns = design.matrix(evaluator).dense[:, list(names)]
    return columns, list(names.values()), design.offset(evaluator)


def _lacking_column(small: LikelihoodModel, large: LikelihoodModel) -> str | None:
    # In a marginal likelihood a smooth is a random effect, and stands in for no other term.
    is_marginal = large.spec.is_mixed
    columns, names, offset = _mean_columns(small, with_smooths=not is_marginal)
    others, _, other_offset = _mean_columns(large, with_smooths=not is_marginal)
    if not np.allclose(offset, other_offset, rtol=1e-12, atol=1e-12):
        columns, names = np.column_stack([columns, offset - other_offset]), [*names, "its offset"]
    is_lacking = _unspanned(columns, others)
    if is_lacking.any():
        return names[int(is_lacking.argmax())]
    if is_marginal:
        margins = {smooth.label: smooth.options.margins for smooth in smooths_of(large)}
        for smooth in smooths_of(small):
            if _bases(margins.get(smooth.label, ())) != _bases(smooth.options.margins):
                return f"{smooth.label} with the same basis"
    return None


def _bases(margins: tuple[Margin, ...]) -> list[Margin]:
    return [replace(margin, k_is_default=False) for margin in margins]


def _lacking_random_term(small: LikelihoodModel, large: LikelihoodModel) -> str | None:
    ours, theirs = (design_of(model).evaluator(model.sample.table) for model in (small, large))

    def holds(other: RandomEffect, term: RandomEffect) -> bool:
        # Groups are numbered in the order of their first rows, so their names do not matter.
        groups = pd.factorize(term.codes(ours))[0], pd.factorize(other.codes(theirs))[0]
        effects = term.effects.columns(ours) @ term.mixing
        other_effects = other.effects.columns(theirs) @ other.mixing
        return (
            np.array_equal(*groups)
            and _have_same_neighbours(term, other)
            and not _unspanned(effects, other_effects).any()
        )

    for term in random_terms_of(small):
        if not any(holds(other, term) for other in random_terms_of(large)):
            return term.label
    return None


def _have_same_neighbours(term: RandomEffect, other: RandomEffect) -> bool:
    ours, theirs = term.penalty, other.penalty
    if isinstance(ours, CarPenalty) and isinstance(theirs, CarPenalty):
        return _are_same_matrix(ours.graph.precision(1), theirs.graph.precision(1))
    return not (isinstance(ours, CarPenalty) or isinstance(theirs, CarPenalty))


def _are_same_matrix(first: sparse.csr_array, second: sparse.csr_array) -> bool:
    return first.shape == second.shape and abs(first - second).max() <= 1e-12 * abs(first).max()


def _lacking_field(small: LikelihoodModel, large: LikelihoodModel) -> str | None:
    ours, theirs = small.spec.formula.field, large.spec.formula.field
    if ours is None:
        return None
    if theirs is None or theirs not in (ours, replace(ours, anisotropy=True)):
        return "a field() with the same model and options"
    assert small.sites is not None
    assert large.sites is not None
    is_at_same_places = _are_equal(small.sites.points, large.sites.points)
    return None if is_at_same_places else "a field() at the same places"


def _lacking_autoregression(small: LikelihoodModel, large: LikelihoodModel) -> str | None:
    if not isinstance(small, Autoregression):
        return None
    lacking = f"the {small.title} process"
    if not isinstance(large, Autoregression):
        return lacking
    is_half_of_combined = large.kind == "combined" and small.kind in ("lag", "error")
    # An error model is a Durbin lag model in which each lag's coefficient is −ρ times its own.
    has_common_factor = (
        (small.kind, large.kind) == ("error", "lag")
        and _has_lagged_covariates(large)
        and not (_has_lagged_covariates(small) or small.spec.formula.offsets)
    )
    if small.kind != large.kind and not (is_half_of_combined or has_common_factor):
        return lacking
    if _has_lagged_covariates(small) and not _has_lagged_covariates(large):
        return "the lagged covariates"
    has_same_weights = _are_same_matrix(small.weights.matrix, large.weights.matrix)
    return None if has_same_weights else "its spatial weights"


def _has_lagged_covariates(model: LikelihoodModel) -> bool:
    return len(model.params) > design_of(model).free_size
