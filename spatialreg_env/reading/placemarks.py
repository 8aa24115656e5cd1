"""KML from Google Earth and GPX from a GPS receiver. Both are XML, in WGS 84.

GDAL is not used: it gives each folder a layer, and makes 0 of '<0.5' in a field of numbers.
"""

import re
from collections.abc import Iterator
from typing import TypeAlias
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import geopandas
import pandas as pd
import shapely

from spatialreg_env.errors import DataError

# A shape, and the text of its fields by name.
_Feature: TypeAlias = tuple[shapely.Geometry | None, dict[str, str | None]]

_LAYER_BY_DIMENSION = {0: "points", 1: "lines", 2: "polygons"}
_GPX_NAMES = {"ele": "elevation", "desc": "description", "cmt": "comment", "sym": "symbol"}


def declared_encoding(content: bytes) -> str | None:
    """Give the encoding that an XML file states, unless that is Unicode, which the bytes show."""
    declared = re.match(rb"""<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", content[:200], re.I)
    return declared[1].decode() if declared else None


def is_kml_or_gpx(start: str) -> bool:
    """Say whether a text that starts like this is in either format."""
    return start.startswith("<") and re.search(r"<(?:\w+:)?(?:kml|gpx)[\s>]", start) is not None


def read_kml_or_gpx(name: str, text: str) -> dict[str, geopandas.GeoDataFrame]:
    """Give the layers "points", "lines" and "polygons", as far as the file has them."""
    if "<!ENTITY" in text:
        raise DataError(f"{name} defines XML entities, which are not read. Save it again.")
    root = ElementTree.fromstring(text.lstrip())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    layers: dict[str, list[_Feature]] = {}
    for shape, fields in _gpx_features(root) if root.tag == "gpx" else _kml_features(root):
        # A placemark without a shape is a sample without a place.
        dimension = 0 if shape is None else int(shapely.get_dimensions(shape))
        layers.setdefault(_LAYER_BY_DIMENSION[dimension], []).append((shape, fields))
    if not layers:
        raise DataError(
            f"{name} holds no points, lines or polygons. If it only links to them, save the "
            "places themselves."
        )
    return {title: _as_frame(features) for title, features in layers.items()}


def _as_frame(features: list[_Feature]) -> geopandas.GeoDataFrame:
    shapes, fields = zip(*features, strict=True)
    table = pd.DataFrame(list(fields), index=range(len(fields)), dtype=object)
    return geopandas.GeoDataFrame(table, geometry=list(shapes), crs=4326)


def _kml_features(root: Element) -> Iterator[_Feature]:
    for placemark in root.iter("Placemark"):
        fields: dict[str, str | None] = {}
        for path in ("name", "description", "TimeStamp/when"):
            if (text := placemark.findtext(path)) is not None:
                fields["time" if "/" in path else path] = text
        for field in placemark.iter("Data"):
            fields[field.get("name", "")] = field.findtext("value")
        for field in placemark.iter("SimpleData"):
            fields[field.get("name", "")] = field.text
        yield _kml_shape(placemark), fields


def _kml_shape(placemark: Element) -> shapely.Geometry | None:
    """Give a placemark's polygons, or else its lines, or else its points, which may be labels."""
    polygons = [
        shapely.Polygon(
            _positions(polygon.find("outerBoundaryIs/LinearRing")),
            [_positions(hole) for hole in polygon.findall("innerBoundaryIs/LinearRing")],
        )
        for polygon in placemark.iter("Polygon")
    ]
    lines = [
        shapely.LineString(_positions(line))
        for tag in ("LineString", "LinearRing")
        for line in placemark.iter(tag)
    ]
    points = [shapely.Point(xy) for point in placemark.iter("Point") for xy in _positions(point)]
    for parts, collect in (
        (polygons, shapely.MultiPolygon),
        (lines, shapely.MultiLineString),
        (points, shapely.MultiPoint),
    ):
        if filled := [part for part in parts if not part.is_empty]:
            return filled[0] if len(filled) == 1 else collect(filled)
    return None


def _positions(shape: Element | None) -> list[tuple[float, float]]:
    """Read longitudes and latitudes. The altitudes only say how high to draw."""
    text = "" if shape is None else shape.findtext("coordinates", "")
    positions = [position.split(",") for position in re.sub(r"\s*,\s*", ",", text).split()]
    if any(len(position) not in (2, 3) for position in positions):
        raise ValueError(f"{text.strip()[:40]!r} is not longitude,latitude with decimal points")
    return [_degrees(*position[:2]) for position in positions]


def _degrees(longitude: str, latitude: str) -> tuple[float, float]:
    east, north = float(longitude), float(latitude)
    if not (abs(east) <= 360 and abs(north) <= 90):
        raise ValueError(f"{longitude}, {latitude} is not a longitude and a latitude")
    return east, north


def _gpx_features(root: Element) -> Iterator[_Feature]:
    for waypoint in root.findall("wpt"):
        fields = {
            _GPX_NAMES.get(field.tag, field.tag): field.text
            for field in waypoint.iter()
            if field is not waypoint and len(field) == 0
        }
        yield shapely.Point(_gpx_position(waypoint)), fields
    for path, point in (("rte", "rtept"), ("trk", "trkpt")):
        for line in root.findall(path):
            positions = [_gpx_position(place) for place in line.iter(point)]
            if len(positions) > 1:
                yield shapely.LineString(positions), {"name": line.findtext("name")}


def _gpx_position(point: Element) -> tuple[float, float]:
    return _degrees(point.get("lon", ""), point.get("lat", ""))
