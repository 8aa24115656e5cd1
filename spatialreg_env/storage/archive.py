"""The zip itself: how it is written whole, and how it is checked before anything is unpacked."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from spatialreg_env._common import Array
from spatialreg_env._version import __version__
from spatialreg_env.data.output import staged_folder
from spatialreg_env.errors import DataError, OptionError, TooLargeError

FORMAT = "spatialreg_env model"
VERSION = 1
MANIFEST = "model.json"

MOST_BYTES = 4 * 2**30
# Nothing is compressed when it is saved. A file that another program has packed again may grow so
# many times, or to this size, before it is taken for one that is meant to fill the memory.
_MOST_GROWTH, _HARMLESS_BYTES = 30, 20 * 2**20
# What a broken zip, JSON text or array raises. RuntimeError covers passwords and deep nesting.
_BROKEN = (zipfile.BadZipFile, zlib.error, EOFError, OSError, KeyError, ValueError, RuntimeError)


class Contents(NamedTuple):
    """`model` is plain JSON, which points into `arrays`. `release` wrote the file."""

    model: Any
    arrays: Sequence[Array]
    release: str = __version__


def write_archive(path: Path, contents: Contents, *, force: bool) -> None:
    """Write the file whole, or leave everything as it was."""
    if path.is_dir():
        raise OptionError(f"{path} is a folder. Give a file's name, such as {path / 'model.zip'}.")
    if path.exists() and not (force or path.stat().st_size == 0 or _holds_a_model(path)):
        raise OptionError(f"{path} exists, and is no saved model. Move it, or use force=True.")
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "release": contents.release,
        "arrays": len(contents.arrays),
        "model": contents.model,
    }
    text = json.dumps(manifest, allow_nan=False).encode()
    size = len(text) + sum(array.nbytes for array in contents.arrays)
    if size > MOST_BYTES:
        raise TooLargeError(
            f"The model and its table take {_megabytes(size)}, and a file holds at most "
            f"{_megabytes(MOST_BYTES)}. Fit it to a table with only the columns that it uses."
        )
    with (
        staged_folder(path.parent) as scratch,
        zipfile.ZipFile(scratch / path.name, "w") as archive,
    ):
        # A ZipInfo has a fixed date, so the same model always gives the same bytes.
        archive.writestr(zipfile.ZipInfo(MANIFEST), text)
        for position, array in enumerate(contents.arrays):
            buffer = io.BytesIO()
            npy.write_array(buffer, array, version=(1, 0), allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(_array_name(position)), buffer.getvalue())


def read_archive(path: Path) -> Contents:
    """The contents of a file, or an error that says what is wrong with it."""
    if not path.is_file():
        raise DataError(f"There is no file {path}. Give the path that save() wrote to.")
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            raise _not_a_model(path)
    try:
        with zipfile.ZipFile(path) as archive:
            _refuse_oversized(archive, path)
            manifest = _read_manifest(archive, path)
            arrays = [_read_array(archive.read(_array_name(i))) for i in range(manifest["arrays"])]
            return Contents(manifest["model"], arrays, str(manifest["release"]))
    except (DataError, TooLargeError):
        raise
    except (*_BROKEN, TypeError) as error:
        raise damaged(path, error) from error


def damaged(path: Path, cause: Exception) -> DataError:
    """The error for a file that was a saved model, and has been cut short or changed."""
    return DataError(
        f"{path} is damaged ({type(cause).__name__}: {cause}). Copy it again from its source, or "
        "fit and save the model again."
    )


def _not_a_model(path: Path) -> DataError:
    return DataError(
        f"{path} is no saved model. load() opens only what fit.save() wrote, and never a pickle, "
        "which could run code. Tables of samples are opened by read_samples()."
    )


def _array_name(position: int) -> str:
    return f"arrays/{position}.npy"


def _megabytes(size: int) -> str:
    return f"{size / 2**20:,.1f} MB"


def _holds_a_model(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive, archive.open(MANIFEST) as manifest:
            return FORMAT.encode() in manifest.read(100)
    except _BROKEN:
        return False


def _refuse_oversized(archive: zipfile.ZipFile, path: Path) -> None:
    """The sizes are those that the zip states. Python's reader never unpacks more than that."""
    unpacked, packed = sum(member.file_size for member in archive.infolist()), path.stat().st_size
    if unpacked > min(MOST_BYTES, max(_HARMLESS_BYTES, _MOST_GROWTH * packed)):
        raise TooLargeError(
            f"{path} is too large to load: its {_megabytes(packed)} would unpack to "
            f"{_megabytes(unpacked)}, which no saved model does. Ask for the file as save() "
            "wrote it."
        )


def _read_manifest(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    if MANIFEST not in archive.namelist():
        if _array_name(0) in archive.namelist():
            raise KeyError(f"{MANIFEST} is missing")
        raise _not_a_model(path)
    manifest = json.loads(archive.read(MANIFEST))
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise _not_a_model(path)
    version = manifest["version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"its version is {version!r}")
    if version > VERSION:
        raise DataError(
            f"{path} was saved by a newer release, {manifest.get('release')}, in version {version} "
            f"of the format. This release, {__version__}, reads up to version {VERSION}. Upgrade "
            "spatialreg_env."
        )
    return manifest


def _read_array(member: bytes) -> Array:
    """The header is checked first, since NumPy would reserve whatever memory it asks for."""
    buffer = io.BytesIO(member)
    if npy.read_magic(buffer) != (1, 0):
        raise ValueError("an array has an unknown header")
    shape, _, dtype = npy.read_array_header_1_0(buffer)
    if dtype.kind not in "biufcmM":
        raise ValueError(f"an array holds {dtype}, and not numbers")
    if math.prod(shape) * dtype.itemsize != len(member) - buffer.tell():
        raise ValueError("an array is not of the size that its header states")
    return np.load(io.BytesIO(member), allow_pickle=False)
