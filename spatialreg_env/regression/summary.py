"""The printed summary of a fit."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg_env._common import WIDTH, Printable, p_text, text_table
from spatialreg_env.errors import count
from spatialreg_env.regression.check import boundary_notes
from spatialreg_env.regression.random_effects import variance_table

if TYPE_CHECKING:
    from spatialreg_env.regression.result import RegressionFit


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Printable):
    """The text of a summary, and its three tables as data."""

    coefficients: pd.DataFrame
    smooths: pd.DataFrame
    random: pd.DataFrame
    notes: tuple[str, ...]
    _text: str

    def __str__(self) -> str:
        return self._text


def summarise(fit: "RegressionFit") -> Summary:
    """Gather the tables, and lay them out."""
    columns = {"estimate": fit.params, "se": fit.bse, "statistic": fit.tvalues}
    coefficients = pd.DataFrame(columns | {"pvalue": fit.pvalues})
    smooths, random, notes = fit.smooths, variance_table(fit._effects), tuple(_notes(fit))
    uses_t = np.isfinite(fit._statistics.test_df)
    sections = [
        _heading(fit),
        _section(
            ["Coefficients", "estimate", "std. error", "t" if uses_t else "z", "p-value"],
            [
                [name, f"{estimate:.5g}", f"{se:.4g}", f"{ratio:.2f}", p_text(p)]
                for name, estimate, se, ratio, p in coefficients.itertuples()
            ],
        ),
        _section(
            ["Smooths", "edf", "of", "ref. df", "F" if uses_t else "χ²", "p-value"],
            [
                [name, f"{edf:.2f}", str(most), f"{rank:.2f}", f"{value:.2f}", p_text(p)]
                for name, edf, most, rank, value, p in smooths.itertuples()
            ],
        ),
        _variances(fit, random),
        _figures(fit),
        "\n".join(textwrap.fill(f"Note: {n}", WIDTH, subsequent_indent="  ") for n in notes),
    ]
    return Summary(coefficients, smooths, random, notes, "\n\n".join(filter(None, sections)))


def _section(header: Sequence[str], rows: list[list[str]]) -> str:
    return text_table(header, rows) if rows else ""


def _heading(fit: "RegressionFit") -> str:
    spec, dropped = fit._spec, fit._sample.rows.dropped
    details = [f"{fit.family} family", f"{fit.link} link"]
    if spec.is_penalised:
        laplace = fit.method == "ml" and not spec.family.is_linear
        details.append("Laplace ML" if laplace else fit.method.upper())
    details.append(count(fit.nobs, "row") + f" ({dropped:,} left out)" * bool(dropped))
    return f"{spec.kind}: {fit.formula}\n{', '.join(details)}"


def _variances(fit: "RegressionFit", random: pd.DataFrame) -> str:
    rows = [
        [name, f"{levels:,}", f"{variance:.5g}", f"{sd:.4g}", " ".join(f"{r:.2f}" for r in others)]
        for name, levels, variance, sd, others in random.itertuples()
    ]
    if rows and fit.family == "gaussian":
        rows.append(["residual", "", f"{fit.scale:.5g}", f"{np.sqrt(fit.scale):.4g}", ""])
    last = "correlation" if any(row[-1] for row in rows) else ""
    return _section(["Variance components", "levels", "variance", "std. dev.", last], rows)


def _figures(fit: "RegressionFit") -> str:
    first = f"Deviance {fit.deviance:.5g}, scale {fit.scale:.4g}, total edf {fit.edf:.2f}"
    family, response = fit._spec.family, fit._sample.response
    if fit._spec.formula.fixed.intercept and not fit._spec.formula.offsets:
        mean = np.full(fit.nobs, np.average(response.y, weights=response.weights))
        null = response.weights @ family.distribution.unit_deviance(response.y, mean)
        share = 1 - fit.deviance / null
        first += f", R² {share:.3f}" if fit._spec.kind == "LM" else f", explained {share:.1%}"
    if np.isnan(fit.llf):
        return f"{first}\nNo log-likelihood, AIC or BIC: PQL maximises no likelihood"
    restricted = fit.method == "reml" and fit._spec.kind in ("LMM", "GLMM")
    name = "Restricted log-likelihood" if restricted else "Log-likelihood"
    return f"{first}\n{name} {fit.llf:.2f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}"


def _notes(fit: "RegressionFit") -> Iterator[str]:
    spec = fit._spec
    if not fit.converged:
        yield "The fit did not converge: do not rely on these numbers. check() gives advice."
    yield from fit._sample.notes
    if spec.shift:
        yield f"{spec.shift:g} was added to {fit._quantity.name}. predict() takes it off again."
    if fit._sample.response.box_cox is not None:
        yield f"Box-Cox λ was estimated as {fit._sample.response.box_cox:g}, then taken as known."
    yield from boundary_notes(fit)
    for placed in fit._design.terms:
        if not placed.kept.all():
            yield f"{placed.term.label} leaves out a linear part that other terms already supply."
    if spec.engine == "pygam":
        yield (
            "pygam fitted the coefficients. Smoothness, edf, errors and p-values are those of "
            "the model without shape constraints, so errors are on the wide side."
        )
