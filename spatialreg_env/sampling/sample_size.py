"""The size of the next survey."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from spatialreg_env._common import WIDTH, Printable, notes_section, text_table
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.data.boundary import read_boundary
from spatialreg_env.data.places import require_sites
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import DataError, OptionError, number, probability, some
from spatialreg_env.formula.syntax import Name
from spatialreg_env.geostat.link_residuals import link_residuals
from spatialreg_env.geostat.neighbourhood import Neighbourhood
from spatialreg_env.geostat.task import Task
from spatialreg_env.geostat.variogram_fit import fit_variogram
from spatialreg_env.lattice.autocorrelation import by_style
from spatialreg_env.lattice.values import match
from spatialreg_env.lattice.weights import STYLES, Weights, spatial_weights
from spatialreg_env.regression.fitting import fit_trend
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.sampling.curves import SIZES, Survey, half_width, size_for
from spatialreg_env.sampling.effective_size import effective_sample_size
from spatialreg_env.space.crs import reproject
from spatialreg_env.space.sites import Sites

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PROMISE = (
    "That many independent samples would estimate the area's mean as well as the present ones do. "
    "It does not promise an equally good map from n* samples, nor that the mean is precise enough."
)
_GOALS = {"mean_random": "mean, random", "mean_spread": "mean, spread", "kriging_error": "map"}


@dataclass(frozen=True, repr=False, eq=False)
class SampleSize(Printable):
    """`n` is the largest effective sample size over contaminants and styles."""

    n: int
    confidence: float
    notes: tuple[str, ...]
    _table: pd.DataFrame
    _curve: pd.DataFrame
    _needed: pd.DataFrame
    _targets: pd.DataFrame
    _units: Mapping[str, str | None]
    _is_synthetic: bool

    @property
    def table(self) -> pd.DataFrame:
        """By contaminant and style: `samples`, Box-Cox `lambda`, `moran`, `pvalue` and `n_star`."""
        return self._table.copy()

    @property
    def curve(self) -> pd.DataFrame:
        """By contaminant and number of samples: the relative half-width of the mean's interval
        with samples at random (`mean_random`) or evenly spread (`mean_spread`), and the mean
        `kriging_error` in measured units.
        """
        return self._curve.copy()

    @property
    def needed(self) -> pd.DataFrame:
        """By contaminant: the samples that reach each stated target; NaN if out of reach."""
        return self._needed.copy()

    def plot(self) -> "Figure":
        """Draw the curves, with the targets."""
        from spatialreg_env.plot.sampling import plot_sample_size

        return plot_sample_size(self)

    def _goal(self, goal: str) -> str:
        """A column's heading, with the precision if all contaminants share it."""
        targets = self._targets[goal]
        shared = goal != "kriging_error" and targets.nunique() == 1
        return _GOALS[goal].replace(
            "mean", f"mean ± {100 * targets.iloc[0]:g} %" if shared else "mean"
        )

    def __str__(self) -> str:
        rows = [
            [
                str(name),
                f"{own['samples'].iloc[0]:,}",
                f"{own['lambda'].iloc[0]:.2f}",
                *(
                    f"{size} ({rho:.2f})"
                    for size, rho in zip(own["n_star"], own["moran"], strict=True)
                ),
            ]
            for name, own in self._table.groupby(level=0, sort=False)
        ]
        parts = [
            text_table(["n* (Moran's I)", "samples", "Box-Cox λ", *STYLES], rows),
            textwrap.fill(f"The largest effective sample size, n*, is {self.n}. {PROMISE}", WIDTH),
        ]
        if len(self._needed.columns):
            goals = [self._goal(goal) for goal in self._needed]
            rows = [
                [str(name), *("out of reach" if np.isnan(n) else f"{n:,.0f}" for n in sizes)]
                for name, *sizes in self._needed.itertuples()
            ]
            parts.append(text_table(["Samples needed for", *goals], rows))
        return "\n\n".join(filter(None, [*parts, notes_section(self.notes)]))


def recommend_sample_size(
    data: pd.DataFrame,
    values: str | Sequence[str],
    *,
    w: Weights | None = None,
    precision: float | Mapping[str, float] | None = None,
    confidence: float = 0.95,
    kriging_error: float | Mapping[str, float] | None = None,
    boundary: Any = None,
    shift: float = 0.0,
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> SampleSize:
    """How many samples the next survey needs, judged from this one.

    Parameters
    ----------
    data, values
        The samples, and the name of each contaminant's column.
    w
        The neighbours for Moran's I; Delaunay by default.
    precision, confidence
        The wanted half-width of the interval for the area's mean, as a share of that mean.
    kriging_error
        The wanted mean standard deviation of a kriged map, in measured units. Like `precision`,
        it is one number or a dictionary by contaminant.
    boundary
        The area to survey; by default the samples' convex hull.
    shift
        Added before the Box-Cox transform, to get past zeros.

    >>> import spatialreg_env as sre
    >>> plan = sre.recommend_sample_size(sre.datasets.meuse(), ["zinc", "lead"], precision=0.1)
    >>> plan.n, plan.needed["mean_random"].tolist()
    (38, [238.0, 205.0])
    """
    names = (
        [values]
        if isinstance(values, str)
        else list(dict.fromkeys(() if values is None else values))
    )
    if not names:
        raise OptionError("values is empty. Name the column of at least one contaminant.")
    probability("confidence", confidence)
    relative = _per_contaminant("precision", precision, names)
    if (relative >= 1).any():
        raise OptionError("precision is a share of the mean, below 1: 0.1 means within 10 %.")
    targets = pd.DataFrame({"mean_random": relative, "mean_spread": relative})
    targets["kriging_error"] = _per_contaminant("kriging_error", kriging_error, names)
    sites = require_sites(require_frame(data), coords, crs)
    w = spatial_weights(data, "delaunay", coords=coords, crs=crs) if w is None else w
    survey = Survey(_area(boundary, sites))
    tables, curves, needed, units, notes = {}, {}, {}, {}, []
    for name in names:
        transformed = fit_trend(f"boxcox({Name(name)}) ~ 1", data, shift, coords, crs)
        tables[name], units[name] = _effective_sizes(transformed, w), transformed.quantity.unit
        measured = transformed.sample.response.measured
        model = _variogram(transformed, tables[name])
        at_random = half_width(measured.std(ddof=1) / abs(measured.mean()), SIZES, confidence)
        curves[name] = pd.DataFrame(
            {
                "mean_random": at_random,
                "mean_spread": at_random * np.sqrt(survey.stratified_share(model)),
                "kriging_error": survey.kriging_error(model),
            },
            index=pd.Index(SIZES, name="n"),
        )
        wanted = targets.loc[name].dropna()
        needed[name] = {
            goal: size_for(wanted[goal], curves[name][goal].to_numpy()) for goal in wanted.index
        }
        notes += [f"{name}: {note}" for note in (*transformed.sample.notes, *model.notes)]
        notes += _out_of_reach(name, needed[name], curves[name], model)
    if boundary is None:
        notes.append("With no boundary given, the area is the samples' convex hull.")
    table = pd.concat(tables, names=["contaminant"])
    curve = pd.concat(curves, names=["contaminant"])
    sizes = pd.DataFrame(list(needed.values()), index=names, dtype=float)
    return SampleSize(
        int(table["n_star"].max()),
        confidence,
        tuple(notes),
        table,
        curve,
        sizes,
        targets,
        units,
        sites.are_synthetic,
    )


def _per_contaminant(argument: str, given: Any, names: list[str]) -> pd.Series:
    if given is None:
        return pd.Series(np.nan, index=names)
    by_name = dict(given) if isinstance(given, Mapping | pd.Series) else dict.fromkeys(names, given)
    if set(by_name) != set(names):
        raise OptionError(f"{argument}= names {some(by_name)}. Give one for each of {some(names)}.")
    return pd.Series({name: number(argument, by_name[name], above=0) for name in names})


def _area(boundary: Any, sites: Sites) -> Any:
    """The area, in the units in which the samples' distances are measured."""
    if boundary is None:
        shape = shapely.MultiPoint(sites[~sites.missing].plane).convex_hull
        if shape.area == 0:
            raise DataError("The samples lie on a line, and enclose no area. Give boundary=.")
        return shape
    area = read_boundary(boundary, None, None if getattr(boundary, "crs", None) else sites.crs)
    area.warn_if_apart(sites[~sites.missing].xy, sites.crs)
    if area.crs is None or sites.crs is None or sites.frame is not None or area.crs == sites.crs:
        if sites.frame is not None and area.crs is not None:
            metres = area.crs.axis_info[0].unit_conversion_factor
            return shapely.transform(area.shape, lambda xy: metres * xy)
        return area.shape
    return shapely.transform(area.shape, lambda xy: reproject(xy, area.crs, sites.crs))


def _effective_sizes(transformed: RegressionModel, w: Weights) -> pd.DataFrame:
    tests, samples = by_style(match(transformed, w)), transformed.nobs
    sizes = [round(effective_sample_size(samples, rho)) for rho in tests["statistic"].clip(0, 1)]
    columns = {"samples": samples, "lambda": transformed.sample.response.box_cox}
    return pd.DataFrame(
        columns | {"moran": tests["statistic"], "pvalue": tests["pvalue"], "n_star": sizes}
    )


def _variogram(transformed: RegressionModel, tests: pd.DataFrame) -> VariogramModel:
    """Of the measured values, since the targets are in their units."""
    measured = transformed.sample.response.measured
    if tests["pvalue"].iloc[0] > 0.05 or tests["moran"].iloc[0] < 0:
        # A curve can be fitted to noise, and would promise savings that are not there.
        note = (
            "there is no clear autocorrelation, so spreading the samples is taken to gain nothing."
        )
        return VariogramModel(
            "spherical", psill=0.0, range=1.0, nugget=measured.var(ddof=1), notes=(note,)
        )
    residuals = link_residuals(transformed)._replace(values=measured - measured.mean())
    return fit_variogram(
        "spherical", Task(transformed, residuals, Neighbourhood()).variogram()._bins
    )


def _out_of_reach(
    name: str, needed: dict[str, float], curve: pd.DataFrame, model: VariogramModel
) -> list[str]:
    notes = []
    for goal in (goal for goal, size in needed.items() if np.isnan(size)):
        note = (
            f"{name}: {SIZES[-1]:,} samples reach only {curve[goal].iloc[-1]:.3g} ({_GOALS[goal]})."
        )
        if goal == "kriging_error":
            note += f" The nugget keeps the error above {np.sqrt(model.nugget):.3g} for any number."
        notes.append(note)
    return notes
