"""The outlines of `remediation` as a GeoPackage for a GIS, or as KML for a globe or a phone."""

import html
import os
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import geopandas
import pandas as pd
import shapely
from pyproj import CRS

from spatialreg_env.data.output import refuse_to_replace, staged_folder
from spatialreg_env.errors import OptionError
from spatialreg_env.plot.style import ZONE_COLOURS

# XML has no way to write these characters.
_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def checked_path(path: str | os.PathLike[str], overwrite: bool, crs: CRS | None) -> Path:
    """Refuse, before any long work, a file that could not be written."""
    file = Path(path)
    if file.suffix.lower() not in (".gpkg", ".kml"):
        raise OptionError(f"Cannot save as {file.name}. Give a name that ends in .gpkg or .kml.")
    if file.suffix.lower() == ".kml" and not is_on_the_globe(crs):
        raise OptionError(
            "KML is in longitude and latitude, and these places have no CRS that tells those. Pass "
            "crs=, or save as .gpkg."
        )
    refuse_to_replace([] if overwrite else [file], "overwrite=True", file.parent)
    return file


def is_on_the_globe(crs: CRS | None) -> bool:
    """Whether coordinates in this CRS have a longitude and a latitude."""
    return crs is not None and crs.geodetic_crs is not None


def write_outlines(outlines: geopandas.GeoDataFrame, path: Path) -> None:
    """Write one file, whole or not at all."""
    with staged_folder(path.parent) as scratch:
        if path.suffix.lower() == ".kml":
            write_kml(outlines, scratch / path.name)
        else:
            outlines.to_file(scratch / path.name, driver="GPKG", layer="remediation")


def write_kml(outlines: geopandas.GeoDataFrame, path: Path) -> None:
    """A placemark for each zone that is not empty, in a folder for each layer."""
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document, first = SubElement(root, "Document"), outlines.iloc[0]
    subject = f"{'Synthetic ' if 'synthetic' in outlines else ''}{first['quantity']}"
    limit = f"{first['limit']:g} {first['unit'] or ''}".rstrip()
    title = f"{subject}: {limit}, {100 * first['confidence']:g} %"
    SubElement(document, "name").text = _as_text(title)
    for zone, colour in ZONE_COLOURS.items():
        # KML writes a colour as opacity, blue, green and red.
        blue_to_red, style = (
            colour[5:7] + colour[3:5] + colour[1:3],
            SubElement(document, "Style", id=zone),
        )
        SubElement(SubElement(style, "LineStyle"), "color").text = f"ff{blue_to_red}"
        SubElement(SubElement(style, "PolyStyle"), "color").text = f"80{blue_to_red}"
    outlines = outlines[~outlines.is_empty].to_crs(4326)
    if "top" not in outlines:
        document.extend([_placemark(row) for _, row in outlines.iterrows()])
    else:
        for (top, bottom), layer in outlines.groupby(["top", "bottom"]):
            folder = SubElement(document, "Folder")
            SubElement(folder, "name").text = f"{top:g} - {bottom:g}"
            folder.extend([_placemark(row) for _, row in layer.iterrows()])
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _as_text(text: object) -> str:
    """A viewer takes what is left after reading the XML for HTML, so that is escaped as well."""
    return html.escape(_CONTROLS.sub("", str(text)), quote=False)


def _placemark(row: pd.Series) -> Element:
    placemark = Element("Placemark")
    SubElement(placemark, "name").text = row["zone"]
    SubElement(placemark, "styleUrl").text = f"#{row['zone']}"
    figures = SubElement(placemark, "ExtendedData")
    for name, value in row.drop("geometry").dropna().items():
        SubElement(SubElement(figures, "Data", name=str(name)), "value").text = _as_text(value)
    parts = SubElement(placemark, "MultiGeometry")
    for polygon in shapely.get_parts(row["geometry"]):
        element = SubElement(parts, "Polygon")
        for position, ring in enumerate(shapely.get_rings(polygon)):
            side = SubElement(element, "innerBoundaryIs" if position else "outerBoundaryIs")
            corners = " ".join(f"{east:.8f},{north:.8f}" for east, north in ring.coords)
            SubElement(SubElement(side, "LinearRing"), "coordinates").text = corners
    return placemark
