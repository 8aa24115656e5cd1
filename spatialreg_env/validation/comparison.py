"""Any models of the same samples, side by side in measured units."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, unwrap
from spatialreg_env.data.non_detects import non_detects
from spatialreg_env.data.rows import Rows, align
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    OptionError,
    PredictionWarning,
    SpatialRegError,
    SpatialRegWarning,
    count,
    some,
    warn,
)
from spatialreg_env.lattice.autocorrelation import moran
from spatialreg_env.lattice.neighbours import delaunay
from spatialreg_env.lattice.values import require_weights
from spatialreg_env.lattice.weights import Weights
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.validation.cross_validation import SCORES, cross_validate, scores_of
from spatialreg_env.validation.floor import floor_of, raised_errors
from spatialreg_env.validation.folds import make_folds


def compare(
    fits: Mapping[str, Predictor],
    *,
    w: Weights | None = None,
    folds: Any = 10,
    refit: bool = True,
    limit: float | None = None,
    interval: float = 0.9,
    block_size: float | None = None,
    seed: int | None = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """A row per model: how it fits, what autocorrelation it leaves, and how it predicts.

    Parameters
    ----------
    fits
        Predictors by name, of one quantity in one table. If their rows differ, all are fitted
        again to the rows that they share.
    w
        The neighbours for Moran's I; Delaunay by default.
    folds, refit, limit, interval, block_size, seed, n_jobs
        As in `cross_validate`. Every model gets the same folds.

    Returns
    -------
    `aic`, `mse` (on the samples themselves), `moran`, `moran_p`, and `cv_me`, `cv_mse`, `cv_smse`,
    `cv_crps`, `cv_coverage` and, with a limit, `cv_brier`. Rank by `cv_crps`. `aic` refers to the
    measured values, whatever the transform, and is NaN for PQL, kriging and IDW.

    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fits = {"plain": sre.lm("zinc ~ dist", soil), "log": sre.lm("log(zinc) ~ dist", soil)}
    >>> sre.compare(fits)["aic"].round().tolist()
    [2193.0, 2046.0]
    """
    index, fits, rows, kept = _on_shared_rows(fits)
    if len(kept) < len(index):
        if not isinstance(folds, str) and not np.isscalar(folds):
            folds = align(folds, index, "The folds", "the data").to_numpy()[kept]
        if w is not None:
            units = require_weights(w)._positions(index, "The data")[kept]
            w = w._taken(units[units >= 0], Rows(rows.index, units >= 0))
    first = next(
        (fit for fit in fits.values() if unwrap(fit).sites is not None), next(iter(fits.values()))
    )
    sites = unwrap(first).sites
    codes = rows.spread(make_folds(folds, block_size, unwrap(first).data, rows.used, sites, seed))
    if w is None and sites is not None:
        w = Weights("delaunay", "W", delaunay(sites.plane), rows)
    w = None if w is None else require_weights(w)
    found, tables, problems = {}, {}, []
    for name, fit in fits.items():
        unwrap(fit).check_request(limit, link_scale=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SpatialRegWarning)
            errors = _own_errors(fit)
            try:
                test = None if w is None else moran(fit, w)
            except DataError as error:
                test = None
                problems.append(f"{name} has no Moran's I: {error}")
            found[name] = {"aic": unwrap(fit).measured_aic(), "mse": float((errors**2).mean())}
            found[name] |= {
                "moran": test.statistic if test else np.nan,
                "moran_p": test.pvalue if test else np.nan,
            }
            try:
                result = cross_validate(
                    fit, folds=codes, refit=refit, limit=limit, interval=interval, n_jobs=n_jobs
                )
            except OptionError:
                raise
            except SpatialRegError as error:
                problems.append(f"{name}: {error}")
                continue
        tables[name] = result.table
        problems += [f"{name}: {note}" for note in result.notes if note not in result._remarks]
    scored = np.all(
        [table["lower"].notna().to_numpy() for table in tables.values()] + [rows.used], axis=0
    )
    if problems:
        warn(
            " ".join(
                [*problems, f"All models are scored on the same {count(int(scored.sum()), 'row')}."]
            ),
            PredictionWarning,
        )
    for name, table in tables.items():
        found[name] |= {f"cv_{score}": value for score, value in scores_of(table[scored]).items()}
    names = [f"cv_{score}" for score in SCORES if score != "brier" or limit is not None]
    result_table = pd.DataFrame(list(found.values()), pd.Index(list(found), name="model"))
    return result_table.reindex(columns=["aic", "mse", "moran", "moran_p", *names])


def _own_errors(fit: Predictor) -> Array:
    """At the samples that were fitted, with non-detects treated as in cross-validation."""
    used, hidden = unwrap(fit).observed.notna().to_numpy(), unwrap(fit).non_detects
    if not hidden.any():
        return (unwrap(fit).observed - fit.predict()["mean"]).to_numpy()[used]
    measured, own = (
        unwrap(fit).observed.to_numpy()[used],
        unwrap(fit).distribution(unwrap(fit).data, for_samples=True)[used],
    )
    floor = floor_of(measured, hidden)
    return raised_errors(own, measured, hidden, floor, False)[0][~hidden | (measured <= floor)]


def _on_shared_rows(fits: object) -> tuple[pd.Index, dict[str, Predictor], Rows, Array]:
    """The table's index; the fits and their rows; and the positions that those were taken from."""
    if not (
        isinstance(fits, Mapping) and fits and all(isinstance(f, Predictor) for f in fits.values())
    ):
        raise OptionError(
            "compare() takes a dictionary of fitted models, as in {'GLM': fit, 'GAM': other}."
        )
    (first_name, first), *_ = fits.items()
    index, values = unwrap(first).observed.index, unwrap(first).observed.to_numpy()
    known: list[Array] = []
    for name, fit in fits.items():
        own = unwrap(fit).observed
        if not own.index.equals(index):
            raise DataError(
                f"{name} and {first_name} were fitted to tables with different rows. Fit all to "
                "one table."
            )
        both = ~np.isnan(own.to_numpy() + values)
        if not np.allclose(own.to_numpy()[both], values[both], rtol=1e-9, atol=0):
            raise DataError(
                f"{name} predicts {unwrap(fit).quantity.name} and {first_name} predicts "
                f"{unwrap(first).quantity.name}, with other values, so their scores cannot be "
                "compared. Put a transform in the formula, not in a column."
            )
        flags = [
            non_detects(unwrap(model).data, unwrap(model).quantity.name)[both]
            for model in (first, fit)
        ]
        if (flags[0] != flags[1]).any():
            raise DataError(
                f"{name} and {first_name} mark different rows as non-detects, so their scores "
                "cannot be compared. Fit both to one table."
            )
        known.append(own.notna().to_numpy())
    shared = np.all(known, axis=0)
    larger = [name for name, own in zip(fits, known, strict=True) if (own != shared).any()]
    if not larger:
        return index, dict(fits), Rows(index, shared), np.arange(len(index))
    warn(
        f"The models use different rows, so {some(larger)} had to be fitted again to the "
        f"{count(int(shared.sum()), 'row')} that all share.",
        DataWarning,
    )
    # Rows that only help, as those of cokriging's other variables do, stay in.
    keep = np.flatnonzero(shared | ~np.any(known, axis=0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        fitted = {name: type(fit)(unwrap(fit).refit(keep)) for name, fit in fits.items()}
    return index, fitted, Rows(index[keep], shared[keep]), keep
