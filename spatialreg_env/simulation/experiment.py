"""An experiment: the synthetic responses of its replicates, and the models' estimates from them."""

import hashlib
import warnings
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, unwrap
from spatialreg_env._parallel import one_thread
from spatialreg_env.data.table import numbers_in
from spatialreg_env.errors import DataError, OptionError, SpatialRegWarning, choose
from spatialreg_env.lattice.weights import Weights
from spatialreg_env.numerics.stacks import product
from spatialreg_env.regression.specification import Specification
from spatialreg_env.simulation.inputs import read_coefficients, read_models, read_study_sites
from spatialreg_env.simulation.replicates import Replicates, shares_design
from spatialreg_env.simulation.treatment import Treatment
from spatialreg_env.space.crs import CRSLike

DESIGNS = ("published", "as_written")
# Chromium plus 4, which the three distributions imitate.
_MEAN, _VARIANCE = 4.622, 3.582
# The covariates' standard deviations in the design "as_written".
_STATED_SD = {"x1": 2.0, "x2": 3.0}


@dataclass(frozen=True)
class Experiment:
    """The coefficients of the `reported` covariates are studied.

    Those that are `drawn` are new in each replicate, and the others are columns of `sites`.
    """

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
        design: str = "published",
        seed: int = 0,
        sites: pd.DataFrame | None = None,
        coefficients: Mapping[str, float] | None = None,
        formulas: Mapping[str, str] | None = None,
        coords: Sequence[str] | None = None,
        crs: "CRSLike | None" = None,
    ) -> "Experiment":
        """Check everything that does not depend on the draws."""
        study_sites = read_study_sites(sites, seed, coords, crs)
        table = study_sites.table
        truth = read_coefficients(coefficients, study_sites)
        reported = tuple(name for name in truth if name not in ("Intercept", *study_sites.axes))
        if not reported or "response" in truth or "response" in table:
            raise OptionError(
                "coefficients= needs a covariate to study, and none may be named 'response'."
            )
        for name in table.columns.intersection(list(reported)):
            if pd.api.types.is_bool_dtype(table[name]):
                table[name] = table[name].astype("Float64")
            table[name] = numbers_in(table, name)
        return cls(
            sites=table,
            weights=study_sites.weights,
            coefficients=truth,
            drawn=tuple(name for name in reported if name not in table),
            reported=reported,
            models=read_models(models, formulas, study_sites, reported),
            design=choose("design", design, DESIGNS),
            seed=seed,
        )

    def settings(self) -> dict[str, object]:
        """Whatever decides the results, in a form for JSON."""
        links = unwrap(self.weights).links.tocoo()
        pairs = sorted(zip(links.row.tolist(), links.col.tolist(), strict=True))
        described = self.sites.to_csv(index=False, lineterminator="\n") + str(pairs)
        # A factor and a number can look alike in CSV, and so can two orders of levels.
        for name, column in self.sites.select_dtypes(exclude="number").items():
            described += f"{name}{list(pd.Categorical(column).categories)}"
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
        low, high = unwrap(self.weights.with_style(treatment.style)).rho_range
        return low < treatment.rho < high

    def simulate(self, treatment: Treatment, replicates: range) -> Replicates:
        """Synthetic samples. Each depends on the seed, the treatment and its own number alone."""
        is_published = self.design == "published"
        lag, multiplier = self._operators(treatment)
        normals, neighbours = self._draw(treatment, replicates)
        *covariates, innovations, noise = normals.swapaxes(0, 1)
        sds = {} if is_published else _STATED_SD
        drawn = {
            name: sds.get(name, 1) * values
            for name, values in zip(self.drawn, covariates, strict=True)
        }
        if treatment.error == "sma":
            y = noise + (innovations + product(lag, innovations))
        else:
            y = noise + product(multiplier, innovations)
        for name, value in self.coefficients.items():
            if name == "Intercept":
                y += value
            elif name in drawn:
                y += value * drawn[name]
            else:
                y += value * self.sites[name].to_numpy(dtype=float)
        y = y + product(lag, neighbours) if is_published else product(multiplier, y)
        return Replicates(self.sites, drawn | {"response": y})

    def _operators(self, treatment: Treatment) -> tuple[Array, Array]:
        """ρW, and the multiplier (I − ρW)⁻¹. Where that is not used, I stands in for it."""
        lag = treatment.rho * self.weights.with_style(treatment.style).sparse.toarray()
        identity = np.eye(len(lag))
        if treatment.error == "sma" and self.design == "published":
            return lag, identity
        if np.linalg.cond(identity - lag) > 1e12:
            raise DataError(
                f"I - rho·W is singular at rho = {treatment.rho:g} in style {treatment.style}."
            )
        return lag, np.linalg.inv(identity - lag)

    def _draw(self, treatment: Treatment, replicates: range) -> tuple[Array, Array]:
        """By replicate: standard normals for the covariates and two errors; `neighbour_values`."""
        n = len(self.sites)
        treatment_key = zlib.crc32(repr(tuple(treatment)).encode())
        normals = np.empty((len(replicates), len(self.drawn) + 2, n))
        neighbours = np.zeros((len(replicates), n))
        for i, replicate in enumerate(replicates):
            random = np.random.default_rng([self.seed, treatment_key, replicate])
            normals[i] = random.standard_normal(normals.shape[1:])
            if self.design == "published":
                neighbours[i] = neighbour_values(random, treatment.distribution, n)
        return normals, neighbours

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


def neighbour_values(random: np.random.Generator, distribution: str, n: int) -> Array:
    """The independent values whose spatial lag enters the published design.

    A seed must give the same study in every release, so these are not the families' own draws.
    """
    if distribution == "gamma":
        return random.gamma(_MEAN**2 / _VARIANCE, _VARIANCE / _MEAN, n)
    if distribution == "inverse_gaussian":
        return random.wald(_MEAN, _MEAN**3 / _VARIANCE, n)
    return random.normal(_MEAN, np.sqrt(_VARIANCE), n)
