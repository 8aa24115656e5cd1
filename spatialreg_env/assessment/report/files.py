"""The folder of a report: what goes into it, and what may be replaced."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from spatialreg_env._language import LANGUAGES
from spatialreg_env.assessment.report.page import render
from spatialreg_env.assessment.report.tables import csv_tables
from spatialreg_env.assessment.result import Assessment, Reportable
from spatialreg_env.data.output import refuse_to_replace, staged_folder, write_table
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import choose

PAGE = "report.html"
_TABLES = ("summary", "comparison", "samples_used", "sample_size", "next_sites")
_LAYERS = ("mean", "se", "sd", "lower", "upper", "p_exceed")


def stems_of(names: Iterable[str]) -> dict[str, str]:
    """For each contaminant, the start of its files' names: safe, and distinct on any system."""
    stems: dict[str, str] = {}
    for name in names:
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^A-Za-z0-9]+", "_", plain).strip("_")[:60] or "value"
        while stem.lower() in map(str.lower, stems.values()):
            stem += f"_{len(stems) + 1}"
        stems[name] = stem
    return stems


def planned(folder: Path, names: Iterable[str]) -> list[Path]:
    """The files that a report on these contaminants would write."""
    rasters = [f"{stem}_{layer}.tif" for stem in stems_of(names).values() for layer in _LAYERS]
    return [folder / name for name in (PAGE, *(f"{table}.csv" for table in _TABLES), *rasters)]


def write_report(report: Reportable, folder: Path, language: str, force: bool) -> Path:
    """Write everything, or nothing."""
    choose("lang", language, LANGUAGES)
    refuse_to_replace([] if force else planned(folder, report._outcomes), "force=True")
    stale = results_of_earlier(folder) if force else []
    with staged_folder(folder, replace=force, remove=stale) as scratch:
        fill(scratch, report, language)
    return folder / PAGE


def fill(folder: Path, report: Reportable, language: str, preface: str = "") -> None:
    """Write a report's files into an empty folder."""
    results = [own for own in report._outcomes.values() if isinstance(own, Assessment)]
    stems = stems_of(report._outcomes)
    for result in results:
        for layer, values in result.map.data_vars.items():
            values.rio.to_raster(folder / f"{stems[result.value]}_{layer}.tif", compress="deflate")
    for name, table in csv_tables(results, report.next_sites).items():
        write_table(table, folder / name)
    for name, frame in report._recipe.saved.items():
        write_parquet(frame, folder / name)
    names = sorted(file.name for file in folder.iterdir())
    (folder / PAGE).write_text(render(report, language, names, preface), encoding="utf-8")


def write_parquet(frame: Any, path: Path) -> None:
    """Columns of mixed types, which Parquet lacks, go as the labels that the models made of
    them.
    """
    frame = frame.copy()
    frame.attrs = {key: own for key, own in frame.attrs.items() if key in ("boundary", "cell")}
    for name in [name for name, kind in frame.dtypes.items() if kind == np.dtype(object)]:
        frame[name] = frame[name].map(label_of, na_action="ignore")
    frame.to_parquet(path, index=False)


def _head(folder: Path) -> str:
    if not (folder / PAGE).is_file():
        return ""
    with (folder / PAGE).open(encoding="utf-8", errors="replace") as page:
        return page.read(100_000)


def is_demonstration(folder: Path) -> bool:
    """Whether the report in a folder is that of the demo."""
    return '<meta name="purpose" content="demonstration">' in _head(folder)


def results_of_earlier(folder: Path) -> list[Path]:
    """The maps that the report in a folder lists as its own. Left there, they would mislead."""
    listed = re.search(r'<meta name="files" content="([\w. ]*)">', _head(folder))
    names = listed[1].split() if listed else []
    return [folder / name for name in names if name.endswith(".tif") and (folder / name).is_file()]
