"""Writing a set of files so that a failure leaves none of them half-written."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from spatialreg_env.errors import OptionError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# A GIS keeps a raster's overviews, mask and statistics in files with these endings added.
_SIDECARS = (".ovr", ".aux.xml", ".ovr.aux.xml", ".msk", ".msk.ovr")


def _nearest_folder(folder: Path) -> Path:
    """The folder itself if it exists, or else the nearest one above it that does."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise OptionError(f"{existing} is a file, and a folder is needed. Choose another name.")
    return existing


def refuse_to_replace(paths: Iterable[Path], way_out: str, folder: Path | None = None) -> None:
    """Stop, before any long work, if a file is in the way, or `folder` cannot be written to."""
    if folder is not None and not os.access(existing := _nearest_folder(folder), os.W_OK):
        raise OptionError(f"You may not write to {existing}. Choose another folder.")
    for path in paths:
        _nearest_folder(path.parent)
        if path.exists():
            raise OptionError(f"{path} exists. Move it, or use {way_out}.")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a CSV file in which a spreadsheet takes no text for a formula, and reads accents."""

    def as_text(value: object) -> object:
        is_risky = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{value}" if is_risky else value

    table = table.rename(columns=as_text)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map({value: as_text(value) for value in table[name].unique()})
    text = table.to_csv(index=False)
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="")


@contextmanager
def staged_folder(
    folder: Path, *, replace: bool = True, remove: Iterable[Path] = ()
) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` once all have been written.

    The files of `remove` go at the same moment, and so does what a GIS has derived from any
    file that is replaced or removed.
    """
    existing = _nearest_folder(folder)
    with tempfile.TemporaryDirectory(prefix=".spatialreg-", dir=existing) as scratch:
        new, old = Path(scratch, "new"), Path(scratch, "old")
        new.mkdir()
        old.mkdir()
        yield new
        if not folder.exists():
            folder.parent.mkdir(parents=True, exist_ok=True)
            os.replace(new, folder)
            return
        targets = [folder / file.name for file in sorted(new.iterdir())]
        if not replace:
            refuse_to_replace(targets, "another folder")
        for target in targets:
            if target.is_dir():
                raise OptionError(f"{target} is a folder. Move it, or write elsewhere.")
        leaving = dict.fromkeys([*targets, *remove])
        sidecars = [Path(f"{path}{ending}") for path in leaving for ending in _SIDECARS]
        outdated = [path for path in (*leaving, *sidecars) if path.exists()]
        moves_out = [(path, old / path.name) for path in outdated]
        moves_in = [(new / target.name, target) for target in targets]
        _move_all(moves_out + moves_in)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Move files. If one fails, as when it is open in another program, the rest move back."""
    done = []
    try:
        for source, target in moves:
            os.replace(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            os.replace(target, source)
        raise
