"""Telling Windows-1252 from the code pages of other scripts, which it would garble in silence.

A table has too few words to tell those code pages from one another: bytes that spell a word in one
often spell a word in the next. So the user is shown the readings, and chooses.
"""

import re

from spatialreg_env.errors import DataError

_CODE_PAGES = {
    "cp1251": "Cyrillic",
    "koi8-r": "Cyrillic",
    "cp866": "Cyrillic",
    "gb18030": "simplified Chinese",
    "cp950": "traditional Chinese",
    "cp932": "Japanese",
    "euc-jp": "Japanese",
    "cp949": "Korean",
    "cp1253": "Greek",
}
_SEARCHED_BYTES = 1_000_000
# Signs that Western tables do put side by side: quotes, dashes, no-break spaces, °, ±, µ, ², ³.
_WESTERN_SIGNS = "…‘’“”•–—\xa0«°±²³µ·º»×÷".encode("cp1252")
_AROUND_WORDS = "‘’“”«»\xa0".encode("cp1252")
# Western words have an accent here and there, among plain letters. These are the patterns of other
# scripts: a long run of high bytes; a short one that is a word by itself; and the bytes with which
# Japanese kana and kanji begin, which are rare signs in Windows-1252.
_FOREIGN_WORD = re.compile(
    rb"[\x80-\xff]{4,}"
    rb"|(?:[\x81-\x84\x88-\x90\x98][\x40-\xfc]){2,}"
    rb"|(?<![A-Za-z\x80-\xff])(?:[\x80-\xff]{2,3}|[\x81\x83\x88\x8d\x8f\x90][\x40-\x7e])"
    rb"(?![A-Za-z\x80-\xff])"
    rb"|(?:[\xa1-\xf9][\x40-\x7e])*[\xa1-\xbf][\x40-\x7e](?:[\x80-\xff]{2})+(?![a-z])"
)
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")
# Other scripts put most of their high bytes in such words. Western text puts hardly any there.
_LEAST_SHARE = 0.25
# What Windows-1252 makes of the letters of other Latin code pages, where no Western word has it.
_CENTRAL_EUROPEAN = re.compile(
    r"[a-ln-zA-LN-Zóê][³¹][a-zóêæ¹]|[a-z]{3}(?<!m)[³¹]|£[a-zóê¹]{2}|[a-zóê][¿¾Ÿ][a-zó]|[œŒ][clmnrw]"
    r"|[A-Za-z][ìù][a-zø]|ø[íáì]|[a-z]{2}(?<!n)º[a-z]|ã[b-df-hj-np-rt-z]|[A-Za-z]õ[b-df-hj-np-tv-z]"
    r"|\bÈ[a-z]{2}|[šžŠŽ][a-z]*[èæø]|[èæø][a-z]*[šž]|è[aeiouí]|[a-z]{2}iæ\b"
)
_TURKISH = re.compile(r"[A-Za-zçöü](?:[þð]|ý(?!ch)[a-zþðç])|[ÝÞ][A-Za-z]|[A-Z][ÝÐÞ]")
# Icelandic and Faroese do have ð, þ and ý, but among these, which Turkish lacks.
_NOT_TURKISH = re.compile("[áíóúæ]")


def refuse_other_scripts(raw: bytes, name: str) -> None:
    """Stop if bytes that are not UTF-8 do not look like Windows-1252 either."""
    # A long file may have its first word far down.
    first = _HIGH_BYTE.search(raw)
    start = max(first.start() - 1, 0) if first else 0
    searched = raw[start : start + _SEARCHED_BYTES]
    words = [word for word in _FOREIGN_WORD.findall(searched) if _has_letters(word)]
    in_words = len(_HIGH_BYTE.findall(b"".join(words)))
    if in_words <= _LEAST_SHARE * len(_HIGH_BYTE.findall(searched)):
        return
    # A whole cell, so that no letter of two bytes is cut in half.
    cells = re.split(rb"[\0-\x3f]+", searched)
    longest = max(words[:50], key=len)
    example = next(cell for cell in cells if longest in cell)
    readings = [
        f"{reading[:12]!r} with encoding={code_page!r} ({script})"
        for code_page, script in _CODE_PAGES.items()
        if "\ufffd" not in (reading := example.decode(code_page, "replace"))
    ]
    raise DataError(
        f"{name} is not in UTF-8, and does not look like Windows-1252, so its words would be "
        f"garbled. One of them is {'; '.join(readings)}. Give the encoding that makes sense of it, "
        "or encoding='cp1252' if the file is Western after all; or save it as UTF-8."
    )


def latin_code_page_doubts(raw: bytes, name: str) -> tuple[str, ...]:
    """Give a note if bytes that are read as Windows-1252 look Central European or Turkish.

    Those code pages change only a few letters and no number, so reading can go on.
    """
    first = _HIGH_BYTE.search(raw)
    if first is None:
        return ()
    searched = raw[max(first.start() - 50, 0) :][:_SEARCHED_BYTES]
    is_unicode = b"\0" in searched or _is_mostly_utf8(searched)
    text = "" if is_unicode else searched.decode("cp1252", "replace")
    if match := _CENTRAL_EUROPEAN.search(text):
        code_page, region = "cp1250", "Central European"
    elif (match := _TURKISH.search(text)) and not _NOT_TURKISH.search(text):
        code_page, region = "cp1254", "Turkish"
    else:
        return ()
    before = re.split(rb"[\0-\x40]", searched[: match.start()][-20:])[-1]
    word = before + re.split(rb"[\0-\x40]", searched[match.start() :][:20])[0]
    return (
        f"{name} was read as Windows-1252, but has words such as "
        f"{word.decode('cp1252', 'replace')!r}. If it is {region}, give encoding={code_page!r}.",
    )


def _is_mostly_utf8(raw: bytes) -> bool:
    text = raw.decode("utf-8", "replace")
    return text.count("\ufffd") < len(re.findall("[^\0-\x7f]", text)) / 2


def _has_letters(word: bytes) -> bool:
    """Say whether a run of bytes is more than signs, or one sign repeated as a rule or a filler."""
    word = word.strip(_AROUND_WORDS)
    return len(set(word)) > 1 and not set(word) <= set(_WESTERN_SIGNS)
