"""Sites, true coefficients and models; and the synthetic responses and fits of one replicate."""

import difflib
import hashlib
import re
import warnings
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env._parallel import one_thread
from spatialreg_env.data.places import require_sites, without_geometry
from spatialreg_env.data.table import numbers_in, require_frame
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
from spatialreg_env.numerics.stacks import product
from spatialreg_env.regression.specification import Specification, specify
from spatialreg_env.simulation.replicates import Replicates, shares_design
from spatialreg_env.simulation.treatment import Treatment

# The defaults of R's glm, lme, gam and gamm.
METHODS = {"glm": None, "glmm": "reml", "gam": "gcv", "gamm": "ml"}
DESIGNS = ("published", "as_written")
# Chromium plus 4, which the three distributions imitate.
_MEAN, _VARIANCE = 4.622, 3.582
_STATED_SD = {"x1": 2.0, "x2": 3.0}
_MOST_SITES = 5000


@dataclass(frozen=True)
class Experiment:
    """`drawn` covariates are new in each replicate; the others are columns of `sites`."""

    sites: pd.DataFrame
    weights: Weights
    coefficients: Mapping[str, float]
    drawn: tuple[str, ...]
    reported: tuple[str, ...]
    models: Mapping[str, Specification]
    design: str
    seed: int

    @classmethod
    def of(
        cls,
        models: Sequence[str],
        design: str,
        seed: int,
        sites: pd.DataFrame | None,
        coefficients: Mapping[str, float] | None,
        formulas: Mapping[str, str] | None,
        coords: Sequence[str] | None,
        crs: Any,
    ) -> "Experiment":
        """Check everything that does not depend on the draws."""
        table, weights, axes = _lattice(seed) if sites is None else _own_sites(sites, coords, crs)
        if sites is None and (coords is not None or crs is not None):
            raise OptionError("coords= and crs= describe sites=. Pass your sites too.")
        usual_truth = {"Intercept": 1, "x1": 5, "x2": 10} | dict.fromkeys(axes, 1)
        truth = _read_truth(usual_truth if coefficients is None else coefficients, table)
        reported = tuple(name for name in truth if name not in ("Intercept", *axes))
        if not reported or "response" in truth or "response" in table:
            raise OptionError(
                "coefficients= needs a covariate to study, and none may be named 'response'."
            )
        drawn = tuple(name for name in reported if name not in table)
        for name in set(reported) - set(drawn):
            if pd.api.types.is_bool_dtype(table[name]):
                table[name] = table[name].astype("Float64")
            table[name] = numbers_in(table, name)
        linear = "response ~ " + " + ".join(map(str, map(Name, reported)))
        plain = linear + "".join(f" + {Name(axis)}" for axis in axes)
        smooth = linear + "".join(f" + s({Name(axis)})" for axis in axes)
        usual = {
            "glm": plain,
            "glmm": f"{plain} + (1 | band)",
            "gam": smooth,
            "gamm": f"{smooth} + (1 | band)",
        }
        names = [
            choose("models", name, METHODS)
            for name in (models if pd.api.types.is_list_like(models) else [models])
        ]
        if not names or not set(formulas or ()) <= set(names):
            raise OptionError(
                f"Name at least one model ({', '.join(METHODS)}), and key formulas= by those named."
            )
        written = usual | dict(formulas or {})
        specs = {
            name: specify(name, written[name], "gaussian", None, METHODS[name], None, 0, None, None)
            for name in names
        }
        for name, spec in specs.items():
            _check_formula(name, spec, [*table, *drawn], reported)
            for column in table.columns.intersection(spec.formula.covariates + spec.formula.groups):
                if table[column].isna().any():
                    raise DataError(
                        f"The sites lack {column} in some rows. Fill it, or drop those sites."
                    )
        return cls(
            table, weights, truth, drawn, reported, specs, choose("design", design, DESIGNS), seed
        )

    def settings(self) -> dict[str, Any]:
        """Whatever decides the results, in a form for JSON."""
        links = self.weights._links.tocoo()
        described = self.sites.to_csv(index=False, lineterminator="\n") + str(
            sorted(zip(links.row.tolist(), links.col.tolist(), strict=True))
        )
        # A factor and a number can look alike in CSV, and so can two orders of levels.
        factors = self.sites.select_dtypes(exclude="number")
        described += "".join(f"{n}{list(pd.Categorical(c).categories)}" for n, c in factors.items())
        return {
            "design": self.design,
            "seed": self.seed,
            "formulas": [[name, spec.formula.text] for name, spec in self.models.items()],
            "coefficients": [[name, value] for name, value in self.coefficients.items()],
            "sites": hashlib.sha256(described.encode()).hexdigest(),
        }

    @property
    def is_quick(self) -> bool:
        """Whether hundreds of replicates take about a second."""
        shared = all(shares_design(spec, self.drawn) for spec in self.models.values())
        return shared and len(self.sites) <= 1000

    def is_stationary(self, treatment: Treatment) -> bool:
        """Whether ρ lies in the range in which an autoregression is a process at all."""
        low, high = self.weights.with_style(treatment.style)._range
        return low < treatment.rho < high

    def simulate(self, treatment: Treatment, replicates: range) -> Replicates:
        """Synthetic samples. Each depends on the seed, the treatment and its own number alone."""
        n, rho = len(self.sites), treatment.rho
        lag = rho * self.weights.with_style(treatment.style).sparse.toarray()
        inverse = np.eye(n)
        if treatment.error == "sar" or self.design == "as_written":
            if np.linalg.cond(np.eye(n) - lag) > 1e12:
                raise DataError(f"I − ρW is singular at ρ = {rho:g} in style {treatment.style}.")
            inverse = np.linalg.inv(np.eye(n) - lag)
        key, spreads = (
            zlib.crc32(repr(tuple(treatment)).encode()),
            _STATED_SD if self.design == "as_written" else {},
        )
        normals = np.empty((len(replicates), len(self.drawn) + 2, n))
        lagged = np.zeros((len(replicates), n))
        for i, replicate in enumerate(replicates):
            random = np.random.default_rng([self.seed, key, replicate])
            normals[i] = random.standard_normal(normals.shape[1:])
            if self.design == "published":
                lagged[i] = _neighbours(random, treatment.distribution, n)
        *covariates, u, v = normals.swapaxes(0, 1)
        drawn = {
            name: spreads.get(name, 1) * own
            for name, own in zip(self.drawn, covariates, strict=True)
        }
        y = v + (u + product(lag, u) if treatment.error == "sma" else product(inverse, u))
        for name, value in self.coefficients.items():
            if name == "Intercept":
                y += value
            else:
                y += value * (
                    drawn[name] if name in drawn else self.sites[name].to_numpy(dtype=float)
                )
        y = y + product(lag, lagged) if self.design == "published" else product(inverse, y)
        return Replicates(self.sites, drawn | {"response": y})

    def run(self, treatment: Treatment, replicates: range) -> tuple[Array, list[str]]:
        """Estimates by replicate, model and coefficient, NaN where a fit failed; and the causes."""
        estimates = np.full((len(replicates), len(self.models), len(self.reported)), np.nan)
        causes: list[str] = []
        with one_thread(), warnings.catch_warnings():
            warnings.simplefilter("ignore", SpatialRegWarning)
            try:
                samples = self.simulate(treatment, replicates)
            except DataError as error:
                return estimates, [str(error)]
            for i, (name, spec) in enumerate(self.models.items()):
                estimates[:, i], failures = samples.estimates(spec, list(self.reported))
                causes += [f"{name}: {cause}" for cause in failures]
        return estimates, list(dict.fromkeys(causes))[:3]


def _read_truth(given: object, table: pd.DataFrame) -> dict[str, float]:
    """A name that is no column becomes a random covariate, so slips must not pass for one."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise OptionError("coefficients= must be a dictionary by name, as in {'x1': 5, 'x2': 10}.")
    known = {str(name).lower(): name for name in ("Intercept", *table)}
    for name in given:
        if name in known.values():
            continue
        near = difflib.get_close_matches(name.lower(), known, 1, 0.8)
        if near or re.search(r"[():*^]", name):
            way_out = (
                f"Did you mean {known[near[0]]!r}?" if near else "Add it to sites= as a column."
            )
            raise OptionError(f"coefficients= has {name!r}, which is no column. {way_out}")
    return {name: number(f"coefficients[{name!r}]", value) for name, value in given.items()}


def _neighbours(random: np.random.Generator, distribution: str, n: int) -> Array:
    """The independent values whose spatial lag enters the published design."""
    if distribution == "gamma":
        return random.gamma(_MEAN**2 / _VARIANCE, _VARIANCE / _MEAN, n)
    if distribution == "inverse_gaussian":
        return random.wald(_MEAN, _MEAN**3 / _VARIANCE, n)
    return random.normal(_MEAN, np.sqrt(_VARIANCE), n)


def _lattice(seed: int) -> tuple[pd.DataFrame, Weights, tuple[str, str]]:
    """100 of 30 × 30 points over the valley, in three bands like its three districts."""
    row, column = np.divmod(
        np.sort(np.random.default_rng(seed).choice(900, 100, replace=False)), 30
    )
    weights = spatial_weights(pd.DataFrame({"x": column, "y": row}), "delaunay", coords=("x", "y"))
    table = pd.DataFrame(
        {"lon": -99.45 + column / 50, "lat": 19.98 + row / 50, "band": row // 10 + 1}
    )
    return table.round(2), weights, ("lon", "lat")


def _own_sites(
    sites: pd.DataFrame, coords: Sequence[str] | None, crs: Any
) -> tuple[pd.DataFrame, Weights, tuple[str, str]]:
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
        table["band"] = np.argsort(np.argsort(places.xy[:, 1], kind="stable")) * 3 // len(table) + 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpatialRegWarning)  # Said once already.
        return table, spatial_weights(sites, "delaunay", coords=coords, crs=crs), axes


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
