"""The sample variogram of one variable."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, Facade, Printable
from spatialreg_env.covariance.model import Variogram
from spatialreg_env.covariance.sums import with_notes
from spatialreg_env.errors import FitWarning, warn
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.geostat.bins import Bins
from spatialreg_env.geostat.depth_bins import Summing, bins_with_depth
from spatialreg_env.geostat.link_residuals import LinkResiduals
from spatialreg_env.geostat.sum_fit import fit_model
from spatialreg_env.geostat.variogram_fit import held_parameters
from spatialreg_env.space.depths import refuse_without_depths

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WEAK = "The variogram shows little or no spatial structure: a pure nugget fits it about as well."

# A value to hold; or for a sum one for each part, with None where it is to be fitted.
ByPart: TypeAlias = float | Sequence[float | None] | None


@dataclass(frozen=True)
class BinnedVariogram:
    """The bins of one variable, and what is needed to label them."""

    label: str
    distance_unit: str | None
    binning: Binning
    bins: Bins
    is_synthetic: bool


class SampleVariogram(Facade[BinnedVariogram], Printable):
    """A sample variogram is half the mean squared difference between samples, by distance.

    It is the result of `variogram` and `spacetime.pooled_variogram`. `table` has the bins, `fit()`
    fits a model to them, and `plot()` draws them.
    """

    @property
    def label(self) -> str:
        """This names what it is the variogram of."""
        return self._inner.label

    @property
    def distance_unit(self) -> str | None:
        """This is the unit of the distances, or None if the CRS does not tell."""
        return self._inner.distance_unit

    @property
    def cutoff(self) -> float:
        """This is the largest distance at which pairs were counted."""
        return self._inner.binning.cutoff

    @property
    def width(self) -> float:
        """This is the width of a bin."""
        return self._inner.binning.width

    @property
    def table(self) -> pd.DataFrame:
        """This table has a row for each bin that holds a pair.

        Its columns are `pairs`, their mean `distance`, the semivariance `gamma`, and the
        `direction` if there is one. With depth, `axis` is "horizontal" or "vertical".
        """
        directional = bool(self._inner.binning.directions)
        return pd.DataFrame(self._inner.bins.columns(directional=directional), copy=True)

    def fit(
        self,
        name: str | Variogram,
        *,
        nugget: float | None = None,
        psill: ByPart = None,
        range: ByPart = None,
        shape: ByPart = None,
        angle: ByPart = None,
        ratio: ByPart = None,
        vertical_range: ByPart = None,
    ) -> Variogram:
        """Fit a model, or a sum of models, by weighted least squares.

        Any parameter that you give is held, and the others are fitted. For a sum, give each but the
        nugget as a list with a value for each part, and None where it is to be fitted. One `angle`
        or `ratio` holds for all parts.

        Parameters
        ----------
        name
            A model's name, such as "spherical", or several joined by "+". Names need no starting
            values. Or it is a model or a sum to start from: its shapes are kept, and its isotropic
            parts stay so.
        nugget
            The variance between samples that lie side by side.
        psill
            The partial sill, which is the variance that is spatially correlated.
        range
            The range, in the unit of the coordinates and with the meaning of `VariogramModel`.
        shape
            The shape of a "matern", "power_exponential" or "power" model.
        angle
            The direction of the longest range, in degrees clockwise from north. It is fitted only
            if the variogram has three or more directions.
        ratio
            The shortest range over the longest. It too needs three or more directions to be fitted.
        vertical_range
            The range downwards, for a variogram with depth.

        Returns
        -------
        VariogramModel or VariogramSum
            The model, which `krige` takes. Several parts give a sum.

        Examples
        --------
        >>> import spatialreg_env as sre
        >>> sample = sre.variogram("log(copper) ~ 1", sre.datasets.meuse(), width=60)
        >>> [round(part.range, -1) for part in sample.fit("spherical + spherical").parts]
        [110.0, 820.0]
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
        model = fit_model(name, self._inner.bins, held, "name")
        if model.psill > 0 and not self._inner.bins.support(model):
            model = with_notes(model, *model.notes, _WEAK)
        for note in model.notes:
            warn(note, FitWarning)
        return model

    def plot(self, model: Variogram | str | None = None) -> "Figure":
        """Draw the semivariance of each bin against its distance.

        Parameters
        ----------
        model
            A model to draw through the bins, or the name of one to fit.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        from spatialreg_env.geostat.figures import panels_with_depth, variogram_panel
        from spatialreg_env.plot.variograms import plot_variogram

        if not (model is None or isinstance(model, Variogram)):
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
