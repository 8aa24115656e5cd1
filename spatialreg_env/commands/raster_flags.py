"""The flags that name rasters, as the arguments of `assess`."""

import argparse
from pathlib import Path

from spatialreg_env.errors import OptionError, some
from spatialreg_env.reading.rasters.naming import BandLike, named_rasters


def rasters_of(arguments: argparse.Namespace) -> dict[str, BandLike]:
    """Each raster by its name, from `NAME=FILE`, `NAME=FILE:2` or a bare file."""
    rasters: dict[str, BandLike] = {}
    for entry in arguments.rasters or ():
        named = _named(entry)
        if repeated := sorted(named.keys() & rasters.keys()):
            raise OptionError(
                f"Several rasters are named {some(repeated)}. Give each a name of its own, as in "
                "--rasters height=dem.tif."
            )
        rasters |= named
    return rasters


def classes_of(arguments: argparse.Namespace) -> dict[str, bool] | None:
    """Whether a raster holds classes, for those of which the user said."""
    classes, amounts = arguments.classes or [], arguments.amounts or []
    if both := sorted(set(classes) & set(amounts)):
        raise OptionError(f"{some(both)} is in both --classes and --amounts. Choose one.")
    return dict.fromkeys(classes, True) | dict.fromkeys(amounts, False) or None


def _named(entry: str) -> dict[str, BandLike]:
    name, has_name, file = entry.partition("=")
    if not has_name or Path(entry).is_file():
        name, file = "", entry
    path, has_band, band = file.rpartition(":")
    if has_band and band.isdecimal() and not Path(file).is_file():
        return {name or Path(path).stem: (path, int(band))}
    return {name: file} if name else named_rasters(file)
