"""Files as people save them give what the clean file gives. All values are synthetic."""

import zipfile

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning, OptionError, TooLargeError
from spatialreg_env.reading import sheet
from spatialreg_env.reading.cells import read_cell
from tests.support import external, quiet

ROWS = [
    ["id", "lon", "lat", "Cd", "Zn", "uso"],
    ["S1", -99.25, 20.125, 0.75, 1200, "maíz"],
    ["S2", -99.0, 20.25, "<0.5", 310, "frijol"],
    ["S3", -98.75, 20.5, 1.125, "N.S.", "maíz"],
    ["S4", -99.5, 20.75, 12.5, 95, "año, seco"],
]


def as_text(rows=ROWS, delimiter=",", end="\n", comma=False):
    def cell(value):
        text = str(value).replace(".", ",") if comma and value != "N.S." else str(value)
        return f'"{text}"' if delimiter in text else text

    return "".join(delimiter.join(map(cell, row)) + end for row in rows)


@pytest.fixture
def read(tmp_path):
    def read(content, name="lab.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return sre.read_samples(tmp_path / name, **options)

    return read


def assert_is_the_table(samples):
    assert list(samples) == ["id", "lon", "lat", "Cd", "Cd_censored", "Zn", "uso", "geometry"]
    assert samples.index.tolist() == [0, 1, 2, 3]
    assert samples["Cd"].tolist() == [0.75, 0.5, 1.125, 12.5]
    assert samples["Cd_censored"].tolist() == [False, True, False, False]
    np.testing.assert_array_equal(samples["Zn"], [1200, 310, np.nan, 95])
    assert samples["uso"].tolist() == ["maíz", "frijol", "maíz", "año, seco"]
    assert samples.geometry.x.tolist() == [-99.25, -99, -98.75, -99.5]
    assert samples.geometry.y.tolist() == [20.125, 20.25, 20.5, 20.75]
    assert samples.crs.to_epsg() == 4326


TITLED = [["Informe 12, lote 3"], [], ["Cliente", "Ejido"], *ROWS]
SAVED = {
    "clean": as_text(),
    **{
        encoding: as_text().encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "windows": as_text(end="\r\n"),
    "old mac": as_text(end="\r"),
    "tabs": as_text(delimiter="\t"),
    "semicolons": as_text(delimiter=";", comma=True),
    "quoted commas": as_text(comma=True),
    "declared": "sep=;\n" + as_text(delimiter=";"),
    "titles": as_text(TITLED),
    "padded titles": as_text([row + [""] * (8 - len(row)) for row in TITLED], ";"),
    "empty rows": as_text([ROWS[0], [], *ROWS[1:3], [""] * 6, *ROWS[3:], [], []]),
    "spaces": as_text([[f" {cell}\xa0" for cell in row] for row in ROWS], ";"),
    "repeated header": as_text([*ROWS[:3], ROWS[0], *ROWS[3:]]),
    "spaced sign": as_text(delimiter=";", comma=True).replace("<", "< "),
    "typographic": as_text().replace("-9", "−9").replace("<", "≤"),
    "thousands": as_text().replace("1200", '"1,200"'),
    "qualifier": as_text().replace("<0.5", "0.5 U"),
    "limit in the cell": as_text().replace("<0.5", "ND (0.5)"),
    "limit in a row": as_text([ROWS[0], ["LOD", "", "", 0.5, 2, ""], *ROWS[1:]]).replace(
        "<0.5", "<LOD"
    ),
    "limit in the header": as_text().replace("<0.5", "ND").replace("Cd", "Cd (LOD 0.5)"),
}


@pytest.mark.parametrize("form", SAVED)
def test_text_files(read, form):
    assert_is_the_table(read(SAVED[form]))


@pytest.mark.parametrize(
    "rows",
    [
        [ROWS[0], ["", "°", "°", "mg/kg", "µg/L", ""], *ROWS[1:]],
        [["Units", "", "", "mg/kg", "µg/L", ""], *ROWS],
        [["id", "lon", "lat", "Cd (mg/kg)", "Zn [µg/L]", "uso"], *ROWS[1:]],
        [["id", "lon", "lat", "Cd, mg/kg", "Zn µg/L", "uso"], *ROWS[1:]],
    ],
)
def test_units(read, rows):
    samples = read(as_text(rows))
    assert_is_the_table(samples)
    assert (samples.attrs["units"]["Cd"], samples.attrs["units"]["Zn"]) == ("mg/kg", "µg/L")


def test_names_keep_what_is_no_unit_or_tells_them_apart(read):
    samples = read("x,y,Cr (VI),Cd (mg/kg),Cd (mg/L),Y (ppm)\n1,2,3,4,5,6\n")
    assert list(samples)[2:6] == ["Cr (VI)", "Cd (mg/kg)", "Cd (mg/L)", "Y"]
    assert samples.geometry.y[0] == 2
    assert samples.crs is None


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        worksheet = book.create_sheet(title)
        for row in rows:
            worksheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    path = workbook(tmp_path / "a.xlsx", {"Notas": [["Método", "ICP"]], "Datos": TITLED})
    assert_is_the_table(sre.read_samples(path))
    path = workbook(tmp_path / "b.xlsx", {"2019": ROWS[:3], "2020": ROWS})
    with pytest.raises(DataError, match=r"several sheets.*2019, 2020.*sheet="):
        sre.read_samples(path)
    assert_is_the_table(sre.read_samples(path, sheet="2020"))
    assert len(sre.read_samples(path, sheet=0)) == 2
    old = xlwt.Workbook()
    worksheet = old.add_sheet("Datos")
    for i, row in enumerate(TITLED):
        for j, cell in enumerate(row):
            worksheet.write(i, j, cell)
    old.save(tmp_path / "c.xls")
    assert_is_the_table(sre.read_samples(tmp_path / "c.xls"))


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "shp", "zip", "parquet", "plain.parquet"])
def test_spatial_formats(tmp_path, suffix):
    table = pd.DataFrame(ROWS[1:], columns=ROWS[0]).astype({"Cd": str, "Zn": str})
    frame = geopandas.GeoDataFrame(
        table, geometry=geopandas.points_from_xy(table.lon, table.lat), crs=4326
    )
    path = tmp_path / f"lab.{suffix}"
    if suffix == "zip":
        frame.to_file(tmp_path / "lab.shp")
        with zipfile.ZipFile(path, "w") as archive:
            for part in ("shp", "shx", "dbf", "prj", "cpg"):
                archive.write(tmp_path / f"lab.{part}", f"folder/lab.{part}")
            archive.writestr("__MACOSX/folder/._lab.shp", "")
    elif suffix.endswith("parquet"):
        (frame if suffix == "parquet" else table).to_parquet(path)
    else:
        frame.to_file(path)
    assert_is_the_table(sre.read_samples(path))


def test_its_own_output_reads_back(read):
    assert_is_the_table(read(read(as_text()).to_csv(index=False)).drop(columns="geometry_text"))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("LONGITUD;Latitud", "3°42'45\"O;40°25'30\"N"),
        ("Longitude_DMS;Latitude_DMS", "W 3 42 45;N 40 25.5"),
        ("lng;LAT", "-3:42:45;40º 25′ 30,0″"),
        ("Longitud Oeste;Latitud Norte", "3,7125;40,425"),
        ("x;y", "3.7125 W;40.425 N"),
        ("Longitude (E/W);Lat (D M S)", "-3.7125;40 25 30"),
        ("Lon_deg;Lon_min;Lon_sec;Lat_deg;Lat_min;Lat_sec", "-3;42;45;40;25;30"),
        ("Lon;E/W;Lat;N/S", "3.7125;W;40.425;N"),
    ],
)
def test_angles(read, header, cells):
    samples = read(f"{header};Cd\n{cells};2\n")
    assert samples.get_coordinates().iloc[0].tolist() == pytest.approx([-3.7125, 40.425])
    assert samples.crs.is_geographic


def test_the_crs_chooses_between_two_pairs(read):
    text = "Este;Norte;lon;lat\n439.579,5;4.475.049;-3,7;40,4\n"
    assert read(text, crs=25830).geometry.x[0] == 439579.5
    assert read(text).geometry.x[0] == -3.7


def test_declared_codes_spare_a_real_longitude(read):
    text = as_text().replace("310", "-99").replace("20.75", "-99")
    with pytest.warns(DataWarning, match=r"No coordinates in 1 row \(row 5\)"):
        samples = read(text, missing=[-99])
    assert samples["Zn"].isna().tolist() == [False, True, True, False]
    assert samples.geometry.isna().tolist() == [False, False, False, True]
    with pytest.warns(DataWarning, match="Zn has -99 in row 3, which was kept"):
        read(as_text().replace("310", "-99"))


@pytest.mark.parametrize(
    "text",
    [
        "x,y,Cd,Cd_LOD\n1,1,ND,0.2\n2,2,0.9,0.1\n3,3,<LOD,0.4\n",
        "x,y,Cd,LOD\n1,1,n.d.,0.2\n2,2,0.9,0.1\n3,3,<LD,0.4\n",
        "x,y,Cd,Cd flag\n1,1,0.2,<\n2,2,0.9,\n3,3,0.4,U\n",
        "x,y,,Cd\n1,1,<,0.2\n2,2,,0.9\n3,3,<,0.4\n",
        "x,y,Cd,Q,Pb,Q\n1,1,0.2,<,5,\n2,2,0.9,,6,<\n3,3,0.4,U J,7,\n",
        "x,y,Cd,Qualifier\n1,1,0.2,<MDL\n2,2,0.9,J\n3,3,0.4,Not detected\n",
        "x,y,Cd,D_Cd\n1,1,0.2,0\n2,2,0.9,1\n3,3,0.4,0\n",
        "x,y,Cd,Cd_censore\n1,1,0.2,True\n2,2,0.9,False\n3,3,0.4,True\n",
        "ID,Coordenadas,,Cd\n,X,Y,mg/kg\nA,1,1,<0.2\nB,2,2,0.9\nC,3,3,<0.4\n",
        "X,Y,Metales (mg/kg),\n,,Cd,Pb\n1,1,<0.2,5\n2,2,0.9,6\n3,3,<0.4,7\n",
        "x,y,Cd\nLOD,,0.2\nLOQ,,0.4\n1,1,ND\n2,2,0.9\n3,3,<LOQ\n",
    ],
)
def test_limits_that_differ_by_row(read, text):
    with quiet():
        samples = read(text)
    assert samples["Cd"].tolist() == [0.2, 0.9, 0.4]
    assert samples["Cd_censored"].tolist() == [True, False, True]


def test_the_ways_out_work(read):
    assert_is_the_table(read(as_text().replace("<0.5", "ND"), detection_limits={"Cd": 0.5}))
    assert_is_the_table(read(as_text().replace("N.S.", "roto"), missing="roto"))
    assert list(read(as_text().replace("<0.5", "ND"), columns=["Zn"])) == [
        "lon",
        "lat",
        "Zn",
        "geometry",
    ]
    assert read("x;y;Zn\n1;2;1.234\n", decimal=",")["Zn"][0] == 1234
    for option, expected in (("limit", 10), ("missing", np.nan)):
        with pytest.warns(DataWarning, match=r"1 over-range value \(row 5\)"):
            samples = read(as_text().replace("12.5", ">10"), over_range=option)
        np.testing.assert_equal(samples["Cd"][3], expected)


def test_footers_are_left_out_aloud(read):
    text = as_text([*ROWS, ["Promedio", "", "", 3.7, 535, ""], ["N.S., sin muestra"]])
    with pytest.warns(DataWarning, match="rows 6, 7"):
        assert_is_the_table(read(text))


def test_summaries_with_coordinates_are_no_samples(read):
    text = as_text(
        [
            ROWS[0],
            ["Method", "", "", "ICP-MS", "ICP-MS", ""],
            *ROWS[1:],
            ["Max", -98.75, 20.75, 12.5, 1200, "-"],
        ]
    )
    with pytest.warns(DataWarning, match="rows 2, 7"):
        assert_is_the_table(read(text))


@pytest.mark.parametrize("header", ["UTM_E,UTM_N,Cd,Y", "X,Y,Cd,Y"])
def test_yttrium_is_no_coordinate(read, header):
    with quiet():
        assert read(f"{header}\n486100,2145600,0.5,21.3\n").geometry.y[0] == 2145600


def test_where_selects_before_units_are_compared(read):
    text = "x,y,Analyte,Result,Unit\n1,1,Cd,<0.5,mg/kg\n1,1,Hg,40,µg/kg\n2,2,Cd,0.7,mg/kg\n"
    samples = read(text, where={"Analyte": "Cd"})
    assert (samples["Result"].tolist(), samples.attrs["units"]) == ([0.5, 0.7], {"Result": "mg/kg"})


def test_a_cell_is_what_its_format_shows(tmp_path):
    book = openpyxl.Workbook()
    for row in (["x", "y", "Cd", "OM (%)"], [1, 1, 0.5, 0.035], [2, 2, -0.4, 2.5], [3, 3, 0.7, 1]):
        book.active.append(row)
    for cell, form in (
        ("C2", '"<"0.0'),
        ("C3", '0.0;"<"0.0'),
        ("C4", '0.0;"<"0.0'),
        ("D2", "0.0%"),
    ):
        book.active[cell].number_format = form
    book.save(tmp_path / "lab.xlsx")
    samples = sre.read_samples(tmp_path / "lab.xlsx")
    assert samples[["Cd", "Cd_censored", "OM"]].to_numpy().tolist() == [
        [0.5, True, 3.5],
        [0.4, True, 2.5],
        [0.7, False, 1],
    ]


def test_labels_stay_text(read):
    samples = read("x,y,sample,state,depth\n1,1,007,ND,<10\n2,2,010,NM,10-20\n")
    assert samples.iloc[0, 2:5].tolist() == ["007", "ND", "<10"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (as_text().replace("<0.5", "ND"), r"row 3, column Cd: 'ND'.*limit is not stated"),
        (as_text().replace("12.5", ">10"), r"row 5, column Cd: '>10'.*over_range="),
        (as_text(TITLED).replace("12.5", "1O.5"), r"row 8, column Cd: '1O.5' is not a number"),
        (as_text().replace("12.5", "12,5"), r"row 5: 7 cells under a header of 6"),
        (as_text().replace("S2", '"S2'), "row 3: a quotation mark"),
        (as_text().replace("20.5", "120.5"), "row 4, column lat.*cannot be a latitude"),
        (as_text().replace("20.5", "20°75'N"), "row 4, column lat.*minutes"),
        (as_text().replace("20.5", "20.5 W"), "is not a latitude"),
        (as_text().replace("<0.5", "<0"), "limit of 0"),
        ("x;y;Zn\n1;2;1.234\n", r"row 2, column Zn.*1.234 or 1234.*decimal="),
        ("x,y,Cd\n1,1,2 mg/kg\n2,2,3 µg/l\n", "row 3, column Cd.*mixes units"),
        ("x,y,Cd,Units\n1,1,0.5,mg/kg\n2,2,1200,µg/l\n", "mixes units"),
        ("x,y,Cd (mg/kg),Cd LOD (µg/l)\n1,1,ND,100\n2,2,1,100\n", "its detection limit in µg/l"),
        ("x,y,Cd,Q,Pb\n1,1,0.5,<,3\n", "not clear which measurement"),
        ("x,y,Cd,Flag\n1,1,100,>\n", "over the method's range"),
        ("lon;lat;Pb\n-3.7123;40.4123;1.250\n", "1.25 or 1250"),
        ("Zona,Este,Norte,Cd\n13,7e5,2e6,1\n14,3e5,2e6,1\n", "several UTM zones"),
        ("a,b,Cd\n1,2,3\n", "no columns named like coordinates.*coords="),
        ("x,y,Cd\n", "no rows"),
        ("", "is empty"),
        (b"PK\x03\x04broken", "Cannot read lab.csv"),
        (b"%PDF-1.4", "is a PDF"),
    ],
)
def test_what_is_ambiguous_is_named(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


def test_mistaken_options(read, tmp_path, monkeypatch):
    with pytest.raises(OptionError, match="longitude first"):
        read(as_text(), coords=("lat", "lon"))
    with pytest.raises(OptionError, match="are degrees"):
        read(as_text(), crs=32614)
    with pytest.raises(DataError, match="Did you mean 'lab.csv'"):
        sre.read_samples(tmp_path / "lap.csv")
    monkeypatch.setattr(sheet, "MOST_CELLS", 10)
    with pytest.raises(TooLargeError, match="Split it"):
        read(as_text())


def test_a_stray_cell_in_a_far_corner_is_refused_before_it_is_read(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "x", 1
    book.save(tmp_path / "wide.xlsx")
    with pytest.raises(TooLargeError):
        sre.read_samples(tmp_path / "wide.xlsx")


@given(st.floats(-1e9, 1e9), st.sampled_from([".2f", ",.1f", ".6e", ",.0f", ".3f"]))
def test_any_number_in_either_custom(value, form):
    text = format(value, form)
    assert read_cell(text).point == float(text.replace(",", ""))
    assert read_cell(text.translate(str.maketrans(",.", ".,"))).comma == read_cell(text).point


def test_the_public_soil_files():
    usgs = sre.read_samples(external("soil/Appendix_2a_Top5_18Sept2013.xls"))
    assert (len(usgs), usgs["Top5_Cd_censored"].sum(), usgs["Top5_Cd"].isna().sum()) == (
        4857,
        1054,
        16,
    )
    assert usgs.attrs["units"]["Top5_Cd"] == "mg/kg"
    with quiet():
        mine = sre.read_samples(external("soil/SHM_Concentrations.csv"))
    assert (len(mine), mine["Cu"].isna().sum(), mine["Cu"][0]) == (112, 1, 247.98)
