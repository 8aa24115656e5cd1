"""Which samples are left out together."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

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
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.simulation import seeded
from spatialreg_env.space.sites import Sites

# A number of folds, the name of a scheme or of a column, or a label for each row.
Folds: TypeAlias = int | str | ArrayLike

_SPATIAL = ("spatial", "block")
_SPATIAL_FOLDS = 10


def make_folds(model: Model, folds: Folds, block_size: float | None, seed: int | None) -> Array:
    """A fold from 0 up for each used row. Unless folds are given, one place is in one fold."""
    if isinstance(folds, list | tuple) and not all(map(np.isscalar, folds)):
        raise OptionError(
            "folds= takes a number, 'loo', 'spatial', a column's name, or one label per row."
        )
    random = seeded(seed)
    data, sites = model.data, model.sites
    used = model.observed.notna().to_numpy()
    scheme = folds if isinstance(folds, str) and folds not in data.columns else None
    is_number = np.ndim(folds) == 0 and not isinstance(folds, str)
    if block_size is not None and not (scheme in _SPATIAL or is_number):
        raise OptionError("block_size= goes with folds='spatial' or a number of folds.")
    if scheme is None and not is_number:
        given = _at_least_two(_from_labels(folds, data, used))
        _warn_if_cores_are_split(given, sites)
        return given
    if scheme == "row":
        return _at_least_two(np.arange(used.sum()))
    if scheme not in (None, "loo", *_SPATIAL):
        hint = suggestion(str(scheme), ["loo", "spatial", *data.columns])
        raise OptionError(
            f"folds={folds!r} is no column.{hint} "
            "Give a number, 'loo', 'row', 'spatial', a column's name, or a label per row."
        )
    if sites is None:
        if scheme in _SPATIAL or block_size is not None:
            raise DataError(f"Spatial blocks need places. {NO_PLACES}")
        groups = np.arange(used.sum())
    elif block_size is not None:
        groups = _square_blocks(sites, number("block_size", block_size, above=0))
    else:
        groups = _numbered(sites.xy)
        if scheme in _SPATIAL:
            places = sites.plane[np.unique(groups, return_index=True)[1]]
            groups = _compact(places, min(_SPATIAL_FOLDS, len(places)))[groups]
    if is_number:
        return _dealt(groups, whole_number("folds", folds, least=2), random)
    return _at_least_two(groups)


def _warn_if_cores_are_split(folds: Array, sites: Sites | None) -> None:
    if sites is None or sites.depths is None:
        return
    cores = _numbered(sites.xy)
    if _numbered(np.column_stack([cores, folds])).max() > cores.max():
        warn(
            "These folds split cores, so samples are predicted from those above and below them. "
            "That flatters a map, whose cells have no such samples. Give each core one fold.",
            DataWarning,
        )


def _numbered(keys: Array) -> Array:
    """The same number, from 0 up, for rows that are equal."""
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def _square_blocks(sites: Sites, size: float) -> Array:
    plane = sites.plane
    blocks = _numbered((plane - plane.min(axis=0)) // size)
    if blocks.max() == _numbered(sites.xy).max():
        warn(
            f"No block of size {size:g} holds two places. Is it in the unit of distance?",
            DataWarning,
        )
    return blocks


def _dealt(groups: Array, folds: int, random: np.random.Generator) -> Array:
    """Deal whole groups into folds at random."""
    available = groups.max() + 1
    if folds > available:
        raise OptionError(
            f"folds={folds} is more than the {available} places or blocks. Use fewer, or 'loo'."
        )
    return (random.permutation(available) % folds)[groups]


def _from_labels(folds: Folds, data: pd.DataFrame, used: Array) -> Array:
    if isinstance(folds, str):
        labels = data[folds]
    else:
        labels = align(folds, data.index, "The folds", "the data")
    if labels.dtype.kind in "Mm":
        labels = labels.astype("category")
    codes = as_labels(read_column(labels, "folds")).codes[used]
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
    """Rectangles with equal numbers of places, made by cutting the longer side again and again."""
    folds = np.zeros(len(places), dtype=int)
    if count > 1:
        before_cut = count // 2
        longer_side = np.ptp(places, axis=0).argmax()
        order = np.argsort(places[:, longer_side], kind="stable")
        near, far = np.split(order, [round(len(places) * before_cut / count)])
        folds[near] = _compact(places[near], before_cut)
        folds[far] = before_cut + _compact(places[far], count - before_cut)
    return folds
