"""The total area over a limit, with an interval from conditional simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, Printable, chunks
from spatialreg_env.errors import DataError, number, probability, whole_number
from spatialreg_env.mapping.maps import locate_grid, model_to_map
from spatialreg_env.prediction.areas import correlation_at, evenly
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.space.crs import linear_unit, reproject

_MOST_JOINT = 3500


@dataclass(frozen=True, repr=False, eq=False)
class ExceedanceArea(Printable):
    """`area` is the expected area over the limit, out of `total`, in `unit`."""

    area: float
    lower: float
    upper: float
    total: float
    unit: str | None
    interval: float
    _draws: Array
    _title: str

    @property
    def share(self) -> float:
        """The expected share of the total."""
        return self.area / self.total

    @property
    def draws(self) -> Array:
        """The area in each simulation."""
        return self._draws.copy()

    def __str__(self) -> str:
        factor, unit = (
            (1e-4, " ha")
            if self.unit == "m²" and self.total > 1e4
            else (1, f" {self.unit or ''}".rstrip())
        )
        area, lower, upper, total = (
            f"{factor * v:,.4g}" if factor * v < 1e4 else f"{factor * v:,.0f}"
            for v in (self.area, self.lower, self.upper, self.total)
        )
        return (
            f"Area where {self._title}: {area} of {total}{unit} ({self.share:.1%})\n"
            f"{100 * self.interval:g} % interval {lower} to {upper}{unit}, from "
            f"{len(self._draws):,} simulations"
        )


def exceedance_area(
    fit: Predictor,
    grid: pd.DataFrame,
    *,
    limit: float,
    interval: float = 0.9,
    draws: int = 1000,
    seed: int | None = 0,
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> ExceedanceArea:
    """The area of a grid's cells in which a sample would exceed the limit, with an interval.

    A map's probabilities give the expected area, but no interval, since neighbouring cells err
    together. Here whole maps are drawn given the samples. The arguments are those of `predict_map`.
    Cells that cannot be predicted count neither in the area nor in the total.
    """
    interval, draws = probability("interval", interval), whole_number("draws", draws, least=20)
    model = model_to_map(fit)
    grid, raster, map_crs = locate_grid(model, grid, coords, crs)
    if map_crs is not None and map_crs.is_geographic:
        raise DataError(
            "The grid is in degrees, so its cells differ in area. Make it with grid(boundary, "
            "cell=…)."
        )
    limit = number("limit", limit)
    model.check_request(limit, link_scale=False)
    model.warn_of_area_errors()
    targets = model.read_targets(grid, for_samples=True)
    distribution = model.distribution_at(targets)
    model.warn_of_unreached(targets, np.isnan(distribution.eta))
    chance = distribution.exceedance(limit)
    known = np.flatnonzero(~np.isnan(chance))
    if len(known) == 0:
        raise DataError("No cell can be predicted, so there is no area. See the warnings.")
    xy = np.column_stack([raster.x[raster.columns], raster.y[raster.rows]])
    some = known[evenly(xy[known], _MOST_JOINT)]
    shares = _simulate(
        distribution[some],
        correlation_at(model, targets.take(some)),
        limit,
        draws,
        len(known),
        seed,
    )
    # On a large grid the simulated cells are a subset; all of them give the expected value.
    shares = np.clip(shares + chance[known].mean() - chance[some].mean(), 0, 1)
    total, quantity = (
        len(known) * raster.width * raster.height / _stretch(xy[some], map_crs),
        model.quantity,
    )
    lower, upper = total * np.quantile(shares, [0.5 - interval / 2, 0.5 + interval / 2])
    return ExceedanceArea(
        float(total * chance[known].mean()),
        float(lower),
        float(upper),
        total,
        None if map_crs is None else f"{linear_unit(map_crs)}²",
        interval,
        total * shares,
        f"{quantity.name} exceeds {limit:g}" + f" {quantity.unit}" * bool(quantity.unit),
    )


def _stretch(xy: Array, crs: Any) -> float:
    """How much the projection enlarges areas, if that is over 1 %, as it is for Web Mercator."""
    if crs is None or not crs.is_projected:
        return 1.0
    import pyproj

    lonlat = reproject(xy[:: 1 + len(xy) // 200], crs, crs.geodetic_crs)
    stretch = 1 / np.mean(1 / np.array(pyproj.Proj(crs).get_factors(*lonlat.T).areal_scale))
    return float(stretch) if abs(stretch - 1) > 0.01 else 1.0


def _simulate(
    distribution: Predictive,
    correlation: Array,
    limit: float,
    draws: int,
    cells: int,
    seed: int | None,
) -> Array:
    """The share of cells over the limit in each draw."""
    random, size = np.random.default_rng(seed), len(correlation)
    try:
        root = np.linalg.cholesky(correlation + 1e-8 * np.eye(size))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(np.maximum(values, 0))
    centred, shares = distribution._centred(), np.empty(draws)
    low, high = centred._range
    for part in chunks(draws, size, 300_000):
        count = part.stop - part.start
        doubt = (
            np.ones((count, 1))
            if np.isinf(centred.df)
            else centred.df / random.chisquare(centred.df, (count, 1))
        )
        errors = np.sqrt(doubt * centred._eta_variance) * (
            random.standard_normal((count, size)) @ root.T
        )
        eta = centred.eta + np.clip(
            errors, 0.999 * (low - centred.eta), 0.999 * (high - centred.eta)
        )
        y = centred.transform.forward(np.array([[float(limit)]]))
        with np.errstate(all="ignore"):
            chance = centred.noise.tail(
                y, centred.link.inverse(eta), doubt * centred.dispersion + 1e-300, upper=True
            )
        # Given the field, cells exceed independently, which matters only on a small grid.
        scatter = np.sqrt((chance * (1 - chance)).mean(axis=1) / cells)
        shares[part] = chance.mean(axis=1) + scatter * random.standard_normal(count)
    return shares
