"""The cells of Excel and OpenDocument workbooks."""

import io
import re
import zipfile

import numpy as np

from spatialreg_env.errors import DataError
from spatialreg_env.reading.formats import apply_formats, column_number
from spatialreg_env.reading.layers import Source, chosen_titles
from spatialreg_env.reading.old_excel import failed_in_xls
from spatialreg_env.reading.sheet import FailedCell, MergedCells, Sheet, refuse_large, tidied
from spatialreg_env.reading.workbook_marks import failed_in_xlsx, marks_in_ods

_UNSEEN_ERRORS = (
    "In this workbook a cell such as #DIV/0! cannot be told from an empty one. Save it as xlsx."
)


def open_workbook(
    name: str, content: bytes, sheet: str | int | None, archive: zipfile.ZipFile | None = None
) -> dict[str, Source]:
    """Read the visible sheets. A hidden one is read only if it is asked for by name."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    titles = [
        metadata.name
        for metadata in book.sheets_metadata
        if metadata.typ == SheetTypeEnum.WorkSheet
        and (metadata.visible == SheetVisibleEnum.Visible or isinstance(sheet, str))
    ]
    sheets: dict[str, Source] = {}
    for title in chosen_titles(name, sheet, titles):
        worksheet = book.get_sheet_by_name(title)
        refuse_large(name, cells=worksheet.total_height * worksheet.total_width)
        if rows := worksheet.to_python(skip_empty_area=False):
            label = f"{name}, sheet {title}" if len(titles) > 1 else name
            cells = tidied(np.array(rows, dtype=object))
            merged = [
                MergedCells(*first, *last) for first, last in worksheet.merged_cell_ranges or ()
            ]
            failed: list[FailedCell] | None
            if archive is None:
                failed = failed_in_xls(content, book.sheet_names.index(title))
            elif "content.xml" in archive.namelist():
                merged, failed = marks_in_ods(archive, title)
            else:
                apply_formats(archive, title, cells)
                failed = failed_in_xlsx(archive, title)
            height, width = cells.shape
            sheets[title] = Sheet(
                label,
                cells,
                lines=np.arange(1, height + 1),
                merged=tuple(
                    block for block in merged if block.top < height and block.left < width
                ),
                failed=tuple(
                    cell for cell in failed or () if cell.row < height and cell.column < width
                ),
                notes=(_UNSEEN_ERRORS,) if failed is None else (),
            )
    if not sheets:
        raise DataError(f"{name} is empty. Check that it was saved.")
    return sheets


def refuse_wide_sheets(name: str, archive: zipfile.ZipFile) -> None:
    """Check each sheet's declared size, since one stray cell in a far corner takes gigabytes."""
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            with archive.open(member) as file:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', file.read(4000))
            if corner:
                refuse_large(name, cells=column_number(corner[1].decode()) * int(corner[2]))
