"""Number formats in xlsx that change what a cell says: 0.5 shown as <0.5, or 0.035 as 3.5 %.

An xlsx file is a zip of XML files. Each cell has a style, and each style a number format.
"""

import html
import re
import zipfile

from spatialreg_env._common import Array

# Files do not spell out the formats that are built into Excel.
_BUILT_IN_PERCENTAGES = {"9": "0%", "10": "0.00%"}


def apply_formats(archive: zipfile.ZipFile, title: str, cells: Array) -> None:
    """Rewrite such cells of one sheet, in place, as the text that they show, with all digits."""
    formats = _meaningful_formats(archive)
    if not formats:
        return
    styled_cell = rf'<c r="([A-Z]+)(\d+)"[^>]*? s="({"|".join(formats)})"'
    height, width = cells.shape
    for letters, line, style in re.findall(styled_cell, sheet_xml(archive, title)):
        row = int(line) - 1
        column = column_number(letters) - 1
        if row < height and column < width and type(cells[row, column]) in (int, float):
            cells[row, column] = _as_shown(float(cells[row, column]), formats[style])


def column_number(letters: str) -> int:
    """Turn the letters of a spreadsheet's column into its number.

    >>> column_number("A"), column_number("AA")
    (1, 27)
    """
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _meaningful_formats(archive: zipfile.ZipFile) -> dict[str, str]:
    """Give the format of each style that shows a <, a > or a %, by the style's number."""
    styles_xml = _xml(archive, "xl/styles.xml")
    format_by_id = {
        _attribute(tag, "numFmtId"): _attribute(tag, "formatCode")
        for tag in re.findall(r'<numFmt (?:"[^"]*"|[^>"])*>', styles_xml)
    }
    format_by_id |= _BUILT_IN_PERCENTAGES
    cell_styles = styles_xml.partition("<cellXfs")[2].partition("</cellXfs")[0]
    formats = {}
    for style, tag in enumerate(re.findall(r"<xf [^>]*>", cell_styles)):
        number_format = format_by_id.get(_attribute(tag, "numFmtId"), "")
        if re.search("[<>%]", number_format):
            formats[str(style)] = number_format
    return formats


def sheet_xml(archive: zipfile.ZipFile, title: str) -> str:
    """Follow the workbook's link from the title of a sheet to the file that holds its cells."""
    link_by_title = {
        _attribute(tag, "name"): _attribute(tag, "r:id")
        for tag in re.findall(r"<sheet [^>]*>", _xml(archive, "xl/workbook.xml"))
    }
    for tag in re.findall(r"<Relationship [^>]*>", _xml(archive, "xl/_rels/workbook.xml.rels")):
        if _attribute(tag, "Id") == link_by_title.get(title):
            target = _attribute(tag, "Target")
            return _xml(archive, target[1:] if target.startswith("/") else f"xl/{target}")
    return ""


def _xml(archive: zipfile.ZipFile, member: str) -> str:
    return archive.read(member).decode("utf-8", "replace") if member in archive.namelist() else ""


def _attribute(tag: str, name: str) -> str:
    attribute = re.search(rf'\s{name}="([^"]*)"', tag)
    return html.unescape(attribute[1]) if attribute else ""


def _as_shown(value: float, number_format: str) -> float | str:
    # A format such as [<0.5]"<0.5";0.0 shows all that is under a limit as a non-detect.
    if condition := re.match(r"\[<=?([\d.]+)\]\W*<", number_format):
        limit = float(condition[1])
        return f"<{limit:.14e}" if value < limit else value
    # A second section is for negative numbers, and shows them without their minus.
    sections = number_format.split(";")
    uses_second = value < 0 and len(sections) > 1
    section = re.sub(r"\[[^\]]*\]", "", sections[1 if uses_second else 0])
    if sign := re.search("[<>]", section):
        return f"{sign[0]}{abs(value) if uses_second else value:.14e}"
    # A % in quotation marks or after a backslash is only a label, and does not scale the number.
    without_labels = re.sub(r'"[^"]*"|\\.', "", section)
    return f"{100 * value:.14e} %" if "%" in without_labels else value
