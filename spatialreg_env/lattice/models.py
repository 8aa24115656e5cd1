"""`sar` and `car`: the functions that fit autoregressive models on a lattice."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spatialreg_env._common import unwrap
from spatialreg_env.data.places import find_sites
from spatialreg_env.data.table import read_table, require_frame
from spatialreg_env.errors import FormulaError, OptionError, choose
from spatialreg_env.formula.algebra import read_formula
from spatialreg_env.lattice.model import fit_lattice
from spatialreg_env.lattice.new_units import KnownUnits
from spatialreg_env.lattice.result import LatticeFit
from spatialreg_env.lattice.weight_matrix import WeightMatrix
from spatialreg_env.lattice.weights import Weights, require_weights
from spatialreg_env.regression.specification import Specification, specify
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.space.sites import Sites


def sar(
    formula: str,
    data: pd.DataFrame,
    w: Weights,
    *,
    kind: str = "lag",
    durbin: bool = False,
    shift: float = 0.0,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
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
    durbin
        Let the response depend on the neighbours' covariates too. Each column x then has a second
        coefficient, named "lag(x)", and `impacts()` gives their joint effect.
    coords, crs
        Places for figures, if the weights came from a matrix or a file.

    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.sar("log(zinc) ~ sqrt(dist)", soil, sre.spatial_weights(soil), kind="error")
    >>> fit.lr_test.pvalue < 0.001
    True
    """
    kind = choose("kind", kind, ("lag", "error", "combined", "sma"))
    if not isinstance(durbin, bool | np.bool_):
        raise OptionError(f"durbin must be True, to lag every covariate, or False, not {durbin!r}.")
    return _check_and_fit(kind, formula, data, w, shift, coords, crs, durbin=bool(durbin))


def car(
    formula: str,
    data: pd.DataFrame,
    w: Weights,
    *,
    shift: float = 0.0,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> LatticeFit:
    """Fit a conditional autoregressive model by maximum likelihood. The arguments are `sar`'s.

    The errors have covariance σ²(I − ρW)⁻¹; for row-standardised weights, σ²(D − ρB)⁻¹, where B
    holds the links and D their row sums. Every link must run both ways.
    """
    return _check_and_fit("car", formula, data, w, shift, coords, crs, durbin=False)


def _check_and_fit(
    kind: str,
    formula: str,
    data: pd.DataFrame,
    w: Weights,
    shift: float,
    coords: Sequence[str] | None,
    crs: "CRSLike | None",
    *,
    durbin: bool,
) -> LatticeFit:
    parsed = read_formula(formula)
    if parsed.smooths or parsed.bars:
        raise FormulaError(
            "SAR and CAR models take no smooths or random effects. Use poly(), or gamm() with a "
            "car(unit) term."
        )
    spec = specify("lm", formula, method="ml", shift=shift, coords=coords, crs=crs, censors=False)
    weights = unwrap(require_weights(w))
    positions = weights.positions(
        require_frame(data).index, "The data", _sites_of(data, spec, weights)
    )
    if kind == "car":
        weights.require_two_way()
    covariates = read_table(data, [name for name in parsed.covariates if name in data.columns])
    units = KnownUnits(
        weights,
        observed=positions,
        of_data=positions,
        covariates=covariates,
        of_covariates=positions,
    )
    return LatticeFit(fit_lattice(kind, spec, data, units, durbin=durbin))


def _sites_of(data: pd.DataFrame, spec: Specification, weights: WeightMatrix) -> Sites | None:
    """The table's places: its geometry, `coords`, or the columns that gave the weights theirs."""
    sites = find_sites(data, spec.coords, spec.crs)
    if sites is not None or weights.sites is None:
        return sites
    names = weights.sites.names
    has_columns = names is not None and set(names) <= set(data.columns)
    return find_sites(data, names, weights.sites.crs) if has_columns else None
