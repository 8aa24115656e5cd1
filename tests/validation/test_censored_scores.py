"""Cross-validation scores with non-detects."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.errors import DataError
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.validation.window import Window, clipped_errors, floor_of
from tests.support import meuse_with_non_detects, quiet


def test_raised_scores_against_integrals():
    distribution = Predictive(np.full(3, 0.5), np.zeros(3), np.zeros(3), np.full(3, 4.0))
    measured, law = np.array([0.0, 2.0, 3.0]), stats.norm(0.5, 2)
    error, sd, crps = clipped_errors(
        distribution, measured, np.array([1, 0, 1]), Window(1, np.inf), link_scale=False
    )
    mean, square = (law.expect(lambda y, p=p: y**p, lb=1) + law.cdf(1) for p in (1, 2))
    assert error == pytest.approx([1 - mean, 2 - mean, np.nan], abs=1e-3, nan_ok=True)
    assert sd[0] == pytest.approx(np.sqrt(square - mean**2), rel=1e-3)
    below = integrate.quad(lambda y: law.cdf(y) ** 2, 1, 2)[0]
    above = [integrate.quad(lambda y: law.sf(y) ** 2, y, np.inf)[0] for y in (1, 2)]
    assert crps[:2] == pytest.approx([above[0], below + above[1]], rel=1e-3)


def test_the_right_model_scores_well_and_beats_substitution():
    random = np.random.default_rng(0)
    a = random.normal(0, 0.5, 1500)
    z, limit = np.exp(a + random.normal(0, 0.6, 1500)), random.choice([0.6, 1.0], 1500)
    data = pd.DataFrame({"a": a, "z": np.maximum(z, limit), "z_censored": z < limit})
    right = sre.cross_validate(sre.lm("log(z) ~ a", data), folds=5, limit=2, scale="link")
    assert right.coverage == pytest.approx(0.9, abs=0.02)
    assert right.smse == pytest.approx(1, abs=0.15)
    assert abs(right.me) < 0.02
    assert stats.kstest(right.table["pit"], "uniform").pvalue > 0.01
    assert "raised to the detection limit 1" in right.notes[0]
    data[["x", "y"]] = random.uniform(size=(1500, 2))
    flat = sre.VariogramModel("exponential", psill=0, range=1, nugget=0.2)
    with quiet():
        fits = {
            "censored": sre.lm("log(z) ~ a", data),
            "at the limit": sre.krige("log(z) ~ a", data, model=flat, coords=("x", "y")),
        }
        table = sre.compare(fits, folds=3, limit=2)
    assert table[["mse", "cv_crps", "cv_brier"]].idxmin().tolist() == ["censored"] * 3


def test_a_few_diluted_samples_do_not_set_the_floor():
    measured = np.array([0.2, 0.2, 6, *np.linspace(0.3, 4, 50)])
    assert floor_of(measured, np.arange(53) < 3) == 0.2


def test_fits_with_other_flags_are_not_compared():
    soil = meuse_with_non_detects()
    fits = {
        "a": sre.lm("cadmium ~ 1", soil),
        "b": sre.lm("cadmium ~ 1", soil.drop(columns="cadmium_censored")),
    }
    with pytest.raises(DataError, match="different rows as non-detects"):
        sre.compare(fits)


def test_a_kept_field_predicts_as_its_own_left_out_rows():
    fit = sre.glmm("log(cadmium) ~ dist + field()", meuse_with_non_detects()[::2])
    table = sre.cross_validate(fit, folds="loo", refit=False, scale="link").table
    assert table["mean"].to_numpy() == pytest.approx(unwrap(fit).reference_mean, abs=0.03)


def test_what_cannot_be_scored_is_said():
    soil = meuse_with_non_detects()
    soil.loc[soil.cadmium_censored.idxmax(), "cadmium"] = 5
    result = sre.cross_validate(sre.lm("log(cadmium) ~ dist", soil), limit=0.3)
    assert "1 non-detect with a higher limit" in " ".join(result.notes)
    assert "no Brier score" in " ".join(result.notes)
    assert np.isnan(result.brier)
    assert result.crps == pytest.approx(result.table["crps"].mean())
    assert len(result.plot().axes) == 2


def test_one_limit_above_every_detected_value_is_no_floor():
    measured = np.append(np.arange(1.0, 40), 150)
    assert floor_of(measured, measured == 150) == 1
