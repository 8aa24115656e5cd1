"""The folder of a report: what goes into it, and what may be replaced."""

import re
import unicodedata
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from geopandas import GeoDataFrame

from spatialreg_env._language import LANGUAGES, Phrase
from spatialreg_env.assessment.findings import Findings
from spatialreg_env.assessment.report.csv_tables import LAYERS, NAMES, csv_tables
from spatialreg_env.assessment.report.page import render
from spatialreg_env.data.output import refuse_to_replace, staged_folder, write_table
from spatialreg_env.data.saved_maps import layer_name
from spatialreg_env.data.table import label_of
from spatialreg_env.decisions.outline_files import is_on_the_globe, write_outlines
from spatialreg_env.errors import choose

PAGE = "report.html"
_LAYERS = ("mean", "se", "sd", "lower", "upper", "p_exceed")
_GEOPACKAGE, _KML, _MODEL = "_outlines.gpkg", "_outlines.kml", "_model.zip"


def write_report(findings: Findings, folder: Path, language: str, force: bool) -> Path:
    """Write every file of a report, or none. Returns the path of its page."""
    choose("lang", language, LANGUAGES)
    planned = planned_files(folder, findings.outcomes, findings.survey.layering is not None)
    refuse_to_replace([] if force else planned, "force=True")
    stale = _maps_of_earlier_report(folder) if force else []
    with staged_folder(folder, replace=force, remove=stale) as scratch:
        write_files(findings, scratch, language)
    return folder / PAGE


def write_files(
    findings: Findings, folder: Path, language: str, preface: str | Phrase = ""
) -> None:
    """Write a report's files into an empty folder."""
    stems = _stems(findings.outcomes)
    for conclusion in findings.conclusions:
        for layer, values in conclusion.map.data_vars.items():
            path = folder / f"{stems[conclusion.name]}_{layer}.tif"
            _with_band_names(values).rio.to_raster(path, compress="deflate")
        conclusion.best.fit.save(folder / f"{stems[conclusion.name]}{_MODEL}")
        if (outlines := conclusion.outlines) is not None:
            _write_outlines(outlines, folder, stems[conclusion.name])
    for name, table in csv_tables(findings).items():
        write_table(table, folder / f"{name}.csv")
    for name, frame in findings.recipe.frames_to_save.items():
        _write_parquet(frame, folder / name)
    files = sorted(file.name for file in folder.iterdir())
    (folder / PAGE).write_text(render(findings, language, files, preface), encoding="utf-8")


def _write_outlines(outlines: GeoDataFrame, folder: Path, stem: str) -> None:
    with warnings.catch_warnings():
        # The report says so itself if the places have no CRS.
        warnings.filterwarnings("ignore", "'crs' was not provided")
        write_outlines(outlines, folder / f"{stem}{_GEOPACKAGE}")
    if is_on_the_globe(outlines.crs):
        write_outlines(outlines, folder / f"{stem}{_KML}")


def _with_band_names(values: xr.DataArray) -> xr.DataArray:
    """A GeoTIFF takes its bands' descriptions from `long_name`. They stay within ASCII's dashes."""
    if "depth" not in values.dims:
        return values
    depths = [layer_name(layer).replace("–", "-") for layer in values]
    return values.assign_attrs(long_name=tuple(f"{depth}: {values.long_name}" for depth in depths))


def planned_files(folder: Path, contaminants: Iterable[str], has_depth: bool = False) -> list[Path]:
    """The files that a report on these contaminants would write."""
    tables = [f"{name}.csv" for name in ((*NAMES, LAYERS) if has_depth else NAMES)]
    endings = [*(f"_{layer}.tif" for layer in _LAYERS), _GEOPACKAGE, _KML, _MODEL]
    maps = [stem + ending for stem in _stems(contaminants).values() for ending in endings]
    return [folder / name for name in (PAGE, *tables, *maps)]


def is_demonstration(folder: Path) -> bool:
    """Whether the report in a folder is that of the demo."""
    return '<meta name="purpose" content="demonstration">' in _start_of_page(folder)


def _stems(contaminants: Iterable[str]) -> dict[str, str]:
    """For each contaminant, the start of its files' names: safe, and distinct on any system."""
    stems: dict[str, str] = {}
    for name in contaminants:
        unaccented = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^A-Za-z0-9]+", "_", unaccented).strip("_")[:60] or "value"
        while stem.lower() in map(str.lower, stems.values()):
            stem += f"_{len(stems) + 1}"
        stems[name] = stem
    return stems


def _write_parquet(frame: GeoDataFrame, path: Path) -> None:
    """Parquet has no columns of mixed types, so those go as the labels that the models saw. So do
    categories, which would come back as amounts if they are numbers.
    """
    frame = frame.copy()
    frame.attrs = {key: frame.attrs[key] for key in ("boundary", "cell") if key in frame.attrs}
    for name, dtype in frame.dtypes.items():
        if dtype == np.dtype(object):
            frame[name] = frame[name].map(label_of, na_action="ignore")
        elif isinstance(dtype, pd.CategoricalDtype):
            frame[name] = frame[name].cat.rename_categories(label_of)
    frame.to_parquet(path, index=False)


def _start_of_page(folder: Path) -> str:
    if not (folder / PAGE).is_file():
        return ""
    with (folder / PAGE).open(encoding="utf-8", errors="replace") as page:
        return page.read(100_000)


def _maps_of_earlier_report(folder: Path) -> list[Path]:
    """The maps, layers and models that the report in a folder lists. Left beside a new report, they
    would mislead.
    """
    listing = re.search(r'<meta name="files" content="([\w. ]*)">', _start_of_page(folder))
    names = listing[1].split() if listing else []
    endings = (".tif", _GEOPACKAGE, _KML, _MODEL)
    stale = [name for name in names if name.endswith(endings) or name == f"{LAYERS}.csv"]
    return [folder / name for name in stale if (folder / name).is_file()]
