"""field(): a Gaussian random field with one latent value per distinct site (Diggle et al. 1998)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.covariance.correlation import KERNELS, practical_multiple
from spatialreg_env.covariance.in_depth import covariance_of
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.errors import DataError
from spatialreg_env.formula.evaluate import Evaluator
from spatialreg_env.formula.terms.base import Penalty, PenaltyValue, TermColumns
from spatialreg_env.formula.terms.field_options import FieldOptions
from spatialreg_env.space.depths import (
    depth_span,
    has_depth,
    horizontal_part,
    refuse_without_depths,
    vertical_spacing,
)
from spatialreg_env.space.sites import distinct_places

_FEWEST_SITES = 8
# The step in a parameter for central differences of the covariance.
_DIFFERENCE_STEP = 2e-4
# Where each of the field's parameters is among them.
LOG_VARIANCE, LOG_RANGE, ANISOTROPY, LOG_VERTICAL_RANGE = 0, 1, slice(2, 4), -1


@dataclass(frozen=True)
class FieldPenalty:
    """The covariance ÷ φ is `unit`·exp(θ₁)·correlation(distance / range).

    Correlation has died away at `extent`·exp(θ₂). With anisotropy, distances are shrunk along one
    axis and stretched along the other by the exponential of [[θ₃, θ₄], [θ₄, −θ₃]], which is smooth
    through isotropy. `spacing` is a short distance between neighbouring sites. Each site is
    conditioned on so many `neighbours`, or on all others if that is None. If the sites have
    depths, correlation has died away downwards at `vertical_extent` times the exponential of one
    last parameter, and `vertical_spacing` is the usual step down a core.
    """

    options: FieldOptions
    sites: Array
    extent: float
    spacing: float
    unit: float = 1.0
    neighbours: int | None = None
    vertical_extent: float | None = None
    vertical_spacing: float = 0.0

    @property
    def size(self) -> int:
        return len(self.sites)

    @property
    def start(self) -> Array:
        anisotropy = [0.0, 0.0] if self.options.anisotropy else []
        return np.array([0.7, -1.5, *anisotropy, *([0.0] if self.vertical_extent else [])])

    @property
    def bounds(self) -> tuple[Array, Array]:
        """At a range below the sites' spacing a field would be mere noise."""
        ends = [(-18.0, 11.0), (min(np.log(self.spacing / self.extent), -2.5), 3.0)]
        if self.options.anisotropy:
            ends += [(-1.2, 1.2), (-1.2, 1.2)]
        if self.vertical_extent:
            ends.append((min(np.log(self.vertical_spacing / self.vertical_extent), -1), 5))
        low, high = np.array(ends, dtype=float).T
        return low.copy(), high.copy()

    @property
    def learns_metric(self) -> bool:
        """Whether the parameters have a say in which sites are nearest each other."""
        return self.options.anisotropy or self.vertical_extent is not None

    @property
    def has_one_peak(self) -> bool:
        """Whether the likelihood of a clear field usually has. The spherical model's has a ripple
        wherever the range passes the distance between two sites (Mardia and Watkins 1989).
        """
        return self.options.name != "spherical"

    @property
    def other_starts(self) -> list[Array]:
        """A few ranges at the first variance, and two with little noise beside the field."""
        shortest = min(np.log(3 * self.spacing / self.extent), -2.5)
        log_ranges = np.linspace(shortest, 0, 4 if self.has_one_peak else 16)
        pairs = [(self.start[LOG_VARIANCE], log_range) for log_range in log_ranges]
        pairs += [(3.5, -2.3), (3.5, -0.7)]
        return [np.append(pair, self.start[LOG_RANGE + 1 :]) for pair in pairs]

    @property
    def scanned_log_ranges(self) -> Array:
        """Values of θ₂ so close together that no peak of the likelihood fits between them."""
        low, high = self.bounds
        step = 0.05
        if self.has_one_peak:
            step = 0.3 if self.options.name == "exponential" else 0.2
        # Beyond the survey's extent the likelihood changes slowly.
        within_survey = np.arange(low[LOG_RANGE], 0.3, step)
        return np.append(within_survey, np.linspace(0.6, high[LOG_RANGE], 4))

    def calibrated(self, information: Array) -> "FieldPenalty":
        return replace(self, unit=float(1 / np.median(information)))

    def variogram(self, params: Array, scale: float = 1.0, nugget: float = 0.0) -> VariogramModel:
        """The field as a variogram model, for a family with this `scale` φ."""
        options = self.options
        along, across = params[ANISOTROPY] if options.anisotropy else (0.0, 0.0)
        stretch = float(np.hypot(along, across))
        practical_range = self.extent * np.exp(params[LOG_RANGE] + stretch)
        multiple = practical_multiple(options.name, options.shape)
        vertical_range = None
        if self.vertical_extent:
            vertical_range = float(
                self.vertical_extent * np.exp(params[LOG_VERTICAL_RANGE]) / multiple
            )
        return VariogramModel(
            options.name,
            psill=scale * self.unit * float(np.exp(params[LOG_VARIANCE])),
            range=float(practical_range / multiple),
            nugget=nugget,
            shape=options.shape if options.name == "matern" else None,
            angle=float(90 - np.degrees(np.arctan2(across, along)) / 2) if stretch else 0.0,
            ratio=float(np.exp(-2 * stretch)),
            vertical_range=vertical_range,
        )

    def params_like(self, params: Array, model: VariogramModel, scale: float) -> Array:
        """`params`, changed so that `variogram` has the sill and the range of this model."""
        present, changed = self.variogram(params, scale), params.copy()
        changed[LOG_VARIANCE] += np.log(model.psill / present.psill)
        changed[LOG_RANGE] += np.log(model.range / present.range)
        if self.vertical_extent:
            changed[LOG_VERTICAL_RANGE] += np.log(model.vertical_range / present.vertical_range)
        return changed

    def covariance_among_sites(self, params: Array) -> Array:
        """The field's covariance ÷ φ."""
        return covariance_of(self.variogram(params)).among(self.sites)

    def at(self, params: Array) -> PenaltyValue:
        covariance = self.covariance_among_sites(params)
        derivatives = _CovarianceDerivatives(self, params, covariance)
        return PenaltyValue(
            precision=np.ones(self.size),
            logdet=0.0,
            d_precision=derivatives,
            d_logdet=np.zeros(len(params)),
            covariance=covariance,
        )


@dataclass(frozen=True)
class _CovarianceDerivatives:
    """Minus the covariance's derivatives. They are large, so each is made when it is needed."""

    penalty: FieldPenalty
    params: Array
    covariance: Array

    def __iter__(self) -> Iterator[Array]:
        yield -self.covariance
        steps = _DIFFERENCE_STEP * np.eye(len(self.params))
        range_slope = KERNELS[self.penalty.options.name].range_slope
        if self.penalty.vertical_extent:
            range_slope = None
        if range_slope is not None:
            variance = self.covariance[0, 0]
            yield -variance * range_slope(self.covariance / variance)
        for step in steps[LOG_RANGE:] if range_slope is None else steps[ANISOTROPY]:
            change = self.penalty.covariance_among_sites(self.params - step)
            change -= self.penalty.covariance_among_sites(self.params + step)
            change /= 2 * _DIFFERENCE_STEP
            yield change


@dataclass(frozen=True)
class Field:
    """Its columns pick each sample's site. Other places are kriged from the fitted field."""

    penalty: FieldPenalty
    tree: KDTree
    label: str = "field"

    def columns(self, evaluator: Evaluator) -> TermColumns:
        places, rows = evaluator.table.places, len(evaluator.table)
        if places is not None:
            return self.columns_at(self.tree.query(places)[1])
        return TermColumns(np.empty((rows, 0)), sparse.csr_array((rows, self.penalty.size)))

    def columns_at(self, site: Array) -> TermColumns:
        """The columns of rows at the sites with these positions."""
        rows = len(site)
        entries = np.ones(rows), site, np.arange(rows + 1)
        return TermColumns(
            np.empty((rows, 0)), sparse.csr_array(entries, (rows, self.penalty.size))
        )

    def novel_variance(self, evaluator: Evaluator, penalty: Penalty, params: Array) -> Array:
        return np.zeros(len(evaluator.table))


def learn_field(options: FieldOptions, evaluator: Evaluator) -> tuple[Field, TermColumns]:
    """The term, with its columns at the training rows."""
    assert evaluator.table.places is not None
    sites, site_of_row = distinct_places(evaluator.table.places)
    if has_depth(sites):
        refuse_without_depths(sites)
    if len(sites) < _FEWEST_SITES:
        raise DataError(
            f"field() needs {_FEWEST_SITES} or more distinct sites, and there are {len(sites)}. "
            "Use a random intercept for the site instead."
        )
    places = distinct_places(horizontal_part(sites))[0] if has_depth(sites) else sites
    if options.anisotropy and places.shape[1] > 2:
        raise DataError(
            "The sites span too much of the globe for one direction to hold. Leave out "
            "anisotropy, or project them with to_crs()."
        )
    tree = KDTree(sites)
    of_places = KDTree(places) if has_depth(sites) else tree
    distances, _ = of_places.query(places[:: 1 + len(places) // 20_000], 2)
    spacing = float(np.quantile(distances[:, 1], 0.25))
    # Unlike a bounding box, this does not change when the axes are turned.
    extent = 2 * float(np.linalg.norm(places - places.mean(axis=0), axis=1).max())
    penalty = FieldPenalty(options, sites, extent, spacing)
    if has_depth(sites):
        penalty = replace(
            penalty, vertical_extent=depth_span(sites), vertical_spacing=vertical_spacing(sites)
        )
    term = Field(penalty, tree)
    return term, term.columns_at(site_of_row)
