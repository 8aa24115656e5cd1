"""Merged cells, failed formulas and tables side by side. All values are synthetic."""

import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning


@pytest.fixture
def workbook(tmp_path):
    def workbook(rows, *merged):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cells in merged:
            book.active.merge_cells(cells)
        book.save(tmp_path / "lab.xlsx")
        return tmp_path / "lab.xlsx"

    return workbook


@pytest.fixture
def read(tmp_path):
    def read(*lines):
        (tmp_path / "lab.csv").write_text("\n".join(lines))
        return sre.read_samples(tmp_path / "lab.csv")

    return read


def test_labels_and_places_merged_downwards_hold_for_each_row(workbook):
    rows = [["x", "y", "use", "Cd"], [1, 2, "crop", 0.5], [None] * 3 + [0.7], [3, 5, None, 9.9]]
    path = workbook([*rows, [4, 4, "wood", 2.5]], "A2:A3", "B2:B3", "C2:C4")
    with pytest.warns(DataWarning, match="Merged cells"):
        samples = sre.read_samples(path, where={"use": "crop"})
    assert samples["Cd"].tolist() == [0.5, 0.7, 9.9]
    assert samples.geometry.x.tolist() == [1, 1, 3]


def test_merged_cells_of_old_excel(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("a")
    for row, cells in enumerate([["x", "y", "use"], [1, 2], [3, 4]]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    sheet.write_merge(1, 2, 2, 2, "crop")
    book.save(tmp_path / "lab.xls")
    with pytest.warns(DataWarning, match="Merged cells"):
        assert sre.read_samples(tmp_path / "lab.xls")["use"].tolist() == ["crop", "crop"]


def test_a_sample_that_is_two_rows_tall_is_one_sample(workbook):
    path = workbook([["x", "y", "Cd"], [1, 2, 0.5], [], [3, 4, 0.7]], "A2:A3", "B2:B3", "C2:C3")
    assert sre.read_samples(path)["Cd"].tolist() == [0.5, 0.7]


def test_a_unit_merged_across_columns_is_that_of_each(workbook):
    rows = [["x", "y", "Cd", "Pb"], [None, None, "mg/kg"], [1, 2, 0.5, 7], [3, 4, 0.7, 8]]
    samples = sre.read_samples(workbook(rows, "A1:A2", "B1:B2", "C2:D2"))
    assert samples.attrs["units"] == {"Cd": "mg/kg", "Pb": "mg/kg"}


def test_a_result_merged_across_columns_is_reported(workbook):
    path = workbook([["x", "y", "Cd", "Pb"], [1, 2, "<0.5"], [3, 4, 0.7, 8]], "C2:D2")
    with pytest.warns(DataWarning, match="merged across columns in row 2"):
        sre.read_samples(path)


@pytest.mark.parametrize(("cell", "cause"), [("#DIV/0!", "#DIV/0!"), ("=A2*2", "never computed")])
def test_a_formula_without_a_result_is_reported(workbook, cell, cause):
    path = workbook([["x", "y", "Cd"], [1, 2, 0.5], [2, 3, cell], [3, 4, 0.7]])
    with pytest.warns(DataWarning, match=f"Formulas in Cd .*{cause}; row 3"):
        np.testing.assert_equal(sre.read_samples(path)["Cd"].to_numpy(), [0.5, np.nan, 0.7])


def test_merged_and_failed_cells_of_opendocument(tmp_path):
    def text(value, more=""):
        start = f'<table:table-cell office:value-type="string" {more}>'
        return f"{start}<text:p>{value}</text:p></table:table-cell>"

    failed = text("#DIV/0!", 'office:string-value="" calcext:value-type="error"')
    rows = [
        [*map(text, ["x", "y", "use", "Cd"])],
        [text(1), text(2), text("crop", 'table:number-rows-spanned="2"'), text(0.5)],
        [text(3), text(4), "<table:covered-table-cell/>", failed],
    ]
    body = "".join(f"<table:table-row>{''.join(row)}</table:table-row>" for row in rows)
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    calc = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"
    with zipfile.ZipFile(tmp_path / "lab.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces} xmlns:calcext="{calc}"><office:body>'
            f'<office:spreadsheet><table:table table:name="a">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    with pytest.warns(DataWarning) as warned:
        assert sre.read_samples(tmp_path / "lab.ods")["use"].tolist() == ["crop", "crop"]
    assert any("#DIV/0!; row 3" in str(warning.message) for warning in warned)


@pytest.mark.parametrize(
    "lines",
    [
        ["well,Cd,,well,x,y", "A,1.5,,B,20,2", "A,2.5,,A,10,1", "B,3.5"],
        ["well,Cd,well,x,y", "A,1.5,B,20,2", "A,2.5,A,10,1", "B,3.5,,,"],
        ["well,Cd,,name,x,y", "A,1.5,,B,20,2", "A,2.5,,A,10,1", "B,3.5,,,,"],
        ["well,x,y,,well,Cd", "B,20,2,,A,1.5", "A,10,1,,A,2.5", ",,,,B,3.5"],
    ],
)
def test_tables_side_by_side_are_matched_by_their_labels(read, lines):
    with pytest.warns(DataWarning, match="matched by well"):
        samples = read(*lines)
    assert samples[["well", "Cd", "x"]].to_numpy().tolist() == [
        ["A", 1.5, 10],
        ["A", 2.5, 10],
        ["B", 3.5, 20],
    ]


@pytest.mark.filterwarnings("ignore:Column . shares its name")
@pytest.mark.parametrize(
    "lines",
    [
        ["id,x,y,,id,Cd", "A,1,2,,A,0.5", "B,3,4,,B,0.7", "C,5,6,,C,0.9"],
        ["id,x,y,,twin,Cd,Pb", "A,1,2,,B,0.5,7", "B,3,4,,A,0.7,8", "C,5,6,,,0.9,9"],
        ["x,y,depth,,depth,Cd", "1,2,10,,20,0.5", "3,4,20,,30,0.7", "5,6,30,,10,0.9"],
    ],
)
def test_an_empty_column_within_one_table_moves_no_row(read, lines):
    samples = read(*lines)
    assert samples[["x", "Cd"]].to_numpy().tolist() == [[1, 0.5], [3, 0.7], [5, 0.9]]


@pytest.mark.parametrize(
    "lines",
    [
        ["x,y,Cd,,x,y,Cd", "1,2,0.5,,5,6,0.1", "3,4,0.7,,7,8,0.2"],
        ["well,Cd,,well,x,y", "A,1.5,,B,20,2", "A,2.5,,A,10,1", "B,3.5,,A,11,1"],
    ],
)
def test_tables_side_by_side_that_cannot_be_matched_are_refused(read, lines):
    with pytest.raises(DataError, match="side by side"):
        read(*lines)
