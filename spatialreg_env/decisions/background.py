"""How high natural background goes, and whether a site lies above it."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spatialreg_env.data.table import require_frame
from spatialreg_env.decisions.groups import (
    FEWEST_DETECTS,
    NO_LOGS,
    By,
    Group,
    Key,
    grouping_columns,
    read_groups,
    tabulate,
    upper_level,
)
from spatialreg_env.decisions.limit_units import checked_unit
from spatialreg_env.decisions.rank_test import peto_peto
from spatialreg_env.decisions.tolerance import THRESHOLDS, background_limits
from spatialreg_env.errors import DataError, DataWarning, count, warn
from spatialreg_env.reading.units import conversion_factor
from spatialreg_env.space.crs import CRSLike

_FEWEST_TO_RANK = 5
_LIMITS = (*THRESHOLDS, "nonparametric_confidence", "upl_normal", "upl_lognormal")
_NEED_POSITIVE_VALUES = ("utl_lognormal", "utl_gamma", "upl_lognormal")
_SITE_COLUMNS = ("site_n", "site_non_detects", "site_over", "statistic", "pvalue")


def background(
    data: pd.DataFrame,
    value: str,
    *,
    by: By = None,
    site: pd.DataFrame | None = None,
    coverage: float = 0.95,
    confidence: float = 0.95,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> pd.DataFrame:
    """Estimate how high background values go, and test whether a site lies above them.

    A tolerance limit lies above the share `coverage` of all background, with the given
    `confidence`. A prediction limit lies above one more sample with that confidence. Both are for
    single samples, not for a mean. They allow for non-detects, and take the samples as independent.

    Parameters
    ----------
    data
        The background samples. A group needs eight or more.
    value
        The column of concentrations.
    by
        A column that tells kinds of background apart, such as the soil type, or a list of several.
    site
        The site's samples, in a table with the same columns, to compare with the background.
    coverage
        The share of all background that a tolerance limit is to lie above.
    confidence
        The probability with which each limit holds.
    coords
        The two coordinate columns, if `data` has no geometry. Places serve only to warn of
        clustered samples.
    crs
        The reference system of those coordinates, such as the EPSG code 32614.

    Returns
    -------
    DataFrame
        Each group has a row, with `n`, `non_detects`, the tolerance limits `utl_normal`,
        `utl_lognormal`, `utl_gamma` and `utl_nonparametric`, and the prediction limits `upl_normal`
        and `upl_lognormal`. `suggested` names the tolerance limit to use, `threshold` repeats its
        value, and `note` gives any doubt. With `site`, `site_over` counts the site's samples above
        the threshold, and a small `pvalue` says that its values tend to be higher.

    Examples
    --------
    >>> import pandas as pd
    >>> import spatialreg_env as sre
    >>> table = sre.background(pd.DataFrame({"Pb": range(1, 60)}), "Pb")
    >>> table.loc["Pb", "suggested"], float(table.loc["Pb", "threshold"])
    ('utl_nonparametric', 59.0)
    """
    coverage, confidence = upper_level("coverage", coverage), upper_level("confidence", confidence)
    names = grouping_columns(by)
    groups, remarks = read_groups(require_frame(data), value, names, coords, crs)
    unit = checked_unit(data, value)
    site_groups: dict[Key, Group] = {}
    if site is not None:
        site_groups, site_remarks = _read_site(
            require_frame(site, "site"), value, names, unit, coords, crs
        )
        remarks += site_remarks
    rows = []
    for key, labelled in (groups | site_groups).items():
        empty = Group(labelled.labels, np.empty(0), np.empty(0, dtype=bool))
        group = groups.get(key, empty)
        cells, notes = _limits_of(group, coverage, confidence)
        if site is not None:
            compared, doubts = _compare(group, site_groups.get(key, empty), cells["threshold"])
            cells, notes = cells | compared, notes + doubts
        rows.append((group, group.counts() | cells | {"unit": unit}, notes))
    columns = ["n", "non_detects", "missing", *_LIMITS, "suggested", "threshold"]
    columns += [] if site is None else _SITE_COLUMNS
    columns += [] if unit is None else ["unit"]
    table, group_remarks = tabulate(rows, columns, value, names)
    for remark in (*remarks, *group_remarks):
        warn(remark, DataWarning)
    return table


def _limits_of(
    group: Group, coverage: float, confidence: float
) -> tuple[dict[str, Any], list[str]]:
    if refusal := group.refusal():
        return {"suggested": "", "threshold": np.nan}, [refusal]
    limits, position = background_limits(group.values, group.censored, coverage, confidence)
    notes = list(group.doubts())
    if (positive := _with_zeros_as_non_detects(group)) is not None:
        skewed, position = background_limits(
            positive.values, positive.censored, coverage, confidence
        )
        limits |= {name: skewed[name] for name in _NEED_POSITIVE_VALUES}
        notes.append(
            "For the lognormal and Gamma limits, zero or negative values were taken as non-detects "
            "under the lowest positive value. If they have detection limits, give and flag those."
        )
    elif group.values[0] <= 0:
        notes.append(f"{NO_LOGS} The normal limits are too low if the values are skewed.")
    cells: dict[str, Any] = {name: float(limit) for name, limit in limits.items()}
    cells |= {"suggested": THRESHOLDS[position], "threshold": cells[THRESHOLDS[position]]}
    if group.over_range:
        notes.append(
            f"With {count(group.over_range, 'value')} above the method's range, the limits are "
            "too low. Check that such samples are background."
        )
    highest = group.values[~group.censored][-1]
    if highest > 3 * cells["utl_lognormal"]:
        notes.append(
            "The highest value is far above the rest. If it is not background, leave it out; if "
            "the samples mix kinds of ground, tell them apart with by=."
        )
    if cells["threshold"] > 3 * highest > 0:
        notes.append(
            "The threshold is over three times the highest detected value, and may pass "
            "contamination as background. More samples would bring it down."
        )
    return cells, notes


def _with_zeros_as_non_detects(group: Group) -> Group | None:
    """The group with all values positive, if those that are not look like failed detections.

    Without this, one zero would leave only the normal limit, which is too low for skewed values.
    """
    is_positive = group.values > 0
    is_signed_quantity = (group.values < 0).mean() > 1 / 3
    detected = np.unique(group.values[is_positive & ~group.censored])
    if is_positive.all() or is_signed_quantity or len(detected) < FEWEST_DETECTS:
        return None
    values = np.maximum(group.values, group.values[is_positive][0])
    return replace(group, values=values, censored=group.censored | ~is_positive)


def _read_site(
    site: pd.DataFrame,
    value: str,
    by: list[str],
    unit: str | None,
    coords: Sequence[str] | None,
    crs: "CRSLike | None",
) -> tuple[dict[Key, Group], list[str]]:
    """The site's groups in the background's `unit`, and remarks on them."""
    if coords is None or not set(coords) <= set(site.columns):
        coords = crs = None
    try:
        groups, left_out = read_groups(site, value, by, coords, crs)
        site_unit = checked_unit(site, value)
    except DataError as error:
        raise DataError(f"In site=: {error}") from None
    remarks = [f"In site=: {remark}" for remark in left_out]
    if unit is None or site_unit is None:
        if stated := unit or site_unit:
            remarks.append(
                f"Only one table states the unit of {value}. Both were taken as {stated}."
            )
        return groups, remarks
    factor = conversion_factor(site_unit, unit)
    if factor is None:
        raise DataError(
            f"{value} is in {unit} in the background and in {site_unit} at the site. Convert one "
            f"of them, and state its unit in {value}_unit."
        )
    if factor != 1:
        remarks.append(f"The site's {value} was converted from {site_unit} to {unit}.")
        # In decimal arithmetic, equal results stay tied.
        power = round(np.log10(factor))
        for key, group in groups.items():
            values = [float(Decimal(repr(x)).scaleb(power)) for x in group.values.tolist()]
            groups[key] = replace(group, values=np.array(values))
    return groups, remarks


def _compare(group: Group, site: Group, threshold: float) -> tuple[dict[str, Any], list[str]]:
    """The site's count above the threshold, and the rank test."""
    is_over = site.values > threshold
    cells: dict[str, Any] = {
        "site_n": len(site.values),
        "site_non_detects": site.censored.sum(),
        "site_over": np.nan if np.isnan(threshold) else (is_over & ~site.censored).sum(),
    }
    notes = [f"At the site, {doubt}" for doubt in site.code_doubts()]
    if site.shares_places:
        notes.append("Some of the site's samples share a place, so the p-value is too sure.")
    if undecided := int((is_over & site.censored).sum()):
        notes.append(
            f"site_over leaves out {count(undecided, 'non-detect')} with a detection limit above "
            "the threshold."
        )
    if site.over_range:
        notes.append(
            f"The site has {count(site.over_range, 'value')} above the method's range, so "
            "site_over and the test may understate it."
        )
    if min(len(group.values), len(site.values)) < _FEWEST_TO_RANK:
        return cells, [*notes, f"No test: site and background need {_FEWEST_TO_RANK} samples each."]
    statistic = peto_peto(
        np.append(group.values, site.values),
        np.append(group.censored, site.censored),
        np.repeat([False, True], [len(group.values), len(site.values)]),
    )
    if np.isnan(statistic):
        notes.append("No test: no sample is known to be higher than one of the other table.")
    return cells | {"statistic": statistic, "pvalue": special.ndtr(-statistic)}, notes
