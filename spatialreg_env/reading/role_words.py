"""The role of a column by the words inside its name, where the whole name is no usual one.

The words are English, Spanish, Portuguese, French and German, without their accents.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from spatialreg_env.reading.names import inner_words


class _Rule(NamedTuple):
    """A name fits if it has a word for each `needed` pattern, and all its others are `allowed`."""

    needed: tuple[str, ...]
    allowed: str

    def fits(self, parts: tuple[str, ...]) -> bool:
        any_word = "|".join([*self.needed, self.allowed, _JOINERS])
        return all(re.fullmatch(any_word, word) for word in parts) and all(
            any(re.fullmatch(pattern, word) for word in parts) for pattern in self.needed
        )


_JOINERS = r"of|de[lrs]?|d[aou]?|la|l"
_PLACE = (
    r"station|estacion|estacao|site|sitio|well|borehole|pozo|poco|puits|forage|brunnen|pegel"
    r"|piezomet(?:er|re|ro)|loc|location|point|punto|ponto|mess?stellen?|messpunkt|standort"
)
_IDENTIFIER = r"id|identifier|identifiant|identificador|code|codigo|cod|clave|kennung|schlue?ssel"
_NUMBER = r"no|nr|num|number|numero|nummer"
_NAME = r"name|nombre|nome|nom|libelle|bezeichnung|label"
_OF_A_PLACE = (
    r"monitoring|monitoreo|monitoramento|sampl(?:e|ing)|muestreo|amostragem|coleta|mesure"
    r"|measurement|prelevement|air|water|quality|sys|local|national|aqs|eo|i|eoi"
)
_DATE = r"date|datetime|timestamp|fecha|data|datum"
_CLOCK = r"time|hora|heure|zeit|uhrzeit"
_SAMPLING = (
    r"sampl(?:e|ed|ing)|collect(?:ed|ion)|measure(?:d|ment)?|msmt|observ\w+|obs|reading|activity"
    r"|visit|start|begin|muestreo|muestra|toma|medicion|medida|inicio|coleta|amostragem|medicao"
    r"|leitura|prelevement|prel|mesure|debut|proben?ahme|entnahme|mess(?:ung)?|beginn"
    r"|local|utc|gmt"
)
_ANALYTE = (
    r"analyte|analito|analit|paramet(?:er|ro|re)|param|characteristic|chemical|chem|constituent"
    r"|determinand|elemento?|substance|su[b]?stancia|compound|contaminante?|pol+u(?:t|ent|)(?:ant)?e?"
    r"|(?:schad)?stoff|komponente|messgro(?:e)?sse"
)
_MORE_ANALYTE = r"parm|parlabel|determinant|kenngro(?:e)?sse|stof|grootheid|sostanza|analita"
# With one of these words, a name is about the analyte or its result, and does not name it.
_ABOUT_ANALYTE = re.compile(
    r"uni(?:t[se]?|dade?)|uom|einheit|eenheid|method\w*|metodo|group\w*|grup\w*|type|tipo|class\w*"
    r"|categor\w*|famil\w*|suite|set|list|values?|valor|valeur|conc\w*|flag|qual\w*|limit\w*"
    r"|fraction|speciation|status|comments?|notes?|order|count|date|of|concern"
)
_FORM = (
    r"fraction|fraccion|fracao|fraktion|fractie|hoedanigheid|speciation"
    r"|(?:weight)?basis|totalor(?:filtered|dissolved)|filtered|filtration"
)
_OF_FORM = (
    rf"{_NAME}|{_IDENTIFIER}|result|sample|method|weight|text|analy[sz]\w*|total|or|field|lab|flag"
    r"|type|lb|measure(?:ment)?"
)
# The rules of each role, with the most telling first.
_RULES = {
    "station": [
        _Rule((_PLACE, f"{_IDENTIFIER}|cd|{_NUMBER}"), _OF_A_PLACE),
        _Rule((_PLACE,), _OF_A_PLACE),
        _Rule((_PLACE, _NAME), _OF_A_PLACE),
    ],
    "stamp": [
        _Rule((_DATE,), f"{_SAMPLING}|{_CLOCK}"),
        _Rule((r"utc|gmt|zeitpunkt|zeitstempel|horodatage",), f"{_SAMPLING}|{_CLOCK}"),
    ],
    "hour": [_Rule((_CLOCK,), _SAMPLING)],
    "form": [
        _Rule((_FORM,), _OF_FORM),
        _Rule(("total|tot", "dissolved|diss"), "or"),
        _Rule(("wet", "dry"), "or|weight"),
    ],
    "matrix": [
        _Rule(
            (r"matri[xz]|matrice|media|medium|support|compartiment",),
            rf"{_NAME}|{_IDENTIFIER}|cd|lb|sample|activity|type|procedure|analy[sz]ed",
        )
    ],
    "variable": [
        _Rule((_ANALYTE,), rf"{_NAME}|original|reported|air|long"),
        _Rule((_ANALYTE, f"{_IDENTIFIER}|cd"), "air"),
    ],
}
_NUMBERED = (
    rf"{_PLACE}|sample|muestra|amostra|echantillon|proben?|lab|batch|lote?|serial|record|row"
    r"|reading|instrument|monitor|sensor|cas"
)
_CODE = re.compile(rf"{_IDENTIFIER}|objectid|fid|poc|fips|zip|postal|method[eo]?|metodo|flag")


def worded_as(names: Iterable[str], role: str) -> list[str]:
    """Find the columns whose words fit a role best. Several are equally good."""
    parts = {name: inner_words(name) for name in names}
    for rule in _RULES[role]:
        if fitting := [name for name in parts if rule.fits(parts[name])]:
            return fitting
    return []


def fits_role(name: str, role: str) -> bool:
    """Say whether the words of one name fit a role."""
    return bool(worded_as([name], role))


def mentioning_analyte(names: Iterable[str]) -> list[str]:
    """Find the names with a word for analyte, whatever an agency adds. Labels come before codes."""

    def has(name: str, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in inner_words(name))

    fitting = [
        name
        for name in names
        if has(name, f"{_ANALYTE}|{_MORE_ANALYTE}") and not has(name, _ABOUT_ANALYTE.pattern)
    ]
    code = f"{_IDENTIFIER}|{_NUMBER}|cd|notation|cas"
    return sorted(fitting, key=lambda name: (has(name, code), not has(name, f"{_NAME}|lb")))


def is_code(name: str) -> bool:
    """Say whether a column's numbers only label something, as `Method Code` and `Lab No` do."""
    parts = inner_words(name.replace("#", " number "))
    # COD is also chemical oxygen demand, so a Spanish code must say of what.
    is_of_something = len(parts) > 1 and parts[0] == "cod" and "COD" not in name
    telling = [word for word in parts if word != "cod"]
    return is_serial_number(name) or is_of_something or any(map(_CODE.fullmatch, telling))


def is_serial_number(name: str) -> bool:
    """Say whether a column numbers something. Alone, NO is nitric oxide."""
    return _Rule((_NUMBERED, _NUMBER), _OF_A_PLACE).fits(inner_words(name.replace("#", " number ")))


def names_labels(name: str) -> bool:
    """Say whether a column is named as the labels of places or of samples."""
    sample = _Rule(("sample|muestra|amostra|echantillon|probe|plot|id|name|label",), _IDENTIFIER)
    return fits_role(name, "station") or is_serial_number(name) or sample.fits(inner_words(name))
