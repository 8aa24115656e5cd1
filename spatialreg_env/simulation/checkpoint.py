"""Finished parts of a study on disk, so that a killed run goes on where it was.

The file is JSON Lines: a header with the format's version and the study's settings, then one
line per part. A line counts only once its newline is written.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.data.output import staged_folder
from spatialreg_env.errors import OptionError, some

_FORMAT = "spatialreg_env study checkpoint"
_VERSION = 1

# The position of a part's treatment, and its first replicate.
PartKey: TypeAlias = tuple[int, int]
# The estimates of each part, and why any are missing.
Parts: TypeAlias = dict[PartKey, tuple[Array, list[str]]]


def resume(
    path: Path, settings: Mapping[str, object], shapes: Mapping[PartKey, tuple[int, ...]]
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


def _check_header(path: Path, line: bytes, settings: Mapping[str, object]) -> None:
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
    # Tuples become lists in JSON, so the settings are compared in that form.
    wanted = json.loads(json.dumps(settings))
    differing = [name for name, value in wanted.items() if stored.get(name) != value]
    if differing:
        raise OptionError(
            f"{path} is the checkpoint of a study with other settings ({some(differing)}). Use "
            "those settings, or name another file."
        )


def record(path: Path, key: PartKey, estimates: Array, causes: list[str]) -> None:
    """Add one part, and see that it has reached the disk."""
    treatment, first = key
    values = estimates.astype(object)
    values[np.isnan(estimates)] = None  # JSON has no NaN.
    line = json.dumps(
        {"treatment": treatment, "first": first, "estimates": values.tolist(), "causes": causes}
    )
    with path.open("ab") as file:
        file.write(line.encode() + b"\n")
        file.flush()
        os.fsync(file.fileno())
