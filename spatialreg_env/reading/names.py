"""Headers and labels: their plain form, and the unit that they may hold."""

import re
import unicodedata
from functools import lru_cache

# A unit is an amount per quantity, such as mg/kg or µg m-3, or one that stands alone. It may be
# followed by its basis, such as "dry weight".
_AMOUNT = r"(?:[mµμunpk]|micro|mili|milli)?(?:g|mol|eq|bq|s|ci)|cmol\(?[c+]?\)?|cfu|ufc|mpn|nmp"
_PER = r"(?:100 ?)?(?:k?g|[mdc]?l|[dc]?m\^?[23²³]?|nm[3³]|ha)"
_ALONE = (
    r"pp[mbt]v?|%|‰|(?:wt|vol)\.? ?%|percent|[kcmµμ]?m|ft|feet|met(?:er|re|ro)s|msnm"
    r"|m\.?a\.?s\.?l\.?"
    r"|[°º] ?[cf]?|deg(?:rees)?|decimal degrees|grados(?: decimales)?|dd|dms|mv|ntu|h?pa|m/s|ha"
)
_BASIS = r"d\.?[wm]\.?|m\.?s\.?|b\.?s\.?|w/w|dry(?: \w+)?|(?:peso |base )?sec[oa]|as \w+"
_RATIO = rf"(?:{_AMOUNT})(?: \w+)? ?(?:/ ?(?:{_PER})|[ ·.*] ?(?:{_PER}) ?\^?[-−⁻][123¹²³])"
_UNIT = re.compile(rf"(?:{_RATIO}|{_ALONE})(?:(?:,? |-)\(?(?:{_BASIS})\)?)?", re.IGNORECASE)
_NAME_AND_BRACKETS = re.compile(r"(.+?)\s*(?:\(((?:[^()]|\([^()]*\))+)\)|\[([^\[\]]+)\])")
_METHOD = r"(?:icp|xrf|aas)[a-z]*|ms|[oa]es|ar|total|diss(?:olved)?|dw"
_UNIT_AS_SUFFIX = re.compile(
    rf".+_(?:(pp[mb]|%)|([muµn]g)_?(kg|l|g|m3))(?: ?_(?:{_METHOD}))*", re.IGNORECASE
)

_WORD_BREAK = re.compile(
    r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|(?<=\D)(?=\d)|(?<=\d)(?=\D)"
)
# Words that can be told inside a compound, or inside a name that is all in one case.
_GLUED_WORD = re.compile(
    r"(longitude?|latitude?|eastings?|northings?|rechtswert|hochwert|[ck]oord[a-z]*?(?=[xy]?$)"
    r"|identifier|location|mess?stellen?|nummer|(?:datum|uhrzeit|date|code|name)$)"
)

_INVISIBLE_SIGNS = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\xad"))
# East Asian keyboards type letters and digits in these forms.
_FULL_WIDTH_SIGNS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN_SIGNS = _INVISIBLE_SIGNS | _FULL_WIDTH_SIGNS


def tidy(text: str) -> str:
    """Remove stray and unusual spaces from a text, and put its accents in one form."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_PLAIN_SIGNS).split())


def words(text: object) -> list[str]:
    """Split a name into words, without case, accents or punctuation.

    >>> words("CódigoPostal (2019)")
    ['codigo', 'postal', '2019']
    """
    decomposed = unicodedata.normalize("NFKD", str(text))
    unaccented = "".join(sign for sign in decomposed if not unicodedata.combining(sign))
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unaccented)
    return re.findall(r"[^\W_]+", spaced.casefold())


@lru_cache(maxsize=4096)
def inner_words(name: str) -> tuple[str, ...]:
    """Split a column's name, less its unit, as finely as its capitals, digits and stems allow.

    >>> inner_words("GPSLatitude_L93"), inner_words("Probenahmedatum")
    (('gps', 'latitude', 'l', '93'), ('probenahme', 'datum'))
    """
    spaced = _WORD_BREAK.sub(" ", split_unit(name)[0])
    return tuple(part for word in words(spaced) for part in _GLUED_WORD.split(word) if part)


@lru_cache(maxsize=4096)
def key(text: object) -> str:
    """Reduce a name to what stays the same however it is typed, so that names can be compared."""
    return "".join(words(text))


def is_unit(text: object) -> bool:
    """Say whether this is a unit, and not, as in 'Cr (VI)', part of a name."""
    return isinstance(text, str) and _UNIT.fullmatch(without_brackets(text)) is not None


def same_unit(first: str, second: str) -> bool:
    """Say whether two spellings are of one unit."""
    return _plain_unit(first) == _plain_unit(second)


def _plain_unit(unit: str) -> str:
    plain = re.sub(r"[ .^]", "", unit.casefold().replace("μ", "u").replace("³", "3"))
    return "m" if re.fullmatch(r"met(er|re|ro)s|msnm|masl", plain) else plain


def without_brackets(text: str) -> str:
    """Remove the brackets that enclose a whole text."""
    return text[1:-1].strip() if text[:1] + text[-1:] in ("()", "[]") else text


def split_unit(header: str) -> tuple[str, str | None]:
    """Split a header such as 'Cu (mg/kg)', 'Cu [ppm]' or 'Cu, mg/kg' into its name and unit.

    >>> split_unit("Cr (VI) (µg/L)"), split_unit("Cr (VI)")
    (('Cr (VI)', 'µg/L'), ('Cr (VI)', None))
    """
    if bracketed := _NAME_AND_BRACKETS.fullmatch(header):
        name, in_round, in_square = bracketed.groups()
        unit = (in_round or in_square).strip()
        if is_unit(unit):
            return name.rstrip(",_ "), unit
    for gap in re.finditer(r",? (?:(?:in|en) )?|[,_]", header):
        name, unit = header[: gap.start()], header[gap.end() :]
        # Without brackets, a unit is recognised only if it cannot be an ordinary word.
        is_ratio = is_unit(unit) and re.search(r"[/%]|[-−⁻][123¹²³]", unit)
        if name and (is_ratio or (gap[0] != "_" and unit in ("ppm", "ppb"))):
            return name, unit
    # A name that was made to be typed, such as Cd_ppm, stays whole.
    if suffix := _UNIT_AS_SUFFIX.fullmatch(header):
        parts_per, amount, quantity = suffix.groups()
        return header, parts_per or f"{amount}/{quantity}"
    return header, None
