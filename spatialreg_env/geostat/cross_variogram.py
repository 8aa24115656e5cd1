"""Direct and cross-variograms of several variables."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, Facade, Printable
from spatialreg_env.covariance.coregionalisation import Coregionalization
from spatialreg_env.covariance.correlation import kernel_name
from spatialreg_env.errors import FitWarning, warn
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.geostat.bins import Bins
from spatialreg_env.geostat.coregionalisation_fit import BinnedCrossVariogram, fit_coregionalisation
from spatialreg_env.geostat.link_residuals import LinkResiduals
from spatialreg_env.geostat.sample_variogram import of_residuals
from spatialreg_env.geostat.variogram_fit import held_parameters
from spatialreg_env.space.sites import place_codes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# With fewer shared samples than this, the classical cross-variogram is too noisy to use.
_FEWEST_SHARED = 30


class CrossVariogram(Facade[BinnedCrossVariogram], Printable):
    """A cross-variogram holds a sample variogram for each pair of several variables.

    It is the result of `variogram` for a list of formulas, and has a `table`, `fit()` and `plot()`.
    Two variables that share few samples get a pseudo cross-variogram (Myers 1991), which rises like
    the classical one but from an arbitrary level.
    """

    @property
    def labels(self) -> tuple[str, ...]:
        """These are the names of the variables."""
        return self._inner.labels

    @property
    def distance_unit(self) -> str | None:
        """This is the unit of the distances, or None if the CRS does not tell."""
        return self._inner.distance_unit

    @property
    def table(self) -> pd.DataFrame:
        """This table has the bins of each `first` and `second` variable.

        Its other columns are `pairs`, `distance`, `gamma`, any `direction`, and whether the
        variogram is `pseudo`.
        """
        sample, tables = self._inner, []
        for (first, second), bins in sample.bins.items():
            names = {"first": sample.labels[first], "second": sample.labels[second]}
            columns = bins.columns(directional=bool(sample.binning.directions))
            is_pseudo = (first, second) in sample.pseudo
            tables.append(pd.DataFrame({**names, **columns, "pseudo": is_pseudo}))
        return pd.concat(tables, ignore_index=True)

    def fit(
        self,
        name: str,
        *,
        range: float | None = None,
        shape: float | None = None,
        angle: float | None = None,
        ratio: float | None = None,
    ) -> Coregionalization:
        """Fit a linear model of coregionalisation, in which all variables share one structure.

        Parameters
        ----------
        name
            The kind of model, such as "spherical" or "exponential".
        range
            A range to hold, in the unit of the coordinates.
        shape
            A shape to hold, for a model that has one.
        angle
            A direction of the longest range to hold, in degrees clockwise from north.
        ratio
            A ratio of the shortest range to the longest to hold.

        Returns
        -------
        Coregionalization
            The model, which `cokrige` takes.

        Examples
        --------
        >>> import spatialreg_env as sre
        >>> soil = sre.datasets.meuse()
        >>> sample = sre.variogram(["log(zinc) ~ 1", "log(lead) ~ 1"], soil)
        >>> sample.fit("spherical", range=900).psill.round(1).tolist()
        [[0.6, 0.5], [0.5, 0.5]]
        """
        held = held_parameters(range=range, shape=shape, angle=angle, ratio=ratio)
        model = fit_coregionalisation(
            self._inner, kernel_name(name, kind="Coregionalization"), held
        )
        for note in model.notes:
            warn(note, FitWarning)
        return model

    def plot(self, model: Coregionalization | str | None = None) -> "Figure":
        """Draw a panel for each pair of variables.

        Parameters
        ----------
        model
            A `Coregionalization` to draw through the bins, or the name of one to fit.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        from spatialreg_env.geostat.figures import cross_variogram_panels
        from spatialreg_env.plot.variograms import plot_cross_variogram

        if not (model is None or isinstance(model, Coregionalization)):
            model = self.fit(model)
        panels = cross_variogram_panels(self._inner, model)
        return plot_cross_variogram(panels, is_synthetic=self._inner.is_synthetic)

    def __str__(self) -> str:
        return self.table.to_string(index=False)


def sample_numbers(variables: Sequence[LinkResiduals]) -> list[Array]:
    """For each variable, a number per value that is the same for all values of one sample.

    A row is a sample. So are all rows at one place, if no variable is there twice.
    """
    codes = place_codes(np.vstack([variable.sites.metric for variable in variables]))
    by_variable = np.split(codes, np.cumsum([len(variable.rows) for variable in variables])[:-1])
    counts = [np.bincount(places, minlength=len(codes)) for places in by_variable]
    is_repeated = np.max(counts, axis=0) > 1
    return [
        np.where(is_repeated[places], len(codes) + variable.rows, places)
        for places, variable in zip(by_variable, variables, strict=True)
    ]


def of_variables(variables: Sequence[LinkResiduals], binning: Binning) -> BinnedCrossVariogram:
    """Bin every pair of variables."""
    samples, bins, pseudo = sample_numbers(variables), {}, set()
    for i, j in itertools.combinations_with_replacement(range(len(variables)), 2):
        first, second = variables[i], variables[j]
        _, in_first, in_second = np.intersect1d(samples[i], samples[j], return_indices=True)
        if i == j:
            bins[i, j] = of_residuals(first, binning).bins
        elif len(in_first) >= min(_FEWEST_SHARED, len(first.values), len(second.values)):
            values = first.values[in_first], second.values[in_second]
            bins[i, j] = _classical(*values, first.sites.metric[in_first], binning)
        else:
            pseudo.add((i, j))
            bins[i, j] = _pseudo(first, second, ~np.isin(samples[j], samples[i]), binning)
    return BinnedCrossVariogram(
        tuple(variable.label for variable in variables),
        variables[0].sites.distance_unit,
        binning,
        bins,
        frozenset(pseudo),
        np.array([variable.values.std() for variable in variables]),
        variables[0].sites.are_synthetic,
    )


def _classical(first: Array, second: Array, places: Array, binning: Binning) -> Bins:
    """Half the mean product of two variables' differences, between samples that have both."""
    sums = binning.sums(places, lambda i, j: [(first[i] - first[j]) * (second[i] - second[j])])
    pairs, _, products = sums
    return Bins.of(binning, sums, products / np.maximum(pairs, 1) / 2)


def _pseudo(first: LinkResiduals, second: LinkResiduals, unshared: Array, binning: Binning) -> Bins:
    """Half the mean squared difference between one variable here and the other there.

    Only the `unshared` samples of the second count, since a sample paired with itself would bring
    in the cross nugget.
    """
    first_spread, second_spread = first.values.std(), second.values.std()
    u, v = first.values / first_spread, second.values[unshared] / second_spread
    sums = binning.sums(
        first.sites.metric,
        lambda i, j: [u[i] ** 2 + v[j] ** 2, u[i] * v[j]],
        second.sites.metric[unshared],
    )
    pairs, _, squares, products = sums
    # Differences cancel noise only between variables that rise together, so one may be turned over.
    nearness = np.arange(1, binning.size + 1) ** -2.0
    sign = 1 if (products * nearness).sum() >= 0 else -1
    gamma = (sign * squares / 2 - products) / np.maximum(pairs, 1)
    return Bins.of(binning, sums, first_spread * second_spread * gamma)
