"""Agencies' columns and codes, and layouts that are not understood. All values are synthetic."""

import numpy as np
import pytest

import spatialreg_env as sre
from spatialreg_env.cli import main
from spatialreg_env.errors import DataError, OptionError

pytestmark = pytest.mark.filterwarnings("ignore::spatialreg_env.errors.DataWarning")


@pytest.fixture
def write(tmp_path):
    def write_text(text, *, placed=True):
        """Rows are parted by |, and each gets a place of its own."""
        header, *rows = text.split("|")
        if placed:
            header = f"lon,lat,{header}"
            rows = [f"2.{number},48.1,{row}" for number, row in enumerate(rows)]
        path = tmp_path / "synthetic.csv"
        path.write_text("\n".join([header, *rows]), encoding="utf-8")
        return path

    return write_text


@pytest.fixture
def read(write):
    def read_text(text, *, placed=True, wide=True, **options):
        return sre.read_samples(write(text, placed=placed), wide=wide, **options)

    return read_text


def notes(samples):
    return " ".join(samples.attrs["notes"])


def shown(samples, name="Cd"):
    censored = samples.get(f"{name}_censored", [False] * len(samples))
    pairs = zip(samples[name], censored, strict=True)
    return " ".join(f"{'<' * bool(below)}{value:g}" for value, below in pairs)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "parametre,resultat,code_remarque|Cd,.4,1|Cd,.05,10|Cd,.01,2|Cd,.05,7",
            ".4 <.05 <.01 <.05",
        ),
        ("LbLongParamètre,RsAna,CdRqAna,LqAna|Cd,.4,1,.05|Cd,,10,.05", ".4 <.05"),
        (
            "Paramètre,Résultat de l'analyse,Texte|Cd,.4,Domaine de validité"
            "|Cd,.05,Résultat < au seuil de quantification",
            ".4 <.05",
        ),
        ("Parameter,Vorzeichen,Messwert|Cd,kleiner,.05|Cd,,.4|Cd,n.n.,.05", "<.05 .4 <.05"),
        (
            "Parameter,Messwert,NG,BG|Cd,<NG,.01,.05|Cd,<BG,.01,.05|Cd,n.n.,.01,.05",
            "<.01 <.05 <.01",
        ),
        ("Analyte,Result,unter_BG|Cd,.1,ja|Cd,2,nein", "<.1 2"),
        ("Analyte,Result,Quantifie|Cd,.1,non|Cd,2,oui", "<.1 2"),
        ("Analyte,Result,MDL,Comment|Cd,,.1,Analyte was not detected in it|Cd,2,.1,", "<.1 2"),
        (
            "Analyte,Result,Note|Cd,.1,Result is below the detection limit; MDL reported|Cd,2,",
            "<.1 2",
        ),
        ("Analyte,Result,Display|Cd,.05,<0.1|Cd,1.5,1.5", "<.1 1.5"),
        ("Analyte,Result,Qualifier|Cd,.1,UJK|Cd,.1,UJ1|Cd,.1,UH|Cd,2,UNK", "<.1 <.1 <.1 2"),
        ("VARIABLE,VALUE_VALEUR,FLAG_MARQUEUR,MDL_LDM|Cd,.01,L,.01|Cd,.3,,.01", "<.01 .3"),
        ("Parameter,Sample Measurement,MDL,Qualifier|Cd,.05,.1,MD|Cd,,.1,AN|Cd,2,.1,", "<.1 nan 2"),
        ("Analyte,Result,Flag,MDL|Cd,.1,H,.1|Cd,3,H,.1", ".1 3"),
        ("Analyte,Result,State|Cd,.4,ND|Cd,.5,|Cd,.4,ND", ".4 .5 .4"),
        ("Analyte,Result,Cover|Cd,.4,U|Cd,.5,|Cd,7,U", ".4 .5 7"),
        ("Analyte,Result,ResultStatusIdentifier|Cd,2,Accepted|Cd,900,Rejected", "2 nan"),
        ("Analyte,Result,QACode|Cd,2,None|Cd,900,R", "2 nan"),
        ("Analyte,Result,Qualifier|Cd,2,|Cd,900,REJ", "2 nan"),
        ("Analyte,Result,Setting|Cd,2,A|Cd,900,R", "2 900"),
        ("Analyte,Result,Units|Cd,1,mg/kg dw|Cd,2000,ug/Kg-dry|Cd,3,mg/kg dry", "1 2 3"),
        ("Reading No,Units,Cd|1,ppm,120|2,ppm,5|3,%,1.2", "120 5 12000"),
        ("Analyte,Result,Sample_Type|Cd,2,Normal|Cd,9,Trip_S|Cd,9,Rinsate|Cd,9,LAB_D", "2"),
        ("Sample ID,Cd|S1,2|NIST 2711a,9|SiO2 blank,9|OREAS 45d,9|Branco,9", "2"),
        ("Analyte,Result,matrix_code,result_type_code|Cd,2,WG,TRG|Cd,9,WQ,TRG|Cd,9,WG,IS", "2"),
        ("Analyte,Result|Cd,2|Colour,Brown", "2"),
        (
            "WQ_CHEMICAL_NAME,WQ_RESULT,WQ_RESULT_MODIFIER,WQ_REPORTING_LIMIT"
            "|Cd,4,=,2|Cd,0,ND,|Nitrate,50,=,40",
            "4 <2 nan",
        ),
    ],
)
def test_the_values_of_a_layout(read, text, expected):
    assert shown(read(text)).replace("0.", ".") == expected


@pytest.mark.parametrize(
    "name",
    [
        "Result_Characteristic",
        "observedPropertyDeterminandLabel",
        "determinand.label",
        "Parameter.Code",
        "libelle_parametre",
        "PARLABEL",
        "PARAMETER_OMSCHRIJVING",
        "Aine",
    ],
)
def test_analytes_are_found_by_a_word_or_by_their_cells(read, name):
    samples = read(f"{name},Result|Cd,1|Zn,90")
    assert (shown(samples), shown(samples, "Zn")) == ("1 nan", "nan 90")


@pytest.mark.parametrize("name", ["determinand.unit.label", "symbole_unite", "EENHEID_CODE", "Mj"])
def test_units_are_found_by_their_cells(read, name):
    samples = read(f"{name},Analyte,Result|ug/l,Cd,400|ug/l,Cd,3|mg/l,Cd,.5")
    assert (shown(samples), samples.attrs["units"]) == ("400 3 500", {"Cd": "ug/l"})


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Aine,Result,Units|Bentseeni,1,ug/l|Tolueeni,90,ug/l", "rename={'Aine': 'Analyte'}"),
        ("Analyte,Tulos|Cd,1|Zn,90", "none named like results"),
        ("Analyte,Result,A,B|Cd,1,mg/l,ug/l|Cd,2,ug/l,ug/l", "A mixes units"),
        ("Analyte,Result,MDL,Merkki|Cd,.1,.1,4|Cd,2,.1,5", "1 result at the limit"),
        ("Analyte,Result,MDL|Cd,0,.1|Cd,-.1,.1|Cd,2,.1", "2 results under the detection limit"),
        ("Analyte,Result,MDL|Cd,,.1|Cd,2,.1", "1 result blank beside a limit"),
        ("Analyte,Result,Comparison|Cd,.4,<|Cd,2,<", "Comparison was taken to mark 2"),
        ("Analyte,Result,Matrix|Cd,1,Sediment|Cd,2,Tissue", "several matrices"),
        ("Sample ID,Cd|S1,1|EB-01,2", "Kept 1 row that may be quality control"),
        ("Cd,Pb,Status|1,2,Rejected|3,4,Accepted", "does not say which measurement"),
        ("Datum,Cd|NAD27,1|NAD83,2", "several datums"),
    ],
)
def test_what_is_in_doubt_gets_a_warning(read, text, warning):
    assert warning in notes(read(text))


def test_an_ordinary_table_gets_no_warning(read):
    assert not notes(read("Analyte,Result,MDL,Sample_Composite_Flag|Cd,1,.1,N|Cd,2,.1,N"))


def test_the_caller_can_name_columns_and_codes(read):
    text = "Aine,Tulos,Merkki|PCB,.1,K|PCB,2,|DDT,3,"
    names = {"Aine": "Analyte", "Tulos": "Result", "Merkki": "Qualifier"}
    assert "non_detect_codes=" in notes(read(text, rename=names))
    assert shown(read(text, rename=names, non_detect_codes=["K"]), "PCB") == "<0.1 2 nan"
    with pytest.raises(OptionError, match="one name"):
        read(text, rename={"Aine": "Tulos"})


def test_the_german_nb_must_be_declared(read):
    text = "Parameter,Messwert,NG,BG|Cd,n.b.,.01,.05|Cd,.4,.01,.05"
    with pytest.raises(DataError, match="too low to quantify"):
        read(text)
    assert shown(read(text, non_detect_codes="n.b.")) == "<0.05 0.4"


def test_the_results_of_several_substances_are_not_pooled(read):
    text = "determinand.label,Result|Cd,1|Zn,90"
    with pytest.raises(DataError, match="several substances"):
        read(text, columns=["Result"])
    assert "several substances" in notes(read(text, columns=["Result"], wide=False))


@pytest.mark.parametrize("name", ["Fraction_Analyzed", "Total/Dissolved", "Osa"])
def test_fractions_get_a_column_each(read, name):
    samples = read(f"Analyte,{name},Result|Cd,Total,2|Cd,Dissolved,.3")
    assert shown(samples, "Cd (Total)") == "2 nan"


def test_uranium_and_labels_are_no_non_detects(read):
    assert shown(read("Element,Result|U,.4|V,7"), "U") == "0.4 nan"
    for name, labels in (("Site", ["1U", "2U"]), ("Ref", ["U1", "U2"])):
        samples = read(f"{name},Cd|{labels[0]},1|{labels[1]},2")
        assert list(samples[name]) == labels
        assert not notes(samples)


def test_a_symbol_finds_the_only_form_of_its_element(read):
    assert "Chromium (total)" in read("Analyte,Result|Chromium (total),2|Zinc,3", columns=["Cr"])
    with pytest.raises(DataError, match="could be any of"):
        read("Analyte,Result|Chromium (total),2|Chromium (VI),1", columns=["Cr"])
    with pytest.raises(DataError, match="no column or analyte"):
        read("Analyte,Result|Chromium (VI),1", columns=["Cr"])


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("Latitude,Longitude,Datum,Cd|37.1,-121.1,NAD27,1", 4267),
        ("Latitude,Longitude,Datum,Cd|48.1,9.1,01.02.2020,1", 4326),
        ("Latitude_SAD69,Longitude_SAD69,Cd|-23.1,-46.1,1", 4618),
        ("X_WGS84,Y_WGS84,Cd|2.1,48.1,1", 4326),
        ("CoordXStation,CoordYStation,EPSG,Cd|650100,6860100,2154,1", 2154),
        (
            "Location_Latitude,Location_Longitude,Datum,Location_LatitudeStandardized,"
            "Location_LongitudeStandardized,Cd|41.1,-91.1,NAD27,41.1001,-91.1001,1",
            4326,
        ),
    ],
)
def test_a_stated_reference_system_is_used(read, text, code):
    assert read(text, placed=False).crs.to_epsg() == code


def test_several_systems_are_refused_and_stray_places_noted(read):
    with pytest.raises(DataError, match="several systems"):
        read("x,y,EPSG,Cd|500100,4100100,32610,1|200200,4100200,32611,2", placed=False)
    text = "lon,lat,Cd|-121.1,37.1,1|-121.2,37.2,2|0,0,2|121.3,37.1,3"
    assert "far from the others in rows 4, 5" in notes(read(text, placed=False))


def test_the_row_of_widths_in_an_rdb_file_is_no_sample(read):
    samples = read(
        "# Synthetic|dec_lat_va\tdec_long_va\tCd|16s\t16s\t5n|41.1\t-91.1\t2", placed=False
    )
    np.testing.assert_array_equal(samples["Cd"], [2])


def test_inspect_takes_the_names_and_repeats_them(write, capsys):
    main(["inspect", str(write("Aine,Result|PCB,1|PCB,2|DDT,3")), "--rename", "Aine=Analyte"])
    assert "--value PCB --rename Aine=Analyte" in capsys.readouterr().out


def test_inspect_lists_no_dates_and_proposes_an_element(write, capsys):
    main(["inspect", str(write("Date,LOI_%,Ca_% _ICPar|20200101,5,1|20200102,6,2"))])
    out = capsys.readouterr().out
    assert "Not taken as measurements: Date." in out
    assert '--value "Ca_% _ICPar"' in out


def test_a_stray_zero_byte_is_named(read):
    with pytest.raises(DataError, match="zero byte"):
        read("Cd|1\0|2")
