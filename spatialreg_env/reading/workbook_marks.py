"""What a workbook says about its cells besides their values: which are merged, and which failed."""

import re
import zipfile
from xml.etree import ElementTree

from spatialreg_env.reading.formats import column_number, sheet_xml
from spatialreg_env.reading.sheet import FailedCell, MergedCells

_XLSX_ERROR = re.compile(
    r'<c r="([A-Z]+)(\d+)"[^>]*? t="e"[^>]*(?<!/)>.*?<v>([^<]*)</v>', re.DOTALL
)
# Programs that write formulas without computing them leave the value out.
_XLSX_UNCOMPUTED = re.compile(
    r'<c r="([A-Z]+)(\d+)"(?![^>]* t="str")[^>]*><f[^>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>)?</c>'
)
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


def failed_in_xlsx(archive: zipfile.ZipFile, title: str) -> list[FailedCell]:
    """Find the formulas that gave an error such as #DIV/0!, or were never computed."""
    xml = sheet_xml(archive, title)
    failures = _XLSX_ERROR.findall(xml) if ' t="e"' in xml else []
    if "<f" in xml:
        failures += [(*place, "never computed") for place in _XLSX_UNCOMPUTED.findall(xml)]
    return [
        FailedCell(int(line) - 1, column_number(letters) - 1, text)
        for letters, line, text in failures
    ]


def marks_in_ods(
    archive: zipfile.ZipFile, title: str
) -> tuple[list[MergedCells], list[FailedCell]]:
    """Find the merged cells and the failed formulas of a sheet of OpenDocument."""
    content = archive.read("content.xml")
    merged: list[MergedCells] = []
    failed: list[FailedCell] = []
    if b"-spanned=" not in content and b'value-type="error"' not in content:
        return merged, failed
    tables = ElementTree.fromstring(content).iter(f"{_TABLE}table")
    table = next(table for table in tables if table.get(f"{_TABLE}name") == title)
    row = 0
    for cells in table.iter(f"{_TABLE}table-row"):
        column = 0
        for cell in cells:
            height, width = _number_of(cell, "rows-spanned"), _number_of(cell, "columns-spanned")
            if height * width > 1:
                merged.append(MergedCells(row, column, row + height - 1, column + width - 1))
            if cell.get(_ODS_TYPE) == "error":
                failed.append(FailedCell(row, column, "".join(cell.itertext())))
            column += _number_of(cell, "columns-repeated")
        row += _number_of(cells, "rows-repeated")
    return merged, failed


def _number_of(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
