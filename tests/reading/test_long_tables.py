"""Long tables, with the places apart. All values are synthetic, except those of Casco Bay."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spatialreg_env as sre
from spatialreg_env.assessment.limits import read_limits
from spatialreg_env.cli import main
from spatialreg_env.errors import DataError, OptionError
from tests.support import external

pytestmark = pytest.mark.filterwarnings("ignore::spatialreg_env.errors.DataWarning")
SITES = pd.DataFrame({"Site": ["A", "B", "C"], "x": [1.0, 2, 3], "y": [5.0, 6, 7]})
UNITS = {"Cadmium": "mg/kg", "Mercury": "ug/kg", "Zinc": "mg/kg"}
# The names of the key, the analyte, the result, the unit, the flag and the limit.
HEADERS = [
    ("Site", "Analyte", "Result", "Units", "Qualifier", "MDL"),
    ("loc_code", "chemical_name", "result_value", "result_unit", "lab_qualifiers", "RL"),
    ("Punto", "Parámetro", "Valor", "Unidad", "Calificador", "LOD"),
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("long") / "synthetic.csv"

    def read_text(text, **options):
        path.write_text(text.replace("|", "\n"), encoding="utf-8")
        return sre.read_samples(path, **options)

    return read_text


def notes(samples):
    return " ".join(samples.attrs["notes"])


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 10_000),
    st.sampled_from(HEADERS),
    st.sampled_from(["sign", "blank", "limit", "negative"]),
    st.sampled_from(["Depth", "Campaign"]),
    st.booleans(),
)
def test_long_and_wide_give_the_same_samples(read, seed, header, style, layer, are_apart):
    rng = np.random.default_rng(seed)
    site = header[0]
    sites = pd.DataFrame({site: list("ABCDEF"), "x": rng.permutation(6), "y": rng.permutation(6)})
    wide = sites.merge(pd.DataFrame({layer: ["upper", "lower"]}), how="cross")
    rows = []
    for analyte, unit in UNITS.items():
        values = rng.lognormal(size=12).round(2)
        values[rng.choice(12, 2, replace=False)] = [0.1, np.nan]
        wide[f"{analyte} ({unit})"] = np.where(values < 0.5, "<0.5", values.astype(object))
        written = {"sign": "<0.5", "blank": "", "limit": 0.5, "negative": -0.5}[style]
        for label, level, value in zip(wide[site], wide[layer], values, strict=True):
            flag = "U" if value < 0.5 and style in ("blank", "limit") else ""
            if not np.isnan(value):
                result = written if value < 0.5 else value
                rows.append([label, analyte, result, unit, flag, 0.5, level, "N"])
    rows.append(["A", "Zinc", 98, "%", "", 0.5, "upper", "MS"])
    long = pd.DataFrame(rows, columns=[*header, layer, "Sample type"])
    long = long if are_apart else long.merge(sites)
    long = long.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    samples = read(
        long.to_csv(index=False),
        wide=True,
        locations=sites if are_apart else None,
        negative="non_detect",
    )
    expected = read(wide.to_csv(index=False)).dropna(how="all", subset=list(UNITS))
    pd.testing.assert_frame_equal(
        samples[expected.columns].sort_values([site, layer], ignore_index=True),
        expected.sort_values([site, layer], ignore_index=True),
        check_dtype=False,
    )
    assert samples.attrs["units"] == UNITS
    assert "1 quality-control row" in notes(samples)


def test_results_without_one_place_are_kept_and_reported(read):
    sites = pd.concat([SITES, SITES[:2].assign(x=[1, 9])])
    samples = read("Site,Cd|a,1|B,2|C,3|D,4|,5", locations=sites)
    np.testing.assert_equal(samples.geometry.x.to_numpy(), [1, np.nan, 3, np.nan, np.nan])
    assert "no place for the Site D, (blank). That leaves 2 results" in notes(samples)
    assert "different places for the Site B" in notes(samples)


def test_a_key_in_doubt_must_be_named(read):
    text, sites = "ID,Site,Cd|1,C,1|2,A,2|3,A,3", SITES.assign(ID=[1, 2, 3])
    with pytest.raises(DataError, match="location_key="):
        read(text, locations=sites)
    assert list(read(text, locations=sites, location_key="Site")["x"]) == [3, 1, 1]
    assert list(read("Well,Cd|C,1|A,2", locations=SITES)["x"]) == [3, 1]
    with pytest.raises(DataError, match="location_key="):
        read("Well,Cd|3,1|1,2", locations=sites)
    assert list(read("Well,Cd|3,1", locations=sites, location_key=("Well", "ID"))["x"]) == [3]
    with pytest.raises(OptionError, match="locations="):
        read(text, location_key="Site")


def test_a_mistyped_file_of_locations_is_named(read):
    with pytest.raises(DataError, match=r"nowhere\.csv does not exist"):
        read("Site,Cd|A,1", locations="nowhere.csv")


def test_quality_control_goes_and_field_duplicates_stay(read):
    kinds = ["Routine", "Quality Control Sample-Field Replicate", "Control", "SD", "Trip Blank"]
    kinds += ["Matrix Spike", "Quality Control Sample-Lab Duplicate"]
    text = "Site,Sample type,Analyte,Result|"
    text += "|".join(f"A,{kind},Cd,{value}" for value, kind in enumerate(kinds, 1))
    text += "|Field Blank 2,Routine,Cd,8"
    assert len(read(text, locations=SITES)) == 8
    samples = read(text, locations=SITES, wide=True)
    assert list(samples["Cd"]) == [1, 2, 3, 4]
    assert "4 quality-control rows (rows 6, 7, 8, 9)" in notes(samples)


def test_sites_that_sound_like_quality_control_stay(read):
    text = "Site,Type,x,y,Cd|Rio Blanco,Blanket bog,1,2,3|Spike Island,Calibration,2,3,4|B,MB,3,4,5"
    assert len(read(text, wide=True)) == 3


def test_fractions_and_repeats_are_never_mixed(read):
    text = "Site,Analyte,Fraction,Result|A,Lead,Total,5|A,LEAD,Dissolved,1|A,Lead,Total,6|A,,,2"
    samples = read(text, locations=SITES, wide=True)
    np.testing.assert_equal(samples["Lead (Total)"].to_numpy(), [5, 6])
    np.testing.assert_equal(samples["Lead (Dissolved)"].to_numpy(), [1, np.nan])
    assert "replicate" in notes(samples)
    assert "1 row with no Analyte" in notes(samples)
    with pytest.raises(DataError, match="several forms"):
        read(text, locations=SITES, wide=True, columns=["Lead"])


def test_a_non_detect_in_a_second_column_of_results_is_not_lost(read):
    text = "Site,Analyte,Result,Result text|A,Cd,,<0.5|B,Cd,2,|C,Cd,3,"
    with pytest.raises(DataError, match=r"row 2, column Result text"):
        read(text, locations=SITES, wide=True)


def test_each_analyte_has_its_unit_and_limit(read):
    text = "Site,Analyte,Result,Units|A,Cd,ND,mg/l|B,Cd,2,mg/l|A,pH,7,|A,y,ND,mg/l|B,y,3,mg/l"
    samples = read(text, locations=SITES, wide=True, detection_limits={"Cd": 0.1, "y": 0.2})
    assert samples.loc[0, ["Cd", "y", "y_sample"]].tolist() == [0.1, 0.2, 5]
    assert samples.attrs["units"] == {"Cd": "mg/l", "y": "mg/l"}


def test_only_concentrations_are_censored_by_their_sign(read):
    text = "x,y,Elevation,Cd|-1,-2,-3,-0.5|1,2,3,4"
    samples = read(text, negative="non_detect")
    assert samples.iloc[0, :5].tolist() == [-1, -2, -3, 0.5, True]
    with pytest.raises(DataError, match="missing="):
        read(text.replace("-0.5", "-9999"), negative="non_detect")


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")
@pytest.mark.parametrize("suffix", ["csv", "gpkg", "shp"])
def test_over_range_survives_a_merge_and_a_save(read, tmp_path, suffix):
    samples = read("id,x,y,Zn|1,1,2,>100|2,3,4,50|3,5,6,7", over_range="limit", crs=28992)
    merged = samples.merge(pd.DataFrame({"id": [1, 2, 3], "om": 1.5}))
    path = tmp_path / f"saved.{suffix}"
    merged.to_csv(path, index=False) if suffix == "csv" else merged.to_file(path)
    saved = sre.read_samples(path, columns=["Zn"])
    assert list(saved["Zn_over_range"]) == [True, False, False]
    assert "Zn_censored" not in saved


def test_a_limit_is_converted_or_refused():
    def limit(text, unit):
        return read_limits(text, ["As"], pd.DataFrame({"As": [1], "As_unit": unit}), "limit")["As"]

    assert limit("9 ug/l", "mg/L") == 0.009
    assert limit("0.15 mg/kg", "ng/g dry") == 150
    for unit in ("mg/kg", "mg/l as N", None):
        with pytest.raises(DataError, match="is in ug/l"):
            limit("50 ug/l", unit)


def test_casco_bay_in_one_command(tmp_path, capsys):
    results, sites = external("casco/casco_metals.csv"), external("casco/casco_loc.csv")
    flags = ["--value", "Mercury", "--limit", "150 ug/kg", "--models", "lm", "--cell", "2000"]
    files = [str(results), "--locations", str(sites), "--out", str(tmp_path)]
    assert main(["assess", *files, *flags]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "The limit for Mercury, 150 ug/kg, was converted to 0.15 µg/g dry" in printed


TWO_METALS = "Site,Analyte,Result,Units|A,Cadmium,<0.5,mg/l|B,Cadmium,2,mg/l|A,Blei,30,ug/l"


@pytest.mark.parametrize("suffix", ["csv", "gpkg"])
def test_units_survive_a_merge_and_a_save(read, tmp_path, suffix):
    text = f"{TWO_METALS}|A,Co,1,ug/l|A,CO,2,mg/l"
    # The names of a GeoPackage's columns must differ in more than case.
    samples = read(text if suffix == "csv" else TWO_METALS, locations=SITES, wide=True, crs=28992)
    merged = samples.merge(pd.DataFrame({"Site": ["A", "B"], "pH": [6.5, 7]}))
    path = tmp_path / f"saved.{suffix}"
    merged.to_csv(path, index=False) if suffix == "csv" else merged.to_file(path)
    saved = sre.read_samples(path)
    assert saved.attrs["units"] == samples.attrs["units"]
    for table in (merged, saved):
        limits = read_limits(["50 ug/l"] * 2, ["Cadmium", "Blei"], table, "limit")
        assert limits == {"Cadmium": 0.05, "Blei": 50}
        assert list(table["Cadmium_censored"]) == [True, False]


def test_a_lost_or_doubtful_unit_converts_no_limit(read):
    plain = read("x,y,Cd (mg/l)|1,2,0.5")
    assert list(plain) == ["x", "y", "Cd", "geometry"]
    in_mg = read("x,y,Cd (mg/l)|1,2,0.5", wide=True)
    in_ug = read("x,y,Cd (ug/l)|3,4,70", wide=True)
    for table, problem in [
        (plain.merge(pd.DataFrame({"x": [1]})), "no stated unit"),
        (pd.concat([in_mg, read("x,y,Cd|3,4,70")]), "no stated unit"),
        (pd.concat([in_mg, in_ug]), "several units"),
        (in_mg.assign(Cd=500, Cd_unit="ug/l"), "several units"),
    ]:
        with pytest.raises(DataError, match=problem):
            read_limits("50 ug/l", ["Cd"], table, "limit")
    with pytest.raises(DataError, match="several units"):
        sre.assess(pd.concat([in_mg, in_ug]), "Cd", limit=0.05)


def test_a_blank_unit_is_not_filled_in_silence(read):
    assert "Cd has no unit in row 3" in notes(read("x,y,Cd,Cd_unit|1,2,0.5,mg/l|3,4,70,"))
    samples = read("Site,Analyte,Result,Units|A,Cd,1,mg/l|A,pH,7,", locations=SITES)
    assert samples["Result_unit"].fillna("").tolist() == ["mg/l", ""]


def test_an_element_is_found_by_its_other_names(read):
    samples = read(TWO_METALS, locations=SITES, wide=True, columns=["Cd", "chumbo"])
    assert samples.loc[0, ["Cadmium", "Blei"]].tolist() == [0.5, 30]
    assert list(read("x,y,Hg,Pb|1,2,3,4", columns=["Mercúrio"])) == ["x", "y", "Hg", "geometry"]
    text = "x,y,Analyte,Result|1,2,Cadmium,ND|3,4,Cadmium,2"
    assert list(read(text, wide=True, detection_limits={"Cd": 0.1})["Cadmium"]) == [0.1, 2]
    with pytest.raises(DataError, match="could be any of Lead, Plomo"):
        read("x,y,Lead,Plomo|1,2,3,4", columns=["Pb"])
    with pytest.raises(DataError, match="no column 'Cobalt'"):
        read("x,y,CO|1,2,3", columns=["Cobalt"])
    text = "x,y,Analyte,Fraction,Result|1,2,Lead,Total,3|1,2,Lead,Dissolved,2"
    with pytest.raises(DataError, match="several forms"):
        read(text, wide=True, columns=["Pb"])


def test_where_selects_by_a_column_of_the_locations(read):
    sites = SITES.assign(Use=["crop", "town", "crop"])
    samples = read("Site,Cd|A,1|B,2|C,3|D,4", locations=sites, where={"Use": "crop"}, wide=True)
    assert samples[["Cd", "x", "Use"]].to_numpy().tolist() == [[1, 1, "crop"], [3, 3, "crop"]]
    assert "Left out 1 result whose Use" in notes(samples)


def test_the_command_takes_a_symbol_and_its_notes_name_flags(tmp_path, capsys):
    soil = sre.datasets.meuse().iloc[::4]
    sites = pd.DataFrame({"Code": [f"S{i}" for i in soil.index], "x": soil["x"], "y": soil["y"]})
    sites.to_csv(tmp_path / "sites.csv", index=False)
    results = {"Site": sites["Code"], "Analyte": "Zink", "Result": soil["zinc"], "Units": "mg/kg"}
    pd.DataFrame(results).to_csv(tmp_path / "lab.csv", index=False)
    files = [tmp_path / "lab.csv", "--locations", tmp_path / "sites.csv", "--out", tmp_path / "out"]
    flags = "--value Zn --limit Zn=0.05% --crs 28992 --models lm --cell 300 --next-sites 2 --quiet"
    assert main(["assess", *map(str, files), *flags.split()]) == 0
    output = " ".join(capsys.readouterr().out.split())
    assert "converted to 500 mg/kg" in output
    assert "give --location-key." in output
    assert list((tmp_path / "out").glob("Zink*"))
