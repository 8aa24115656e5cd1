"""Folds that start from the whole fit, against folds that start from nothing."""

import numpy as np
import pytest

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.geostat.scores import scores
from spatialreg_env.validation.cross_validation import validate
from tests.support import meuse_with_non_detects, quiet


@pytest.mark.parametrize(
    ("door", "formula", "family", "has_non_detects"),
    [
        (sre.gam, "zinc ~ s(x, y, k=20) + s(dist, k=5)", "gamma", False),
        (sre.glmm, "zinc ~ dist + (1 | ffreq)", "gamma", False),
        (sre.glmm, "log(zinc) ~ dist + field('exponential')", "gaussian", False),
        (sre.glmm, "zinc ~ dist + field('exponential')", "gamma", False),
        (sre.gam, "log(cadmium) ~ s(dist, k=5)", "gaussian", True),
        (sre.glmm, "log(cadmium) ~ dist + field('exponential')", "gaussian", True),
    ],
)
def test_a_regression_predicts_as_after_a_full_search(
    meuse, door, formula, family, has_non_detects
):
    samples = meuse_with_non_detects()[:100] if has_non_detects else meuse
    with quiet():
        fit = door(formula, samples, family=family)
        warm, cold = (validate(fit, 3, warm=is_warm) for is_warm in (True, False))
    assert warm.crps == pytest.approx(cold.crps, rel=5e-3)
    assert (abs(warm.table["mean"] - cold.table["mean"]) < 0.1 * cold.table["sd"]).all()


@pytest.mark.parametrize("formula", ["log(zinc) ~ 1", "copper ~ dist"])
def test_kriging_takes_the_kernel_that_suits_the_training_rows(meuse, formula):
    rows = np.flatnonzero(np.arange(len(meuse)) % 5)
    with quiet():
        whole = unwrap(sre.krige(formula, meuse))
        warm = whole.warm_refitter()(rows).field.model
        log_losses = {}
        for model in whole.contenders:
            fit = unwrap(sre.krige(formula, meuse.iloc[rows], model=model))
            log_losses[model.name] = scores(fit.places_left_out())["log_loss"]
            parameters = (1 if model.name in ("linear", "power") else 2) + (model.shape is not None)
            log_losses[model.name] += parameters / len(rows)
        best = sre.krige(formula, meuse.iloc[rows], model=min(log_losses, key=log_losses.get))
    assert warm == best.model
