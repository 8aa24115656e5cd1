"""Upper confidence limits of the mean of each zone, and what they say of a limit."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spatialreg_env.data.table import require_frame
from spatialreg_env.decisions.groups import (
    MOST_UNINFORMATIVE,
    NO_LOGS,
    By,
    Group,
    Remarked,
    grouping_columns,
    read_groups,
    tabulate,
    upper_level,
    values_in,
)
from spatialreg_env.decisions.limit_units import checked_unit, in_unit_of_samples
from spatialreg_env.decisions.mean_limits import (
    BOOTSTRAPS,
    FORMULAS,
    Moments,
    bootstrap_limits,
    formula_limits,
    suggested_limit,
)
from spatialreg_env.errors import DataWarning, count, warn
from spatialreg_env.prediction.simulation import seeded
from spatialreg_env.space.crs import CRSLike

_DRAWS = 2000
# The suggested limit was chosen to hold from this many samples, and up to this SD of the logs.
_ENOUGH_SAMPLES, _HIGHEST_LOG_SD = 15, 1.5


def ucl(
    data: pd.DataFrame,
    value: str,
    *,
    by: By = None,
    confidence: float = 0.95,
    limit: float | str | None = None,
    seed: int | None = 0,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> pd.DataFrame:
    """Give upper confidence limits of a mean, to show whether a site is under a limit.

    The limits allow for non-detects. They take the samples as independent, as those of a random or
    a grid survey nearly are, and need no map.

    Parameters
    ----------
    data
        The samples. A group needs eight or more, of which three are detected.
    value
        The column of concentrations.
    by
        A column that tells the zones apart, or a list of several.
    confidence
        The one-sided confidence of the limits.
    limit
        A number in the samples' unit, or a text such as "50 ug/l". It adds a `verdict` on the mean,
        which is "under", "over" or "uncertain".
    seed
        The seed of the two bootstrap limits. The suggested limit does not depend on it.
    coords
        The two coordinate columns, if `data` has no geometry. Places serve only to warn of
        clustered samples.
    crs
        The reference system of those coordinates, such as the EPSG code 32614.

    Returns
    -------
    DataFrame
        Each group has a row, with `n`, `non_detects`, the `mean`, and the limit of each method:
        `t`, `chebyshev`, `chebyshev_strict`, `gamma_approximate`, `gamma_adjusted`, `land`,
        `bootstrap_t` and `bootstrap_bca`. `suggested` names the one to use, `ucl` repeats its
        value, and `note` says why a figure is missing or doubtful.

    Examples
    --------
    >>> import pandas as pd
    >>> import spatialreg_env as sre
    >>> row = sre.ucl(pd.DataFrame({"Pb": range(40, 60)}), "Pb", limit=60).loc["Pb"]
    >>> print(row["mean"], round(row["ucl"], 1), row["verdict"])
    49.5 52.1 under
    """
    if limit is not None:
        values_in(require_frame(data), value)
        limit = in_unit_of_samples(limit, value, data, "limit")
    table, remarks = ucl_with_remarks(
        data, value, by=by, confidence=confidence, limit=limit, seed=seed, coords=coords, crs=crs
    )
    for remark in remarks:
        warn(remark, DataWarning)
    return table


def ucl_with_remarks(
    data: pd.DataFrame,
    value: str,
    *,
    by: By = None,
    confidence: float = 0.95,
    limit: float | None = None,
    seed: int | None = 0,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
    bootstraps: bool = True,
) -> Remarked:
    """The table of `ucl` and what it would warn of. `limit` is in the samples' unit.

    Without `bootstraps` those two limits are NaN. They are never the suggested one.
    """
    confidence, names = upper_level("confidence", confidence), grouping_columns(by)
    groups, left_out = read_groups(require_frame(data), value, names, coords, crs)
    unit = checked_unit(data, value)
    rows = []
    for group in groups.values():
        # Each group starts from the seed, so that its limits do not depend on the other groups.
        cells, notes = _limits_of(group, confidence, seeded(seed) if bootstraps else None)
        cells |= group.counts() | {"unit": unit}
        if limit is not None:
            cells |= {"limit": limit, "verdict": _verdict(group, cells, limit, confidence)}
        rows.append((group, cells, notes))
    columns = ["n", "non_detects", "missing", "mean", *FORMULAS, *BOOTSTRAPS, "suggested", "ucl"]
    columns += [] if limit is None else ["limit", "verdict"]
    columns += [] if unit is None else ["unit"]
    table, remarks = tabulate(rows, columns, value, names)
    return Remarked(table, (*left_out, *remarks))


def _limits_of(
    group: Group, confidence: float, random: np.random.Generator | None
) -> tuple[dict[str, Any], list[str]]:
    if refusal := group.refusal():
        is_measured = len(group.values) and not (group.censored.any() or group.over_range)
        return {"mean": group.values.mean() if is_measured else np.nan, "suggested": ""}, [refusal]
    moments = Moments.of(group.values, group.censored)
    limits = formula_limits(moments, confidence)
    cells: dict[str, Any] = {"mean": float(moments.mean), "suggested": ""}
    if group.over_range:
        return cells, [
            f"No limit: {count(group.over_range, 'value')} above the method's range could be of "
            "any size, and the mean is understated. Have such samples diluted and measured again."
        ]
    cells |= {name: float(limit) for name, limit in limits.items()}
    if random is not None:
        cells |= bootstrap_limits(group.values, group.censored, confidence, random, _DRAWS)
    suggested = FORMULAS[suggested_limit(moments, limits)]
    cells |= {"suggested": suggested, "ucl": cells[suggested]}
    return cells, [*group.doubts(), *_doubts(group, moments, cells["ucl"])]


def _doubts(group: Group, moments: Moments, suggested: float) -> Iterator[str]:
    if group.values[0] <= 0:
        yield NO_LOGS
    if moments.n < _ENOUGH_SAMPLES:
        yield (
            f"With fewer than {_ENOUGH_SAMPLES} samples the limit holds less often than it says "
            "if the values are skewed."
        )
    if moments.log_sd > _HIGHEST_LOG_SD:
        yield (
            f"The logs have an SD above {_HIGHEST_LOG_SD}, where no limit is reliable. If the "
            "samples mix a hot spot with cleaner ground, make it a zone of its own."
        )
    if suggested > 2 * group.values[-1] > 0:
        yield "The limit is over twice the highest sample. More samples would bring it down."


def _verdict(group: Group, cells: dict[str, Any], limit: float, confidence: float) -> str:
    """Whether the mean is shown to be under the limit, or over it. A refusal shows neither."""
    if group.refusal():
        return "uncertain"
    if cells.get("ucl", np.inf) <= limit:
        unknown_share = (group.uninformative_limits > limit).sum() / len(group.values)
        return "under" if unknown_share <= MOST_UNINFORMATIVE else "uncertain"
    # Student's lower limit errs on the low side for values with a long upper tail. So do
    # non-detects taken as zero, and values above the range taken at their bound.
    least = np.where(group.censored, 0, group.values)
    margin = special.stdtrit(len(least) - 1, confidence) * least.std(ddof=1) / np.sqrt(len(least))
    return "over" if least.mean() - margin > limit else "uncertain"
