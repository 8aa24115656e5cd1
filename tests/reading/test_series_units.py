"""Series in several units, and with the months' names in several languages. All are synthetic."""

import pandas as pd
import pytest

import spatialreg_env as sre
from spatialreg_env.errors import DataError

pytestmark = pytest.mark.filterwarnings("ignore::spatialreg_env.errors.DataWarning")
STATIONS = pd.DataFrame({"station": ["A", "B", "C"], "x": [1.0, 2, 3], "y": [5.0, 6, 7]})
IN_UG = "station,date,value,unit,LOD|A,2020-01-01,30,ug/l,2|A,2020-01-02,40,ug/l,2"
IN_UG += "|A,2020-01-03,5,ug/l,2"


@pytest.fixture
def read(tmp_path):
    def read_texts(*texts, **options):
        paths = [tmp_path / f"{number}.csv" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text.replace("|", "\n"), encoding="utf-8")
        return sre.read_series(paths, stations=STATIONS, **options)

    return read_texts


def test_files_are_converted_with_their_limits(read):
    in_mg = "station,date,value,unit,LOD|B,2020-01-01,ND,mg/l,0.004|B,2020-01-02,0.5,mg/l,0.004"
    series = read(in_mg, IN_UG)
    assert list(series["value"]) == [30, 40, 5, 4, 500]
    assert list(series["LOD"]) == [2, 2, 2, 4, 4]
    assert series.attrs["units"] == {"value": "ug/l"}
    assert "Converted 2 readings of value from mg/l to ug/l." in series.attrs["notes"]


def test_columns_of_stations_are_converted_but_not_codes(read):
    series = read("date,A (ppb),B (ppm),C (ppb)|2020-01-01,30,0.04,50|2020-01-02,31,-999,51")
    assert series["value"].fillna(0).tolist() == [30, 31, 40, 0, 50, 51]
    assert series.attrs["units"] == {"value": "ppb"}


def test_rows_of_24_hours_are_converted_by_variable(read):
    rows = [("A", "CO", "mg/m3", 2), ("B", "CO", "ug/m3", 500), ("C", "CO", "mg/m3", 1)]
    rows.append(("A", "O3", "ug/m3", 60))
    header = "station,date,variable,unit," + ",".join(f"H{hour:02}" for hour in range(1, 25))
    lines = [
        f"{site},2020-01-01,{gas},{unit}" + f",{level}" * 24 for site, gas, unit, level in rows
    ]
    series = read("|".join([header, *lines]))
    assert list(series["value"][::24]) == [2, 0.5, 1, 60]
    assert series.attrs["units"] == {"CO": "mg/m3", "O3": "ug/m3"}


def test_a_unit_in_doubt_is_an_error(read):
    in_mg = "station,date,value (mg/l)|B,2020-01-01,0.5"
    in_none = "station,date,value|C,2020-01-01,0.25"
    with pytest.raises(DataError, match="do not convert"):
        read("date,A (ppb),B (ug/m3)|2020-01-01,30,40")
    with pytest.raises(DataError, match="some in none"):
        read(IN_UG, in_mg, in_none)
    assert list(read(IN_UG, in_mg, in_none, unit="mg/l")["value"])[3:] == [500, 250]
    with pytest.raises(DataError, match="detection_limits= is in doubt"):
        read(IN_UG, in_mg.replace("0.5", "ND"), detection_limits={"value": 2})


@pytest.mark.parametrize(
    ("pattern", "months"),
    [
        (
            "1 de {} de 2020",
            "jan fevereiro março abril maio junho julho ago set outubro nov dezembro",
        ),
        ("1er {} 2020", "janv. févr. mars avril mai juin juillet août sept. octobre nov. décembre"),
        ("1. {} 2020", "Jänner Februar März April Mai Juni Juli August Sept. Okt. November Dez."),
    ],
)
def test_names_of_months(read, pattern, months):
    rows = [f"A,{pattern.format(month)},{n}" for n, month in enumerate(months.split(), start=1)]
    series = read("|".join(["station,date,value", *rows]))
    assert list(series["time"]) == list(pd.date_range("2020-01-01", periods=12, freq="MS"))
    assert list(series["value"]) == list(range(1, 13))
