"""Files that can be read, but perhaps not as their authors meant. All values are synthetic."""

import pytest
import xlwt

import spatialreg_env as sre

pytestmark = pytest.mark.filterwarnings("ignore::spatialreg_env.errors.DataWarning")


def notes_on(path, text, encoding="utf-8", **options):
    path.write_text(text.replace("|", "\n"), encoding=encoding)
    return " ".join(sre.read_samples(path, **options).attrs["notes"])


@pytest.mark.parametrize(
    ("place", "encoding"),
    [
        *((place, "cp1250") for place in ("Wrocław", "Łódź", "Příbram", "Győr", "Timişoara")),
        *((place, "cp1254") for place in ("Eskişehir", "İzmir", "Muğla", "Aydın")),
    ],
)
def test_other_latin_code_pages_are_pointed_out(tmp_path, place, encoding):
    path, text = tmp_path / "lab.csv", f"place,x,y,Cd|{place},1,2,3"
    assert f"encoding={encoding!r}" in notes_on(path, text, encoding)
    named = sre.read_samples(path, encoding=encoding)
    assert (named["place"][0], named.attrs["notes"]) == (place, [])
    assert not notes_on(path, text)


def test_western_words_raise_no_doubt(tmp_path):
    places = "São João;Simões;irmãs;Nº5;Forlì;où;cœur;Sèvres;Tromsø;Þórshöfn;Garðabær;¿Añil?;m³/h"
    rows = [f"{place},1,2,3" for place in places.split(";")]
    assert not notes_on(tmp_path / "lab.csv", "|".join(["place,x,y,Cd", *rows]), "cp1252")


@pytest.mark.parametrize("rows", [3, 3000])
def test_error_cells_of_xls(tmp_path, rows):
    book = xlwt.Workbook()
    book.add_sheet("About").row(1).set_cell_error(2, "#REF!")
    sheet = book.add_sheet("Soil")
    for row, cells in enumerate([("x", "y", "Cd"), *((i, i, 1.5) for i in range(1, rows))]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    sheet.write(rows, 0, 0)
    sheet.write(rows, 1, 0)
    sheet.row(rows).set_cell_error(2, "#DIV/0!")
    book.save(tmp_path / "lab.xls")
    samples = sre.read_samples(tmp_path / "lab.xls")
    assert samples["Cd"].isna().sum() == 1
    assert f"Cd have no result (#DIV/0!; row {rows + 1})" in samples.attrs["notes"][0]


def test_a_formula_that_failed_in_xls(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Soil")
    for row, cells in enumerate([("x", "y", "Cd"), (1, 2, 1.5), (3, 4, xlwt.Formula("C2+E2"))]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    path = tmp_path / "lab.xls"
    book.save(path)
    # xlwt stores an empty text as each formula's result.
    empty, error = bytes.fromhex("030000000000ffff"), bytes.fromhex("02000f000000ffff")
    path.write_bytes(path.read_bytes().replace(empty, error))
    assert "(#VALUE!; row 3)" in sre.read_samples(path).attrs["notes"][0]


@pytest.mark.parametrize(
    ("text", "is_doubtful"),
    [
        ("Sample,Cd,,Well,x,y|S1,1.5,,W7,1,2|S2,2.5,,W3,3,4", True),
        ("Sample,Cd,,x,y|S1,1.5,,1,2|S2,2.5,,3,4|S3,3.5,,,", True),
        ("Sample,Cd,,x,y|S1,1.5,,1,2|S2,2.5,,3,4", False),
        ("Sample,Cd,,Sample,x,y|S1,1.5,,S1,1,2|S2,2.5,,S2,3,4", False),
    ],
)
def test_tables_side_by_side_that_share_no_labels(tmp_path, text, is_doubtful):
    assert ("a table of their own" in notes_on(tmp_path / "lab.csv", text)) == is_doubtful
