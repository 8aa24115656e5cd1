"""The application of Toriz (2016), in one call on any table of contaminants."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import geopandas
import pandas as pd

from spatialreg_env._parallel import recorded
from spatialreg_env.assessment import inputs, tables
from spatialreg_env.assessment.study_result import ContaminantStudy
from spatialreg_env.errors import (
    DataWarning,
    FitWarning,
    SpatialRegWarning,
    choose,
    count,
    number,
    some,
    warn,
    whole_number,
)
from spatialreg_env.formula.syntax import Name
from spatialreg_env.lattice.autocorrelation import moran_by_style
from spatialreg_env.lattice.weights import spatial_weights
from spatialreg_env.regression.models import lm
from spatialreg_env.sampling.designs import sampling_design


def contaminant_study(
    data: pd.DataFrame,
    contaminants: str | Sequence[str],
    *,
    group: str | None = None,
    limits: Mapping[str, float] | pd.DataFrame | None = None,
    boundary: Any = None,
    shift: float = 3.0,
    link: str = "identity",
    cells: int = 112_728,
    seed: int | None = 0,
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> ContaminantStudy:
    """Explore each contaminant, fit nine models of its trend in space, map them, and size a survey.

    Parameters
    ----------
    data, contaminants
        The samples, and the name of each contaminant's column.
    group
        The column for the mixed models' random intercept, such as the irrigation district.
        Without it they are left out.
    limits
        By contaminant, in its own unit; or rows of `datasets.limits()`, whose units must be those
        in `data.attrs["units"]`. None is applied unless given.
    boundary
        The area to map; by default the samples' convex hull. If it has the column `group`, each
        cell takes its polygon's level.
    shift, link
        The paper adds 3 mg/L to get past zeros, and uses the identity link. Choose a shift that
        suits your own unit.
    cells
        About how many grid points to predict at.
    seed
        For the sampling designs.
    """
    names = inputs.read_names(data, contaminants, group)
    choose("link", link, ("identity", "log", "inverse"))
    shift, by_name = number("shift", shift), inputs.read_limits(limits, names, data)
    cells = whole_number("cells", cells, least=100)
    notes = [
        f"{shift:g} was added to every value for the fits, and is taken off in maps and shares."
    ] * bool(shift)
    if crs is None and getattr(data, "crs", None) is None and getattr(boundary, "crs", None):
        crs = boundary.crs
        notes.append("The samples have no CRS, and were taken to be in the boundary's.")
    with _noted(notes):
        samples, axes = inputs.read_points(data, names, group, coords, crs)
        if boundary is None:
            boundary = geopandas.GeoSeries([samples.union_all().convex_hull], crs=samples.crs)
            notes.append("With no boundary given, the area is the samples' convex hull.")
        own_crs = None if getattr(boundary, "crs", None) else samples.crs
        points = inputs.read_cells(boundary, own_crs, samples, group, cells)
        rows = [tables.describe(name, samples, shift) for name in names]
        exploration = pd.DataFrame(rows, pd.Index(names, name="contaminant"))
    if group is None:
        notes.append("No group was given, so the mixed models are left out.")
    elif group not in points:
        notes.append(
            f"The boundary has no column {group}, so mixed models map a level that was not sampled."
        )
    fits: dict[tables.Key, Any] = {}
    models, morans = [], {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpatialRegWarning)
        for name in names:
            own = samples[samples[name].notna().to_numpy()]
            w = spatial_weights(own, "delaunay")
            found, remarks = tables.fit_models(name, own, axes, group, shift, link)
            fits |= found
            models.append(tables.model_table(found, remarks, w))
            has_non_detects = exploration.loc[name, "non_detects"] > 0
            values = lm(f"log({Name(name)}) ~ 1", own) if has_non_detects else own[name]
            morans[name] = moran_by_style(values, w)
        shares = tables.share_table(fits, points, by_name)
    moran = pd.concat(morans, names=["contaminant"])
    sizes = tables.size_table(exploration, moran)
    found_tables = {
        "exploration": exploration,
        "models": pd.concat(models),
        "shares": shares.dropna(subset="limit"),
        "moran": moran,
        "sample_sizes": sizes,
    }
    with _noted(notes):
        unsound = [" ".join(key) for key, ok in pd.concat(models)["converged"].items() if not ok]
        if unsound:
            warn(
                f"{count(len(unsound), 'fit')} failed or did not converge ({some(unsound)}): see "
                "`models`.",
                FitWarning,
            )
        tables.warn_of_reach(samples, names, points)
    notes += tables.remarks(exploration, shares)
    n = int(sizes.drop(columns="lambda").to_numpy().max())
    designs = {
        kind: sampling_design(boundary, n, kind=kind, seed=seed, crs=own_crs)
        for kind in ("random", "systematic")
    }
    return ContaminantStudy(
        n, tuple(notes), found_tables, fits, designs, by_name, samples, axes, points
    )


@contextmanager
def _noted(notes: list[str]) -> Iterator[None]:
    """Give each warning once, and keep it among the study's notes."""
    with recorded() as said:
        yield
    for message, category in said:
        notes.append(message)
        warn(message, category if issubclass(category, SpatialRegWarning) else DataWarning)
