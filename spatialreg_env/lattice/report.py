"""The summary and the checks of a SAR or CAR fit."""

import warnings

import pandas as pd

from spatialreg_env._common import notes_section, p_text, text_table
from spatialreg_env.errors import DataError, DataWarning, count
from spatialreg_env.lattice.autocorrelation import moran
from spatialreg_env.lattice.model import LatticeModel
from spatialreg_env.lattice.weights import Weights
from spatialreg_env.regression.findings import LEVEL, Check, Finding, residual_findings
from spatialreg_env.regression.summary import (
    Summary,
    coefficient_section,
    likelihood_line,
    response_notes,
    rows_phrase,
)


def summarise_lattice(model: LatticeModel) -> Summary:
    """Gather the tables, and lay them out."""
    weights = model.weights
    test = model.lr_test
    coefficients, coefficient_text = coefficient_section(model)
    notes = [] if model.converged else [model.convergence_problem]
    notes += response_notes(model)
    notes += model.design.notes
    if len(weights.islands):
        notes.append(f"Without neighbours: {count(len(weights.islands), 'row')}.")
    rival = "LM with lagged covariates" if model.durbin else "LM"
    sections = [
        f"{model.title}: {model.formula}\n"
        f"ML, {rows_phrase(model)}; weights {weights.description}, style {weights.style}",
        coefficient_text,
        _autocorrelation_section(model),
        _impacts_section(model) if "lag" in model.spatial_params or model.durbin else "",
        f"Scale {model.scale:.4g}\n{likelihood_line(model)}\n"
        f"Against the {rival}: likelihood ratio {test.statistic:.2f} on {test.df} df, p-value "
        f"{p_text(test.pvalue)}",
        notes_section(notes),
    ]
    text = "\n\n".join(filter(None, sections))
    return Summary(coefficients, pd.DataFrame(), pd.DataFrame(), tuple(notes), text)


def _autocorrelation_section(model: LatticeModel) -> str:
    low, high = model.parameter_range
    rows = [
        [name, f"{value:.5g}", f"{model.spatial_bse[name]:.4g}", f"{low:.4g} to {high:.4g}"]
        for name, value in model.spatial_params.items()
    ]
    return text_table(["Autocorrelation", "estimate", "std. error", "allowed range"], rows)


def _impacts_section(model: LatticeModel) -> str:
    parts = ["direct", "indirect", "total"]
    rows = [
        [name, *(f"{impact[part]:.4g} ({impact[part + '_se']:.2g})" for part in parts)]
        for name, impact in model.impacts().iterrows()
    ]
    return text_table(["Impacts (std. error)", *parts], rows) if rows else ""


def check_lattice(model: LatticeModel, seed: int | None) -> Check:
    """Check convergence, the innovations' shape, and what autocorrelation they keep."""
    convergence = "the optimiser converged." if model.converged else model.convergence_problem
    return Check(
        (
            Finding("Convergence", model.converged, convergence),
            *residual_findings(model, seed),
            *(Finding("Non-detects", False, note) for note in model.sample.notes),
            _autocorrelation_finding(model),
        )
    )


def _autocorrelation_finding(model: LatticeModel) -> Finding:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            test = moran(model, Weights(model.weights))
    except DataError as error:
        return Finding("Autocorrelation", False, str(error))
    is_negligible = test.pvalue >= LEVEL or abs(test.statistic) < 0.05
    figures = f"Moran's I {test.statistic:.2f}, p-value {p_text(test.pvalue)}"
    if is_negligible:
        text = f"the residuals keep none ({figures})."
    else:
        text = f"the residuals keep some ({figures}). Try another kind of model, or other weights."
    return Finding("Autocorrelation", is_negligible, text)
