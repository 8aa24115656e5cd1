"""A Spanish report has no English, whatever went wrong on the way to it."""

import html
import re

import numpy as np
import xarray as xr

import spatialreg_env as sre
from tests.support import quiet, synthetic_site


def test_notes_warnings_and_failures_are_in_spanish(tmp_path):
    data = synthetic_site().round(3).astype({"Cd": object}).assign(Hg="<0.1")
    data.loc[:2, "Cd"], data.loc[5, "y"] = "<0.3", np.nan
    data.to_csv(tmp_path / "lab.csv", index=False)
    axis = np.arange(-75.0, 1100, 50)
    wet = xr.DataArray(
        np.random.default_rng(0).normal(size=(len(axis), len(axis))),
        {"y": axis[::-1] + 2_200_000, "x": axis + 500_000},
    )
    with quiet():
        samples = sre.read_samples(tmp_path / "lab.csv", crs=32614)
        options = {"rasters": {"wet": wet}, "models": ["lm"], "folds": 3, "cell": 100}
        result = sre.assess(samples, ["Cd", "Hg"], **options)
        result.save(tmp_path / "informe", lang="es")
    page = (tmp_path / "informe" / "report.html").read_text("utf-8")
    text = html.unescape(re.sub(r"(?s)<(script|style|pre)\b.*?</\1>|<[^>]*>", " ", page))
    assert "Faltan las coordenadas en 1 fila (fila 7)" in text
    assert "El ráster wet no tiene sistema de referencia" in text
    assert "Hg tiene 0 valores detectados" in text
    assert not re.findall(r"(?i)\b(?:inglés|the|and|of|is|was|with|rows?)\b", text)
