"""A loaded model is the one that was saved, in this release and in later ones."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.errors import FitWarning
from spatialreg_env.prediction.saving import Checkpoints, ModelFile
from spatialreg_env.storage.archive import Contents, write_archive
from spatialreg_env.storage.values import Encoder
from tests.storage.models import MODELS, fitted, predictions, synthetic_samples, targets
from tests.support import EXACTLY, ROOT, quiet

VERSION_1 = ROOT / "tests/data/models_v1"


@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_model_answers_exactly_as_the_saved_one(name, tmp_path):
    fit = fitted(name)
    loaded = sre.load(fit.save(tmp_path / "model.zip"))
    assert type(loaded) is type(fit)
    pd.testing.assert_frame_equal(predictions(loaded), predictions(fit), **EXACTLY)
    with quiet():
        assert str(loaded) == str(fit)
        pd.testing.assert_frame_equal(loaded.simulate(targets(), 3), fit.simulate(targets(), 3))
        without_search = type(fit)(unwrap(fit).saved().restore(estimate_again=False))
    pd.testing.assert_frame_equal(predictions(without_search), predictions(fit), **EXACTLY)


@pytest.mark.parametrize("name", ["lm", "krige", "sar"])
def test_a_loaded_model_refits_and_doubts_its_variogram_as_before(name, tmp_path):
    fit = fitted(name)
    loaded = sre.load(fit.save(tmp_path / "model.zip"))
    area = targets().iloc[:2].assign(geometry=lambda table: table.to_crs(32631).buffer(100))
    with quiet():
        rows = np.arange(40)
        pd.testing.assert_frame_equal(predictions(loaded.refit(rows)), predictions(fit.refit(rows)))
        if name == "krige":
            expected = fit.predict(area, interval=0.9)
            pd.testing.assert_frame_equal(loaded.predict(area, interval=0.9), expected)


def test_a_model_without_a_seed_is_restored_too(tmp_path):
    samples = synthetic_samples().round({"Cd": 0})
    with quiet():
        fit = sre.bayes_krige("Cd ~ 1", samples, seed=None)
    loaded = sre.load(fit.save(tmp_path / "model.zip"))
    pd.testing.assert_frame_equal(predictions(loaded), predictions(fit), **EXACTLY)


def test_a_new_process_predicts_the_same(tmp_path):
    fit = fitted("bayes")
    fit.save(tmp_path / "model.zip")
    targets().to_parquet(tmp_path / "targets.parquet")
    script = (
        "import geopandas, spatialreg_env as sre\n"
        "new = geopandas.read_parquet('targets.parquet')\n"
        "sre.load('model.zip').predict(new, limit=3, interval=0.9).to_parquet('answer.parquet')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=120)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "answer.parquet"), predictions(fit))


@pytest.mark.parametrize("path", sorted(VERSION_1.glob("*.zip")), ids=lambda path: path.stem)
def test_the_files_of_version_1_open_and_predict_as_they_did(path):
    """These files stay as they are for good. If this fails, the release needs a migration."""
    expected = pd.read_csv(VERSION_1 / "predictions.csv", index_col=[0, 1]).loc[path.stem]
    np.testing.assert_allclose(predictions(sre.load(path)), expected, rtol=1e-4, atol=1e-7)


def test_version_1_has_a_file_of_every_kind():
    from spatialreg_env.loading import PREDICTORS

    kinds = {type(sre.load(path)) for path in VERSION_1.glob("*.zip")}
    assert kinds == set(PREDICTORS.values())


def write(path, saved, checkpoints):
    encoder = Encoder([ModelFile, Checkpoints, type(saved), *saved.records])
    encoded = encoder.encode(ModelFile(saved, checkpoints))
    write_archive(path, Contents(encoded, encoder.arrays), force=False)
    return path


@pytest.mark.parametrize("name", ["gam", "vecchia"])
def test_coefficients_of_another_basis_are_estimated_again(name, tmp_path):
    fit = fitted(name)
    saved = unwrap(fit).saved()
    turned = replace(saved, estimates=replace(saved.estimates, u=-saved.estimates.u))
    loaded = sre.load(write(tmp_path / "model.zip", turned, Checkpoints.of(unwrap(fit))))
    pd.testing.assert_series_equal(loaded.params, fit.params)
    pd.testing.assert_frame_equal(predictions(loaded), predictions(fit))


def test_a_model_that_no_longer_predicts_the_same_says_by_how_much(tmp_path):
    model = unwrap(fitted("gam"))
    before = Checkpoints.of(model)
    moved = replace(before, mean=before.mean + 0.25 * before.sd)
    with pytest.warns(FitWarning, match="moved by up to 0.25 SDs"):
        sre.load(write(tmp_path / "model.zip", model.saved(), moved))
