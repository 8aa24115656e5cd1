"""The summary and the checks of a SAR or CAR fit."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg_env._common import notes_section, p_text, text_table
from spatialreg_env.errors import DataError, DataWarning, count
from spatialreg_env.lattice.autocorrelation import moran
from spatialreg_env.regression.findings import LEVEL, Check, Finding, residual_findings
from spatialreg_env.regression.summary import (
    Summary,
    coefficient_section,
    likelihood_line,
    response_notes,
    rows_phrase,
)

if TYPE_CHECKING:
    from spatialreg_env.lattice.model import LatticeModel


def trouble(fit: "LatticeModel") -> str:
    """Why a fit did not converge, and what to try."""
    if fit.estimate.on_bound:
        return (
            "The likelihood is highest at the end of the spatial parameter's range, so estimates "
            "and errors mean little. Try another kind, add a trend, or use fewer neighbours."
        )
    return (
        "The likelihood has no clear maximum, so estimates and errors may be wrong. Lag and error "
        "can only be told apart by a covariate that matters: try one of them alone."
    )


def summarise_lattice(fit: "LatticeModel") -> Summary:
    """Gather the tables, and lay them out."""
    w, (low, high), test = fit.weights, fit.range, fit.lr_test
    coefficients, section = coefficient_section(fit)
    spatial = [
        [name, f"{value:.5g}", f"{fit.spatial_bse[name]:.4g}", f"{low:.4g} to {high:.4g}"]
        for name, value in fit.spatial_params.items()
    ]
    impacts = [
        [
            name,
            *(
                f"{row[part]:.4g} ({row[part + '_se']:.2g})"
                for part in ("direct", "indirect", "total")
            ),
        ]
        for name, row in fit.impacts().iterrows()
        if "lag" in fit.spatial_params
    ]
    notes = [*([] if fit.converged else [trouble(fit)]), *response_notes(fit)]
    if w.islands:
        notes.append(f"Without neighbours: {count(len(w.islands), 'row')}.")
    sections = [
        f"{fit.title}: {fit.formula}\nML, {rows_phrase(fit)}; weights {w._rule or w.kind}, style "
        f"{w.style}",
        section,
        text_table(["Autocorrelation", "estimate", "std. error", "allowed range"], spatial),
        text_table(["Impacts (std. error)", "direct", "indirect", "total"], impacts)
        if impacts
        else "",
        f"Scale {fit.scale:.4g}\n{likelihood_line(fit)}\n"
        f"Against the LM: likelihood ratio {test.statistic:.2f} on {test.df} df, p-value "
        f"{p_text(test.pvalue)}",
        notes_section(notes),
    ]
    text = "\n\n".join(filter(None, sections))
    return Summary(coefficients, pd.DataFrame(), pd.DataFrame(), tuple(notes), text)


def check_lattice(fit: "LatticeModel", seed: int | None) -> Check:
    """Convergence, the innovations' shape, and what autocorrelation they keep."""
    text = "the optimiser converged." if fit.converged else trouble(fit)
    findings = [Finding("Convergence", fit.converged, text), *residual_findings(fit, seed)]
    findings += [Finding("Non-detects", False, note) for note in fit.sample.notes]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            test = moran(fit, fit.weights)
    except DataError as error:
        return Check((*findings, Finding("Autocorrelation", False, str(error))))
    clear = bool(test.pvalue >= LEVEL or np.abs(test.statistic) < 0.05)
    figures = f"Moran's I {test.statistic:.2f}, p-value {p_text(test.pvalue)}"
    text = f"the residuals keep {'none' if clear else 'some'} ({figures})."
    text += " Try another kind of model, or other weights." * (not clear)
    return Check((*findings, Finding("Autocorrelation", clear, text)))
