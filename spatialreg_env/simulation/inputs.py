"""The sites, true coefficients and models of an experiment, read from the user's arguments."""

import difflib
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialreg_env.data.places import require_sites, without_geometry
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import (
    DataError,
    OptionError,
    SpatialRegWarning,
    TooLargeError,
    choose,
    number,
    some,
    which_rows,
)
from spatialreg_env.formula.syntax import Name
from spatialreg_env.lattice.weights import Weights, spatial_weights
from spatialreg_env.regression.specification import Specification, specify
from spatialreg_env.space.crs import CRSLike

# The defaults of R's glm, lme, gam and gamm.
METHODS = {"glm": None, "glmm": "reml", "gam": "gcv", "gamm": "ml"}
_MOST_SITES = 5000


class StudySites(NamedTuple):
    """A row for each site, their neighbours, and the names of the two coordinate columns."""

    table: pd.DataFrame
    weights: Weights
    axes: tuple[str, str]


def read_study_sites(
    sites: pd.DataFrame | None, seed: int, coords: Sequence[str] | None, crs: "CRSLike | None"
) -> StudySites:
    """The user's sites, or else points of a lattice."""
    if sites is not None:
        return _given_sites(sites, coords, crs)
    if coords is not None or crs is not None:
        raise OptionError("coords= and crs= describe sites=. Pass your sites too.")
    return _lattice(seed)


def _lattice(seed: int) -> StudySites:
    """100 of 30 × 30 points over the valley, in three bands like its three districts."""
    cells = np.sort(np.random.default_rng(seed).choice(900, 100, replace=False))
    row, column = np.divmod(cells, 30)
    weights = spatial_weights(pd.DataFrame({"x": column, "y": row}), "delaunay", coords=("x", "y"))
    table = pd.DataFrame(
        {"lon": -99.45 + column / 50, "lat": 19.98 + row / 50, "band": row // 10 + 1}
    )
    return StudySites(table.round(2), weights, ("lon", "lat"))


def _given_sites(
    sites: pd.DataFrame, coords: Sequence[str] | None, crs: "CRSLike | None"
) -> StudySites:
    if len(require_frame(sites, "sites")) > _MOST_SITES:
        raise TooLargeError(f"A study can have {_MOST_SITES:,} sites. Take a sample of them.")
    places = require_sites(sites, coords, crs)
    if places.missing.any():
        raise DataError(
            f"The sites lack coordinates in {which_rows(sites.index[places.missing])}. Drop those."
        )
    # A checkpoint's hash of the sites depends on the order of these columns.
    table, axes = without_geometry(sites, places)
    table = table.reset_index(drop=True)
    if "band" not in table:
        rank_from_south = np.argsort(np.argsort(places.xy[:, 1], kind="stable"))
        table["band"] = rank_from_south * 3 // len(table) + 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpatialRegWarning)  # Reading the places gave them.
        return StudySites(table, spatial_weights(sites, "delaunay", coords=coords, crs=crs), axes)


def read_coefficients(given: object, sites: StudySites) -> dict[str, float]:
    """The true coefficients by name, by default those of Toriz (2016).

    A name that is no column becomes a random covariate, so slips must not pass for one.
    """
    if given is None:
        given = {"Intercept": 1, "x1": 5, "x2": 10} | dict.fromkeys(sites.axes, 1)
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise OptionError("coefficients= must be a dictionary by name, as in {'x1': 5, 'x2': 10}.")
    known = {str(name).lower(): name for name in ("Intercept", *sites.table)}
    for name in given:
        if name in known.values():
            continue
        near = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.8)
        if near or re.search(r"[():*^]", name):
            way_out = (
                f"Did you mean {known[near[0]]!r}?" if near else "Add it to sites= as a column."
            )
            raise OptionError(f"coefficients= has {name!r}, which is no column. {way_out}")
    return {name: number(f"coefficients[{name!r}]", value) for name, value in given.items()}


def read_models(
    models: Sequence[str],
    formulas: Mapping[str, str] | None,
    sites: StudySites,
    reported: tuple[str, ...],
) -> dict[str, Specification]:
    """Each model by name, with the user's formula or the usual one in the `reported` covariates."""
    listed = models if pd.api.types.is_list_like(models) else [models]
    names = [choose("models", name, METHODS) for name in listed]
    if not names or not set(formulas or ()) <= set(names):
        raise OptionError(
            f"Name at least one model ({', '.join(METHODS)}), and key formulas= by those named."
        )
    written = _usual_formulas(reported, sites.axes) | dict(formulas or {})
    specs = {name: specify(name, written[name], method=METHODS[name]) for name in names}
    table = sites.table
    for name, spec in specs.items():
        _check_formula(name, spec, list(dict.fromkeys([*table, *reported])), reported)
        for column in table.columns.intersection(spec.formula.covariates + spec.formula.groups):
            if table[column].isna().any():
                raise DataError(
                    f"The sites lack {column} in some rows. Fill it, or drop those sites."
                )
    return specs


def _usual_formulas(reported: tuple[str, ...], axes: tuple[str, str]) -> dict[str, str]:
    covariates = "response ~ " + " + ".join(str(Name(name)) for name in reported)
    linear = covariates + "".join(f" + {Name(axis)}" for axis in axes)
    smooth = covariates + "".join(f" + s({Name(axis)})" for axis in axes)
    return {
        "glm": linear,
        "glmm": f"{linear} + (1 | band)",
        "gam": smooth,
        "gamm": f"{smooth} + (1 | band)",
    }


def _check_formula(
    model: str, spec: Specification, columns: list[str], reported: tuple[str, ...]
) -> None:
    formula = spec.formula
    unknown = [name for name in formula.covariates + formula.groups if name not in (*columns, "pi")]
    if formula.response != Name("response") or unknown:
        raise OptionError(
            f"The formula for {model} must start with 'response ~' and use only these columns: "
            f"{some(columns, 12)}."
        )
    absent = [name for name in reported if (Name(name),) not in formula.fixed.products]
    if absent:
        raise OptionError(
            f"The formula for {model} lacks the linear term {some(absent)}, whose estimate is "
            "studied. Add it."
        )
