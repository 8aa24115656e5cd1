"""A killed study goes on from its checkpoint."""

import json
import shutil
import subprocess
import sys
import time

import pandas as pd
import pytest

from spatialreg_env import simulation
from spatialreg_env.errors import OptionError
from spatialreg_env.simulation.experiment import Experiment
from tests.support import ROOT


def run(checkpoint=None, rows=2, **options):
    options = {"replicates": 25, "models": ["glm"], "progress": False} | options
    return simulation.run_replicates(
        simulation.treatments()[:rows], checkpoint=checkpoint, **options
    )


@pytest.fixture
def path(tmp_path):
    run(tmp_path / "study.jsonl")
    return tmp_path / "study.jsonl"


def test_a_killed_process_resumes_to_the_same_result(tmp_path):
    path = tmp_path / "study.jsonl"
    code = f"from {__name__} import run; import sys; run(sys.argv[1], 20)"
    with subprocess.Popen([sys.executable, "-c", code, path], cwd=ROOT) as process:
        while process.poll() is None and (not path.exists() or path.read_text().count("\n") < 3):
            time.sleep(0.005)
        process.kill()
    assert 3 <= path.read_text().count("\n") < 41
    pd.testing.assert_frame_equal(run(path, 20), run(None, 20), check_exact=True)


@pytest.mark.parametrize("lost", [1, 30, 400])
def test_a_half_written_line_is_run_again(path, lost):
    whole = path.read_bytes()
    path.write_bytes(whole[:-lost])
    pd.testing.assert_frame_equal(run(path), run(), check_exact=True)
    assert path.read_bytes() == whole


def test_a_file_of_version_1_is_read_whole(tmp_path, monkeypatch):
    path = shutil.copy(ROOT / "tests/data/checkpoint_v1.jsonl", tmp_path)
    monkeypatch.setattr(Experiment, "run", None)
    with open(path) as file:
        parts = [json.loads(line)["estimates"] for line in list(file)[1:]]
    stored = [value for part in parts for (replicate,) in part for value in replicate]
    assert run(path)["estimate"].tolist() == stored
    monkeypatch.undo()
    assert run()["estimate"].tolist() == pytest.approx(stored, rel=1e-8)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"seed": 1}, "seed"),
        ({"replicates": 40}, "replicates"),
        ({"rows": 3}, "treatments"),
        ({"design": "as_written"}, "design"),
        ({"models": ["gam"]}, "formulas"),
        ({"coefficients": {"x1": 1, "x2": 2}}, "coefficients"),
    ],
)
def test_other_settings_are_refused(path, options, named):
    before = path.read_bytes()
    with pytest.raises(OptionError, match=f"other settings.*{named}"):
        run(path, **options)
    assert path.read_bytes() == before


def test_other_sites_are_refused(tmp_path, meuse):
    run(tmp_path / "c", 1, sites=meuse)
    with pytest.raises(OptionError, match="sites"):
        run(tmp_path / "c", 1, sites=meuse[1:])
    with pytest.raises(OptionError, match="sites"):
        run(tmp_path / "c", 1, sites=meuse.astype({"soil": int}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: "site,Cd\n1,0.3\n", "not a checkpoint"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "later release"),
        (lambda text: text.replace('"estimates": [', '"estimates": ', 1), "damaged at line 2"),
        (lambda text: text.replace('"first": 20', '"first": 7', 1), "damaged at line 3"),
        (lambda text: text.replace("]], [[", "], [", 1), "damaged at line 2"),
    ],
)
def test_other_files_are_left_alone(path, change, message):
    text = change(path.read_text())
    path.write_text(text)
    with pytest.raises(OptionError, match=message):
        run(path)
    assert path.read_text() == text


def test_a_file_that_an_editor_saved(path):
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n") + b"\r\n")
    pd.testing.assert_frame_equal(run(path), run(), check_exact=True)
