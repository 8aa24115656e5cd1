"""The error cells of an xls workbook, which the library that reads its values gives as empty.

The layouts are those of Microsoft's specifications [MS-CFB], for the container, and [MS-XLS].
"""

import struct
from collections.abc import Iterator, Sequence

from spatialreg_env.reading.sheet import FailedCell

# The kinds of record.
_FORMULA = 0x0006
_END = 0x000A
_SHEET = 0x0085
_TRUTH_OR_ERROR = 0x0205
_BEGINNING = 0x0809
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
# Numbers from here up end a chain of sectors, or mark one as free.
_NO_SECTOR = 0xFFFFFFFA
_MINI_SECTOR_BYTES = 64
_ENTRY_BYTES = 128


def failed_in_xls(content: bytes, sheet_number: int) -> list[FailedCell] | None:
    """Find the cells such as #DIV/0! on a sheet, counted from 0. None means that it cannot tell."""
    try:
        stream = _workbook_stream(content)
        starts = [_numbers(body[:4])[0] for kind, body in _records(stream, 0) if kind == _SHEET]
        failed = []
        for kind, body in _records(stream, starts[sheet_number]):
            if kind == _TRUTH_OR_ERROR and body[7]:
                code = body[6]
            elif kind == _FORMULA and body[12:14] == b"\xff\xff" and body[6] == 2:
                code = body[8]
            else:
                continue
            row, column = struct.unpack_from("<HH", body)
            failed.append(FailedCell(row, column, _ERRORS.get(code, "#N/A")))
    except (LookupError, struct.error):
        return None
    return failed


def _records(stream: bytes, position: int) -> Iterator[tuple[int, bytes]]:
    """Give the kind and the body of each record of one part, such as a sheet with its charts."""
    depth = 0
    while True:
        kind, size = struct.unpack_from("<HH", stream, position)
        yield kind, stream[position + 4 : position + 4 + size]
        position += 4 + size
        depth += (kind == _BEGINNING) - (kind == _END)
        if depth <= 0:
            return


def _workbook_stream(content: bytes) -> bytes:
    """Put the workbook together from the sectors over which its container scatters it."""
    size = 1 << content[30]
    sectors = _pieces(content[size:], size)
    directory_start, _, least_size, mini_start, _, next_index = _numbers(content[48:72])
    # The sectors of the table that links all others are listed in the header, and then in a chain.
    index = list(_numbers(content[76:512]))
    for _ in sectors:
        if next_index >= len(sectors):
            break
        *more, next_index = _numbers(sectors[next_index])
        index += more
    links = _numbers(b"".join(sectors[number] for number in index if number < len(sectors)))
    entries = _pieces(_chain(sectors, links, directory_start), _ENTRY_BYTES)
    extents: dict[str, tuple[int, ...]] = {}
    for entry in entries:
        name = entry[:64].decode("utf-16-le", "replace").split("\0")[0].casefold()
        extents.setdefault(name, _numbers(entry[116:124]))
    start, length = extents.get("workbook") or extents["book"]
    if length >= least_size:
        return _chain(sectors, links, start)
    # A short stream is kept in small sectors, inside the stream of the first entry.
    small = _pieces(_chain(sectors, links, _numbers(entries[0][116:120])[0]), _MINI_SECTOR_BYTES)
    return _chain(small, _numbers(_chain(sectors, links, mini_start)), start)


def _chain(sectors: list[bytes], links: Sequence[int], number: int) -> bytes:
    parts: list[bytes] = []
    # The links of a damaged file may run in a circle.
    while number < _NO_SECTOR and len(parts) < len(sectors):
        parts.append(sectors[number])
        number = links[number]
    return b"".join(parts)


def _pieces(content: bytes, size: int) -> list[bytes]:
    return [content[start : start + size] for start in range(0, len(content), size)]


def _numbers(content: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f"<{len(content) // 4}I", content)
