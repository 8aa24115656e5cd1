"""The sample variogram of one variable."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, Printable
from spatialreg_env.covariance.correlation import kernel_name
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.errors import FitWarning, warn
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.geostat.link_residuals import LinkResiduals
from spatialreg_env.geostat.variogram_fit import Bins, fit_variogram

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_WEAK = "The variogram shows little or no spatial structure: a pure nugget fits it about as well."


@dataclass(frozen=True, repr=False, eq=False)
class SampleVariogram(Printable):
    """Half the mean squared difference between samples, by the distance between them."""

    label: str
    distance_unit: str | None
    _binning: Binning
    _bins: Bins
    _is_synthetic: bool

    @property
    def cutoff(self) -> float:
        """The largest distance."""
        return self._binning.cutoff

    @property
    def width(self) -> float:
        """The width of a bin."""
        return self._binning.width

    @property
    def table(self) -> pd.DataFrame:
        """A row for each bin that holds a pair: `pairs`, their mean `distance`, `gamma`, and the
        `direction` if there is one.
        """
        names = ["pairs", "distance", "gamma"] + ["direction"] * bool(self._binning.directions)
        return pd.DataFrame({name: getattr(self._bins, name) for name in names}, copy=True)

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
    ) -> VariogramModel:
        """Fit a model by name. It needs no starting values, and holds any parameter that is given.

        `angle` and `ratio` are fitted if the variogram has three or more directions.
        """
        given = {
            "nugget": nugget,
            "psill": psill,
            "range": range,
            "shape": shape,
            "angle": angle,
            "ratio": ratio,
        }
        model = fit_variogram(
            kernel_name(name), self._bins, {k: v for k, v in given.items() if v is not None}
        )
        if model.psill > 0 and not self._bins.support(model):
            model = replace(model, notes=(*model.notes, _WEAK))
        for note in model.notes:
            warn(note, FitWarning)
        return model

    def plot(self, model: VariogramModel | str | None = None) -> "Figure":
        """Draw the bins, and through them a model, or one fitted by name."""
        from spatialreg_env.plot.variograms import plot_variogram

        return plot_variogram(
            self, model if model is None or isinstance(model, VariogramModel) else self.fit(model)
        )

    def __str__(self) -> str:
        return f"Sample variogram of {self.label}\n{self.table.to_string(index=False)}"


def bins_of(binning: Binning, sums: Array, gamma: Array) -> Bins:
    """Keep the bins that hold a pair."""
    held = sums[0] > 0
    direction = np.broadcast_to(np.array(binning.directions or [0.0])[:, None], held.shape)
    return Bins(
        sums[0][held].astype(int),
        sums[1][held] / sums[0][held],
        gamma[held],
        direction[held],
        binning.tolerance,
    )


def of_residuals(
    residuals: LinkResiduals, binning: Binning, estimator: str = "matheron"
) -> SampleVariogram:
    """Bin a fit's link-scale residuals."""
    z, noise, places = residuals.values, residuals.noise, residuals.sites.metric

    def weighted(i: Array, j: Array) -> list[Array]:
        weights = 1 / (noise[i] * noise[j])
        return [weights * ((z[i] - z[j]) ** 2 - noise[i] - noise[j]), weights]

    with np.errstate(invalid="ignore", divide="ignore"):
        if estimator == "cressie":
            # Cressie and Hawkins (1980).
            sums = binning.sums(places, lambda i, j: [np.sqrt(np.abs(z[i] - z[j]))])
            gamma = (sums[2] / sums[0]) ** 4 / (0.457 + 0.494 / sums[0]) / 2
        elif residuals.is_binary:
            # One unlikely outcome would swamp squared differences, but not these bounded products.
            # They give the covariance, and the sill is put where the nugget is the typical noise.
            sums = binning.sums(
                places,
                lambda i, j: [z[i] * z[j] / (noise[i] * noise[j]), 1 / (noise[i] * noise[j])],
            )
            covariance = sums[2] / sums[3]
            gamma = residuals.typical_noise + np.nan_to_num(covariance).max(initial=0) - covariance
        elif residuals.known:
            # Counts differ hugely in precision. Pairs are weighted by it, and their own noise is
            # exchanged for the typical one (after Monestiez et al. 2006).
            sums = binning.sums(places, weighted)
            gamma = sums[2] / sums[3] / 2 + residuals.typical_noise
        else:
            sums = binning.sums(places, lambda i, j: [(z[i] - z[j]) ** 2])
            gamma = sums[2] / sums[0] / 2
    return SampleVariogram(
        residuals.label,
        residuals.sites.distance_unit,
        binning,
        bins_of(binning, sums, gamma),
        residuals.sites.are_synthetic,
    )
