"""The report's folder and page, from the command and from a script."""

import ast
import html
import os
import re
import string

import numpy as np
import pandas as pd
import pytest
import rasterio

import spatialreg_env as sre
from spatialreg_env._language import spanish
from spatialreg_env.assessment.report import files
from spatialreg_env.cli import main
from spatialreg_env.errors import OptionError
from tests.support import ROOT, quiet, synthetic_site

HOSTILE = '=<script>$a$ "{x}" ../`Cd'
FLAGS = ["--crs", "32614", "--models", "lm", "--folds", "3", "--cell", "60", "--quiet"]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    data = synthetic_site().round(3).astype({"Cd": object})
    data.loc[data["Cd"] < 0.3, "Cd"] = "<0.3"
    data.loc[5, "Cd"] = "N.S."
    path = tmp_path_factory.mktemp("lab") / "lab.csv"
    path.write_text("Informe\n" + data.rename(columns={"Cd": "Cd (mg/kg)"}).to_csv(index=False))
    return path


@pytest.fixture(scope="module")
def hostile():
    data = synthetic_site().rename(columns={"Cd": HOSTILE}).set_axis(["@row"] * 60)
    data.attrs["units"] = {HOSTILE: "<b>$u$"}
    with quiet():
        return sre.assess(
            data, HOSTILE, limit=1, coords=("x", "y"), models=["lm"], folds=3, cell=60
        )


def reproduced(page):
    script = html.unescape(re.search(r'<pre id="script">(.*?)</pre>', page, re.DOTALL)[1])
    models = html.unescape(re.search(r'<pre id="models">(.*?)</pre>', page, re.DOTALL)[1])
    scope = {}
    with quiet():
        exec(script.rsplit("\n", 1)[0], scope)
        alone = eval(models, scope)
    assert alone.formula == scope["result"].best.formula
    return scope["result"]


def test_the_command_writes_a_report_that_its_own_lines_reproduce(lab, monkeypatch, capsys):
    monkeypatch.chdir(lab.parent)
    command = ["assess", str(lab), "--value", "Cd", "--limit", "0,8", "--lang", "es", *FLAGS]
    assert main(command) == 0
    assert "Cd is expected to exceed 0.8 mg/kg" in capsys.readouterr().out
    page = (lab.parent / "report/report.html").read_text("utf-8")
    assert re.findall('<section id="(.*)">', page) == [
        "answer", "details", "maps", "decision", "comparison", "calibration", "diagnostics",
        "data", "plan", "reproduce",
    ]  # fmt: skip
    for part in (
        'lang="es"',
        "Se estima que Cd supera 0.8 mg/kg",
        "envolvente",
        "Datos sintéticos",
    ):
        assert part in page
    # The map's three scripts are inside the page. A test in a browser sees that they load nothing.
    markup, scripts = re.subn(r"(?s)<script( type=[^>]* id=[^ >]*)?>.*?</script>", "", page)
    assert scripts == 3
    assert not re.search(r'(src|href)="(?!data:)|<script|<link', markup)
    assert str(lab.parent) not in page
    rows = pd.read_csv("report/samples_used.csv")
    assert rows.loc[rows["status"] == "no value", "row"].tolist() == [8]
    assert (rows["status"] == "non-detect").sum() == lab.read_text().count("<")
    again = reproduced(page)
    with rasterio.open("report/Cd_p_exceed.tif") as file:
        assert file.crs.to_epsg() == 32614
        np.testing.assert_allclose(file.read(1), again.map["p_exceed"])
    np.testing.assert_allclose(sre.load("report/Cd_model.zip").predict(), again.best.predict())
    assert pd.read_csv("report/summary.csv")["area_exceed"][0] == pytest.approx(again.area.area)
    assert main(command) == 1
    assert "--force" in capsys.readouterr().err
    # Without a limit there is no such map, and the earlier one must not stay behind.
    (lab.parent / "report/mine.tif").write_text("mine")
    assert main(["assess", str(lab), "--value", "Cd", "--force", *FLAGS]) == 0
    assert {"mine.tif", "Cd_p_exceed.tif", "Cd_outlines.kml"} & set(os.listdir("report")) == {
        "mine.tif"
    }


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--value", "Cdd"], "Did you mean 'Cd'"),
        (["--value", "Cd", "--limit", "1,500"], "plain number"),
        (["--value", "Cd", "--limit", "1", "2"], "one number for each"),
        (["--value", "Cd", "--crs", "nowhere"], "--crs nowhere is not a known"),
        (["--value", "Cd", "--crs", "4326"], "row 3, column x"),
        (["--value", "Cd", "--boundary", "absent.gpkg"], "does not exist"),
    ],
)
def test_a_mistake_is_one_line(lab, tmp_path, capsys, flags, message):
    assert main(["assess", str(lab), "--out", str(tmp_path / "out"), *FLAGS, *flags]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert list(tmp_path.iterdir()) == []


def test_users_text_stays_text(hostile, tmp_path, monkeypatch):
    page = hostile.save(tmp_path / "out").read_text("utf-8")
    assert "<script>$a$" not in page
    assert "<b>$u$" not in page
    assert html.escape(HOSTILE).replace("&quot;", "&#34;") in page
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    for path in (tmp_path / "out").glob("*.csv"):
        text = pd.read_csv(path).select_dtypes(exclude=["number", "bool"]).stack().dropna()
        assert not any(cell.startswith(("=", "@", "+", "-")) for cell in text)
    monkeypatch.chdir(tmp_path / "out")
    assert reproduced(page).area.area == pytest.approx(hostile.area.area)


def test_output_is_whole_or_absent(hostile, tmp_path, monkeypatch):
    def full_disk(*arguments):
        raise OSError("No space left on device")

    monkeypatch.setattr(files, "render", full_disk)
    with pytest.raises(OSError, match="No space"):
        hostile.save(tmp_path / "out")
    assert list(tmp_path.iterdir()) == []
    monkeypatch.setattr(files, "render", lambda *arguments: "new")
    for name in ("report.html", "summary.csv"):
        (tmp_path / name).write_text("old")
    with pytest.raises(OptionError, match="force=True"):
        hostile.save(tmp_path)

    def locked(source, target, real=os.replace):
        if source.name == "summary.csv" and source.parent.name == "new":
            raise PermissionError("It is open in a spreadsheet")
        real(source, target)

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(PermissionError):
        hostile.save(tmp_path, force=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old", "old"]


def test_every_phrase_has_a_translation_with_the_same_fields():
    package = ROOT / "spatialreg_env"
    used = set(
        re.findall(
            r'say\("(.*?)"[,)]', (package / "assessment/report/template.html").read_text("utf-8")
        )
    )
    for path in package.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            is_phrase = isinstance(node, ast.Call) and getattr(node.func, "id", "") in (
                "say",
                "Phrase",
            )
            if is_phrase and isinstance(node.args[0], ast.Constant):
                used.add(node.args[0].value)
    assert used == set(spanish())
    for pair in spanish().items():
        english, translated = (
            {part[1] for part in string.Formatter().parse(phrase) if part[1]} for phrase in pair
        )
        assert english == translated, pair
