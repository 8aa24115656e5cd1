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
    """Fit a simultaneous autoregressive model, in which each sample depends on its neighbours.

    The model is Gaussian, and is fitted by maximum likelihood. `lagrange_tests` advises on its
    kind.

    Parameters
    ----------
    formula
        The response and its parametric terms, such as `"log(zinc) ~ sqrt(dist)"`.
    data
        The samples or polygons. Rows with missing values are left out, with a warning, and leave
        the weights too.
    w
        The neighbours, from `spatial_weights`, in any style.
    kind
        It is "lag" if the response depends on the neighbours' responses, "error" if its error
        depends on theirs, "combined" for both, or "sma" for a moving-average error.
    durbin
        Let the response depend on the neighbours' covariates too. Each column x then has a second
        coefficient, named "lag(x)", and `impacts()` gives their joint effect.
    shift
        A constant, in the samples' unit, that is added before any transform to get past zeros, and
        is taken off in predictions.
    coords
        The two coordinate columns, east first. They give places for figures if the weights came
        from a matrix or a file.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    LatticeFit
        The fit, with `params`, `spatial_params`, `lr_test`, `impacts()`, `summary()` and
        `predict()`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.sar("log(zinc) ~ sqrt(dist)", soil, sre.spatial_weights(soil), kind="error")
    >>> fit.spatial_params.round(2).to_dict()
    {'error': 0.46}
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
    """Fit a conditional autoregressive model, in which neighbours have errors that are alike.

    The model is Gaussian, and is fitted by maximum likelihood. The errors have covariance σ²(I −
    ρW)⁻¹. For row-standardised weights it is σ²(D − ρB)⁻¹, where B holds the links and D their row
    sums.

    Parameters
    ----------
    formula
        The response and its parametric terms, such as `"log(zinc) ~ sqrt(dist)"`.
    data
        The samples or polygons. Rows with missing values are left out, with a warning, and leave
        the weights too.
    w
        The neighbours, from `spatial_weights`. Every link must run both ways, so use
        `w.symmetrized()` for nearest neighbours.
    shift
        A constant, in the samples' unit, that is added before any transform to get past zeros, and
        is taken off in predictions.
    coords
        The two coordinate columns, east first. They give places for figures if the weights came
        from a matrix or a file.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    LatticeFit
        The fit, with `params`, `spatial_params`, `lr_test`, `impacts()`, `summary()` and
        `predict()`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.car("log(zinc) ~ sqrt(dist)", soil, sre.spatial_weights(soil))
    >>> fit.spatial_params.round(2).to_dict()
    {'error': 0.78}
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
