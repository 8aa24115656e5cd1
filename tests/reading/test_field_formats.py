"""KML, KMZ, GPX and Geo-EAS, boundaries as paths, and code pages. All values are synthetic."""

import zipfile

import geopandas
import numpy as np
import pytest
import shapely

import spatialreg_env as sre
from spatialreg_env.data.text import decode
from spatialreg_env.errors import DataError
from tests.support import quiet

OUTER = [(-100.2, 40.2), (-100.1, 40.2), (-100.1, 40.3), (-100.2, 40.3), (-100.2, 40.2)]
HOLE = [(-100.18, 40.22), (-100.14, 40.22), (-100.14, 40.26), (-100.18, 40.22)]
SITE = geopandas.GeoSeries([shapely.Polygon(OUTER, [HOLE])], crs=4326)


def coordinates(positions):
    return f"<coordinates>{' '.join(f'{x},{y},0' for x, y in positions)}</coordinates>"


KML = f"""<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://www.opengis.net/kml/2.2"><Document>
<Folder><Placemark><name>S1</name><Point>{coordinates([(-100.11, 40.21)])}</Point>
<ExtendedData><Data name="Cd (mg/kg)"><value>&lt;0.5</value></Data></ExtendedData></Placemark>
</Folder><Folder><Placemark><name>Peña</name><Point>{coordinates([(-100.12, 40.28)])}</Point>
<ExtendedData><SchemaData><SimpleData name="Cd (mg/kg)">1.5</SimpleData></SchemaData></ExtendedData>
</Placemark></Folder>
<Placemark><name>road</name><LineString>{coordinates(HOLE[:2])}</LineString></Placemark>
<Placemark><MultiGeometry><Point>{coordinates(HOLE[:1])}</Point><Polygon>
<outerBoundaryIs><LinearRing>{coordinates(OUTER)}</LinearRing></outerBoundaryIs>
<innerBoundaryIs><LinearRing>{coordinates(HOLE)}</LinearRing></innerBoundaryIs>
</Polygon></MultiGeometry></Placemark></Document></kml>"""
GPX = f"""<?xml version="1.0" encoding="windows-1251"?>
<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">
<wpt lat="40.21" lon="-100.11"><ele>812.5</ele><name>Поле</name></wpt>
<wpt lat="40.28" lon="-100.12"><ele>820.5</ele><name>S2</name></wpt>
<trk><trkseg>{"".join(f'<trkpt lat="{y}" lon="{x}"/>' for x, y in OUTER)}</trkseg></trk></gpx>"""
GEO_EAS = "Synthetic plot, 2020\n3\nXlocation\nYlocation\nLead      ppm\n 1 2 3.125\n 4 5 1.E31\n"


@pytest.fixture
def saved(tmp_path):
    def saved(name, text, encoding="utf-8"):
        if name.endswith(".kmz"):
            with zipfile.ZipFile(tmp_path / name, "w") as archive:
                archive.writestr("doc.kml", text)
                archive.writestr("files/icon.png", b"")
        else:
            (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return saved


@pytest.mark.parametrize("name", ["site.kml", "site.kmz"])
def test_google_earth_gives_samples_from_all_folders_and_a_boundary(saved, name):
    path = saved(name, KML)
    samples = sre.read_samples(path)
    assert samples[["name", "Cd", "Cd_censored"]].to_numpy().tolist() == [
        ["S1", 0.5, True],
        ["Peña", 1.5, False],
    ]
    assert samples.crs == 4326
    assert samples.geometry[0] == shapely.Point(-100.11, 40.21)
    assert sre.grid(path, cell=500).equals(sre.grid(SITE, cell=500))


@pytest.mark.parametrize("written", ["40.21,-100.11,0", "-100,11,40,21"])
def test_swapped_coordinates_and_decimal_commas_in_kml_are_refused(saved, written):
    with pytest.raises(DataError, match="is not .*longitude"):
        sre.read_samples(saved("site.kml", KML.replace("-100.11,40.21,0", written)))


def test_gpx_gives_waypoints_as_samples_and_a_closed_track_as_a_boundary(saved):
    path = saved("walk.gpx", GPX, "cp1251")
    samples = sre.read_samples(path)
    assert samples["name"].tolist() == ["Поле", "S2"]
    assert samples["elevation"].tolist() == [812.5, 820.5]
    assert samples.geometry.y.tolist() == [40.21, 40.28]
    walked = geopandas.GeoSeries([shapely.Polygon(OUTER)], crs=4326)
    assert len(sre.grid(path, cell=500)) == len(sre.grid(walked, cell=500))


def test_geo_eas(saved):
    samples = sre.read_samples(saved("plot.dat", GEO_EAS))
    np.testing.assert_equal(samples["Lead"].to_numpy(), [3.125, np.nan])
    assert samples.geometry.y.tolist() == [2, 5]
    assert samples.attrs["units"] == {"Lead": "ppm"}
    with pytest.raises(DataError, match="row 8: 2 values"):
        sre.read_samples(saved("plot.dat", GEO_EAS + "6 7\n"))


def test_a_table_under_a_title_and_a_number_is_not_geo_eas(saved):
    for rows in ("x,y,Cd\n1,2,3\n4,5,6\n", "id;x;y;Cd\nA;1;2;3\nB;4;5;6\n"):
        for number in (1, 2, 2020):
            path = saved("lab.csv", f"Report\n{number}\n{rows}")
            assert sre.read_samples(path)["Cd"].tolist() == [3, 6]


def test_every_boundary_may_be_a_path(saved):
    path = saved("site.kml", KML)
    design = sre.sampling_design(str(path), 30, kind="random", seed=1)
    assert design.equals(sre.sampling_design(SITE, 30, kind="random", seed=1))
    samples = design.assign(Cd=np.random.default_rng(0).lognormal(size=30))
    with quiet():
        plans = [sre.recommend_sample_size(samples, "Cd", boundary=area) for area in (path, SITE)]
    assert str(plans[0]) == str(plans[1])
    corners = saved("corners.csv", "a,b\n0,0\n40,0\n40,20\n0,20\n")
    assert len(sre.grid(corners, cell=10, coords=("a", "b"), crs=32614)) == 8


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Кадмий", "cp1251"),
        ("Кадмий", "koi8-r"),
        ("Кадмий", "cp866"),
        ("镉", "gb18030"),
        ("土壤样品", "gb18030"),
        ("土壤樣品", "cp950"),
        ("カドミウム", "cp932"),
        ("亜鉛", "cp932"),
        ("カドミウム", "euc-jp"),
        ("카드뮴", "cp949"),
    ],
)
def test_other_scripts_are_refused_with_the_encoding_that_reads_them(saved, word, encoding):
    path = saved("lab.csv", f"x,y,{word}\n1,2,3\n4,5,6\n", encoding)
    with pytest.raises(DataError, match=f"'{word}' with encoding='{encoding}'"):
        sre.read_samples(path)
    assert sre.read_samples(path, encoding=encoding)[word].tolist() == [3, 6]


@pytest.mark.parametrize(
    "text",
    [
        "Conceição;São João",
        "Größe;µg/m³;±°",
        "Hämeenlinna;pää",
        "99°15’O;20°;“é”",
        "Þórðarhöfði",
        "d13C [‰]",
        "0 à\xa05 cm",
    ],
)
def test_western_text_is_still_read(text):
    assert decode(text.encode("cp1252"), "lab.csv") == text


def test_a_shapefile_that_has_lost_its_code_page(tmp_path):
    points = geopandas.GeoDataFrame({"use": ["Пашня"]}, geometry=[shapely.Point(1, 2)], crs=4326)
    for encoding in ("utf-8", "cp1251"):
        points.to_file(tmp_path / f"{encoding}.shp", encoding=encoding)
        (tmp_path / f"{encoding}.cpg").unlink()
    assert sre.read_samples(tmp_path / "utf-8.shp")["use"][0] == "Пашня"
    with pytest.raises(DataError, match="'Пашня' with encoding='cp1251'"):
        sre.read_samples(tmp_path / "cp1251.shp")
    assert sre.read_samples(tmp_path / "cp1251.shp", encoding="cp1251")["use"][0] == "Пашня"
