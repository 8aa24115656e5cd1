"""Headers and labels: their plain form, and the unit that they may hold."""

import re
import unicodedata
from functools import lru_cache

_AMOUNT = r"(?:[mµμunpk]|micro|mili|milli)?(?:g|mol|eq|bq|s|ci)|cmol\(?[c+]?\)?|cfu|ufc|mpn|nmp"
_PER = r"(?:100 ?)?(?:k?g|[mdc]?l|[dc]?m\^?[23²³]?|nm[3³]|ha)"
_ALONE = (
    r"pp[mbt]v?|%|‰|(?:wt|vol)\.? ?%|percent|[kcmµμ]?m|ft|feet|met(?:er|re|ro)s|msnm"
    r"|m\.?a\.?s\.?l\.?"
    r"|[°º] ?[cf]?|deg(?:rees)?|decimal degrees|grados(?: decimales)?|dd|dms|mv|ntu|h?pa|m/s|ha"
)
_UNIT = re.compile(
    rf"(?:(?:{_AMOUNT})(?: \w+)? ?(?:/ ?(?:{_PER})|[ ·.*] ?(?:{_PER}) ?\^?[-−⁻][123¹²³])|{_ALONE})"
    r"(?:,? \(?(?:d\.?[wm]\.?|m\.?s\.?|b\.?s\.?|w/w"
    r"|dry(?: \w+)?|(?:peso |base )?sec[oa]|as \w+)\)?)?",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"(.+?)\s*(?:\(((?:[^()]|\([^()]*\))+)\)|\[([^\[\]]+)\])")
# Invisible signs go, and the full-width forms of East Asian keyboards become plain ones.
_ODD_SIGNS = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\xad")) | {
    code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)
}


def tidy(text: str) -> str:
    """Without stray or unusual spaces, and with accents in one form."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_ODD_SIGNS).split())


def words(text: object) -> list[str]:
    """The words of a name, without case, accents or punctuation."""
    letters = unicodedata.normalize("NFKD", str(text))
    letters = "".join(c for c in letters if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", letters).casefold())


@lru_cache(maxsize=4096)
def key(text: object) -> str:
    """What stays the same however a name is typed."""
    return "".join(words(text))


def is_unit(text: object) -> bool:
    """Whether this is a unit, and not, as in 'Cr (VI)', part of a name."""
    return isinstance(text, str) and _UNIT.fullmatch(bare(text)) is not None


def same_unit(first: str, second: str) -> bool:
    """Whether two spellings are of one unit."""
    plain = (
        re.sub(r"[ .^]", "", own.casefold().replace("μ", "u").replace("³", "3"))
        for own in (first, second)
    )
    return (
        len({"m" if re.fullmatch(r"met(er|re|ro)s|msnm|masl", own) else own for own in plain}) == 1
    )


def bare(text: str) -> str:
    """Without brackets around all of it."""
    return text[1:-1].strip() if text[:1] + text[-1:] in ("()", "[]") else text


def split_unit(header: str) -> tuple[str, str | None]:
    """The name and the unit of a header such as 'Cu (mg/kg)', 'Cu [ppm]' or 'Cu, mg/kg'.

    >>> split_unit("Cr (VI) (µg/L)"), split_unit("Cr (VI)")
    (('Cr (VI)', 'µg/L'), ('Cr (VI)', None))
    """
    if (found := _BRACKETED.fullmatch(header)) and is_unit(unit := (found[2] or found[3]).strip()):
        return found[1].rstrip(",_ "), unit
    for gap in re.finditer(r",? (?:(?:in|en) )?|[,_]", header):
        unit = header[gap.end() :]
        # Without brackets, only what cannot be a word.
        if gap.start() and is_unit(unit) and re.search(r"[/%]|[-−⁻][123¹²³]", unit):
            return header[: gap.start()], unit
        if gap.start() and gap[0] != "_" and unit in ("ppm", "ppb"):
            return header[: gap.start()], unit
    # A name that was made to be typed, such as Cd_ppm, stays whole.
    if found := re.fullmatch(r".+_(?:(pp[mb])|([muµn]g)_?(kg|l|g|m3))", header, re.IGNORECASE):
        return header, found[1] or f"{found[2]}/{found[3]}"
    return header, None
