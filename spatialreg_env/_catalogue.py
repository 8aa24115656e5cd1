"""Translating a message that is already written, by finding the templates that it was made from.

Warnings, errors and the reader's notes are plain English strings, made before anyone has chosen a
language. So `spanish_messages.json` lists their templates, each with its translation:

    "Left out {count:count} with no {column} ({rows:rows}).":
        "Se {count:excluyó|excluyeron} {count} sin {column} ({rows})."

- `{column}` is users' text or a figure, which is copied as it is.
- `{rows:rows}` holds words of ours. They are translated in turn, by the section of the file that is
  named after the colon. Whole sentences are in "message", and most pieces of them in "words".
- `{n:number}` is a whole number, whose commas a Spanish reader would take for decimal marks.
- In a translation, `{count:one|several}` is the form that agrees with that field.

`tests/test_language.py` names each message that can reach a report and has no template.
"""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from string import Formatter
from typing import NamedTuple

_SINGULAR = re.compile(r"1$|1 |row ")
_SENTENCE_END = re.compile(r"(?<=[.?]) ")
_PROSE = re.compile(r"(?: [a-z]+){3}")


class _Piece(NamedTuple):
    """The fixed words of a template up to a field, and that field if there is one."""

    words: str
    field: str | None
    section: str | None


class _Reading(NamedTuple):
    """A text, its translation, and how many of its characters were recognised as ours."""

    english: str
    translation: str
    recognised: int


class Catalogue:
    """`sections` hold English templates and their translations."""

    def __init__(self, sections: Mapping[str, Mapping[str, str]]) -> None:
        self._sections = sections
        self._known: dict[tuple[str, str], _Reading | None] = {}

    def translate(self, text: str, section: str = "message") -> str | None:
        """The translation, or None unless all of the text is known."""
        reading = self._read(text, section)
        return None if reading is None else reading.translation

    def _read(self, text: str, section: str) -> _Reading | None:
        """Of all ways to read a text, the one that takes least of it for users' text."""
        if (text, section) not in self._known:
            readings = self._readings(text, section)
            best = max(readings, key=lambda reading: reading.recognised, default=None)
            self._known[text, section] = best
        return self._known[text, section]

    def _readings(self, text: str, section: str) -> Iterator[_Reading]:
        if section == "number":
            if re.fullmatch(r"\d+(,\d{3})*", text):
                yield _Reading(text, text.replace(",", "\u202f" if len(text) > 5 else ""), 0)
            return
        if section == "message":
            yield from self._as_several_messages(text)
        for template, translation in self._sections[section].items():
            pieces = _pieces(template)
            if all(piece.words in text for piece in pieces):
                for fields in self._matches(text, pieces, {}):
                    recognised = sum(len(piece.words) for piece in pieces)
                    recognised += sum(field.recognised for field in fields.values())
                    yield _Reading(text, _filled(translation, fields), recognised)

    def _as_several_messages(self, text: str) -> Iterator[_Reading]:
        if not text:
            yield _Reading("", "", 0)
        for space in _SENTENCE_END.finditer(text):
            first = self._read(text[: space.start()], "message")
            if first and (rest := self._read(text[space.end() :], "message")):
                translation = f"{first.translation} {rest.translation}"
                yield _Reading(text, translation, first.recognised + rest.recognised)

    def _matches(
        self, text: str, pieces: tuple[_Piece, ...], fields: dict[str, _Reading]
    ) -> Iterator[dict[str, _Reading]]:
        """Each way to share the text among the pieces. `fields` are those of earlier pieces."""
        (words, field, section), later = pieces[0], pieces[1:]
        if field is None:
            if text == words:
                yield fields
            return
        if not text.startswith(words):
            return
        is_at_edge = (not fields and not words) or later[0] == (".", None, None)
        for end in range(len(words), len(text) + 1):
            following = later[0]
            is_last = following.field is None
            if not text.startswith(following.words, end):
                continue
            if is_last and end + len(following.words) < len(text):
                continue
            value = text[len(words) : end]
            if field in fields and fields[field].english != value:
                continue
            if section:
                reading = self._read(value, section)
            elif is_at_edge and _SENTENCE_END.search(value) and _PROSE.search(value):
                # That is a neighbouring sentence, which must not pass for a name.
                reading = None
            else:
                reading = _Reading(value, value, 0)
            if reading is not None:
                yield from self._matches(text[end:], later, fields | {field: reading})


@cache
def _pieces(template: str) -> tuple[_Piece, ...]:
    """The last has no field."""
    pieces, words = [], ""
    for literal, field, section, _ in Formatter().parse(template):
        words += literal
        if field is not None:
            pieces.append(_Piece(words, field, section))
            words = ""
    return (*pieces, _Piece(words, None, None))


def _filled(translation: str, fields: Mapping[str, _Reading]) -> str:
    text = ""
    for words, field, forms in _pieces(translation):
        text += words
        if field and forms:
            one, several = forms.split("|")
            text += one if _SINGULAR.match(fields[field].english) else several
        elif field:
            text += fields[field].translation
    return text
