"""field(): a Gaussian random field with one latent value per distinct site (Diggle et al. 1998)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from spatialreg_env._common import Array, chunks
from spatialreg_env.covariance.correlation import KERNELS, practical_multiple
from spatialreg_env.errors import DataError
from spatialreg_env.formula.evaluate import Evaluator
from spatialreg_env.formula.terms.base import Penalty, PenaltyValue, TermColumns
from spatialreg_env.formula.terms.field_options import FieldOptions

_FEWEST_SITES = 8
_GAP = 2e-4


@dataclass(frozen=True)
class FieldPenalty:
    """The covariance ÷ φ is `unit`·exp(θ₁)·correlation(distance / range).

    Correlation has died away at `extent`·exp(θ₂). With anisotropy, distances are shrunk along one
    axis and stretched along the other by the exponential of [[θ₃, θ₄], [θ₄, −θ₃]], which is smooth
    through isotropy.
    """

    options: FieldOptions
    sites: Array
    extent: float
    spacing: float
    unit: float = 1.0

    @property
    def size(self) -> int:
        return len(self.sites)

    @property
    def start(self) -> Array:
        return np.array([0.7, -1.5, *[0.0] * (2 * self.options.anisotropy)])

    @property
    def has_one_peak(self) -> bool:
        """Whether the likelihood of a clear field usually has."""
        return self.options.name != "spherical"

    @property
    def other_starts(self) -> list[Array]:
        """The likelihood can peak at several ranges, above all with the spherical model."""
        shortest = min(np.log(3 * self.spacing / self.extent), -2.5)
        ranges = np.linspace(shortest, 0, 16 if self.options.name == "spherical" else 4)
        pairs = [(self.start[0], value) for value in ranges] + [(3.5, -2.3), (3.5, -0.7)]
        return [np.array([*pair, *self.start[2:]]) for pair in pairs]

    @property
    def bounds(self) -> tuple[Array, Array]:
        """At a range below the sites' spacing a field would be mere noise."""
        size, shortest = len(self.start), min(np.log(self.spacing / self.extent), -2.5)
        return np.array([-18, shortest, -1.2, -1.2])[:size], np.array([11, 3, 1.2, 1.2])[:size]

    def calibrated(self, information: Array) -> "FieldPenalty":
        return replace(self, unit=float(1 / np.median(information)))

    def variance(self, params: Array) -> float:
        """The field's variance ÷ φ."""
        return self.unit * float(np.exp(params[0]))

    def geometry(self, params: Array) -> tuple[float, float, float]:
        """The longest range, its direction clockwise from north, and the shortest ÷ longest."""
        along, across = params[2:] if self.options.anisotropy else (0.0, 0.0)
        stretch = float(np.hypot(along, across))
        reach = self.extent * np.exp(params[1] + stretch)
        angle = 90 - np.degrees(np.arctan2(across, along)) / 2 if stretch else 0.0
        multiple = practical_multiple(self.options.name, self.options.shape)
        return float(reach / multiple), float(angle), float(np.exp(-2 * stretch))

    def between(self, params: Array, first: Array, second: Array) -> Array:
        """The covariance ÷ φ between two sets of places."""
        longest, angle, ratio = self.geometry(params)
        is_square = first is second
        first, second = ((places - self.sites[0]) / longest for places in (first, second))
        if ratio < 1:
            sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
            turn = np.array([[sine, cosine / ratio], [cosine, -sine / ratio]])
            first, second = first @ turn, second @ turn
        result, kernel = np.empty((len(first), len(second))), KERNELS[self.options.name]
        for part in chunks(len(first), len(second), 60_000):
            upto = slice(part.stop if is_square else None)
            # The cap keeps clear of subnormal numbers, which slow a factorisation manyfold.
            distances = np.minimum(
                cdist(first[part], second[upto]), 9 if self.options.name == "gaussian" else 90
            )
            own = self.variance(params) * kernel.correlation(distances, self.options.shape)
            result[part, upto] = own
            if is_square:
                result[upto, part] = own.T
        return result

    def at(self, params: Array) -> PenaltyValue:
        covariance = self.between(params, self.sites, self.sites)
        changes = _Changes(self, params, covariance)
        return PenaltyValue(
            np.ones(self.size), 0.0, changes, np.zeros(len(params)), None, covariance
        )


@dataclass(frozen=True)
class _Changes:
    """Minus the covariance's derivatives. They are large, so each is made when it is needed."""

    penalty: FieldPenalty
    params: Array
    covariance: Array

    def __iter__(self) -> Iterator[Array]:
        yield -self.covariance
        penalty, sites = self.penalty, self.penalty.sites
        for step in _GAP * np.eye(len(self.params))[1:]:
            change = penalty.between(self.params - step, sites, sites)
            change -= penalty.between(self.params + step, sites, sites)
            change /= 2 * _GAP
            yield change


@dataclass(frozen=True)
class Field:
    """Its columns pick each sample's site. Other places are kriged from the fitted field."""

    penalty: FieldPenalty
    label: str = "field"

    def columns(self, evaluator: Evaluator) -> TermColumns:
        places, rows = evaluator.table.places, len(evaluator.table)
        picker = sparse.csr_array((rows, self.penalty.size))
        if places is not None:
            site = KDTree(self.penalty.sites).query(places)[1]
            picker = sparse.csr_array((np.ones(rows), site, np.arange(rows + 1)), picker.shape)
        return TermColumns(np.empty((rows, 0)), picker)

    def novel_variance(self, evaluator: Evaluator, penalty: Penalty, params: Array) -> Array:
        return np.zeros(len(evaluator.table))


def learn_field(options: FieldOptions, evaluator: Evaluator) -> tuple[Field, TermColumns]:
    """The term, with its columns at the training rows."""
    assert evaluator.table.places is not None
    sites = np.unique(evaluator.table.places, axis=0)
    if len(sites) < _FEWEST_SITES:
        raise DataError(
            f"field() needs {_FEWEST_SITES} or more distinct sites, and there are {len(sites)}. "
            "Use a random intercept for the site instead."
        )
    if options.anisotropy and sites.shape[1] > 2:
        raise DataError(
            "The sites span too much of the globe for one direction to hold. Leave out "
            "anisotropy, or project them with to_crs()."
        )
    spacing = float(np.quantile(KDTree(sites).query(sites, 2)[0][:, 1], 0.25))
    # Unlike a bounding box, this does not change when the axes are turned.
    extent = 2 * float(np.linalg.norm(sites - sites.mean(axis=0), axis=1).max())
    term = Field(FieldPenalty(options, sites, extent, spacing))
    return term, term.columns(evaluator)
