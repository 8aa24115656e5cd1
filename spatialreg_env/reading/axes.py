"""Which columns are named as coordinates, in English, Spanish, Portuguese, French or German.

A *usual* name is an axis with common affixes, such as `GPS_Lat`. Failing those, two names are a
pair if they are alike but for the word of their axis, as `Easting_ITM` and `Northing_ITM` are.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from spatialreg_env.reading.names import inner_words, key, split_unit

_AXES = {
    "lon": r"lon|long|lng|longitude?",
    "lat": r"lat|latitude?",
    "x": r"x|easting|east|este|(?<=utm)e",
    "y": r"y|northing|north|norte|(?<=utm)n",
}
# What may stand before and after the axis in a usual name, as in GPS_Lat_WGS84.
_BEFORE = r"(?:utm|coord(?:inate|enada)?s?|gps|point|pos|dec(?:imal)?|site|sample|well|station)*"
_AFTER = (
    r"(?:utm\d*[ns]?|coord(?:inate|enada)?s?|loc(?:ation)?|dd|dms|gms|dec(?:imal)?(?:es)?|deg(?:rees)?|grados"
    r"|wgs\d+|nad\d+|etrs\d+|itrf\d+|k?m|va|[nsewodg]|\d+|north|south|east|west|norte|sur|este|oeste)*"
)
_SIDE = r"[nsewo]{1,2}|north|south|east|west|norte|sur|este|oeste"
# A hemisphere or a column's number, in which the names of two paired axes may differ.
_SIDE_OR_NUMBER = rf"{_SIDE}|\d\d?"
# The letters and the words for a hemisphere that are read from a header, and those that are not.
_HEMISPHERES = {
    "east": (("e", "w", "o"), ("east", "west", "este", "oeste")),
    "north": (("n", "s"), ("north", "south", "norte", "sur")),
}
_UNREAD_SIDE = r"ouest|su[dl]|sued|(?:west|sue?d)lich\w*"

_GERMAN_LONGITUDE = r"lae?nge(?:ngrad)?"


class _AxisWords(NamedTuple):
    """The words of two axes. Those with other meanings too count only beside `_GRID_WORDS`."""

    east: str
    north: str
    are_degrees: bool
    have_other_meanings: bool = False


# The most telling come first.
_AXIS_WORDS = (
    _AxisWords(rf"{_AXES['lon']}|lae?ngengrad", rf"{_AXES['lat']}|breitengrad", are_degrees=True),
    _AxisWords(
        r"eastings?|rechtswert|ostwert|abscisse|abscissa|abscisa",
        r"northings?|hochwert|nordwert|ordonnee|ordenada",
        are_degrees=False,
    ),
    _AxisWords(
        r"x|e|east|l?este|est|ost|rechts|rw",
        r"y|n|north|norte|nord|hoch|hw",
        are_degrees=False,
        have_other_meanings=True,
    ),
    _AxisWords(r"lae?nge", r"breite", are_degrees=True, have_other_meanings=True),
)
# Words that say nothing but that a column is a coordinate, or in which system.
_GRID_WORDS = re.compile(
    r"[ck]oord\w*|geo|geogr\w*|gps|pos|position|point|punto|ponto|punkt|loc|location|site|sample"
    r"|well|station|grid|map|proj\w*|measure|value|wert|dec|decimal|deg|degrees|dd|k?m|ft|de|du|da"
    r"|utm|wgs|epsg|etrs|sirgas|itm|ing|ig|bng|osgb|gb|l|lamb|lambert|rgf|gk|lv|ch|rd|mga|gda|nztm"
    r"|sweref|tm|spcs|\d+"
)
# Words of columns that are about a coordinate, and are not one.
_NOT_AN_AXIS = re.compile(
    r"err\w*|erro|fehler|accura\w*|precis\w*|genauigkeit|uncert\w*|incert\w*|unc|sd|std\w*|sigma"
    r"|offset|shift|delta|diff\w*|dist\w*|res|resolution|min\w*|max\w*|se[ck]\w*|seg\w*|rad\w*"
    r"|units?|datum|method|source|flag|ref|dir\w*|hemis\w*"
)


def plain_name(name: str) -> str:
    """Give the `key` of a name without its unit."""
    return key(split_unit(name)[0])


def _usual_columns(names: Iterable[str], axis: str) -> dict[str, str]:
    """Find the columns with a usual name for an axis, each with what its name says besides."""
    pattern = re.compile(f"({_BEFORE})(?:{_AXES[axis]})({_AFTER})")
    affixes = {}
    for name in names:
        if match := pattern.fullmatch(plain_name(name)):
            before, after = match.groups()
            if re.fullmatch(_SIDE_OR_NUMBER, after):
                after = ""
            affixes[name] = f"{before} {after}".strip()
    return affixes


def has_usual_name(name: str, axis: str) -> bool:
    """Say whether a name is a usual one for "lon", "lat", "x" or "y"."""
    return bool(_usual_columns([name], axis))


def usual_pairs(names: Sequence[str], *, in_degrees: bool) -> list[tuple[str, str]]:
    """Give the best pairs of usual names, east first. Several are equally good."""
    xs = _usual_columns(names, "lon" if in_degrees else "x")
    ys = _usual_columns(names, "lat" if in_degrees else "y")
    # Best are names alike, then plain ones, then neighbours.
    ranks = {
        (x, y): (xs[x] != ys[y], bool(xs[x]), abs(names.index(x) - names.index(y)) > 1)
        for x in xs
        for y in ys
    }
    return [pair for pair, rank in ranks.items() if rank == min(ranks.values())]


def _other_words(name: str, axis: str, vocabulary: _AxisWords) -> list[str] | None:
    """Give what a name says besides an axis, or None if it is not a name of that axis."""
    parts = inner_words(name)
    axis_word = next((word for word in parts if re.fullmatch(axis, word)), None)
    if axis_word is None:
        return None
    others = [word for word in parts if not re.fullmatch(axis, word)]
    if vocabulary.are_degrees:
        letters, sides = _HEMISPHERES["east" if axis == vocabulary.east else "north"]
        if others and others[-1] == parts[-1] and others[-1] in letters:
            others.pop()
        others = [word for word in others if word not in sides]
        # The S in S_Lat may stand for south or for start.
        if any(re.fullmatch(rf"{_SIDE}|{_UNREAD_SIDE}", word) for word in others):
            return None
    if any(map(_NOT_AN_AXIS.fullmatch, others)):
        return None
    is_bare_letter = len(axis_word) == 1 and not others
    says_coordinate = any(re.fullmatch(r"[ck]oord\w*", word) for word in others)
    is_in_doubt = is_bare_letter or not (says_coordinate or all(map(_GRID_WORDS.fullmatch, others)))
    return None if vocabulary.have_other_meanings and is_in_doubt else others


def _pairs_in(names: Sequence[str], vocabulary: _AxisWords) -> list[tuple[str, str]]:
    xs, ys = (
        {
            name: others
            for name in names
            if (others := _other_words(name, axis, vocabulary)) is not None
        }
        for axis in (vocabulary.east, vocabulary.north)
    )
    return [(x, y) for x in xs for y in ys if x != y and xs[x] == ys[y]]


def worded_pairs(names: Sequence[str], *, in_degrees: bool) -> list[tuple[str, str]]:
    """Give all pairs of names that are alike but for the word of their axis, east first."""
    by_vocabulary = {vocabulary: _pairs_in(names, vocabulary) for vocabulary in _AXIS_WORDS}
    *telling, length_and_width = _AXIS_WORDS
    # Länge and Breite may be the sides of a plot, so any other coordinates go before them.
    if any(by_vocabulary[vocabulary] for vocabulary in telling) or usual_pairs(
        names, in_degrees=False
    ):
        del by_vocabulary[length_and_width]
    pairs = [
        pair
        for vocabulary, of_vocabulary in by_vocabulary.items()
        if vocabulary.are_degrees == in_degrees
        for pair in of_vocabulary
    ]
    return list(dict.fromkeys(pairs))


def are_named_as_degrees(east: str, north: str) -> bool:
    """Say whether two names are those of a longitude and a latitude, in that order."""
    if has_usual_name(east, "lon") and has_usual_name(north, "lat"):
        return True
    return (east, north) in worded_pairs([east, north], in_degrees=True)


def leaves_doubt(name: str) -> bool:
    """Say whether a name of an eastward axis has words that may make it something else."""
    telling = "|".join(vocabulary.east for vocabulary in _AXIS_WORDS[:-1])
    return not all(
        re.fullmatch(telling, word) or _GRID_WORDS.fullmatch(word) for word in inner_words(name)
    )


def is_german_longitude(name: str) -> bool:
    """Say whether a longitude is named in German, in which O is east and not west."""
    return any(re.fullmatch(_GERMAN_LONGITUDE, word) for word in inner_words(name))
