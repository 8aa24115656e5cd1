"""The samples of one column, group by group, for methods that take them as independent."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.data.describe import in_ascending_order
from spatialreg_env.data.non_detects import non_detects, over_range, suspect_codes
from spatialreg_env.data.places import find_sites
from spatialreg_env.data.table import label_of, numbers_in, series_in
from spatialreg_env.errors import DataError, OptionError, count, probability, some, which_rows
from spatialreg_env.prediction.areas import points_in
from spatialreg_env.prediction.honesty import are_clustered
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.space.sites import Sites

By: TypeAlias = str | Sequence[str] | None
Key: TypeAlias = tuple[str, ...]
FEWEST_SAMPLES, FEWEST_DETECTS = 8, 3
# Coverage was measured up to this share of non-detects, which chance may exceed a little.
_MOST_CENSORED = 0.7
_MOST_GROUND_POINTS = 1_000_000
# The share of samples that may be non-detects above every detected value without a remark.
MOST_UNINFORMATIVE = 0.25
NO_LOGS = (
    "Zero or negative values have no logs, so the lognormal and Gamma limits are missing. If they "
    "are non-detects, give their detection limits and flag them."
)


class Remarked(NamedTuple):
    """A table, and the sentences that its reader should see."""

    table: pd.DataFrame
    remarks: tuple[str, ...]


@dataclass(frozen=True)
class Group:
    """The values of one group `in_ascending_order`, and counts of its rows that lack a value.

    `over_range` counts the values that are only lower bounds, whether they are there or missing.
    """

    labels: tuple[Any, ...]
    values: Array
    censored: Array
    missing: int = 0
    over_range: int = 0
    sites: Sites | None = None
    is_lopsided: bool = False

    def counts(self) -> dict[str, Any]:
        """The first columns of the group's row."""
        return {"n": len(self.values), "non_detects": self.censored.sum(), "missing": self.missing}

    def refusal(self) -> str | None:
        """Why no limit can be estimated, if that is so."""
        n, detected = len(self.values), self.values[~self.censored]
        if n < FEWEST_SAMPLES:
            return (
                f"No limit: {count(n, 'sample')}, and {FEWEST_SAMPLES} are needed. Take more, or "
                "merge groups."
            )
        if len(detected) < FEWEST_DETECTS:
            return (
                f"No limit: {count(len(detected), 'detected value')}, and {FEWEST_DETECTS} are "
                "needed. Report the detection limits and the highest value."
            )
        if detected[-1] - self.values[0] <= 1e-9 * abs(detected[-1]) or np.ptp(detected) == 0:
            return "No limit: all detected values are equal, so their spread is unknown."
        return None

    @property
    def uninformative_limits(self) -> Array:
        """The detection limits above every detected value, which say nothing of their samples."""
        return self.values[self.values > self.values[~self.censored].max(initial=-np.inf)]

    def code_doubts(self) -> Iterator[str]:
        """A value that looks like a code for no value, if there is one."""
        if len(codes := suspect_codes(self.values)):
            yield f"{codes[0]:g} was taken as measured. If it is a code for no value, make it NaN."

    @property
    def shares_places(self) -> bool:
        """Whether several samples are known to be from one place."""
        return self.sites is not None and len(np.unique(self.sites.xy, axis=0)) < len(self.sites.xy)

    def doubts(self) -> Iterator[str]:
        """What makes any limit of these samples less sure than it says."""
        yield from self.code_doubts()
        if len(self.uninformative_limits) > MOST_UNINFORMATIVE * len(self.values):
            yield (
                f"The detection limits of {count(len(self.uninformative_limits), 'non-detect')} "
                "lie above every detected value, so the limits take those samples to be like the "
                "others. If they were diluted for being dirty, have them measured again."
            )
        if self.censored.mean() > _MOST_CENSORED:
            yield (
                f"{self.censored.mean() * 100:.0f} % are non-detects, so the limits rest on the "
                "detection limits and on few measurements."
            )
        if pattern := self._pattern():
            yield (
                f"{pattern}, and these limits assume independent samples that represent the area "
                "evenly. For an area's mean, fit a spatial model such as bayes_krige() and take "
                "the upper end of fit.predict(polygon, interval=0.9)."
            )

    def _pattern(self) -> str | None:
        """The way in which the places are not independent, if there is one."""
        if self.shares_places:
            return "Some samples share a place"
        if self.sites is not None and len(self.sites.xy) and are_clustered(self.sites.plane):
            return "The places are clustered"
        return "The places are clustered on high or low values" if self.is_lopsided else None


def grouping_columns(by: By) -> list[str]:
    """The names in `by`, each once."""
    if by is None:
        return []
    if isinstance(by, pd.Series | pd.DataFrame | np.ndarray):
        raise OptionError("by= takes the name of a column, or a list of names, and not its values.")
    return list(dict.fromkeys(by if pd.api.types.is_list_like(by) else pd.Index([by])))


def upper_level(argument: str, value: object) -> float:
    """A probability above one half, as befits an upper limit."""
    level = probability(argument, value)
    if level <= 0.5:
        raise OptionError(f"{argument}={value!r} gives no upper limit. For 95 %, write 0.95.")
    return level


def values_in(data: pd.DataFrame, value: str) -> Array:
    """The numbers in the column `value`, or an error that says why there are none."""
    if not pd.api.types.is_hashable(value):
        raise OptionError("value= takes the name of one column. Call once for each contaminant.")
    return numbers_in(data, value)


def read_groups(
    data: pd.DataFrame,
    value: str,
    by: list[str],
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> tuple[dict[Key, Group], list[str]]:
    """The groups in sorted order, and a remark on any rows that were left out."""
    values, censored = values_in(data, value), non_detects(data, value)
    is_over_range = over_range(data, value)
    if (unbounded := censored & (values <= 0)).any():
        raise DataError(
            f"{value}_censored marks non-detects for which {value} is zero or negative "
            f"({which_rows(data.index[unbounded])}). Put their detection limits there."
        )
    sites = find_sites(data, coords, crs)
    columns = [series_in(data, name).reset_index(drop=True) for name in by]
    gaps = {value: np.isnan(values)} | {column.name: column.isna().to_numpy() for column in columns}
    remarks = [
        f"Left out {count(int(gap.sum()), 'row')} without {name} ({which_rows(data.index[gap])})."
        for name, gap in gaps.items()
        if gap.any()
    ]
    groups = {}
    for labels, rows in _rows_by_labels(columns, len(data)) if by else [((), np.arange(len(data)))]:
        used = rows[~np.isnan(values[rows])]
        key = tuple(map(label_of, labels))
        if key in groups:
            raise DataError(
                f"The group {some(key)} is written both as text and as a number. Give {some(by)} "
                "one type, as with .astype(str)."
            )
        places, has_lopsided_mean = None, False
        if sites is not None:
            placed = used[~sites.missing[used]]
            places = sites[placed]
            if len(placed) >= FEWEST_SAMPLES:
                has_lopsided_mean = is_lopsided(places.plane, values[placed])
        groups[key] = Group(
            labels,
            *in_ascending_order(values[used], censored[used]),
            missing=len(rows) - len(used),
            over_range=int(is_over_range[rows].sum()),
            sites=places,
            is_lopsided=has_lopsided_mean,
        )
    if not groups:
        raise DataError(f"No row has a value of {some(by)}. Fill it in, or leave out by=.")
    return groups, remarks


def tabulate(
    rows: Sequence[tuple[Group, dict[str, Any], list[str]]],
    columns: Sequence[str],
    value: str,
    by: list[str],
) -> Remarked:
    """The table of each group's cells and notes, and each note once with the groups it is about."""
    labels = [group.labels for group, _, _ in rows]
    if len(by) > 1:
        index = pd.MultiIndex.from_tuples(labels, names=by)
    else:
        index = pd.Index([first for (first,) in labels], name=by[0]) if by else pd.Index([value])
    table = pd.DataFrame([cells for _, cells, _ in rows], index=index, columns=columns)
    table["note"] = [" ".join(notes) for _, _, notes in rows]
    subjects: dict[str, list[str]] = {}
    for group, _, notes in rows:
        for note in notes:
            subjects.setdefault(note, []).append("/".join(map(label_of, group.labels)))
    remarks = [
        f"{value} in {'/'.join(map(str, by))} {some(names)}. {note}" if by else f"{value}. {note}"
        for note, names in subjects.items()
    ]
    return Remarked(table, tuple(remarks))


def is_lopsided(places: Array, values: Array, ground: shapely.Geometry | None = None) -> bool:
    """Whether the mean moves by two standard errors if each sample counts by the ground nearest to
    it. One cluster on a hot spot does that, in a survey that is otherwise even.

    The ground is by default the convex hull of the places.
    """
    if ground is None:
        ground = shapely.multipoints(places).convex_hull
    points = points_in(ground, max(2000, min(10 * len(values), _MOST_GROUND_POINTS)))
    if len(points) < len(values):
        return False
    shift = values[KDTree(places).query(points)[1]].mean() - values.mean()
    error = values.std(ddof=1) / np.sqrt(len(values))
    return bool(np.ptp(values) > 0 and abs(shift) > 2 * error)


def _rows_by_labels(columns: list[pd.Series], size: int) -> Iterator[tuple[tuple[Any, ...], Array]]:
    for labels, rows in pd.Series(np.arange(size)).groupby(columns, observed=True):
        yield labels, rows.to_numpy()
