"""Any models of the same samples, side by side in measured units."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, unwrap
from spatialreg_env.data.non_detects import censored_sides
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
from spatialreg_env.lattice.weights import Weights, delaunay_weights, require_weights
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.regression.likelihood_model import LikelihoodModel
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.validation.cross_validation import scorer_for
from spatialreg_env.validation.folds import Folds, make_folds
from spatialreg_env.validation.leaving_out import score_left_out
from spatialreg_env.validation.scorer import SCORES, scores_of
from spatialreg_env.validation.window import Window, clipped_errors


def compare(
    fits: Mapping[str, Predictor],
    *,
    w: Weights | None = None,
    folds: Folds = 10,
    refit: bool = True,
    limit: float | None = None,
    interval: float = 0.9,
    block_size: float | None = None,
    seed: int | None = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Compare models by how they fit, what autocorrelation they leave, and how they predict.

    All models are cross-validated on the same rows and folds. Choose the one with the lowest
    `cv_crps`.

    Parameters
    ----------
    fits
        A dictionary of fitted models by name, all of one quantity in one table. If their rows
        differ, all are fitted again to the rows that they share.
    w
        The neighbours for Moran's I of the residuals, which by default are Delaunay's.
    folds
        A number of random folds; "loo" to leave out one place at a time, or "row" one row;
        "spatial" for ten compact blocks; or a column's name or a label per row, to leave out
        groups.
    refit
        Whether to estimate everything again in each fold. If false, variograms, smoothness,
        variances and autocorrelation stay as fitted, which is quicker and flatters the model a
        little.
    limit
        A limit in the samples' unit. It adds the Brier score, which judges the chances of exceeding
        it.
    interval
        The probability of the intervals whose coverage is counted.
    block_size
        The side of square blocks, in the unit of the coordinates. With "spatial" each is a fold,
        and with a number they are dealt into so many folds.
    seed
        The seed for dealing out the folds.
    n_jobs
        The number of processes to use, or -1 for all cores.

    Returns
    -------
    DataFrame
        Each model has a row, with `aic`, `mse` on the samples themselves, `moran`, `moran_p`, and
        the cross-validated `cv_me`, `cv_mse`, `cv_smse`, `cv_crps`, `cv_coverage` and, with a
        limit, `cv_brier`. `aic` refers to the measured values, whatever the transform, and is NaN
        for PQL, kriging and IDW.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fits = {"plain": sre.lm("zinc ~ dist", soil), "log": sre.lm("log(zinc) ~ dist", soil)}
    >>> sre.compare(fits, folds=3)["cv_crps"].idxmin()
    'log'
    """
    models = _comparable(fits)
    index = next(iter(models.values())).observed.index
    models, rows, kept = _on_shared_rows(models)
    if len(kept) < len(index):
        if not np.isscalar(folds):
            folds = align(folds, index, "The folds", "the data").to_numpy()[kept]
        if w is not None:
            matrix = unwrap(require_weights(w))
            units = matrix.positions(index, "The data")[kept]
            w = Weights(matrix.subset(units[units >= 0], Rows(rows.index, units >= 0)))
    with_places = [model for model in models.values() if model.sites is not None]
    reference = (with_places or list(models.values()))[0]
    codes = make_folds(reference, folds, block_size, seed)
    if w is not None:
        w = require_weights(w)
    elif reference.sites is not None:
        w = delaunay_weights(reference.sites, rows)

    scores: dict[str, dict[str, float]] = {}
    tables: dict[str, pd.DataFrame] = {}
    problems: list[str] = []
    for name, model in models.items():
        scorer = scorer_for(model, limit, interval, link_scale=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SpatialRegWarning)
            scores[name] = {"aic": model.measured_aic(), "mse": _fitted_mse(model)}
            try:
                if w is not None:
                    test = moran(model, w)
                    scores[name] |= {"moran": test.statistic, "moran_p": test.pvalue}
            except DataError as error:
                problems.append(f"{name} has no Moran's I: {error}")
        try:
            left_out = score_left_out(model, codes, scorer, refit=refit, n_jobs=n_jobs)
        except OptionError:
            raise
        except SpatialRegError as error:
            problems.append(f"{name}: {error}")
        else:
            tables[name] = left_out.table
            problems += [f"{name}: {problem}" for problem in left_out.problems]

    for name in _without_common_likelihood(models):
        scores[name]["aic"] = np.nan
    is_scored = np.all([rows.used, *(table["lower"].notna() for table in tables.values())], axis=0)
    if problems:
        problems.append(f"All models are scored on the same {count(int(is_scored.sum()), 'row')}.")
        warn(" ".join(problems), PredictionWarning)
    for name, table in tables.items():
        means = scores_of(table[is_scored])
        scores[name] |= {f"cv_{score}": means[score] for score in SCORES}
    columns = ["aic", "mse", "moran", "moran_p"]
    columns += [f"cv_{score}" for score in SCORES if score != "brier" or limit is not None]
    comparison = pd.DataFrame(list(scores.values()), pd.Index(list(scores), name="model"))
    return comparison.reindex(columns=columns)


def _without_common_likelihood(models: Mapping[str, Model]) -> list[str]:
    """A Tweedie model gives a zero a probability, where others give it a density. Which of their
    AICs is lower would then depend on the unit, so among the two kinds it has none.
    """
    tweedie = [
        name
        for name, model in models.items()
        if isinstance(model, RegressionModel)
        and model.spec.family.distribution.has_true_zeros
        and (model.observed == 0).any()
    ]
    has_other_kind = any(
        isinstance(model, LikelihoodModel) and name not in tweedie for name, model in models.items()
    )
    return tweedie if has_other_kind else []


def _fitted_mse(model: Model) -> float:
    """The mean squared error at the samples, with censored rows treated as in cross-validation."""
    used = model.observed.notna().to_numpy()
    measured = model.observed.to_numpy()[used]
    sides = model.sides
    fitted = model.distribution(model.data, for_samples=bool(sides.any()))[used]
    if sides.any():
        window = Window.of(measured, sides)
        errors = clipped_errors(fitted, measured, sides, window, link_scale=False).error
        errors = errors[~window.leaves_open(measured, sides)]
    else:
        errors = measured - fitted.moments().mean
    return float((errors**2).mean())


def _comparable(fits: Mapping[str, Predictor]) -> dict[str, Model]:
    """The models behind a user's fits, provided that they are of one quantity in one table."""
    is_mapping = isinstance(fits, Mapping) and len(fits) > 0
    if not is_mapping or not all(isinstance(fit, Predictor) for fit in fits.values()):
        raise OptionError(
            "compare() takes a dictionary of fitted models, as in {'GLM': fit, 'GAM': other}."
        )
    models: dict[str, Model] = {name: unwrap(fit) for name, fit in fits.items()}
    first_name, first = next(iter(models.items()))
    first_values = first.observed.to_numpy()
    first_flags = censored_sides(first.data, first.quantity.name)
    for name, model in models.items():
        if not model.observed.index.equals(first.observed.index):
            raise DataError(
                f"{name} and {first_name} were fitted to tables with different rows. Fit all to "
                "one table."
            )
        values = model.observed.to_numpy()
        in_both = ~np.isnan(values + first_values)
        if not np.allclose(values[in_both], first_values[in_both], rtol=1e-9, atol=0):
            raise DataError(
                f"{name} predicts {model.quantity.name} and {first_name} predicts "
                f"{first.quantity.name}, with other values, so their scores cannot be "
                "compared. Put a transform in the formula, not in a column."
            )
        if (censored_sides(model.data, model.quantity.name) != first_flags)[in_both].any():
            raise DataError(
                f"{name} and {first_name} mark different rows as non-detects or over range, so "
                "their scores cannot be compared. Fit both to one table."
            )
    return models


def _on_shared_rows(models: dict[str, Model]) -> tuple[dict[str, Model], Rows, Array]:
    """The models fitted to the rows that all use; those rows; and their positions in the data."""
    index = next(iter(models.values())).observed.index
    used = {name: model.observed.notna().to_numpy() for name, model in models.items()}
    by_all = np.all(list(used.values()), axis=0)
    by_any = np.any(list(used.values()), axis=0)
    with_more_rows = [name for name in models if (used[name] != by_all).any()]
    if not with_more_rows:
        return models, Rows(index, by_all), np.arange(len(index))
    warn(
        f"The models use different rows, so {some(with_more_rows)} had to be fitted again to the "
        f"{count(int(by_all.sum()), 'row')} that all share.",
        DataWarning,
    )
    # Rows that only help, as those of cokriging's other variables do, stay in.
    kept = np.flatnonzero(by_all | ~by_any)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        refitted = {name: model.refit(kept) for name, model in models.items()}
    return refitted, Rows(index[kept], by_all[kept]), kept
