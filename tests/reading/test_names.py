"""Columns are found by the words inside their names. All tables here are synthetic."""

import itertools

import pytest

import spatialreg_env as sre
from spatialreg_env.errors import DataError

pytestmark = pytest.mark.filterwarnings("ignore::spatialreg_env.errors.DataWarning")


@pytest.fixture
def table(tmp_path):
    numbers = itertools.count()

    def write(*lines):
        path = tmp_path / f"synthetic_{next(numbers)}.csv"
        path.write_text("\n".join(lines), encoding="utf-8")
        return path

    return write


@pytest.fixture
def stations(table):
    return table("id,lon,lat,Accuracy", "A,1,2,0.5", "B,3,4,Unknown", "C,5,6,1.5")


@pytest.mark.parametrize(
    ("east", "north", "are_degrees"),
    [
        ("LongitudeMeasure", "LatitudeMeasure", True),
        ("TARGETLONGITUDE", "TARGETLATITUDE", True),
        ("longitud_pozo", "latitud_pozo", True),
        ("Längengrad", "Breitengrad", True),
        ("geogr. Länge", "geogr. Breite", True),
        ("Easting_ITM", "Northing_ITM", False),
        ("Rechtswert", "Hochwert", False),
        ("X_L93", "Y_L93", False),
        ("Coord_E", "Coord_N", False),
        ("Leste", "Norte", False),
        ("XKoordinate", "YKoordinate", False),
    ],
)
def test_coordinates_are_found_by_their_words(table, east, north, are_degrees):
    samples = sre.read_samples(table(f"Cd,{north},{east}", "1,48.5,9.5", "2,48.6,9.6"))
    assert (samples.geometry.x[0], samples.geometry.y[0]) == (9.5, 48.5)
    assert (samples.crs is not None) == are_degrees


@pytest.mark.parametrize(
    "header",
    [
        "Cd_x,Cd_y",
        "wind_east,wind_north",
        "LongitudeError,LatitudeError",
        "E,N",
        "S_Lon,S_Lat",
        "Longitude Ouest,Latitude Nord",
        "start_lon,end_lat",
    ],
)
def test_other_names_are_not_coordinates(table, header):
    with pytest.raises(DataError, match="coords="):
        sre.read_samples(table(header, "1,2", "3,4"))


@pytest.mark.parametrize(
    "header",
    ["start_lon,start_lat,end_lon,end_lat", "Rechtswert,Hochwert,X_L93,Y_L93"],
)
def test_two_pairs_of_coordinates_are_an_error(table, header):
    with pytest.raises(DataError, match="several columns of coordinates"):
        sre.read_samples(table(header, "1,2,3,4"))


def test_usual_names_go_first_and_doubtful_ones_are_noted(table):
    samples = sre.read_samples(table("lab_lon,lab_lat,lon,lat", "1,2,3,4"))
    assert samples.geometry.x[0] == 3
    assert "lab_lon" in sre.read_samples(table("lab_lon,lab_lat", "1,2")).attrs["notes"][0]
    assert sre.read_samples(table("Länge,Breite,Rechtswert,Hochwert", "1,2,3,4")).geometry.x[0] == 3


@pytest.mark.parametrize("header", ["Longitud_UTM18S,Latitud_UTM18S", "lon_pozo,lat_pozo_sur"])
def test_northings_that_are_called_latitudes_keep_their_sign(table, header):
    samples = sre.read_samples(table(header, "280000,8660000"), crs=32718)
    assert samples.geometry.y[0] == 8660000


def test_hemispheres_in_worded_names(table):
    samples = sre.read_samples(table("West Longitude,South Latitude", "70.5,33.5"))
    assert (samples.geometry.x[0], samples.geometry.y[0]) == (-70.5, -33.5)
    with pytest.raises(DataError, match="east in German"):
        sre.read_samples(table("Längengrad,Breitengrad", "9°30'O,48°30'N"))


@pytest.mark.parametrize(
    "header",
    [
        "MonitoringLocationIdentifier,ActivityStartDate,CharacteristicName,ResultMeasureValue",
        "Punto de muestreo,Fecha de toma,Analito,Resultado",
        "Código da estação,Data da coleta,Poluente,Valor",
        "code_station,DatePrélèvement,Nom du paramètre,Résultat",
        "Messstellennummer,Probenahmedatum,Stoff,Messwert",
    ],
)
def test_series_in_five_languages(table, stations, header):
    path = table(header, "A,2020-01-15,Cd,1.5", "A,2020-01-15,Pb,20", "B,2020-02-15,Cd,2.5")
    series = sre.read_series(path, stations=stations)
    assert series["variable"].tolist() == ["Cd", "Cd", "Pb"]
    assert series["value"].tolist() == [1.5, 2.5, 20]
    assert series["time"].dt.month.tolist() == [1, 2, 1]
    assert series.geometry.x.tolist() == [1, 3, 1]


def test_the_date_is_that_of_sampling_and_two_are_an_error(table, stations):
    rows = ["A,2020-03-01,2020-01-15,10:30,1", "B,2020-03-01,2020-01-16,11:00,2"]
    path = table("site,AnalysisDate,CollectionDate,CollectionTime,value", *rows)
    assert str(sre.read_series(path, stations=stations)["time"][0]) == "2020-01-15 10:30:00"
    with pytest.raises(DataError, match="time="):
        sre.read_series(table("site,VisitDate,CollectionDate,h,value", *rows), stations=stations)


def test_codes_are_not_variables(table, stations):
    path = table(
        "site,date,POC,Method Code,Lab #,NO,Cd",
        "A,2020-01-15,1,150,7,3,1",
        "A,2020-01-16,3,168,8,4,2",
    )
    assert set(sre.read_series(path, stations=stations)["variable"]) == {"NO", "Cd"}


def test_organic_carbon_and_oxygen_demand_are_no_codes(table, stations):
    path = table("site,date,POC,COD", "A,2020-01-15,1.5,3", "A,2020-01-16,2.5,4")
    assert set(sre.read_series(path, stations=stations)["variable"]) == {"POC", "COD"}


def test_only_kept_columns_of_a_station_list_must_be_sound(table, stations):
    path = table("site,date,value", "A,2020-01-15,1")
    assert len(sre.read_series(path, stations=stations)) == 1
    with pytest.raises(DataError, match=r"Accuracy.*read_samples"):
        sre.read_series(path, stations=stations, keep=["Accuracy"])


@pytest.mark.parametrize("variable", ["Constituent", "magnitud"])
def test_a_series_converts_each_variable_with_its_limits(table, stations, variable):
    path = table(
        f"site,date,{variable},MDL,Result,Units",
        "A,2020-01-15,Cd,1,40,ug/l",
        "A,2020-01-16,Cd,1,50,ug/l",
        "A,2020-01-17,Cd,1,60,ug/l",
        "B,2020-01-15,Cd,0.002,1.2,mg/l",
        "C,2020-01-15,Cd,0.002,ND,mg/l",
        "A,2020-01-15,Cl,0.5,7,mg/l",
    )
    series = sre.read_series(path, stations=stations)
    assert series["value"].tolist() == [40, 50, 60, 1200, 2, 7]
    assert series["MDL"].tolist() == [1, 1, 1, 2, 2, 0.5]
    if variable == "Constituent":
        assert series["Units"].tolist() == [*["ug/l"] * 5, "mg/l"]
    assert series.attrs["units"] == {"Cd": "ug/l", "Cl": "mg/l"}
    assert not any("where=" in note for note in series.attrs["notes"])


@pytest.mark.parametrize(
    ("cells", "option", "values"),
    [
        ("ND,mg/l", {"detection_limits": {"value": 0.5}}, [1, 0.5]),
        (">9,mg/l", {"over_range": "limit"}, [1, 9]),
        ("2,mg/kg", {"where": {"unit": "mg/l"}}, [1]),
    ],
)
def test_advice_can_be_followed_in_a_series(table, stations, cells, option, values):
    path = table("site,date,value,unit", "A,2020-01-15,1,mg/l", f"B,2020-01-15,{cells}")
    with pytest.raises(DataError, match=f"{next(iter(option))}="):
        sre.read_series(path, stations=stations)
    assert sre.read_series(path, stations=stations, **option)["value"].tolist() == values


def test_a_comma_in_a_last_remark(table):
    lines = ["x,y,Cd,comments", "1,2,3,"]
    assert sre.read_samples(table(*lines, "4,5,6,wet, dark"))["comments"][1] == "wet, dark"
    with pytest.raises(DataError, match="decimal comma"):
        sre.read_samples(table(*lines, "4,5,6,5,wet"))


def test_a_row_of_limits_without_a_label(table):
    rows = ["A,1,2,3", "B,3,4,<LOQ"]
    samples = sre.read_samples(table("id,x,y,Cd", ",,,0.5 mg/l", *rows))
    assert samples["Cd"].tolist() == [3, 0.5]
    # This one is above a result, and may be a guideline.
    with pytest.raises(DataError, match="limit is not stated"):
        sre.read_samples(table("id,x,y,Cd", ",,,5 mg/l", *rows))


def test_a_unit_before_a_method(table):
    samples = sre.read_samples(table("x,y,Pb_mgkg_ICP,Fe_%_XRF", "1,2,3,4"))
    assert samples.attrs["units"] == {"Pb_mgkg_ICP": "mg/kg", "Fe_%_XRF": "%"}
