"""The command, and the package as a whole."""

import subprocess
import sys

import pandas as pd
import pytest
import rasterio

import spatialreg_env as sre
from spatialreg_env.cli import main


def test_the_demo_prints_its_analysis_and_writes_maps(tmp_path, capsys):
    folder = tmp_path / "new" / "maps"
    assert main(["demo", "--out", str(folder)]) == 0
    printed = capsys.readouterr().out
    for part in (
        "LM ",
        "GLM ",
        "GLMM ",
        "GAM ",
        "GAMM ",
        "Variance components",
        "effective sample size",
        "CRPS",
        "zinc is expected to exceed 500 mg/kg",
    ):
        assert part in printed
    assert (folder / "zinc_p_exceed.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "variogram.png").read_bytes().startswith(b"\x89PNG")
    page = (folder / "report.html").read_text("utf-8")
    assert "not a legal standard" in page
    # The page must not depend on which of the two processes ends first.
    assert "variogram.png" not in page
    with rasterio.open(folder / "zinc_p_exceed.tif") as file:
        chance = file.read(1, masked=True)
    assert chance.count() == 3103
    assert 0 <= chance.min() < 0.01 < 0.99 < chance.max() <= 1
    assert [path.name for path in tmp_path.iterdir()] == ["new"]


def test_the_demo_does_not_replace_a_real_report(tmp_path, capsys):
    (tmp_path / "report.html").write_text("mine")
    assert main(["demo", "--out", str(tmp_path)]) == 1
    assert "--force" in capsys.readouterr().err
    assert (tmp_path / "report.html").read_text() == "mine"


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version(flag, capsys):
    with pytest.raises(SystemExit) as stop:
        main([flag])
    assert stop.value.code == 0
    assert ("examples:" if flag == "--help" else sre.__version__) in capsys.readouterr().out


def test_a_file_in_the_way_is_left_alone(tmp_path, capsys):
    (tmp_path / "taken").write_text("mine")
    assert main(["demo", "--out", str(tmp_path / "taken")]) == 1
    assert "is a file" in capsys.readouterr().err
    assert (tmp_path / "taken").read_text() == "mine"


def test_importing_loads_nothing_heavy():
    code = "import sys, spatialreg_env.cli; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("name", sre.__all__)
def test_public_names_exist_and_are_documented(name):
    assert getattr(sre, name).__doc__


def test_simulate_writes_the_study_and_replaces_nothing_unasked(tmp_path, capsys):
    command = "simulate --replicates 8 --models glm --distribution gamma --error sma --style W B"
    command = [*command.split(), "--rho", "0.5", "--n-jobs", "1", "--out", str(tmp_path)]
    assert main(command) == 0
    assert "Failed fits: 0" in capsys.readouterr().out
    chosen = sre.simulation.treatments().loc[[78, 83]]
    expected = sre.simulation.run_study(chosen, replicates=8, models=["glm"])
    assert pd.read_csv(tmp_path / "study.csv")["mse"].tolist() == pytest.approx(
        expected["mse"].tolist()
    )
    assert (tmp_path / "density_glm_gamma_sma.png").exists()
    assert main(command) == 1
    assert "--force" in capsys.readouterr().err
    assert main([*command, "--force", "--error", "sar"]) == 0
    assert [path.name for path in tmp_path.glob("*.png")] == ["density_glm_gamma_sar.png"]
