"""Text files as people save them."""

import codecs
import re
from pathlib import Path

from spatialreg_env.data.code_pages import refuse_other_scripts
from spatialreg_env.errors import DataError, OptionError

# What Python's "surrogateescape" makes of a byte that is not UTF-8.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_BYTE_ORDER_MARKS = [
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
    """The text of a file's bytes, in the given encoding or else in the likeliest one.

    That is UTF-16 or UTF-32 if the bytes show it, UTF-8 if they allow it, and else Windows-1252.
    Bytes that look like a code page of another script are refused.
    """
    encoding = encoding or _wide_encoding(raw)
    if not encoding and (mended := _mostly_utf8(raw)) is not None:
        return mended
    for candidate in [encoding] if encoding else ["utf-8-sig", "cp1252"]:
        try:
            # Old DOS programs end a file with Ctrl-Z.
            return raw.decode(candidate).rstrip("\x1a").lstrip("\ufeff")
        except UnicodeDecodeError:
            if candidate == "utf-8-sig" and not encoding:
                refuse_other_scripts(raw, name)
        except LookupError:
            raise OptionError(
                f"encoding={candidate!r} is not known. Try 'utf-8' or 'cp1252'."
            ) from None
    raise DataError(
        f"{name} is not a text file in a known encoding. Save it as UTF-8, or name its own, as in "
        "encoding='cp1250' for Central Europe."
    )


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark or the zero bytes of Latin letters tell it."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:200]
    # A lone zero byte is damage, since every separator and digit of UTF-16 has one.
    if start.count(0) < 2:
        return None
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def _mostly_utf8(raw: bytes) -> str | None:
    """The text, if it is UTF-8 with a few bytes pasted in from Windows-1252."""
    if raw.isascii():
        return None
    text = raw.decode("utf-8-sig", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    if not 0 < strays < len(re.findall("[^\0-\x7f]", text)) / 2:
        return None
    return _STRAY_BYTE.sub(_as_windows_1252, text)


def _as_windows_1252(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
