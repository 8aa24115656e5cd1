"""Finished parts of a study on disk, so that a killed run goes on where it was.

The file is JSON Lines: a header with the format's version and the study's settings, then one
line per part. A line counts only once its newline is written.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.data.output import staged_folder
from spatialreg_env.errors import OptionError, some

_FORMAT, _VERSION = "spatialreg_env study checkpoint", 1

# By treatment position and first replicate: the estimates, and why any are missing.
Parts: TypeAlias = dict[tuple[int, int], tuple[Array, list[str]]]


def resume(
    path: Path, settings: Mapping[str, Any], shapes: Mapping[tuple[int, int], tuple[int, ...]]
) -> Parts:
    """The parts in the checkpoint, which is started if there is none. `shapes` has every part's."""
    if path.is_dir():
        raise OptionError(f"{path} is a folder, and checkpoint= names a file.")
    raw = path.read_bytes() if path.exists() else b""
    if not raw:
        with staged_folder(path.parent) as scratch:
            header = {"format": _FORMAT, "version": _VERSION, "settings": settings}
            (scratch / path.name).write_bytes(json.dumps(header).encode() + b"\n")
        return {}
    *lines, unfinished = raw.split(b"\n")
    _check_header(path, lines[0] if lines else b"", settings)
    parts: Parts = {}
    for number, line in enumerate(lines[1:], 2):
        if not line.strip():
            continue
        try:
            part = json.loads(line)
            key = part["treatment"], part["first"]
            estimates = np.array(part["estimates"], dtype=float)
            if estimates.shape != shapes[key] or np.isinf(estimates).any():
                raise ValueError
            parts[key] = estimates, part["causes"]
        except (ValueError, KeyError, TypeError):
            raise OptionError(
                f"{path} is damaged at line {number}. Delete that line, and its part is run again."
            ) from None
    if unfinished:
        os.truncate(path, len(raw) - len(unfinished))
    return parts


def _check_header(path: Path, line: bytes, settings: Mapping[str, Any]) -> None:
    try:
        header = json.loads(line)
    except ValueError:
        header = None
    if not isinstance(header, dict) or header.get("format") != _FORMAT:
        raise OptionError(
            f"{path} exists and is not a checkpoint, so it was left alone. Name another file."
        )
    if header.get("version") != _VERSION:
        raise OptionError(f"{path} was written by a later release. Upgrade, or name another file.")
    stored = header.get("settings", {})
    other = [
        name
        for name, value in json.loads(json.dumps(settings)).items()
        if stored.get(name) != value
    ]
    if other:
        raise OptionError(
            f"{path} is the checkpoint of a study with other settings ({some(other)}). Use those "
            "settings, or name another file."
        )


def record(path: Path, key: tuple[int, int], estimates: Array, causes: list[str]) -> None:
    """Add one part."""
    values = np.where(np.isnan(estimates), None, estimates.astype(object)).tolist()  # type: ignore[call-overload]
    line = json.dumps({"treatment": key[0], "first": key[1], "estimates": values, "causes": causes})
    with path.open("ab") as file:
        file.write(line.encode() + b"\n")
        file.flush()
        os.fsync(file.fileno())
