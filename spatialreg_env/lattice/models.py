"""The doors to SAR and CAR models."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env._parallel import scipy_threads_only
from spatialreg_env.data.places import find_sites
from spatialreg_env.data.rows import Rows
from spatialreg_env.data.table import read_table, require_frame
from spatialreg_env.errors import DataError, FitWarning, FormulaError, choose, warn
from spatialreg_env.formula.algebra import read_formula
from spatialreg_env.lattice.estimation import estimate
from spatialreg_env.lattice.model import LatticeModel
from spatialreg_env.lattice.new_units import Frame
from spatialreg_env.lattice.processes import NAMES, Process
from spatialreg_env.lattice.report import trouble
from spatialreg_env.lattice.result import LatticeFit
from spatialreg_env.lattice.values import require_weights, warn_of_islands
from spatialreg_env.lattice.weights import Weights
from spatialreg_env.regression.fitting import fit_sample
from spatialreg_env.regression.sample import read_sample
from spatialreg_env.regression.specification import Specification, specify
from spatialreg_env.regression.statistics import Statistics
from spatialreg_env.space.sites import Sites


def sar(
    formula: str,
    data: pd.DataFrame,
    w: Weights,
    *,
    kind: str = "lag",
    shift: float = 0.0,
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> LatticeFit:
    """Fit a simultaneous autoregressive model by maximum likelihood.

    Parameters
    ----------
    formula, data, shift
        As in `lm`.
    w
        From `spatial_weights`, in any style. Rows that are left out leave the weights too.
    kind
        "lag" (the response depends on the neighbours' responses), "error" (its error depends on
        theirs), "combined" (both), or "sma" (a moving-average error).
    coords, crs
        Places for figures, if the weights came from a matrix or a file.

    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.sar("log(zinc) ~ sqrt(dist)", soil, sre.spatial_weights(soil), kind="error")
    >>> fit.lr_test.pvalue < 0.001
    True
    """
    kind = choose("kind", kind, ("lag", "error", "combined", "sma"))
    return _open(kind, formula, data, w, shift, coords, crs)


def car(
    formula: str,
    data: pd.DataFrame,
    w: Weights,
    *,
    shift: float = 0.0,
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> LatticeFit:
    """Fit a conditional autoregressive model by maximum likelihood. The arguments are `sar`'s.

    The errors have covariance σ²(I − ρW)⁻¹; for row-standardised weights, σ²(D − ρB)⁻¹, where B
    holds the links and D their row sums. Every link must run both ways.
    """
    return _open("car", formula, data, w, shift, coords, crs)


def _open(
    kind: str,
    formula: str,
    data: pd.DataFrame,
    w: Weights,
    shift: float,
    coords: Sequence[str] | None,
    crs: Any,
) -> LatticeFit:
    parsed = read_formula(formula)
    if parsed.smooths or parsed.bars:
        raise FormulaError(
            "SAR and CAR models take no smooths or random effects. Use poly(), or gamm() with a "
            "car(unit) term."
        )
    spec = specify("lm", formula, "gaussian", None, "ml", None, shift, coords, crs, censors=False)
    units = require_weights(w)._positions(
        require_frame(data).index, "The data", _own_sites(spec, data, w)
    )
    if kind == "car":
        w._network()
    covariates = [name for name in parsed.covariates if name in data.columns]
    frame = Frame(w, units, units, units, read_table(data, covariates))
    return LatticeFit(_fit(kind, spec, data, units, frame))


def _own_sites(spec: Specification, data: pd.DataFrame, w: Weights) -> Sites | None:
    """The table's places: its geometry, `coords`, or the columns that the weights were built
    from.
    """
    own = find_sites(data, spec.coords, spec.crs)
    if own is None and w._sites is not None and set(w._sites.names or [""]) <= set(data.columns):
        return find_sites(data, w._sites.names, w._sites.crs)
    return own


def _fit(
    kind: str,
    spec: Specification,
    data: pd.DataFrame,
    units: Array,
    frame: Frame,
    kept: Array | None = None,
) -> LatticeModel:
    theirs = frame.w._sites
    sample = read_sample(spec, data, sites=theirs and theirs[units[units >= 0]].spread(units >= 0))
    linear = fit_sample(spec, sample)
    frame = replace(frame, observed=units[sample.rows.used], rows=units)
    w = frame.w._taken(frame.observed, sample.rows)
    spare = linear.df_resid - len(NAMES[kind])
    if spare < 2:
        raise DataError(
            f"{linear.nobs} rows are too few for this model. Use fewer terms or more rows."
        )
    warn_of_islands(w, "are fitted as independent of the rest")
    matrix, offset = linear.model_matrix()
    process = Process(kind, w, sample.response.y, matrix.dense, offset)
    with scipy_threads_only():
        found = estimate(process, None if kept is None else kept / w._common_scale)
    beta, scale = found.profile.beta, found.profile.scale
    signal, slopes = process.signal(beta, found.params)
    count = len(found.covariance) + 1
    result = LatticeModel(
        spec,
        sample,
        Statistics(scale * linear.nobs, scale, found.profile.llf, count, spare, np.inf, spare),
        kind,
        linear.design,
        found,
        w,
        frame,
        process.range,
        offset + matrix.dense @ beta + w._matrix @ signal,
        process.innovations(beta, found.params),
        signal,
        slopes,
        linear.llf,
        _refit,
    )
    if not result.converged:
        warn(trouble(result), FitWarning)
    return result


def _refit(fit: LatticeModel, rows: Array, keep: bool) -> LatticeModel:
    """Weights that follow a rule for points are built again: other rows become new places."""
    frame, data, w = fit.frame, fit.data.iloc[rows], fit.frame.w
    units = frame.rows[rows]
    if w._rule is not None and not w._rule.needs_polygons and w._sites is not None:
        kept = Rows(data.index, units >= 0)
        taken = w._taken(units[kept.used], kept)
        rebuilt = replace(taken, _links=w._rule.among(w._sites[units[kept.used]]))
        units = np.where(kept.used, np.cumsum(kept.used) - 1, -1)
        frame = replace(frame, w=rebuilt)
    return _fit(
        fit.kind,
        fit.spec,
        data,
        units,
        frame,
        fit.estimate.params * fit.weights._common_scale if keep else None,
    )
