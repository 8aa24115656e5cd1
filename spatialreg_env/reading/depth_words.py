"""What columns of depths and their units are called.

The words are English, Spanish, Portuguese, French and German, without their accents. A name fits
only if all of it is made of these words, so `Depth to water` and `Top elevation` do not.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from spatialreg_env.reading.names import words

_SPELLINGS = {
    "m": r"m|met(?:er|re|ro)s?|metern",
    "dm": r"dm",
    "cm": r"cms?|[cz]entimet(?:er|re|ro)s?",
    "mm": r"mm|mill?imet(?:er|re|ro)s?",
    "ft": r"ft|feet|foot|pies|pes|pieds|fuss",
    "in": r"in|inch(?:es)?|pulg(?:adas)?|polegadas|pouces|zoll",
}
_BELOW_GROUND = r"b[gl][sl]|bg|below(?:ground|land)?(?:surface|level)?|u(?:nter)?gok|bns"
_MEASURED_IN = re.compile(rf"(?:{'|'.join(_SPELLINGS.values())})?(?:{_BELOW_GROUND})?")

_DEPTH = r"depths?|dpth|prof(?:undidade?|ondeur)?|tiefen?|teufe"
_INTERVAL = r"interval[ol]?e?|range|rango|tramo|stufe|bereich"
_LAYER = r"layer|horizon(?:te?)?|hzn?|capa|camada|couche|schicht|soil|suelo|solo|sol|boden"
_SAMPLE = (
    r"sampl(?:e|ed|ing)|samp|smp|collection|activity|core|muestra|muestreo|amostra(?:gem)?|coleta"
    r"|echantillon|prelevement|proben?(?:nahme|ahme)?|entnahme"
)
_SCREEN = r"screen(?:ed)?|rejilla|filtro|crepine|filter"
_WELL = r"well|borehole|pozo|poco|puits|forage|brunnen"
_MIDDLE = r"mid(?:dle|point)?|mean|average|media|moyenne|mittlere"
_JOINER = r"of|del?|d[aou]|la|heightmeasure|measure|value"
# The words for an interval's two ends, and whether they mean depths without a word for depth.
_ENDS = [
    (r"top|topo|techo|tope|toit|haut|sommet|oben|oberkante|obergrenze|ok", "top", True),
    (r"bottom|bot|btm|base|fondo|muro|fundo|bas|unten|unterkante|untergrenze|uk", "bottom", True),
    (r"from|desde|von|de", "top", True),
    (r"to|hasta|bis|ate|a", "bottom", True),
    (
        r"upper|start|begin|min(?:im[ao]|um)?|sup(?:erior|erieure?)?|inici(?:al|o)|debut|obere",
        "top",
        False,
    ),
    (r"lower|end|max(?:im[ao]|um)?|inf(?:erior|erieure?)?|fin(?:al)?|fim|untere", "bottom", False),
]
# Agencies' names, and what they stand for.
_AGENCY_NAMES = {
    "uhdicm": "top depth cm",
    "lhdicm": "bottom depth cm",
    "hzdept": "top depth cm",
    "hzdepb": "bottom depth cm",
    "hzdeptr": "top depth cm",
    "hzdepbr": "bottom depth cm",
    "hzntop": "top depth cm",
    "hznbot": "bottom depth cm",
    "welldepthva": "well depth ft",
}
_ANY = "|".join([_DEPTH, _INTERVAL, _LAYER, _SAMPLE, _SCREEN, _WELL, _MIDDLE, _JOINER])
_UNIT_LABEL = re.compile(r"(?:units?|unidade?|unite|einheit|uom)(?:code)?")
_OTHER_LENGTH = re.compile(
    r"water|agua|eau|wasser|elev|alt[iu]|cota|height|hauteur|hohe|dist|abstand|size|diam|width"
    r"|length|thick|fra[ck]|grain|korn|sieve|tama|taille|level|nive"
)


class DepthName(NamedTuple):
    """What a name says: whose depth it is, which `end` of an interval if either, and its unit.

    `says_depth` is false for a name such as `From` or `Layer`, which needs other evidence.
    """

    owner: str
    end: str | None
    unit: str | None
    says_depth: bool
    is_of_layer: bool


@lru_cache(maxsize=4096)
def length_unit(text: str) -> str | None:
    """Give the usual spelling of a unit of depth.

    >>> length_unit("Feet"), length_unit("m u. GOK"), length_unit("m a.s.l.")
    ('ft', 'm', None)
    """
    plain = "".join(words(text.replace("''", "in").replace("'", "ft").replace('"', "in")))
    for unit, spelling in _SPELLINGS.items():
        if re.fullmatch(rf"(?:{spelling})(?:{_BELOW_GROUND})?", plain):
            return unit
    return None


@lru_cache(maxsize=4096)
def depth_name(name: str) -> DepthName | None:
    """Take apart the name of a column that may hold the depths of samples."""
    plain, unit = _without_unit(_AGENCY_NAMES.get("".join(words(name)), name))
    says_depth = re.search(_DEPTH, plain) is not None
    owner = "well" if re.search(_WELL, plain) else "sample"
    owner = "screen" if re.search(_SCREEN, plain) else owner
    is_of_layer = re.search(_LAYER, plain) is not None
    for pattern, end, stands_alone in _ENDS:
        is_end = re.fullmatch(rf"(?:{_ANY})*(?:{pattern})(?:{_ANY})*", plain)
        # In 'Profundidad de muestreo' the word for 'from' only joins two others.
        only_joins = re.fullmatch(rf"(?:{_ANY})+", plain) and not plain.endswith("de")
        if is_end and not (only_joins or plain == "profundidade") and (says_depth or stands_alone):
            return DepthName(owner, end, unit, says_depth, is_of_layer)
    if re.fullmatch(rf"(?:{_ANY})+", plain):
        return DepthName(owner, None, unit, says_depth, is_of_layer)
    return None


def is_depth(name: str) -> bool:
    """Say whether a name alone shows that its numbers are depths of samples, screens or wells."""
    meaning = depth_name(name)
    if meaning is None:
        return False
    if meaning.end:
        return meaning.says_depth or meaning.owner == "screen"
    # A number called 'Soil depth' is the soil's thickness.
    return meaning.says_depth and not meaning.is_of_layer


def unit_column_of(name: str) -> DepthName | None:
    """Say of which depths a column such as `DEPTH_UNIT` holds the unit."""
    rest, labels = _UNIT_LABEL.subn("", "".join(words(name)))
    plain, _ = _without_unit(re.sub(r"(?i)_unit$", "", name))
    return (depth_name(rest) or depth_name(plain)) if labels else None


def names_other_length(name: str) -> bool:
    """Say whether a name is that of a distance, a size, a height or a water level."""
    return _OTHER_LENGTH.search("".join(words(name))) is not None


def _without_unit(name: str) -> tuple[str, str | None]:
    """Give a name's letters, less an ending such as '(ft bgs)' or 'in cm', and that unit."""
    parts = words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    for start in range(1, len(parts)):
        ending = "".join(parts[start:])
        if _MEASURED_IN.fullmatch(ending):
            kept = parts[: start - 1] if parts[start - 1] in ("in", "en", "em") else parts[:start]
            return "".join(kept), length_unit(ending)
    return "".join(parts), None
