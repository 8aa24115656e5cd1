"""Depths in synthetic files."""

import datetime

import numpy as np
import openpyxl
import pytest

import spatialreg_env as sre
from spatialreg_env.cli import main
from spatialreg_env.data.depths import read_depths
from spatialreg_env.errors import DataWarning


@pytest.fixture
def read(tmp_path):
    def read(header, *rows, **options):
        lines = [f"x;y;{header};Pb", *(f"5;7;{row};{n + 3}" for n, row in enumerate(rows))]
        (tmp_path / "cores.csv").write_text("\n".join(lines), encoding="utf-8")
        return sre.read_samples(tmp_path / "cores.csv", **options)

    return read


def in_metres(samples):
    depths = read_depths(samples, samples.attrs["depth"], None)
    return np.column_stack([depths.top, depths.bottom]).ravel()


@pytest.mark.parametrize(
    ("header", "metres"),
    [
        ("top (cm);bottom (cm)", 0.01),
        ("From;To (m)", 1),
        ("top_cm;bottom_cm", 0.01),
        ("UHDICM;LHDICM", 0.01),
        ("hzdept_r;hzdepb_r", 0.01),
        ("Upper depth (in);Lower depth (in)", 0.0254),
        ("Top of screen (ft bgs);Bottom of screen (ft bgs)", 0.3048),
        ("Tiefe von (m u. GOK);Tiefe bis (m u. GOK)", 1),
        ("Profundidad desde en cm;Profundidad hasta en cm", 0.01),
        ("Profundidade de (cm);Profundidade até (cm)", 0.01),
        ("Profondeur min [cm];Profondeur max [cm]", 0.01),
    ],
)
def test_a_top_and_a_bottom_are_found_with_their_unit(read, header, metres):
    samples = read(header, "0;10", "10;30")
    assert in_metres(samples) == pytest.approx(metres * np.array([0, 10, 10, 30]))
    assert samples.shape == (2, 6)


@pytest.mark.parametrize(
    "name", ["Depth", "Profundidade", "Profundidad de muestreo", "Entnahmetiefe", "WELL_DEPTH"]
)
def test_one_depth_is_found(read, name):
    samples = read(f"{name} (cm)", "10", "30")
    assert samples.attrs["depth"] == name
    assert in_metres(samples) == pytest.approx([0.1, 0.1, 0.3, 0.3])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Depth to water (m);Water depth (m)", "1;2"),
        ("Top elevation (m);Bottom elevation (m)", "12;11"),
        ("Top (m a.s.l.);Bottom (m a.s.l.)", "12;11"),
        ("From;To", "1990;1995"),
        ("Top (mg/kg);Bottom (mg/kg)", "1;2"),
        ("Grain size;Soil depth (cm)", "0-2 mm;40"),
    ],
)
def test_other_quantities_are_not_depths(read, header, row):
    assert "depth" not in read(header, row, row, wide=True).attrs


@pytest.mark.parametrize(
    ("cell", "ends"),
    [
        ("0-15 cm", [0, 0.15]),
        ("0 - 0,5 m", [0, 0.5]),
        ("6-12 in", [0.1524, 0.3048]),
        ("0.5 to 1 ft bgs", [0.1524, 0.3048]),
        ("de 10 a 20cm", [0.1, 0.2]),
        ("2'–4'", [0.6096, 1.2192]),
    ],
)
def test_text_gives_numbers_only_where_columns_may_be_added(read, cell, ends):
    assert in_metres(read("Depth", cell, wide=True)) == pytest.approx(ends)
    chosen = read("Depth", cell, columns=["Pb", "depth_top", "depth_bottom"])
    assert in_metres(chosen) == pytest.approx(ends)
    plain = read("Depth", cell)
    assert list(plain.columns) == ["x", "y", "Depth", "Pb", "geometry"]
    assert "wide=True" in plain.attrs["notes"][0]


def test_dates_are_turned_back_into_intervals(read, tmp_path):
    with pytest.warns(DataWarning, match="turned into a date"):
        samples = read("Depth (cm)", "0-5", "10-May", "Oct-20", "20-40", wide=True)
    expected = [0, 0.05, 0.05, 0.1, 0.1, 0.2, 0.2, 0.4]
    assert in_metres(samples) == pytest.approx(expected)
    book = openpyxl.Workbook()
    book.active.append(["x", "y", "Depth (cm)", "Pb"])
    for cell in ["0-5", datetime.datetime(2024, 10, 5), datetime.datetime(2020, 10, 1), "20-40"]:
        book.active.append([5, 7, cell, 3])
    book.save(tmp_path / "cores.xlsx")
    with pytest.warns(DataWarning, match="turned into a date"):
        samples = sre.read_samples(tmp_path / "cores.xlsx", wide=True)
    assert in_metres(samples) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("START_DEPTH;END_DEPTH;DEPTH_UNIT", ["0;1;m", "1;2;m", "10;20;ft"]),
        ("top;bottom", ["0 m;1 m", "1 m;2 m", "10 ft;20 ft"]),
        ("Strate", ["0-1 m", "100 cm - 2 m", "10-20 ft"]),
        (
            "ActivityTopDepthHeightMeasure/MeasureValue;"
            "ActivityTopDepthHeightMeasure/MeasureUnitCode;"
            "ActivityBottomDepthHeightMeasure/MeasureValue;"
            "ActivityBottomDepthHeightMeasure/MeasureUnitCode",
            ["0;m;1;m", "1;m;2;m", "10;feet;20;feet"],
        ),
    ],
)
def test_mixed_units_are_converted_and_survive_a_save(read, tmp_path, header, rows):
    with pytest.warns(DataWarning, match="converted from"):
        samples = read(header, *rows, wide=True)
    samples.drop(columns="geometry").to_csv(tmp_path / "saved.csv", index=False)
    saved = sre.read_samples(tmp_path / "saved.csv", decimal=".")
    samples.attrs = {"depth": samples.attrs["depth"]}
    for table in (samples, saved):
        assert in_metres(table) == pytest.approx([0, 1, 1, 2, 3.048, 6.096])


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("top (cm);bottom (cm)", ["0;10", "-10;-20"], "negative in row 3"),
        ("top (cm);bottom (cm)", ["0;10", "20;10"], "bottom is less than top in row 3"),
        ("Depth (cm)", ["0-10", "20-10"], "less than depth_top in row 3"),
        ("Depth (cm)", ["0-10", "10-20", "deep"], "row 4.*no interval"),
        ("top;bottom", ["0;10", "10;20"], "No unit is stated"),
    ],
)
def test_doubtful_depths_are_named(read, header, rows, message):
    with pytest.warns(DataWarning, match=message):
        read(header, *rows, wide=True)


def test_a_long_table_keeps_depths_apart(tmp_path):
    lines = ["x,y,von (cm),bis (cm),Analyte,Result", "5,7,0,10,Pb,3", "5,7,10,20,Cd,4"]
    (tmp_path / "long.csv").write_text("\n".join(lines))
    samples = sre.read_samples(tmp_path / "long.csv", wide=True)
    assert in_metres(samples) == pytest.approx([0, 0.1, 0.1, 0.2])


def test_depths_come_from_the_list_of_wells(tmp_path):
    (tmp_path / "results.csv").write_text("Well,As\nA,3\nB,4")
    (tmp_path / "wells.csv").write_text("Well,x,y,Well depth (ft)\nB,1,2,10\nA,3,4,100")
    samples = sre.read_samples(tmp_path / "results.csv", locations=tmp_path / "wells.csv")
    assert in_metres(samples) == pytest.approx([30.48, 30.48, 3.048, 3.048])


def test_inspect_describes_cores(read, tmp_path, capsys):
    read("top (cm);bottom (cm)", "0;10", "10;30")
    assert main(["inspect", str(tmp_path / "cores.csv")]) == 0
    output = capsys.readouterr().out
    assert "Depths: top and bottom, from 0 to 30 cm; 1 place with several" in output
    assert output.endswith("--value Pb --depth top bottom\n")
    assert output.count("bottom") == 2


def test_leaving_out_the_depths_of_cores_is_said(read):
    with pytest.warns(DataWarning, match="1 place differ in depth"):
        read("Depth (cm)", "0-10", "10-20", columns=["Pb"])
    samples = read("Depth (cm)", "0-10", "10-20", columns=["Pb", "Depth"], wide=True)
    assert in_metres(samples) == pytest.approx([0, 0.1, 0.1, 0.2])
