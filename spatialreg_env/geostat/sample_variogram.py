"""Sample variograms. Pairs are binned in blocks, so memory does not grow with their number."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from spatialreg_env._common import Array, Printable
from spatialreg_env.covariance.correlation import SHAPES
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.errors import DataError, FitWarning, OptionError, choose, number, warn
from spatialreg_env.geostat.link_residuals import LinkResiduals, link_residuals
from spatialreg_env.geostat.variogram_fit import fit_variogram
from spatialreg_env.regression.models import lm
from spatialreg_env.regression.result import RegressionFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BLOCK = 400
_MOST_BINS = 10_000


@dataclass(frozen=True, repr=False, eq=False)
class SampleVariogram(Printable):
    """Half the mean squared difference between samples, by the distance between them."""

    label: str
    cutoff: float
    width: float
    distance_unit: str | None
    _pairs: Array
    _distance: Array
    _gamma: Array

    @property
    def table(self) -> pd.DataFrame:
        """A row for each bin that holds a pair: `pairs`, their mean `distance`, and `gamma`."""
        return pd.DataFrame(
            {"pairs": self._pairs, "distance": self._distance, "gamma": self._gamma}
        )

    def fit(self, name: str) -> VariogramModel:
        """Fit a "spherical", "exponential" or "gaussian" model; it needs no starting values."""
        model = self._fit(choose("name", name, SHAPES))
        for note in model.notes:
            warn(note, FitWarning)
        return model

    def _fit(self, name: str) -> VariogramModel:
        return fit_variogram(name, self._pairs, self._distance, self._gamma)

    def plot(self, model: VariogramModel | None = None) -> "Figure":
        """Draw the bins, and a model through them if one is given."""
        from spatialreg_env.plot.variograms import plot_variogram

        return plot_variogram(self, model)

    def __str__(self) -> str:
        return f"Sample variogram of {self.label}\n{self.table.to_string(index=False)}"


def variogram(
    formula: str | RegressionFit,
    data: pd.DataFrame | None = None,
    *,
    cutoff: float | None = None,
    width: float | None = None,
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> SampleVariogram:
    """The sample variogram of values ("log(zinc) ~ 1") or of residuals.

    Parameters
    ----------
    formula, data
        A linear model, whose residuals are used; or, alone, any regression fit, whose residuals
        are taken on the link scale.
    cutoff, width
        The largest distance, by default a third of the bounding box's diagonal, and the width
        of a bin, by default a fifteenth of that. Bins are closed on the right.

    >>> import spatialreg_env as sre
    >>> sre.variogram("log(zinc) ~ 1", sre.datasets.meuse()).fit("spherical")
    spherical variogram: nugget 0.05066, partial sill 0.5906, range 897 (practical range 897)
    """
    if not isinstance(formula, RegressionFit):
        fit = lm(formula, data, coords=coords, crs=crs)
    elif data is None and coords is None and crs is None:
        fit = formula
    else:
        raise OptionError("A fit brings its own data and places. Pass it without data or coords.")
    return of_residuals(fit, link_residuals(fit), cutoff, width)


def of_residuals(
    fit: RegressionFit, residuals: LinkResiduals, cutoff: float | None, width: float | None
) -> SampleVariogram:
    """The sample variogram of a fit's link-scale residuals."""
    places = residuals.sites.metric
    diagonal = float(np.linalg.norm(np.ptp(places, axis=0)))
    if diagonal == 0:
        raise DataError("All samples are at one place, so there are no distances. Check coords=.")
    cutoff = diagonal * 0.33333 if cutoff is None else number("cutoff", cutoff, above=0)
    width = cutoff / 15 if width is None else number("width", width, above=0)
    if cutoff / width > _MOST_BINS:
        raise OptionError(
            f"width={width:g} makes over {_MOST_BINS:,} bins. Is it in the right unit?"
        )
    pairs, distances, squares = _binned_sums(places, residuals.values, cutoff, width)
    held = pairs > 0
    if not held.any():
        raise DataError(
            f"No two samples are within the cutoff of {cutoff:g}; the area is {diagonal:g} across. "
            "Give a larger cutoff, in the units of the coordinates."
        )
    label = str(fit._spec.formula.response)
    if fit.edf > 1:
        label = (
            f"{'residuals' if fit._spec.family.is_linear else 'link-scale residuals'} of {label}"
        )
    pairs, unit = pairs[held], residuals.sites.distance_unit
    return SampleVariogram(
        label,
        cutoff,
        width,
        unit,
        pairs.astype(int),
        distances[held] / pairs,
        squares[held] / pairs / 2,
    )


def _binned_sums(places: Array, values: Array, cutoff: float, width: float) -> Array:
    """Per bin: the number of pairs, the sum of distances, and the sum of squared differences."""
    bins = int(np.ceil(cutoff / width - 1e-9))
    # In order along the longest axis, a block need only meet those within the cutoff.
    along = places[:, np.ptp(places, axis=0).argmax()]
    order = np.argsort(along)
    places, values, along = places[order], values[order], along[order]
    sums = np.zeros((3, bins))
    for start in range(0, len(places), _BLOCK):
        own = slice(start, start + _BLOCK)
        stop = np.searchsorted(along, along[own][-1] + cutoff * (1 + 1e-9), side="right")
        for first in range(start, stop, _BLOCK):
            other = slice(first, min(first + _BLOCK, stop))
            distance = cdist(places[own], places[other])
            near = distance <= cutoff * (1 + 1e-10)
            if first == start:
                near = np.triu(near, 1)
            distance = distance[near]
            difference = (values[own, None] - values[other])[near]
            # A distance on a bin's edge stays in the lower bin, whatever the rounding.
            where = np.minimum((distance * ((1 - 1e-10) / width)).astype(np.intp), bins - 1)
            sums += [np.bincount(where, w, bins) for w in (None, distance, difference**2)]
    return sums
