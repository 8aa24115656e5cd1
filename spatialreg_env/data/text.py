"""Text files as people save them."""

import codecs
import re
from pathlib import Path

from spatialreg_env.errors import DataError, OptionError

_STRAY = re.compile("[\udc80-\udcff]")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path) -> str:
    """The text of a file, as `decode` reads it."""
    try:
        return decode(path.read_bytes(), str(path))
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def decode(raw: bytes, name: str, encoding: str | None = None) -> str:
    """UTF-8, UTF-16 or UTF-32, by the byte-order mark or the zero bytes; else Windows-1252."""
    encodings = [own for mark, own in _MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:200]:
        odd, even = raw[1:200:2].count(0), raw[:200:2].count(0)
        encodings = ["utf-16-le" if odd > even else "utf-16-be"]
    if not (encoding or encodings) and not raw.isascii():
        # UTF-8 with a few bytes pasted in from Windows-1252.
        text = raw.decode("utf-8-sig", "surrogateescape")
        stray = _STRAY.findall(text)
        if 0 < len(stray) < len(re.findall("[^\0-\x7f]", text)) / 2:
            return _STRAY.sub(
                lambda own: bytes([ord(own[0]) - 0xDC00]).decode("cp1252", "replace"), text
            )
    for own in [encoding] if encoding else encodings or ["utf-8-sig", "cp1252"]:
        try:
            return raw.decode(own).rstrip("\x1a").lstrip("\ufeff")
        except UnicodeDecodeError:
            continue
        except LookupError:
            raise OptionError(f"encoding={own!r} is not known. Try 'utf-8' or 'cp1252'.") from None
    raise DataError(f"{name} is not a text file in a known encoding. Save it as UTF-8.")
