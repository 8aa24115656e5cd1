"""Non-detects that another column marks, and mixed units. All but Casco Bay is synthetic."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spatialreg_env as sre
from spatialreg_env.errors import DataError
from spatialreg_env.reading.qualifiers import Meaning, meaning_of
from spatialreg_env.reading.units import conversion_factor
from tests.support import external, quiet

seeded = settings(max_examples=50, derandomize=True, deadline=None)

# The names of the result, flag, limit and unit, and the flags of a non-detect and of the rest.
LAYOUTS = [
    (
        "ResultMeasureValue",
        "ResultDetectionConditionText",
        "DetectionQuantitationLimitMeasure/MeasureValue",
        "ResultMeasure/MeasureUnitCode",
        ("Not Detected", ""),
    ),
    (
        "Result_Measure",
        "Result_ResultDetectionCondition",
        "DetectionLimit_MeasureA",
        "Result_MeasureUnit",
        ("Not Detected", ""),
    ),
    (
        "resultObservedValue",
        "resultQualityObservedValueBelowLOQ",
        "procedureLOQValue",
        "resultUom",
        ("1", "0"),
    ),
    ("Result", "ResultQualCode", "MDL", "Unit", ("ND", "=")),
    ("report_result_value", "detect_flag", "reporting_detection_limit", "result_unit", ("N", "Y")),
    ("Result", "Det_Flag", "RL", "Units", ("0", "1")),
    ("Result", "Prefix", "EQL", "Result_Unit", ("<", "")),
    ("result_va", "remark_cd", "MDL", "Units", ("<", "E")),
    ("Valor", "Calificador", "LD", "Unidad", ("No detectado", "")),
    ("Cd", "Cd_nd", "Cd_LOD", "Cd unit", ("TRUE", "FALSE")),
    ("Cd", "Q", "LOD", "Cd_units", ("U", "J")),
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("flags") / "synthetic.csv"

    def read(table, **options):
        if isinstance(table, str):
            header, *rows = table.split("\n")
            lines = [f"x,y,{header}", *(f"{i},{i},{row}" for i, row in enumerate(rows, 1))]
            path.write_text("\n".join(lines), encoding="utf-8")
        else:
            table.to_csv(path, index=False)
        with quiet():
            return sre.read_samples(path, **options)

    return read


def notes(samples):
    """The doubts, without the remark that names the column of depths."""
    return " ".join(note for note in samples.attrs["notes"] if "depths are in" not in note)


def synthetic_table(layout, beside, seed):
    result, flag, limit, unit, marks = layout
    rng = np.random.default_rng(seed)
    censored = rng.permutation(14) < rng.integers(1, 10)
    limits = rng.choice([0.05, 0.25], 14)
    truth = np.where(censored, limits, np.round(0.3 + rng.lognormal(size=14), 2))
    table = pd.DataFrame(
        {
            "x": np.arange(14) * 10,
            "y": np.arange(14) * 7,
            "Depth": rng.integers(2, 50, 14),
            "Flooded": rng.permutation(["Y", "N"] * 7),
            "State": ["ND", "SD"] * 7,
            result: np.where(
                censored, {"blank": np.nan, "zero": 0, "limit": limits}[beside], truth
            ),
            flag: np.where(censored, *marks),
            limit: limits,
            unit: "mg/kg",
        }
    )
    return table[rng.permutation(table.columns)], truth, censored


@seeded
@given(
    st.sampled_from(LAYOUTS),
    st.sampled_from(["blank", "zero", "limit"]),
    st.integers(0, 10**6),
    st.none() | st.from_regex(r"Z[a-z]{3,8}", fullmatch=True),
)
def test_any_layout_order_and_name_gives_the_same_samples(read, layout, beside, seed, new_name):
    table, truth, censored = synthetic_table(layout, beside, seed)
    result, flag = layout[:2]
    samples = read(table.rename(columns={flag: new_name or flag}))
    np.testing.assert_array_equal(samples[result], truth)
    np.testing.assert_array_equal(samples[f"{result}_censored"], censored)
    assert samples.attrs["units"][result] == "mg/kg"
    assert [name for name in samples if name.endswith("_censored")] == [f"{result}_censored"]
    assert new_name or not notes(samples)


@seeded
@given(
    st.sampled_from(["Flooded", "D", "LT", "Flag", "Sampled", "odor_detected"]),
    st.sampled_from(["Cd", "Result"]),
    st.sampled_from(["YN", "10"]),
    st.lists(st.tuples(st.sampled_from(["", "0", "0.5", "1.2", "7.5"]), st.booleans()), min_size=2),
)
def test_another_question_never_censors_in_silence(read, name, result, answers, rows):
    lines = [f"{value},0.5,{answers[answer]}" for value, answer in [("3.3", True), *rows]]
    samples = read("\n".join([f"{result},MDL,{name}", *lines]))
    if f"{result}_censored" in samples:
        assert name != "Sampled"
        assert f"{name} was taken to mark" in notes(samples)


@seeded
@given(st.sampled_from(LAYOUTS), st.sampled_from(["blank", "limit"]), st.integers(0, 10**6))
def test_the_unit_of_a_row_changes_nothing(read, layout, beside, seed):
    table, truth, _ = synthetic_table(layout, beside, seed)
    result, _, limit, unit, _ = layout
    limits = table[limit].copy()
    table.loc[:4, [result, limit]] = (table.loc[:4, [result, limit]] * 1000).round()
    table.loc[:4, unit] = "µg/kg"
    samples = read(table)
    np.testing.assert_array_equal(samples[result], truth)
    np.testing.assert_array_equal(samples[limit], limits)
    assert set(samples[unit]) == {samples.attrs["units"][result]} == {"mg/kg"}
    assert "5 values converted from µg/kg to mg/kg" in notes(samples)


@pytest.mark.parametrize(
    ("text", "values", "note"),
    [
        ("Result,MDL,RL,Qual\n,.1,.5,ND\n2,.1,.5,=\n,,.5,ND", [0.1, 2, 0.5], "MDL for 1.*RL for 1"),
        ("Result,MDL,RL,Qual\n-.1,.1,.5,ND\n.3,.1,.5,DNQ\n,.1,.5,DNQ", [0.1, 0.3, 0.5], "several"),
        ("Result,MDL,RL,Qual\n-88,-88,.5,ND\n2,.1,.5,=\n0,.1,.5,ND", [0.5, 2, 0.1], "several"),
        ("Cd,MDL,Q\n,.2,U\n2,.4,\n,,U", [0.2, 2, 0.4], "largest MDL of the same analyte"),
        ("Result,MDL,Qual\n.05,.1,ND\n2,.1,\n.4,.1,U", [0.1, 2, 0.4], "set to the limit"),
        ("Result,Lab,Lab flag\n.2,A,U\n2,A,\n.4,B,U", [0.2, 2, 0.4], "^$"),
        ("Result,Analytical qualifier\n.2,U\n2,H\n.4,U", [0.2, 2, 0.4], "taken to mark 2"),
        ("Result,MDL,Comment\n,.2,not detected\n2,.2,turbid\n,.4,ND", [0.2, 2, 0.4], "to mark 2"),
        ("Cd status,Pb,Zn,Cd\nND,3,4,.2\n,4,5,2\nND,5,6,.4", [0.2, 2, 0.4], "non-detects of Cd"),
        ("Cd,Cd_LOD,Pb,Flag\n,.2,3,U\n2,.2,4,\n,.4,5,U", [0.2, 2, 0.4], "about Cd alone"),
        ("Cd (mg/kg),Cd LOD (µg/kg)\nND,200\n2,200\nND,9", [0.2, 2, 0.009], "converted from"),
        ("Cd\n<200 ppb\n2 mg/kg\n<0.4 mg/kg", [0.2, 2, 0.4], "converted from ppb"),
        (
            "Result,Unit,Flag,MDL,MDL unit\n,,U,200,ug/l\n2,mg/l,,200,ug/l\n,mg/l,U,400,ug/l",
            [0.2, 2, 0.4],
            "converted",
        ),
    ],
)
def test_which_limit_is_taken(read, text, values, note):
    samples = read(text)
    name = "Cd" if "Cd" in samples else "Result"
    assert samples[name].tolist() == values
    assert samples[f"{name}_censored"].tolist() == [True, False, True]
    assert pd.Series([notes(samples)]).str.contains(note).all()


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("Cd,Zone\n.2,U\n2,R\n.4,U", None),
        ("Result,State\n.2,ND\n2,SD\n.4,ND", None),
        ("Result,MDL,Sampled\n,.1,N\n2,.1,Y", None),
        ("Cd,Remarks\n.2,next to the road\n2,", None),
        ("Cd,Nd\n.2,12\n2,<5\n.4,7", None),
        ("Cd,Hg\n.2,ND\n2,ND\n.4,ND", "Hg looks like a flag, but marked nothing"),
        ("Cd,Seen\n,N\n2,Y\n,N", "Seen looks like a flag"),
        ("Cd,Seen\n.5,0\n2,1\n.5,0\n3,1", "Seen looks like a flag"),
        ("Cd,Pb,Zn,Detected,Note\n.2,3,4,K,a\n2,4,5,,b", "Detected looks like a flag"),
        ("Result,Analytical qualifier\n.2,K\n2,", "qualifier looks like a flag"),
        ("Cd,Flag\n.2,1\n2,0\n.4,1", "Flag has flags of unknown meaning"),
        ("Cd Concentration,Cd Error 1s\n0,130\n31,2", "is 0 with an error in Cd Error 1s (row 2)"),
        ("Units,Cd,Pb\nppm,1,2\n%,3,4", "Units mixes units (ppm, %), and Cd was not converted"),
        ("Analyte,Result,Unit\nCd,2,mg/kg\nHg,9,ug/kg", "where={'Analyte': …}"),
    ],
)
def test_what_is_not_censored(read, text, note):
    samples = read(text)
    assert not {"Cd_censored", "Result_censored"} & set(samples)
    if note is None:
        assert not notes(samples)
    else:
        assert note in notes(samples)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Cd\nND\n2", "limit is not stated"),
        ("Result,Qualifier\n,ND\n2,", "limit is not stated"),
        ("Result,Qualifier\n0,ND\n2,", "limit is not stated"),
        ("Result,MDL,Qualifier\n,.1,<LOQ\n2,.1,", "limit is not stated"),
        ("Cd\n< det. lim.\n2.5\n3.5", "Write a non-detect with its limit"),
        ("Analyte,Result,MDL,Q\nCd,,,U\nZn,9,5,", "limit is not stated"),
        ("Cd\ntrace\n2.5\n3.5", "Write a non-detect with its limit"),
        ("Result,Unit\n1,mg/l\n2,ug/l\n3,", "has no unit"),
        ("Cd,Pb,Units\n7,1,mg/l\n8,2,ug/l", "may be about other columns than Pb"),
        ("Cd (mg/l),Cd unit\n1,ug/l\n2,ug/l", "the header says mg/l"),
    ],
)
def test_no_error_advises_dropping_non_detects(read, text, message):
    with pytest.raises(DataError, match=message) as error:
        read(text)
    assert "missing=" not in str(error.value)


def test_dropping_non_detects_is_noted(read):
    assert "missing= dropped ND from Cd" in notes(read("Cd\nND\n2.5", missing="ND"))
    samples = read("Result,Flag\n-88,ND\n2,", missing=-88, detection_limits={"Result": 0.5})
    assert samples["Result"].tolist() == [0.5, 2]


@pytest.mark.parametrize(
    ("meaning", "flags"),
    [
        (Meaning.UNDETECTED, ["U J", "J;U", "*Non-detect", "Below Detection Limit", "≤", "<0.5"]),
        (Meaning.UNQUANTIFIED, ["Present Below Quantification Limit", "*Present <QL", "<BG"]),
        (Meaning.TRACE, ["DNQ", "Detected Not Quantified"]),
        (Meaning.ABOVE, [">", "Present Above Quantification Limit"]),
        (Meaning.UNKNOWN, ["*", "-1", "below the bridge"]),
        (Meaning.EMPTY, ["", "NA", "Not Reported"]),
    ],
)
def test_vocabulary(meaning, flags):
    assert {meaning_of(flag) for flag in flags} == {meaning}


def test_errors_convert_with_their_results(read):
    samples = read("Result,Error,Units\n2,0.2,mg/l\n3,0.3,mg/l\n500,50,ug/l")
    assert samples[["Result", "Error"]].iloc[2].tolist() == [0.5, 0.05]


def test_a_series_takes_flags_and_keeps_its_unit(tmp_path):
    (tmp_path / "synthetic.csv").write_text(
        "station,x,y,date,Result,Units,MDL,MDL unit,Condition\n"
        "A,1,1,2020-01-15,2,mg/l,0.1,mg/l,\nA,1,1,2020-02-15,,mg/l,0.1,mg/l,Not Detected\n"
    )
    with quiet():
        series = sre.read_series(tmp_path / "synthetic.csv")
    assert series[["value", "value_censored"]].to_numpy().tolist() == [[2, False], [0.1, True]]
    assert series.attrs["units"]["value"] == "mg/l"


def test_conversion_factors():
    pairs = [("%", "mg/kg"), ("µg/g dry", "mg/kg dry"), ("ng/m³", "ug/m3"), ("g/m3", "mg/L")]
    assert [conversion_factor(*pair) for pair in pairs] == [1e4, 1, 1e-3, 1]
    for pair in [("ppm", "mg/l"), ("ppb", "ug/m3"), ("mg/kg dry", "ug/kg wet"), ("mmol/l", "mg/l")]:
        assert conversion_factor(*pair) is None


@pytest.mark.parametrize(("metal", "non_detects"), [("Silver", 9), ("Mercury", 14)])
def test_casco_bay(read, metal, non_detects):
    table = pd.read_csv(external("casco/casco_metals.csv")).assign(x=1, y=2)
    samples = read(table, where={"Parameter": metal})
    assert samples["Result_censored"].sum() == non_detects
    assert samples["Result"].notna().all()
