"""The sample variogram of one variable."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, Facade, Printable
from spatialreg_env.covariance.correlation import kernel_name
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.errors import FitWarning, warn
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.geostat.bins import Bins
from spatialreg_env.geostat.depth_bins import Summing, bins_with_depth
from spatialreg_env.geostat.link_residuals import LinkResiduals
from spatialreg_env.geostat.variogram_fit import fit_variogram, held_parameters
from spatialreg_env.space.depths import refuse_without_depths

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WEAK = "The variogram shows little or no spatial structure: a pure nugget fits it about as well."


@dataclass(frozen=True)
class BinnedVariogram:
    """The bins of one variable, and what is needed to label them."""

    label: str
    distance_unit: str | None
    binning: Binning
    bins: Bins
    is_synthetic: bool


class SampleVariogram(Facade[BinnedVariogram], Printable):
    """Half the mean squared difference between samples, by the distance between them."""

    @property
    def label(self) -> str:
        """What it is the variogram of."""
        return self._inner.label

    @property
    def distance_unit(self) -> str | None:
        """The unit of the distances, if the CRS tells."""
        return self._inner.distance_unit

    @property
    def cutoff(self) -> float:
        """The largest distance."""
        return self._inner.binning.cutoff

    @property
    def width(self) -> float:
        """The width of a bin."""
        return self._inner.binning.width

    @property
    def table(self) -> pd.DataFrame:
        """A row for each bin that holds a pair: `pairs`, their mean `distance`, `gamma`, and the
        `direction` if there is one. With depth, `axis` is "horizontal" or "vertical".
        """
        directional = bool(self._inner.binning.directions)
        return pd.DataFrame(self._inner.bins.columns(directional=directional), copy=True)

    def fit(
        self,
        name: str,
        *,
        nugget: float | None = None,
        psill: float | None = None,
        range: float | None = None,
        shape: float | None = None,
        angle: float | None = None,
        ratio: float | None = None,
        vertical_range: float | None = None,
    ) -> VariogramModel:
        """Fit a model by name. It needs no starting values, and holds any parameter that is given.

        `angle` and `ratio` are fitted if the variogram has three or more directions.
        """
        held = held_parameters(
            nugget=nugget,
            psill=psill,
            range=range,
            shape=shape,
            angle=angle,
            ratio=ratio,
            vertical_range=vertical_range,
        )
        model = fit_variogram(kernel_name(name), self._inner.bins, held)
        if model.psill > 0 and not self._inner.bins.support(model):
            model = replace(model, notes=(*model.notes, _WEAK))
        for note in model.notes:
            warn(note, FitWarning)
        return model

    def plot(self, model: VariogramModel | str | None = None) -> "Figure":
        """Draw the bins, and through them a model, or one fitted by name."""
        from spatialreg_env.geostat.figures import panels_with_depth, variogram_panel
        from spatialreg_env.plot.variograms import plot_variogram

        if not (model is None or isinstance(model, VariogramModel)):
            model = self.fit(model)
        sample = self._inner
        if sample.bins.depth is None:
            panels = [variogram_panel(sample.bins, sample.binning, sample.distance_unit, model)]
        else:
            panels = panels_with_depth(sample.bins, sample.binning, sample.distance_unit, model)
        return plot_variogram(panels, sample.label, model, is_synthetic=sample.is_synthetic)

    def __str__(self) -> str:
        return f"Sample variogram of {self.label}\n{self.table.to_string(index=False)}"


def of_residuals(
    residuals: LinkResiduals, binning: Binning, estimator: str = "matheron"
) -> BinnedVariogram:
    """Bin a fit's link-scale residuals."""
    if estimator == "cressie":
        estimate = _cressie_hawkins
    elif residuals.is_binary:
        estimate = _of_binary_outcomes
    elif residuals.is_noise_known:
        estimate = _of_counts
    else:
        estimate = _matheron
    sites = residuals.sites
    with np.errstate(invalid="ignore", divide="ignore"):
        if sites.depths is None:
            bins = Bins.of(binning, *estimate(residuals, partial(binning.sums, sites.horizontal)))
        else:
            refuse_without_depths(sites.points)
            bins = bins_with_depth(sites.points, binning, partial(estimate, residuals))
    return BinnedVariogram(residuals.label, sites.distance_unit, binning, bins, sites.are_synthetic)


def _matheron(residuals: LinkResiduals, summing: Summing) -> tuple[Array, Array]:
    """The classical estimator (Matheron 1963). Each of these gives the bins' sums, and γ."""
    z = residuals.values
    sums = summing(lambda i, j: [(z[i] - z[j]) ** 2])
    pairs, _, squares = sums
    return sums, squares / pairs / 2


def _cressie_hawkins(residuals: LinkResiduals, summing: Summing) -> tuple[Array, Array]:
    """The estimator that resists outliers, from roots of differences (Cressie and Hawkins 1980)."""
    z = residuals.values
    sums = summing(lambda i, j: [np.sqrt(np.abs(z[i] - z[j]))])
    pairs, _, roots = sums
    return sums, (roots / pairs) ** 4 / (0.457 + 0.494 / pairs) / 2


def _of_binary_outcomes(residuals: LinkResiduals, summing: Summing) -> tuple[Array, Array]:
    """One unlikely outcome would swamp squared differences, but not these bounded products.

    They give the covariance, and the sill is put where the nugget is the typical noise.
    """
    z, noise = residuals.values, residuals.noise

    def terms(i: Array, j: Array) -> list[Array]:
        weights = 1 / (noise[i] * noise[j])
        return [weights * z[i] * z[j], weights]

    sums = summing(terms)
    covariance = sums[2] / sums[3]
    return sums, residuals.typical_noise + np.nan_to_num(covariance).max(initial=0) - covariance


def _of_counts(residuals: LinkResiduals, summing: Summing) -> tuple[Array, Array]:
    """Counts differ hugely in precision. Pairs are weighted by it, and their own noise is exchanged
    for the typical one (after Monestiez et al. 2006).
    """
    z, noise = residuals.values, residuals.noise

    def terms(i: Array, j: Array) -> list[Array]:
        weights = 1 / (noise[i] * noise[j])
        return [weights * ((z[i] - z[j]) ** 2 - noise[i] - noise[j]), weights]

    sums = summing(terms)
    return sums, sums[2] / sums[3] / 2 + residuals.typical_noise
