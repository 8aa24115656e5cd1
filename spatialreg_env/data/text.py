"""Text files as people save them."""

import codecs
from pathlib import Path

from spatialreg_env.errors import DataError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or UTF-32, by the byte-order mark or the zero bytes; else Windows-1252."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    encodings = [name for mark, name in _MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:200]:
        odd, even = raw[1:200:2].count(0), raw[:200:2].count(0)
        encodings = ["utf-16-le" if odd > even else "utf-16-be"]
    for encoding in encodings or ["utf-8-sig", "cp1252"]:
        try:
            return raw.decode(encoding).rstrip("\x1a")
        except UnicodeDecodeError:
            continue
    raise DataError(f"{path} is not a text file in a known encoding. Save it as UTF-8.")
