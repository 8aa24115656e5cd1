"""Telling a raster file by its first bytes."""

from pathlib import Path

_DRIVERS = {
    b"ii*\x00": "GTiff",
    b"mm\x00*": "GTiff",
    b"ii+\x00": "GTiff",
    b"mm\x00+": "GTiff",
    b"ehfa_header_tag": "HFA",
}


def raster_driver(path: Path) -> str | None:
    """GDAL's name for the format of a GeoTIFF, an ERDAS image or an ASCII grid, or else None.

    Formats that only point to other data, as VRT does, are left out: those may lie on a server.
    """
    try:
        with path.open("rb") as file:
            start = file.read(200).lower()
    except OSError:
        return None
    if start.split()[:3:2] == [b"ncols", b"nrows"]:
        return "AAIGrid"
    return next((name for mark, name in _DRIVERS.items() if start.startswith(mark)), None)
