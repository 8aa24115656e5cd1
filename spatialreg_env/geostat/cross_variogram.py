"""Direct and cross-variograms of several variables, and a coregionalisation through them."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import optimize

from spatialreg_env._common import Array, Printable
from spatialreg_env.covariance.correlation import kernel_name
from spatialreg_env.covariance.model import Coregionalization
from spatialreg_env.errors import DataError, FitWarning, warn
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.geostat.link_residuals import LinkResiduals
from spatialreg_env.geostat.sample_variogram import bins_of, of_residuals
from spatialreg_env.geostat.variogram_fit import Bins, Search, with_held

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# With fewer shared samples than this, the classical cross-variogram is too noisy to use.
_FEWEST_SHARED = 30
# Fitted matrices are shrunk this much towards their diagonals, so that no two variables are
# taken as exact copies.
_SHRINK = 0.01


def sample_ids(variables: Sequence[LinkResiduals]) -> list[Array]:
    """For each variable, a number per value that is the same for all values of one sample.

    A row is a sample. So are all rows at one place, if no variable is there twice.
    """
    codes = np.unique(np.vstack([own.sites.xy for own in variables]), axis=0, return_inverse=True)[
        1
    ].ravel()
    parts = np.split(codes, np.cumsum([len(own.rows) for own in variables])[:-1])
    repeated = np.max([np.bincount(part, minlength=len(codes)) for part in parts], axis=0) > 1
    return [
        np.where(repeated[part], len(codes) + own.rows, part)
        for part, own in zip(parts, variables, strict=True)
    ]


@dataclass(frozen=True, repr=False, eq=False)
class CrossVariogram(Printable):
    """A sample variogram for each pair of `labels`.

    Two variables that share few samples get a pseudo cross-variogram (Myers 1991), which rises
    like the classical one but from an arbitrary level.
    """

    labels: tuple[str, ...]
    distance_unit: str | None
    _binning: Binning
    _bins: Mapping[tuple[int, int], Bins]
    _pseudo: frozenset[tuple[int, int]]
    _spreads: Array
    _is_synthetic: bool

    @property
    def table(self) -> pd.DataFrame:
        """The columns of a variogram for each `first` and `second`, and whether it is `pseudo`."""
        names = ["pairs", "distance", "gamma"] + ["direction"] * bool(self._binning.directions)
        return pd.concat(
            (
                pd.DataFrame(
                    {"first": self.labels[i], "second": self.labels[j]}
                    | {name: getattr(bins, name) for name in names}
                    | {"pseudo": (i, j) in self._pseudo}
                )
                for (i, j), bins in self._bins.items()
            ),
            ignore_index=True,
        )

    def fit(
        self,
        name: str,
        *,
        range: float | None = None,
        shape: float | None = None,
        angle: float | None = None,
        ratio: float | None = None,
    ) -> Coregionalization:
        """Fit a linear model of coregionalisation, holding any parameter that is given."""
        given = {"range": range, "shape": shape, "angle": angle, "ratio": ratio}
        model = self._fit(
            kernel_name(name, kind="Coregionalization"),
            {k: v for k, v in given.items() if v is not None},
        )
        for note in model.notes:
            warn(note, FitWarning)
        return model

    def _fit(self, name: str, held: Mapping[str, float]) -> Coregionalization:
        """Both matrices are fitted through their Cholesky factors, so they cannot be invalid."""
        size = len(self.labels)
        if any(bins.are_too_few for (i, j), bins in self._bins.items() if i == j):
            raise DataError(
                "A variable has too few pairs to fit a variogram. Give a Coregionalization as "
                "model=."
            )
        with_held(name, {"psill": 1.0, "range": 1.0, **held})
        usable = {pair: bins for pair, bins in self._bins.items() if not bins.are_too_few}
        search, lower = Search(name, self._bins[0, 0], held), np.tril_indices(size)
        scales = np.outer(self._spreads, self._spreads)

        def matrices(values: Array) -> Array:
            factors = np.zeros((2, size, size))
            factors[:, lower[0], lower[1]] = values.reshape(2, -1)
            return factors @ factors.transpose(0, 2, 1)

        def unit_rise(geometry: Mapping[str, float]) -> float:
            return float(self._bins[0, 0].rise(name, geometry).max())

        def misfits(values: Array) -> Array:
            geometry = search.geometry(values[: len(search.steps)])
            (nugget, psill), parts, unit = (
                matrices(values[len(search.steps) :]),
                [],
                unit_rise(geometry),
            )
            for pair, bins in usable.items():
                root = bins.root_weights
                misfit = bins.gamma / scales[pair] - psill[pair] * bins.rise(name, geometry) / unit
                level = (
                    np.average(misfit, weights=root**2) if pair in self._pseudo else nugget[pair]
                )
                parts.append(root * (misfit - level))
            # Cross terms that no pair speaks of are drawn to 0.
            parts += [
                [nugget[pair]] for pair in self._bins if pair in self._pseudo or pair not in usable
            ]
            return np.concatenate(
                [*parts, [psill[pair] for pair in self._bins if pair not in usable]]
            )

        factors = np.tile(np.sqrt(0.5) * np.eye(size)[lower], 2)
        limits = tuple(np.transpose([*search.bounds(), *[(-np.inf, np.inf)] * len(factors)]))
        starts = [np.append(np.full(len(search.steps), place), factors) for place in (0.3, 0.6)]
        best = min(
            (
                optimize.least_squares(misfits, start, bounds=limits, max_nfev=80)
                for start in starts
            ),
            key=lambda r: r.cost,
        ).x
        position = best[: len(search.steps)]
        nugget, psill = (
            matrices(best[len(position) :]) * scales * (1 - _SHRINK * (1 - np.eye(size)))
        )
        unit = search.model(position, 1.0, 0.0)
        options = {key: getattr(unit, key) for key in ("range", "shape", "angle", "ratio", "notes")}
        return Coregionalization(
            name, psill=psill / unit_rise(search.geometry(position)), nugget=nugget, **options
        )

    def plot(self, model: Coregionalization | str | None = None) -> "Figure":
        """Draw a panel per pair, and through them a model, or one fitted by name."""
        from spatialreg_env.plot.variograms import plot_cross_variogram

        return plot_cross_variogram(
            self,
            model if model is None or isinstance(model, Coregionalization) else self.fit(model),
        )

    def __str__(self) -> str:
        return self.table.to_string(index=False)


def of_variables(
    variables: Sequence[LinkResiduals], places: Sequence[Array], binning: Binning
) -> CrossVariogram:
    """Bin every pair of variables."""
    ids, spreads = sample_ids(variables), np.array([own.values.std() for own in variables])
    bins, pseudo = {}, set()
    for i, j in itertools.combinations_with_replacement(range(len(variables)), 2):
        first, second = variables[i].values, variables[j].values
        _, here, there = np.intersect1d(ids[i], ids[j], return_indices=True)
        if i == j:
            bins[i, j] = of_residuals(variables[i], binning)._bins
        elif len(here) >= min(_FEWEST_SHARED, len(first), len(second)):
            bins[i, j] = _classical(first[here], second[there], places[i][here], binning)
        else:
            pseudo.add((i, j))
            bins[i, j] = _pseudo(first, second, places[i], places[j], ids[i], ids[j], binning)
    labels, unit = tuple(own.label for own in variables), variables[0].sites.distance_unit
    return CrossVariogram(
        labels, unit, binning, bins, frozenset(pseudo), spreads, variables[0].sites.are_synthetic
    )


def _classical(first: Array, second: Array, places: Array, binning: Binning) -> Bins:
    sums = binning.sums(places, lambda a, b: [(first[a] - first[b]) * (second[a] - second[b])])
    return bins_of(binning, sums, sums[2] / np.maximum(sums[0], 1) / 2)


def _pseudo(
    first: Array,
    second: Array,
    here: Array,
    there: Array,
    ids: Array,
    their_ids: Array,
    binning: Binning,
) -> Bins:
    # A sample paired with itself would bring in the cross nugget.
    apart = ~np.isin(their_ids, ids)
    u, v = first / first.std(), second[apart] / second.std()
    sums = binning.sums(here, lambda a, b: [u[a] ** 2 + v[b] ** 2, u[a] * v[b]], there[apart])
    # Differences cancel noise only between variables that rise together, so one may be turned over.
    nearness = np.arange(1, binning.size + 1) ** -2.0
    sign = 1 if (sums[3] * nearness).sum() >= 0 else -1
    gamma = (sign * sums[2] / 2 - sums[3]) / np.maximum(sums[0], 1)
    return bins_of(binning, sums, first.std() * second.std() * gamma)
