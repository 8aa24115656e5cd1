"""Number formats in xlsx that change what a cell says: 0.5 shown as <0.5, or 0.035 as 3.5 %."""

import html
import re
import zipfile

from spatialreg_env._common import Array


def _attribute(tag: str, name: str) -> str:
    found = re.search(rf'\s{name}="([^"]*)"', tag)
    return html.unescape(found[1]) if found else ""


def apply_formats(archive: zipfile.ZipFile, title: str, cells: Array) -> None:
    """Rewrites such cells as the text that they show, with all their digits."""

    def text(member: str) -> str:
        return (
            archive.read(member).decode("utf-8", "replace") if member in archive.namelist() else ""
        )

    styles = text("xl/styles.xml")
    codes = {
        _attribute(tag, "numFmtId"): _attribute(tag, "formatCode")
        for tag in re.findall(r'<numFmt (?:"[^"]*"|[^>"])*>', styles)
    }
    codes |= {"9": "0%", "10": "0.00%"}
    used = re.findall(r"<xf [^>]*>", styles.partition("<cellXfs")[2].partition("</cellXfs")[0])
    formats = {str(i): codes.get(_attribute(tag, "numFmtId"), "") for i, tag in enumerate(used)}
    formats = {style: code for style, code in formats.items() if re.search("[<>%]", code)}
    if not formats:
        return
    sheets = {
        _attribute(tag, "name"): _attribute(tag, "r:id")
        for tag in re.findall(r"<sheet [^>]*>", text("xl/workbook.xml"))
    }
    links = re.findall(r"<Relationship [^>]*>", text("xl/_rels/workbook.xml.rels"))
    target = next(
        (_attribute(tag, "Target") for tag in links if _attribute(tag, "Id") == sheets.get(title)),
        "",
    )
    sheet = text(target[1:] if target.startswith("/") else f"xl/{target}")
    for letters, line, style in re.findall(
        rf'<c r="([A-Z]+)(\d+)"[^>]*? s="({"|".join(formats)})"', sheet
    ):
        where = int(line) - 1, column_number(letters) - 1
        if (
            where[0] < len(cells)
            and where[1] < cells.shape[1]
            and type(cells[where]) in (int, float)
        ):
            cells[where] = _shown(float(cells[where]), formats[style])


def column_number(letters: str) -> int:
    """1 for A, 27 for AA."""
    return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(reversed(letters)))


def _shown(value: float, code: str) -> object:
    sections = code.split(";")
    if rule := re.match(r"\[<=?([\d.]+)\]\W*<", code):
        return f"<{float(rule[1]):.14e}" if value < float(rule[1]) else value
    is_second = value < 0 and len(sections) > 1
    section = re.sub(r"\[[^\]]*\]", "", sections[is_second])
    if sign := re.search("[<>]", section):
        return f"{sign[0]}{abs(value) if is_second else value:.14e}"
    return f"{100 * value:.14e} %" if "%" in re.sub(r'"[^"]*"|\\.', "", section) else value
