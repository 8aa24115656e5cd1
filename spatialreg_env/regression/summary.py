"""The printed summary of a fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialreg_env._common import Printable, notes_section, p_text, text_table
from spatialreg_env.data.non_detects import count_censored
from spatialreg_env.errors import count
from spatialreg_env.regression.check import boundary_notes, censoring_notes
from spatialreg_env.regression.likelihood_model import LikelihoodModel
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.random_effects import variance_table


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Printable):
    """A summary prints a fit, and holds its tables as data.

    Attributes
    ----------
    coefficients
        The `estimate`, `se`, `statistic` and `pvalue` of each parametric coefficient.
    smooths
        The degrees of freedom and the test of each smooth.
    random
        The `levels`, `variance` and `sd` of each random effect.
    notes
        What there is to know about the fit.
    """

    coefficients: pd.DataFrame
    smooths: pd.DataFrame
    random: pd.DataFrame
    notes: tuple[str, ...]
    _text: str

    def __str__(self) -> str:
        return self._text


def summarise(fit: RegressionModel) -> Summary:
    """Gather the tables, and lay them out."""
    coefficients, section = coefficient_section(fit)
    random = variance_table(fit.effects)
    notes = tuple(_notes(fit))
    sections = [
        _heading(fit),
        section,
        _smooths(fit),
        _variances(fit, random),
        _field_line(fit),
        _figures(fit),
        notes_section(notes),
    ]
    text = "\n\n".join(filter(None, sections))
    return Summary(coefficients, fit.smooths.copy(), random, notes, text)


def coefficient_section(fit: LikelihoodModel) -> tuple[pd.DataFrame, str]:
    """The coefficients as data and as text."""
    columns = {"estimate": fit.params, "se": fit.bse, "statistic": fit.tvalues}
    table = pd.DataFrame(columns | {"pvalue": fit.pvalues})
    letter = "t" if np.isfinite(fit.statistics.test_df) else "z"
    rows = [
        [name, f"{estimate:.5g}", f"{se:.4g}", f"{ratio:.2f}", p_text(p)]
        for name, estimate, se, ratio, p in table.itertuples()
    ]
    return table, _section(["Coefficients", "estimate", "std. error", letter, "p-value"], rows)


def rows_phrase(fit: LikelihoodModel) -> str:
    """How many rows were used and left out."""
    dropped = fit.sample.rows.dropped
    used = count(fit.nobs, "row")
    return f"{used} ({dropped:,} left out)" if dropped else used


def likelihood_line(fit: LikelihoodModel, name: str = "Log-likelihood") -> str:
    """The likelihood and its criteria."""
    return f"{name} {fit.llf:.2f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}"


def response_notes(fit: LikelihoodModel) -> Iterator[str]:
    """What was done to the response."""
    yield from fit.sample.notes
    if fit.spec.shift:
        yield f"{fit.spec.shift:g} was added to {fit.quantity.name}. predict() takes it off."
    if fit.sample.response.box_cox is not None:
        power = fit.sample.response.box_cox
        yield f"Box-Cox lambda was estimated as {power:g}, then taken as known."


def _section(header: Sequence[str], rows: list[list[str]]) -> str:
    return text_table(header, rows) if rows else ""


def _heading(fit: RegressionModel) -> str:
    spec = fit.spec
    shape = [f"{name} = {value:.4g}" for name, value in spec.family.distribution.shape.items()]
    details = [f"{fit.family} family", *shape, f"{fit.link} link"]
    if spec.is_penalised:
        details.append(_method_name(fit))
    details.append(rows_phrase(fit))
    if (sides := fit.sample.response.sides) is not None:
        details.append(count_censored(sides))
    return f"{spec.kind}: {fit.formula}\n{', '.join(details)}"


def _method_name(fit: RegressionModel) -> str:
    if fit.posterior.solution.quadratics is not None:
        return f"{fit.method.upper()} by EP"
    if fit.method == "ml" and not fit.spec.family.is_linear:
        return "Laplace ML"
    return fit.method.upper()


def _smooths(fit: RegressionModel) -> str:
    statistic = "F" if np.isfinite(fit.statistics.test_df) else "Chi²"
    rows = [
        [name, f"{edf:.2f}", str(max_edf), f"{rank:.2f}", f"{value:.2f}", p_text(pvalue)]
        for name, edf, max_edf, rank, value, pvalue in fit.smooths.itertuples()
    ]
    return _section(["Smooths", "edf", "of", "ref. df", statistic, "p-value"], rows)


def _variances(fit: RegressionModel, random: pd.DataFrame) -> str:
    rows = [
        [name, f"{levels:,}", f"{variance:.5g}", f"{sd:.4g}", " ".join(f"{r:.2f}" for r in others)]
        for name, levels, variance, sd, others in random.itertuples()
    ]
    if fit.field is not None:
        variance, sites = fit.field.variogram.psill, fit.field.site_count
        rows.append(["field", f"{sites:,}", f"{variance:.5g}", f"{np.sqrt(variance):.4g}", ""])
    if rows and fit.spec.family.distribution.is_normal:
        rows.append(["residual", "", f"{fit.scale:.5g}", f"{np.sqrt(fit.scale):.4g}", ""])
    last = "correlation" if any(row[-1] for row in rows) else ""
    return _section(["Variance components", "levels", "variance", "std. dev.", last], rows)


def _field_line(fit: RegressionModel) -> str:
    model, sites = fit.field_model, fit.sites
    if model is None or sites is None:
        return ""
    unit = f" {sites.distance_unit}" if sites.distance_unit else ""
    name = model.name + ("" if model.shape is None else f" of smoothness {model.shape:g}")
    line = f"Field: {name}, range {model.range:.4g}{unit}"
    line += f" (practical range {model.practical_range:.4g}{unit})"
    if model.vertical_range is not None:
        line += f",\n  and a vertical range of {model.vertical_range:.4g}{unit}"
    if model.ratio < 1:
        line += f",\n  along {model.angle:.0f}° from north and {model.ratio:.2f} times that across"
    return line


def _explained_share(fit: RegressionModel) -> float | None:
    """The share of the null deviance that the model explains, where that has a plain meaning."""
    formula, response = fit.spec.formula, fit.sample.response
    has_plain_null = formula.fixed.intercept and not (formula.offsets or formula.field)
    if not has_plain_null or response.censored is not None:
        return None
    mean = np.full(fit.nobs, np.average(response.y, weights=response.weights))
    null_deviance = response.weights @ fit.spec.family.distribution.unit_deviance(response.y, mean)
    return float(1 - fit.deviance / null_deviance)


def _figures(fit: RegressionModel) -> str:
    first = f"Deviance {fit.deviance:.5g}, scale {fit.scale:.4g}, total edf {fit.edf:.2f}"
    if (share := _explained_share(fit)) is not None:
        first += f", R² {share:.3f}" if fit.spec.kind == "LM" else f", explained {share:.1%}"
    if np.isnan(fit.llf):
        return f"{first}\nNo log-likelihood, AIC or BIC: PQL maximises no likelihood"
    restricted = fit.method == "reml" and fit.spec.is_marginal
    name = "Restricted log-likelihood" if restricted else "Log-likelihood"
    return f"{first}\n{likelihood_line(fit, name)}"


def _notes(fit: RegressionModel) -> Iterator[str]:
    spec = fit.spec
    if not fit.converged:
        yield "The fit did not converge: do not rely on these numbers. check() gives advice."
    yield from response_notes(fit)
    yield from fit.design.notes
    yield from censoring_notes(fit)
    yield from boundary_notes(fit)
    yield from fit.predictor.notes()
    for name, rho in fit.spatial_params.items():
        yield (
            f"car({name}) has rho = {rho:.4g}. Its variance is v in v·inverse(D - rho·B): given "
            "its neighbours, a unit has v ÷ d, where d is their number in style W, and 1 in "
            "style B."
        )
    for placed in fit.design.terms:
        if not placed.kept.all():
            yield f"{placed.term.label} leaves out a linear part that other terms already supply."
    if spec.engine == "pygam":
        yield (
            "pygam fitted the coefficients. Smoothness, edf and the covariance ignore the shape "
            "constraints, so errors are on the wide side and p-values are rough."
        )
