"""Which samples are left out together."""

from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.places import NO_PLACES
from spatialreg_env.data.rows import align
from spatialreg_env.data.table import as_labels, read_column
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    OptionError,
    number,
    suggestion,
    warn,
    which_rows,
    whole_number,
)
from spatialreg_env.space.sites import Sites

_SPATIAL = ("spatial", "block")


def make_folds(
    folds: Any,
    block_size: float | None,
    data: pd.DataFrame,
    used: Array,
    sites: Sites | None,
    seed: int | None,
) -> Array:
    """A fold from 0 up for each used row. Unless folds are given, one place is in one fold."""
    if isinstance(folds, list | tuple) and not all(map(np.isscalar, folds)):
        raise OptionError(
            "folds= takes a number, 'loo', 'spatial', a column's name, or one label per row."
        )
    seed = None if seed is None else whole_number("seed", seed, least=0)
    random, size = np.random.default_rng(seed), int(used.sum())
    word = folds if isinstance(folds, str) and folds not in data.columns else None
    if block_size is not None and not (
        word in _SPATIAL or (np.ndim(folds) == 0 and not isinstance(folds, str))
    ):
        raise OptionError("block_size= goes with folds='spatial' or a number of folds.")
    if word is None and (isinstance(folds, str) or np.ndim(folds) > 0):
        return _at_least_two(_given(folds, data, used))
    if word == "row":
        return _at_least_two(np.arange(size))
    if word not in (None, "loo", *_SPATIAL):
        raise OptionError(
            f"folds={folds!r} is no column.{suggestion(folds, ['loo', 'spatial', *data.columns])} "
            "Give a number, 'loo', 'row', 'spatial', a column's name, or a label per row."
        )
    if sites is None and (word in _SPATIAL or block_size is not None):
        raise DataError(f"Spatial blocks need places. {NO_PLACES}")
    keys = np.arange(size)[:, None] if sites is None else sites.xy
    if sites is not None and block_size is not None:
        keys = (sites.plane - sites.plane.min(axis=0)) // number("block_size", block_size, above=0)
    distinct, groups = np.unique(keys, axis=0, return_inverse=True)
    groups = groups.ravel()
    if (
        sites is not None
        and block_size is not None
        and len(distinct) == len(np.unique(sites.xy, axis=0))
    ):
        warn(
            f"No block of size {block_size:g} holds two places. Is it in the unit of distance?",
            DataWarning,
        )
    if word == "loo" or (word in _SPATIAL and block_size is not None):
        return _at_least_two(groups)
    if word in _SPATIAL and sites is not None:
        places = sites.plane[np.unique(groups, return_index=True)[1]]
        return _at_least_two(_compact(places, min(10, len(places)))[groups])
    count = whole_number("folds", folds, least=2)
    if count > len(distinct):
        raise OptionError(
            f"folds={count} is more than the {len(distinct)} places or blocks. Use fewer, or 'loo'."
        )
    return (random.permutation(len(distinct)) % count)[groups]


def _given(folds: Any, data: pd.DataFrame, used: Array) -> Array:
    series = (
        data[folds] if isinstance(folds, str) else align(folds, data.index, "The folds", "the data")
    )
    if series.dtype.kind in "Mm":
        series = series.astype("category")
    codes = as_labels(read_column(series, "folds")).codes[used]
    if (codes < 0).any():
        raise DataError(
            f"The folds are missing in {which_rows(data.index[used][codes < 0])}. Give each row "
            "one."
        )
    return np.unique(codes, return_inverse=True)[1]


def _at_least_two(folds: Array) -> Array:
    if folds.max() == 0:
        raise DataError(
            "All samples fall in one fold, so none is left to fit. Use smaller groups or blocks."
        )
    return folds


def _compact(places: Array, count: int) -> Array:
    """Rectangles with equal numbers of places, by cutting across the longer side again and
    again.
    """
    folds = np.zeros(len(places), dtype=int)
    if count > 1:
        first = count // 2
        order = np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")
        near, far = np.split(order, [round(len(places) * first / count)])
        folds[near], folds[far] = (
            _compact(places[near], first),
            first + _compact(places[far], count - first),
        )
    return folds
