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


def is_code(name: str) -> bool:
    """Say whether a column's numbers only label something, as `Method Code` and `Lab No` do."""
    parts = inner_words(name.replace("#", " number "))
    # Alone, NO is nitric oxide, and a number may be one of particles.
    is_serial_number = _Rule((_NUMBERED, _NUMBER), _OF_A_PLACE).fits(parts)
    # COD is also chemical oxygen demand, so a Spanish code must say of what.
    is_of_something = len(parts) > 1 and parts[0] == "cod" and "COD" not in name
    telling = [word for word in parts if word != "cod"]
    return is_serial_number or is_of_something or any(map(_CODE.fullmatch, telling))
