"""The words of reports and their figures, in English or in Spanish."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import resources

from spatialreg_env._catalogue import Catalogue
from spatialreg_env.errors import choose

LANGUAGES = ("en", "es")
_current = ContextVar("language", default="en")


@cache
def spanish() -> dict[str, str]:
    """Each English template, and its Spanish one."""
    return json.loads((resources.files("spatialreg_env") / "spanish.json").read_text("utf-8"))


@cache
def spanish_messages() -> dict[str, dict[str, str]]:
    """The same for warnings, errors and notes, in the sections that a `Catalogue` reads."""
    path = resources.files("spatialreg_env") / "spanish_messages.json"
    return json.loads(path.read_text("utf-8"))


@contextmanager
def speaking(language: str) -> Iterator[None]:
    """Within this, `say` answers in that language."""
    token = _current.set(choose("lang", language, LANGUAGES))
    try:
        yield
    finally:
        _current.reset(token)


def say(template: str, /, **fields: object) -> str:
    """Fill in an English template, or its translation. Users' text belongs in the fields."""
    return (spanish()[template] if _current.get() == "es" else template).format(**fields)


class Phrase:
    """The same, put off until it is printed."""

    def __init__(self, template: str, /, **fields: object) -> None:
        self.template, self.fields = template, fields

    def __str__(self) -> str:
        return say(self.template, **self.fields)


def translated(message: str) -> str:
    """A warning, an error or a note, which was made in English, in the current language.

    Several may be joined by spaces. Without a translation it stays in English, and says so.

    >>> with speaking("es"):
    ...     print(translated("Left out 1 row with no Analyte (row 7)."))
    Se excluyó 1 fila sin Analyte (fila 7).
    """
    if _current.get() == "en":
        return message
    translation = Catalogue(spanish_messages()).translate(message)
    return f"(en inglés) {message}" if translation is None else translation


def figure(value: float, digits: int = 3) -> str:
    """A number as both languages read it: a decimal point, and spaces between thousands.

    >>> figure(0.012345), figure(1234.5), figure(123456, 6).replace("\\u202f", "_")
    ('0.0123', '1230', '123_456')
    """
    if not math.isfinite(value):
        return "–"
    rounded = float(f"{value:.{digits}g}")
    if rounded and not 1e-6 <= abs(rounded) < 1e12:
        return f"{rounded:.{digits}g}"
    if abs(rounded) >= 1e4:
        return f"{rounded:,.15g}".replace(",", "\u202f")
    if abs(rounded) >= 1:
        return f"{rounded:.15g}"
    return f"{rounded:.{digits + 6}f}".rstrip("0").rstrip(".")


def percent(share: float) -> str:
    """A share that is never rounded to nothing or to everything."""
    if math.isnan(share):
        return "–"
    size = abs(share)
    if 0 < share < 0.0005:
        amount = "<0.1"
    elif 0.9995 <= share < 1:
        amount = ">99.9"
    elif 0 < size < 0.095 or 0.99 < size < 1:
        amount = f"{100 * share:.1f}"
    else:
        amount = f"{100 * share:.0f}"
    return f"{amount}\u202f%"
