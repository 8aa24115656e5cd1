"""Three layouts of one synthetic series give one table."""

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning
from tests.support import external

pytestmark = pytest.mark.filterwarnings("ignore::spatialreg_env.errors.DataWarning")

STATIONS = "Estación;Clave;Latitud;Longitud;Altitud\n"
STATIONS += "Águilas;4;20,63;-103,41;1633\nSanta Fé;11;20,52;-103,37;1543\n"
TIMES = pd.date_range("2019-01-12", periods=48, freq="h")
VALUES = np.arange(96.0).reshape(2, 48)
VALUES[1, 23] = np.nan


@pytest.fixture
def read(tmp_path):
    def read(text, stations=STATIONS, **options):
        (tmp_path / "series.csv").write_text(text, encoding="utf-8")
        (tmp_path / "stations.csv").write_text(stations or "", encoding="cp1252")
        return sre.read_series(
            tmp_path / "series.csv", stations=stations and tmp_path / "stations.csv", **options
        )

    return read


def wide(form="%d/%m/%Y", first=1):
    table = pd.DataFrame({"FECHA": TIMES.strftime(form), "HORA": TIMES.hour + first})
    return table.assign(Aguilas=VALUES[0], Santa_Fe=VALUES[1]).to_csv(index=False, na_rep="-99")


def long(form="%Y-%m-%d %H:%M"):
    table = pd.DataFrame({"site": np.repeat([4, 11], 48), "date": [*TIMES.strftime(form)] * 2})
    return table.assign(**{"NO2 (µg/m³)": VALUES.ravel()}).to_csv(index=False)


def daily():
    lines = ["ESTACION;MAGNITUD;ANO;MES;DIA;" + ";".join(f"H{h:02};V{h:02}" for h in range(1, 25))]
    for station, values in zip((4, 11), VALUES, strict=True):
        for day, hourly in zip((12, 13), values.reshape(2, 24), strict=True):
            cells = ["00777;N" if np.isnan(v) else f"{v:05.0f};V" for v in hourly]
            lines.append(f"{station};8;2019;01;{day};" + ";".join(cells))
    return "\n".join([*lines, "4;8;2019;02;30;" + ";".join(["00000;N"] * 24)])


LAYOUTS = {
    "wide": wide(),
    "wide from 0": wide("%m/%d/%Y", 0),
    "wide, month names": wide("%d-%b-%Y").replace("Jan", "ene"),
    "long": long(),
    "long, American": long("%m/%d/%Y %I:%M %p"),
    "long, offset": long("%Y-%m-%dT%H:%M:%S-06:00"),
    "long, drifted": long("%Y-%m-%d %H:%M:%S")
    .replace("05:00:00", "04:59:59.985")
    .replace("07:00:00", "07:01:10"),
    "daily": daily(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    series = read(LAYOUTS[layout])
    assert list(series) == ["station", "time", "value", "Longitud", "Latitud", "geometry"]
    np.testing.assert_array_equal(series["value"], VALUES.ravel())
    assert series["time"].tolist() == [*TIMES] * 2
    assert series.geometry.y.tolist() == [20.63] * 48 + [20.52] * 48
    assert series.crs.to_epsg() == 4326


def test_units_variables_and_own_coordinates(read):
    assert read(long(), keep="Altitud").attrs["units"] == {"value": "µg/m³"}
    text = "well,x,y,date,As (µg/L),Fe (mg/L),aquifer\n"
    text += "A,1,2,2019-01-01,<2,0.5,7\nA,1,2,2020-01-01,3,0.7,7\n"
    series = read(text, None)
    assert series[["variable", "value", "value_censored", "aquifer"]].to_numpy().tolist() == [
        ["As", 2, True, 7], ["As", 3, False, 7], ["Fe", 0.5, False, 7], ["Fe", 0.7, False, 7],
    ]  # fmt: skip
    assert series.attrs["units"] == {"As": "µg/L", "Fe": "mg/L"}


def test_repeats_are_merged_aloud(read):
    text = long() + "4,2019-01-12 01:00,5\n"
    with pytest.warns(DataWarning, match="differ, as 4 at 2019-01-12 01:00"):
        assert read(text)["value"][1] == 3
    assert read(text, repeated="last")["value"][1] == 5
    with pytest.raises(DataError, match="readings that differ"):
        read(text, repeated="error")


def test_a_station_without_a_match_is_named_and_kept(read):
    with pytest.warns(DataWarning, match="No place in the station list for: Santa_Rosa"):
        series = read(wide().replace("Santa_Fe", "Santa_Rosa"))
    assert series.geometry.isna().tolist() == [False] * 48 + [True] * 48


def test_the_order_of_a_date_is_never_guessed(read):
    text = wide().replace("12/01", "02/01").replace("13/01", "03/01")
    with pytest.raises(DataError, match="row 2, column FECHA.*dayfirst="):
        read(text)
    assert read(text, dayfirst=True)["time"][0] == pd.Timestamp("2019-01-02")
    assert read(text, dayfirst=False)["time"][0] == pd.Timestamp("2019-02-01")


@pytest.mark.parametrize(
    ("text", "stations", "message"),
    [
        (wide().replace("12/01", "01/14", 1), STATIONS, "month first"),
        (wide().replace("12/01", "31/02", 1), STATIONS, "not a day of the calendar"),
        (wide().replace("2019,1,", "2019,0,", 1), STATIONS, "hour 24"),
        (daily().replace(";V;", ";T;", 1).replace("00001;V", "00001;T"), STATIONS, "valid="),
        (long().replace("2019-01-12 03:00", "", 1), STATIONS, "without a valid time.*row 5"),
        (long(), None, "stations="),
        (long(), "id,lon,lat\n1,2,3\n", "No station of the series"),
        (long(), "a,b,lon,lat\n4,11,2,3\n11,4,3,4\n", "station_key="),
        (long(), "id,lon,lat\n4,2,3\n4,2,4\n11,5,5\n", "more than one place"),
    ],
)
def test_what_is_in_doubt_is_named(read, text, stations, message):
    with pytest.raises(DataError, match=message):
        read(text, stations)


def test_the_agencies_files():
    folder = external("mexico_city")
    csv, xls = (
        sre.read_series(folder / n, stations=folder / "cat_estacion.csv")
        for n in ("2010O3.csv", "2010O3.xls")
    )
    pd.testing.assert_frame_equal(csv, xls)
    raw = pd.read_csv(folder / "2010O3.csv", na_values=-99).iloc[:, 2:]
    assert (csv["value"].sum(), csv["time"].nunique()) == (raw.sum().sum(), 8760)
    folder = external("madrid")
    series = sre.read_series(folder / "ene_mo19.csv", stations=next(folder.glob("informacion*")))
    raw = pd.read_csv(folder / "ene_mo19.csv", sep=";").query("MAGNITUD == 8")
    valid = raw.filter(regex=r"^H\d").to_numpy()[raw.filter(regex=r"^V\d") == "V"]
    assert series.query("variable == 8")["value"].agg(["count", "sum"]).tolist() == [
        len(valid),
        valid.sum(),
    ]


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ("year,month,day,hour,minute", "2019,2,1,10,15"),
        ("datetime,year,month,day", "2019-02-01 10:15,2019,2,1"),
        ("year,doy,time", "2019,32,10:15"),
    ],
)
def test_no_part_of_a_time_is_lost(read, columns, cells):
    assert read(f"site,{columns},value\n4,{cells},1\n")["time"][0] == pd.Timestamp(
        "2019-02-01 10:15"
    )


def test_files_keep_their_pollutants_and_share_one_offset(tmp_path):
    for name, stamp in (("NO2", "12:00+01:00"), ("O3", "11:00Z")):
        (tmp_path / f"{name}.csv").write_text(f"site,x,y,date,{name}\n4,1,2,2019-02-01T{stamp},5\n")
    series = sre.read_series(sorted(tmp_path.iterdir()))
    assert (series["variable"].tolist(), series["time"].dt.hour.tolist()) == (
        ["NO2", "O3"],
        [11, 11],
    )


def test_each_flag_is_for_its_own_column_and_none_is_ignored(read):
    series = read(
        "site,date,NO2,valid_NO2,O3,valid_O3\n4,2019-01-01,1,V,2,N\n4,2019-01-02,3,N,4,V\n4,2019-01-03,5,V,6,V\n"
    )
    np.testing.assert_array_equal(series["value"], [1, np.nan, 5, np.nan, 4, 6])
    np.testing.assert_array_equal(
        read(daily().replace(";V0", ";Q0").replace(";V1", ";Q1").replace(";V2", ";Q2"))["value"],
        VALUES.ravel(),
    )
    with pytest.raises(DataError, match="would do nothing"):
        read(long(), valid="V")
    with pytest.raises(DataError, match="most readings would be void"):
        read("site,date,value,qc\n4,2019-01-01,1,0\n4,2019-01-02,2,0\n4,2019-01-03,900,1\n")


def test_spellings_of_one_listed_station_are_one_series(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(
        "station,time,o3\nCentro,2020-01-01,1\nCENTRO.,2020-01-02,2\nSur,2020-01-01,3\n"
    )
    listed = pd.DataFrame(
        {"station": ["Centro", "Sur"], "lon": [-99.1, -99.2], "lat": [19.4, 19.3]}
    )
    with pytest.warns(DataWarning, match="one station: CENTRO. as Centro"):
        assert sre.read_series(path, stations=listed)["station"].tolist() == [
            "Centro",
            "Centro",
            "Sur",
        ]
