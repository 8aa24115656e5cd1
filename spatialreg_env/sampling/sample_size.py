"""The size of the next survey."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from spatialreg_env._common import Array
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.data.boundary import BoundaryLike, read_boundary_around
from spatialreg_env.data.places import require_sites
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import DataError, OptionError, number, probability, some
from spatialreg_env.formula.syntax import Name
from spatialreg_env.geostat.link_residuals import link_residuals
from spatialreg_env.geostat.problem import SampleLayout
from spatialreg_env.geostat.sample_variogram import of_residuals
from spatialreg_env.geostat.variogram_fit import fit_variogram
from spatialreg_env.lattice.autocorrelation import by_style
from spatialreg_env.lattice.values import match
from spatialreg_env.lattice.weights import Weights, spatial_weights
from spatialreg_env.reading.outlines import opened_boundary
from spatialreg_env.reading.sources import FilePath
from spatialreg_env.regression.fitting import fit_trend
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.sampling.curves import SIZES, TrialGrids, half_width, size_for
from spatialreg_env.sampling.effective_size import effective_sample_size
from spatialreg_env.sampling.equivalent_size import equivalent_size
from spatialreg_env.sampling.size_result import GOAL_LABELS, SampleSize, SizeEstimates
from spatialreg_env.space.crs import CRSLike, metres_per_unit, reproject
from spatialreg_env.space.geometry import without_z
from spatialreg_env.space.outlines import reproject_shapes
from spatialreg_env.space.sites import Sites


def recommend_sample_size(
    data: pd.DataFrame,
    values: str | Sequence[str],
    *,
    w: Weights | None = None,
    precision: float | Mapping[str, float] | None = None,
    confidence: float = 0.95,
    kriging_error: float | Mapping[str, float] | None = None,
    boundary: BoundaryLike | FilePath | None = None,
    shift: float = 0.0,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> SampleSize:
    """Estimate from the present samples how many the next survey needs.

    The present mean, variance and variogram are taken as true of the area, so samples that favour
    hot spots bias the answer.

    Parameters
    ----------
    data
        The present samples, with their places.
    values
        The contaminant's column, or a list of several.
    w
        The neighbours for Moran's I, which by default are Delaunay's.
    precision
        The wanted half-width of the interval for the area's mean, as a share of that mean: 0.1 is
        within 10 %. It is one number, or a dictionary by contaminant.
    confidence
        The level of that interval.
    kriging_error
        The wanted mean standard deviation of a new sample about a kriged map, in measured units. It
        is one number, or a dictionary by contaminant.
    boundary
        The area to survey, as polygons, a table of corners or a file. By default it is the samples'
        convex hull.
    shift
        A constant, in the samples' unit, that is added before the Box-Cox transform to get past
        zeros.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    SampleSize
        Its `needed` has the size that reaches each target, `curve` the errors by size,
        `n_equivalent` what the present samples are worth, and `n` the largest effective sample
        size.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> plan = sre.recommend_sample_size(soil, "zinc", precision=0.1)
    >>> plan.needed["mean_random"].to_dict()
    {'zinc': 238.0}
    """
    if isinstance(values, str):
        values = [values]
    names = [] if values is None else list(dict.fromkeys(values))
    if not names:
        raise OptionError("values is empty. Name the column of at least one contaminant.")
    probability("confidence", confidence)
    relative = _per_contaminant("precision", precision, names)
    if (relative >= 1).any():
        raise OptionError("precision is a share of the mean, below 1: 0.1 means within 10 %.")
    targets = pd.DataFrame({"mean_random": relative, "mean_spread": relative})
    targets["kriging_error"] = _per_contaminant("kriging_error", kriging_error, names)
    sites = require_sites(require_frame(data), coords, crs)
    if sites.ignores_z:
        data = without_z(data)
    w = spatial_weights(data, "delaunay", coords=coords, crs=crs) if w is None else w
    area, places = _area_to_survey(boundary, sites)
    grids = TrialGrids(area)
    plans, n_equivalent = {}, {}
    for name in names:
        transformed = fit_trend(f"boxcox({Name(name)}) ~ 1", data, shift, coords, crs)
        plans[name] = _plan_for(transformed, w, grids, targets.loc[name], confidence)
        sampled = places[transformed.sample.rows.used[~sites.missing]]
        n_equivalent[name] = equivalent_size(plans[name].variogram, sampled, area)
    notes = [f"{name}: {note}" for name, plan in plans.items() for note in plan.notes]
    if boundary is None:
        notes.append("With no boundary given, the area is the samples' convex hull.")
    tables = [plan.effective_sizes for plan in plans.values()]
    curves = [plan.curve for plan in plans.values()]
    estimates = SizeEstimates(
        table=pd.concat(tables, keys=names, names=["contaminant"]),
        curve=pd.concat(curves, keys=names, names=["contaminant"]),
        needed=pd.DataFrame([plan.needed for plan in plans.values()], index=names, dtype=float),
        n_equivalent=pd.Series(n_equivalent, name="n_equivalent").round().clip(lower=1),
        targets=targets,
        confidence=confidence,
        units={name: plan.unit for name, plan in plans.items()},
        notes=tuple(notes),
        is_synthetic=sites.are_synthetic,
    )
    return SampleSize(estimates)


class _ContaminantPlan(NamedTuple):
    effective_sizes: pd.DataFrame
    curve: pd.DataFrame
    needed: dict[str, float]
    unit: str | None
    notes: list[str]
    variogram: VariogramModel


def _plan_for(
    transformed: RegressionModel,
    w: Weights,
    grids: TrialGrids,
    targets: pd.Series,
    confidence: float,
) -> _ContaminantPlan:
    """One contaminant's sizes, from the fit of a constant to its Box-Cox transform."""
    effective_sizes = _effective_sizes(transformed, w)
    measured = transformed.sample.response.measured
    model = _variogram(transformed, effective_sizes.iloc[0])
    at_random = half_width(measured.std(ddof=1) / abs(measured.mean()), SIZES, confidence)
    curve = pd.DataFrame(
        {
            "mean_random": at_random,
            "mean_spread": at_random * np.sqrt(grids.stratified_share(model)),
            "kriging_error": grids.kriging_error(model),
        },
        index=pd.Index(SIZES, name="n"),
    )
    needed = {
        goal: size_for(targets[goal], curve[goal].to_numpy()) for goal in targets.dropna().index
    }
    notes = [*transformed.sample.notes, *model.notes]
    notes += [_out_of_reach(goal, curve, model) for goal in needed if np.isnan(needed[goal])]
    return _ContaminantPlan(effective_sizes, curve, needed, transformed.quantity.unit, notes, model)


def _per_contaminant(
    argument: str, given: float | Mapping[str, float] | None, names: list[str]
) -> pd.Series:
    if given is None:
        return pd.Series(np.nan, index=names)
    by_name = dict(given) if isinstance(given, Mapping | pd.Series) else dict.fromkeys(names, given)
    if set(by_name) != set(names):
        raise OptionError(f"{argument}= names {some(by_name)}. Give one for each of {some(names)}.")
    return pd.Series({name: number(argument, by_name[name], above=0) for name in names})


def _area_to_survey(
    boundary: BoundaryLike | FilePath | None, sites: Sites
) -> tuple[shapely.Geometry, Array]:
    """The area and the samples' places in it, in the unit in which distances are measured."""
    placed = sites[~sites.missing]
    if boundary is None:
        hull = shapely.MultiPoint(placed.plane).convex_hull
        if hull.area == 0:
            raise DataError("The samples lie on a line, and enclose no area. Give boundary=.")
        return hull, placed.plane
    area = read_boundary_around(opened_boundary(boundary, sites.crs), sites.crs)
    area.warn_if_apart(placed.xy, sites.crs)
    if sites.crs is None or area.crs is None:
        # Samples without a CRS are measured in the boundary's coordinates, as they were given.
        return reproject_shapes(np.array([area.shape]), area.crs, area.given_crs)[0], placed.xy
    factor = metres_per_unit(area.crs) / metres_per_unit(sites.crs)
    places = factor * reproject(placed.xy, sites.crs, area.crs)
    return shapely.transform(area.shape, lambda xy: factor * xy), places


def _effective_sizes(transformed: RegressionModel, w: Weights) -> pd.DataFrame:
    """Moran's I under each style of weights, and the effective sample size that it gives."""
    matched = match(transformed, w)
    tests = by_style(matched)
    samples = transformed.nobs - matched.visits.repeats
    sizes = [round(effective_sample_size(samples, rho)) for rho in tests["statistic"].clip(0, 1)]
    return pd.DataFrame(
        {
            "samples": samples,
            "lambda": transformed.sample.response.box_cox,
            "moran": tests["statistic"],
            "pvalue": tests["pvalue"],
            "n_star": sizes,
        }
    )


def _variogram(transformed: RegressionModel, moran_test: pd.Series) -> VariogramModel:
    """The variogram of the measured values, since the targets are in their units."""
    measured = transformed.sample.response.measured
    if moran_test["pvalue"] > 0.05 or moran_test["moran"] < 0:
        # A curve can be fitted to noise, and would promise savings that are not there.
        note = (
            "there is no clear autocorrelation, so spreading the samples is taken to gain nothing."
        )
        return VariogramModel(
            "spherical", psill=0.0, range=1.0, nugget=measured.var(ddof=1), notes=(note,)
        )
    residuals = link_residuals(transformed)._replace(values=measured - measured.mean())
    binning = SampleLayout(residuals.sites.metric).binning()
    return fit_variogram("spherical", of_residuals(residuals, binning).bins)


def _out_of_reach(goal: str, curve: pd.DataFrame, model: VariogramModel) -> str:
    note = f"{SIZES[-1]:,} samples reach only {curve[goal].iloc[-1]:.3g} ({GOAL_LABELS[goal]})."
    if goal == "kriging_error":
        note += f" The nugget keeps the error above {np.sqrt(model.nugget):.3g} for any number."
    return note
