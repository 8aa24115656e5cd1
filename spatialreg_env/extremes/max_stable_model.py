"""The max-stable process behind a `MaxStableFit`, and its margins at any sites."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import geopandas
import numpy as np
import pandas as pd
import shapely

from spatialreg_env._common import Array
from spatialreg_env.data.places import locate
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, OptionError, some
from spatialreg_env.extremes.gev_model import GEVModel
from spatialreg_env.extremes.maxima import Maxima
from spatialreg_env.extremes.parameters import ParameterSpace
from spatialreg_env.extremes.processes import MaxStableProcess
from spatialreg_env.extremes.uncertainty import SandwichErrors
from spatialreg_env.prediction.transform import Transform
from spatialreg_env.space.sites import Sites

# A table of places, the names of one or more stations, or None for all stations.
SiteChoice: TypeAlias = pd.DataFrame | Iterable[Hashable] | Hashable | None

# μ, log σ and ξ of the unit Fréchet distribution.
_UNIT_FRECHET = np.array([1.0, 0.0, 1.0])


class SiteMargins(NamedTuple):
    """Some sites as a table and as `places`, with the rows μ, log σ and ξ of their
    GEVs. Those describe the values after the `transform`.
    """

    table: pd.DataFrame
    places: Sites
    params: Array
    transform: Transform


@dataclass(frozen=True, repr=False, eq=False)
class MaxStableModel:
    """A process fitted to some maxima. Its parameters are at `position` in their `space`."""

    maxima: Maxima
    space: ParameterSpace
    position: Array
    errors: SandwichErrors
    method: str
    llf: float
    converged: bool
    notes: tuple[str, ...]

    @property
    def process(self) -> MaxStableProcess:
        """The kind of model."""
        return self.space.process

    @property
    def params(self) -> dict[str, float]:
        """All parameters, the fixed ones too."""
        return self.space.params(self.position)

    def has_same_data(self, other: "MaxStableModel") -> bool:
        """Whether both were fitted to the same values on the Gumbel scale, in as many pairs."""
        values, other_values = (np.sort(model.maxima.gumbel, axis=None) for model in (self, other))
        return (
            len(self.space.lags) == len(other.space.lags)
            and values.shape == other_values.shape
            and np.allclose(values, other_values, equal_nan=True)
        )

    def margins_at(self, sites: SiteChoice, regression: GEVModel | None) -> SiteMargins:
        """The margins from a GEV regression, the given one or the fit's; or else each station's."""
        if regression is None and isinstance(self.maxima.margins, GEVModel):
            regression = self.maxima.margins
        if isinstance(sites, pd.DataFrame):
            if regression is None:
                raise OptionError(
                    "A table of sites needs margins= from extremes.gev. Or give the names of "
                    "stations."
                )
            return self._regression_margins(sites, regression)
        stations = self._station_positions(sites)
        station_sites = self.maxima.network.sites[stations]
        axes = station_sites.names or ("x", "y")
        table = pd.DataFrame(station_sites.xy, columns=axes)
        table["station"] = self.maxima.network.stations[stations]
        if station_sites.crs is not None:
            points = shapely.points(station_sites.xy)
            table = geopandas.GeoDataFrame(table, geometry=points, crs=station_sites.crs)
        if regression is None:
            params = np.column_stack([self._station_params(station) for station in stations])
            return SiteMargins(table, station_sites, params, Transform())
        if lacking := regression.covariates - set(axes):
            raise OptionError(
                f"The margins depend on {some(sorted(lacking))}. Give the sites as a table that "
                "has it."
            )
        return self._regression_margins(table, regression)

    def _station_params(self, station: int) -> Array:
        if self.maxima.margins == "frechet":
            return _UNIT_FRECHET
        return self.maxima.station_fits[station].params

    def _regression_margins(self, sites: pd.DataFrame, regression: GEVModel) -> SiteMargins:
        params = regression.params_at(sites)
        places = locate(self.maxima.network.sites, sites)
        if np.isnan(params).any():
            raise DataError(
                "Some sites lack a covariate of the margins. Fill it, or drop those sites."
            )
        if len(np.unique(places.xy, axis=0)) < len(sites):
            raise DataError(
                "The table has several rows for one place. Give each site once, with one block's "
                "covariates."
            )
        return SiteMargins(sites, places, params, regression.transform)

    def _station_positions(self, names: SiteChoice) -> Array:
        position_of = {label_of(name): i for i, name in enumerate(self.maxima.network.stations)}
        if names is None:
            labels = list(position_of)
        else:
            labels = list(dict.fromkeys(map(label_of, np.ravel(np.asarray(names)))))
        absent = [label for label in labels if label not in position_of]
        if absent or not labels:
            raise OptionError(
                f"The fit has no station {some(absent)}. It has: {some(position_of, 12)}."
            )
        return np.array([position_of[label] for label in labels])
