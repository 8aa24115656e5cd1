"""The volume of soil over a limit, and its masses, with intervals from joint draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from pyproj import CRS

from spatialreg_env._common import Array, Printable, chunks, paragraphs, text_table
from spatialreg_env.errors import DataError, number, probability, whole_number
from spatialreg_env.mapping.cell_draws import USUAL_DRAWS, VALUES_AT_ONCE, with_rivals_gap
from spatialreg_env.mapping.locating import cell_centres, locate_grid
from spatialreg_env.mapping.maps import model_to_map
from spatialreg_env.mapping.masses import contaminant_scale, densities_of
from spatialreg_env.mapping.raster import Layers
from spatialreg_env.mapping.volumes import cell_volumes, volume_unit
from spatialreg_env.prediction.areas import evenly
from spatialreg_env.prediction.interface import PredictiveDistribution
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.prediction.simulation import seeded
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.space.crs import CRSLike

# Of a larger grid an even subset is drawn. Fewer cells make an interval a little wider.
_DRAWN_CELLS = 3500
_MOST_DRAWN_CELLS, _CELLS_PER_SAMPLE = 60_000, 6
# What is summed: the column of its expected value, and the start of those of its interval.
_SUMS = {
    "volume": "",
    "soil_mass": "soil_mass_",
    "contaminant_mass": "contaminant_mass_",
    "contaminant_mass_over": "contaminant_mass_over_",
}


@dataclass(frozen=True, repr=False, eq=False)
class ExceedanceVolume(Printable):
    """This is the volume over a limit with its interval, and the result of `exceedance_volume`.

    `table` has a row for each layer, and `overall` the same figures for all layers together. With a
    density they include `soil_mass`, the tonnes over the limit; `contaminant_mass`, which is in all
    the soil; and `contaminant_mass_over`, which is in that over the limit.

    Attributes
    ----------
    volume
        The expected volume in which a sample would exceed the limit.
    lower
        The lower end of its interval.
    upper
        The upper end of its interval.
    total
        The volume of all cells that could be predicted.
    unit
        The unit of those volumes, such as "m³", if the CRS tells.
    mass_unit
        The unit of the contaminant's masses, if there are any.
    interval
        The probability of the intervals.
    """

    volume: float
    lower: float
    upper: float
    total: float
    unit: str | None
    mass_unit: str | None
    interval: float
    _table: pd.DataFrame
    _overall: pd.Series
    _draws: Array
    _title: str

    @property
    def share(self) -> float:
        """This is the expected share of the total volume that is over the limit."""
        return self.volume / self.total

    @property
    def table(self) -> pd.DataFrame:
        """This table has the figures of each layer, from its `top` to its `bottom`.

        The layers' intervals do not add up to that of the whole.
        """
        return self._table.copy()

    @property
    def overall(self) -> pd.Series:
        """These are the figures of all layers together."""
        return self._overall.copy()

    @property
    def draws(self) -> Array:
        """This array has the volume over the limit in each simulation."""
        return self._draws.copy()

    def __str__(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        heading = (
            f"Volume where {self._title}: {_figure(self.volume)} of {_figure(self.total)}{unit} "
            f"({self.share:.1%})\n{100 * self.interval:g} % interval {_figure(self.lower)} to "
            f"{_figure(self.upper)}{unit}, from {len(self._draws):,} simulations"
        )
        titles = {"volume": f"Over the limit{',' if unit else ''}{unit}"}
        if "soil_mass" in self._overall:
            titles["soil_mass"] = "The same, t"
        if "contaminant_mass" in self._overall:
            titles["contaminant_mass"] = f"Contaminant in all soil, {self.mass_unit}"
        rows = [(f"{row['top']:g} to {row['bottom']:g}", row) for _, row in self._table.iterrows()]
        cells = [
            [label, *(_with_interval(row, name) for name in titles)]
            for label, row in [*rows, ("All", self._overall)]
        ]
        return paragraphs(heading, text_table(["Depth", *titles.values()], cells))


def _figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.12g}"


def _with_interval(row: pd.Series, name: str) -> str:
    lower, upper = (_figure(row[_SUMS[name] + end]) for end in ("lower", "upper"))
    return f"{_figure(row[name])} ({lower} to {upper})"


def exceedance_volume(
    fit: Predictor,
    grid: pd.DataFrame,
    *,
    limit: float,
    density: float | str | None = None,
    interval: float = 0.9,
    draws: int = USUAL_DRAWS,
    seed: int | None = 0,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> ExceedanceVolume:
    """Estimate the volume of soil in which a sample would exceed a limit, in all and by layer.

    The intervals come from whole sites that are drawn given the samples. Cells that cannot be
    predicted count neither in the volume nor in the total.

    Parameters
    ----------
    fit
        A model that was fitted with `depth=`.
    grid
        Cells in layers, from `grid(boundary, cell=…, depths=[…])`, with the model's covariates.
    limit
        The limit, in the samples' unit. A cell counts as over it if a sample through its whole
        layer would be.
    density
        The soil's dry bulk density in t/m³ (the same as g/cm³), or the grid's column of it. With
        it, the result also has the masses of the soil and of the contaminant.
    interval
        The probability with which each interval holds the true figure.
    draws
        The number of sites to draw, which is at least 20.
    seed
        The seed of the random draws. The same seed gives the same result, and None a new one.
    coords
        The two coordinate columns of a grid without geometry, east first. By default they are those
        of the samples.
    crs
        The reference system of such a grid, which by default is that of the samples.

    Returns
    -------
    ExceedanceVolume
        It has the expected `volume`, its interval from `lower` to `upper`, the `total`, and a
        `table` by layer. Volumes are in the cube of the map's unit.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import shapely
    >>> import spatialreg_env as sre
    >>> random = np.random.default_rng(0)  # twenty synthetic cores, in which lead falls with depth
    >>> cores = pd.DataFrame(random.uniform(0, 100, (20, 2)).repeat(3, 0), columns=["x", "y"])
    >>> cores = cores.assign(top=[0, 1, 2] * 20, bottom=[1, 2, 3] * 20, synthetic=True)
    >>> cores["lead"] = random.lognormal(6 - cores["top"], 0.3)
    >>> model = sre.VariogramModel("spherical", psill=0.05, nugget=0.04, range=50, vertical_range=2)
    >>> fit = sre.krige(
    ...     "log(lead) ~ depth", cores, model=model, depth=("top", "bottom"), coords=("x", "y")
    ... )
    >>> cells = sre.grid(shapely.box(0, 0, 100, 100), cell=20, depths=[0, 1, 2, 3])
    >>> over = sre.exceedance_volume(fit, cells, limit=250, draws=50)
    >>> round(over.volume, -3), round(over.total)
    (10000.0, 30000)
    """
    request = VolumeRequest(
        number("limit", limit),
        density,
        probability("interval", interval),
        whole_number("draws", draws, least=20),
        seeded(seed),
    )
    model = model_to_map(fit).for_areas()
    model.check_request(request.limit, link_scale=False)
    return volume_over(model, grid, request, coords=coords, crs=crs)


class VolumeRequest(NamedTuple):
    """The checked arguments of `exceedance_volume`."""

    limit: float
    density: float | str | None
    interval: float
    draws: int
    random: np.random.Generator


def volume_over(
    model: Model,
    grid: pd.DataFrame,
    request: VolumeRequest,
    *,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> ExceedanceVolume:
    """`exceedance_volume` of a model."""
    grid, raster, map_crs = locate_grid(model, grid, coords, crs)
    volumes = cell_volumes(model, raster, map_crs)
    assert raster.layers is not None
    tonnes, mass_unit, per_tonne = None, None, np.nan
    if request.density is not None:
        tonnes = volumes * densities_of(request.density, grid, map_crs)
        mass_unit, per_tonne = contaminant_scale(model.quantity)
    model.warn_of_area_errors()
    targets = model.read_targets(grid, for_samples=True)
    distribution = model.distribution_at(targets)
    model.warn_of_unreached(targets, distribution.is_missing)
    counted = np.flatnonzero(distribution.is_valid)
    if len(counted) == 0:
        raise DataError("No cell can be predicted, so there is no volume. See the warnings.")
    layers = raster.layers._replace(position=raster.layers.position[counted])
    weights = {"volume": volumes[counted]}
    if tonnes is not None:
        weights["soil_mass"] = tonnes[counted]
        if mass_unit is not None:
            of_contaminant = per_tonne * tonnes[counted]
            weights |= dict.fromkeys(["contaminant_mass", "contaminant_mass_over"], of_contaminant)
    cells = _Cells(targets.take(counted), distribution[counted], layers, weights)
    expected, drawn = _simulate(model, cells, cell_centres(raster)[counted], request)
    return _result(model, cells, expected, drawn, request, map_crs, mass_unit)


class _Cells(NamedTuple):
    """The cells that count, and what each holds of every sum when its chance or its value is 1."""

    targets: Targets
    distribution: PredictiveDistribution
    layers: Layers
    weights: dict[str, Array]

    def by_layer(self, name: str, rows: slice | Array = slice(None)) -> Array:
        """The matrix that takes values of these rows to a sum for each layer."""
        is_in_layer = self.layers.position[rows, None] == np.arange(len(self.layers.top))
        return self.weights[name][rows, None] * is_in_layer

    def sums(self, name: str, values: float | Array) -> Array:
        """Each layer's sum over all cells."""
        weights = self.weights[name] * values
        return np.bincount(self.layers.position, weights, minlength=len(self.layers.top))


def _drawn_cells(model: Model, layers: Layers, xy: Array) -> Array:
    """An even subset of each layer. The layers take different cells, and so tell more together."""
    size, count = _DRAWN_CELLS, len(layers.top)
    if model.has_many_samples:
        size = int(np.clip(_CELLS_PER_SAMPLE * model.observed.count(), size, _MOST_DRAWN_CELLS))
    by_layer = [np.flatnonzero(layers.position == layer) for layer in range(count)]
    return np.concatenate(
        [
            rows[evenly(xy[rows], max(size // count, 50), offset=(layer + 0.5) / count)]
            for layer, rows in enumerate(by_layer)
        ]
    )


def _simulate(
    model: Model, cells: _Cells, xy: Array, request: VolumeRequest
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Of each sum, the expected value in each layer; and its draws, with a column for each."""
    limit, random, subset = request.limit, request.random, _drawn_cells(model, cells.layers, xy)
    summing = {name: cells.by_layer(name, subset) for name in cells.weights}
    parts: dict[str, list[Array]] = {name: [] for name in summing}
    noise_variances = []
    for part in chunks(request.draws, 1 if model.has_many_samples else len(subset), VALUES_AT_ONCE):
        for batch in model.area_draws(cells.targets.take(subset), part.stop - part.start, random):
            chances = batch.exceedance(limit).reshape(-1, len(subset))
            values = {"volume": chances, "soil_mass": chances}
            if "contaminant_mass" in summing:
                samples = batch.draw(random).reshape(chances.shape)
                values |= {"contaminant_mass": samples}
                values |= {"contaminant_mass_over": samples * (samples > limit)}
            for name, matrix in summing.items():
                parts[name].append(values[name] @ matrix)
            noise_variances.append((chances * (1 - chances)) @ summing["volume"] ** 2)

    chances, expected, drawn = cells.distribution.exceedance(limit), {}, {}
    # Given the field, cells exceed independently, which matters only on a small grid.
    noise_variance = np.vstack(noise_variances) * len(subset) / len(chances)
    noise = random.normal(0, np.sqrt(noise_variance)) / _at_least_tiny(
        summing["volume"].sum(axis=0)
    )
    gaps = random.standard_normal((request.draws, 1))
    for name in cells.weights.keys() & {"volume", "soil_mass"}:
        # The subset gives the spread of each layer's share, and all cells its expected value.
        total, of_subset = cells.sums(name, 1.0), _at_least_tiny(summing[name].sum(axis=0))
        expected[name] = cells.sums(name, chances)
        share = expected[name] / _at_least_tiny(total)
        shares = (
            (np.vstack(parts[name]) - chances[subset] @ summing[name]) / of_subset + share + noise
        )
        drawn[name] = total * np.clip(with_rivals_gap(model, shares, share, gaps), 0, 1)
    if "contaminant_mass" in summing:
        name, means = "contaminant_mass", cells.distribution.moments().mean
        expected[name] = cells.sums(name, means)
        to_all_cells = expected[name] / _at_least_tiny(means[subset] @ summing[name])
        drawn[name] = np.vstack(parts[name]) * to_all_cells
        over = np.vstack(parts["contaminant_mass_over"]) * to_all_cells
        share_over = over.sum(axis=0) / _at_least_tiny(drawn[name].sum(axis=0))
        expected["contaminant_mass_over"] = expected[name] * share_over
        drawn["contaminant_mass_over"] = over
    return expected, drawn


def _at_least_tiny(sums: Array) -> Array:
    """A layer in which no cell can be predicted has sums of 0."""
    return np.where(sums == 0, 1e-300, sums)


def _result(
    model: Model,
    cells: _Cells,
    expected: dict[str, Array],
    drawn: dict[str, Array],
    request: VolumeRequest,
    crs: CRS | None,
    mass_unit: str | None,
) -> ExceedanceVolume:
    layers, totals = cells.layers, cells.sums("volume", 1.0)
    # The last row is that of all layers together.
    columns = {
        "top": np.append(layers.top, layers.top.min()),
        "bottom": np.append(layers.bottom, layers.bottom.max()),
        "total": np.append(totals, totals.sum()),
    }
    levels = 0.5 + np.array([-0.5, 0.5]) * request.interval
    for name in cells.weights:
        columns[name] = np.append(expected[name], expected[name].sum())
        ends = np.quantile(np.column_stack([drawn[name], drawn[name].sum(axis=1)]), levels, axis=0)
        columns[_SUMS[name] + "lower"], columns[_SUMS[name] + "upper"] = ends
    table = pd.DataFrame(columns).rename_axis("layer")
    overall = table.iloc[-1].rename("all")
    return ExceedanceVolume(
        volume=float(overall["volume"]),
        lower=float(overall["lower"]),
        upper=float(overall["upper"]),
        total=float(overall["total"]),
        unit=volume_unit(crs),
        mass_unit=mass_unit,
        interval=request.interval,
        _table=table.iloc[:-1],
        _overall=overall,
        # A model may sort its draws.
        _draws=request.random.permutation(drawn["volume"].sum(axis=1)),
        _title=f"{model.quantity.name} exceeds {model.quantity.with_unit(request.limit)}",
    )
