"""Warnings, errors and notes in Spanish."""

import ast
import re
from string import Formatter

import pytest

import spatialreg_env as sre
from spatialreg_env._catalogue import Catalogue
from spatialreg_env._language import spanish_messages, speaking, translated
from tests.messages import NOT_REACHING, PACKAGE, REACHING, reachable_messages
from tests.support import quiet

TEMPLATES = [
    (section, *pair) for section, pairs in spanish_messages().items() for pair in pairs.items()
]


def in_spanish(message):
    with speaking("es"):
        return translated(message)


def fields_of(template):
    return [(field, spec) for _, field, spec, _ in Formatter().parse(template) if field]


def blanked(template):
    return re.sub(r"\{\w+(:\w+)?\}", "{}", template).strip()


def test_every_message_that_can_reach_a_report_has_a_translation():
    sections = {blanked(english): fields_of(english) for _, english, _ in TEMPLATES}
    faults = []
    for found in reachable_messages():
        if found.text not in sections:
            faults.append(f"{found.place} has no template for: {found.text}")
            continue
        for needed, (field, section) in zip(found.sections, sections[found.text], strict=True):
            if needed and needed != section:
                faults.append(f"{found.place} needs {{{field}:{needed}}} in: {found.text}")
    advice = "Add these to spanish_messages.json, or to NOT_REACHING in tests/messages.py."
    assert not faults, "\n".join([advice, *faults])


def test_the_search_for_messages_names_only_what_exists():
    for entry in [*REACHING, *" ".join(NOT_REACHING.values()).split()]:
        file, *names = entry.split(":")
        if not (PACKAGE / file).is_dir():
            source = (PACKAGE / f"{file}.py").read_text("utf-8")
            assert all(name in source for name in names), entry


def test_no_template_has_words_that_the_package_no_longer_says():
    wanted = {
        words.strip().lower().removeprefix("1 ").removesuffix("s")
        for _, english, _ in TEMPLATES
        for words, *_ in Formatter().parse(english)
    }
    # Lines of one text are joined, which spares parsing the whole package.
    source = " ".join(path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    source = re.sub(r'"\n +f?"', "", source).lower()
    assert [words for words in wanted if words not in source] == []


def test_every_translation_has_the_fields_of_its_template():
    for _, english, spanish in TEMPLATES:
        assert dict(fields_of(english)).keys() == dict(fields_of(spanish)).keys(), english
        assert all(spec.count("|") == 1 for _, spec in fields_of(spanish) if spec), spanish
        assert {spec for _, spec in fields_of(english)} <= {"", "number", *spanish_messages()}


def is_singular(template):
    return template.startswith(("1 ", "row "))


def example(english, spanish):
    """A text that a template makes, in the plural, and its translation by plain substitution."""
    values = {}
    for field, section in fields_of(english):
        if section == "number":
            values[field] = ("12,345", "12\u202f345")
        elif section:
            values[field] = next(
                example(template, translation)
                for template, translation in spanish_messages()[section].items()
                if template and f":{section}}}" not in template and not is_singular(template)
            )
        else:
            values[field] = (f"<b>Conc. {{{field}}} (µg/l)",) * 2
    plural = re.sub(r"\{\w+:[^{}|]*\|([^{}]*)\}", r"\1", spanish)
    return (
        re.sub(r"(\{\w+):\w+\}", r"\1}", english).format(**{f: v[0] for f, v in values.items()}),
        plural.format(**{field: value[1] for field, value in values.items()}),
    )


def test_no_template_is_mistaken_for_another_and_users_text_is_kept():
    catalogue = Catalogue(spanish_messages())
    for section, *pair in TEMPLATES:
        english, spanish = example(*pair)
        assert catalogue.translate(english, section) == spanish


@pytest.mark.parametrize(
    ("english", "spanish"),
    [
        (
            "No coordinates in 1 row (row 4). They are kept, without a place.",
            "Faltan las coordenadas en 1 fila (fila 4). Se conserva, sin ubicación.",
        ),
        (
            "No coordinates in 2,500 rows (rows 1, 8, …). They are kept, without a place.",
            "Faltan las coordenadas en 2500 filas (filas 1, 8, …). Se conservan, sin ubicación.",
        ),
        (
            "Left out 21 rows with no 3 rows (rows 1 row, row 2).",
            "Se excluyeron 21 filas sin 3 rows (filas 1 row, row 2).",
        ),
        (
            "Left out as notes or summaries: row 9 (The fit did not converge. Ask the lab).",
            "Se excluyó, por ser una nota o un resumen, la fila 9 (The fit did not converge. Ask "
            "the lab).",
        ),
        (
            "In soil and water.xlsx, sheet wells: Conc. Cd has 1 value converted from ppb to ppm.",
            "En soil and water.xlsx, hoja wells: En Conc. Cd se convirtió 1 valor de ppb a ppm.",
        ),
        (
            "No model of Cd could be fitted. The first cause: No left-out sample could be "
            "predicted. The fit did not converge in 3 folds.",
            "No se pudo ajustar ningún modelo de Cd. Primera causa: No se pudo predecir ninguna de "
            "las muestras apartadas. El ajuste no convergió en 3 particiones.",
        ),
        ("", ""),
    ],
)
def test_messages_agree_in_number_and_nest(english, spanish):
    assert in_spanish(english) == spanish
    assert translated(english) == english


@pytest.mark.parametrize(
    "message",
    [
        "ValueError: array must not contain {infs} or NaNs",
        "This one is quite new. Cd has 2 values converted from ppb to ppm.",
        "The first cause: nobody knows.",
        "Without a match, and kept: A1. This one is quite new.",
    ],
)
def test_an_unknown_message_stays_in_english_and_says_so(message):
    assert in_spanish(message) == f"(en inglés) {message}"


def test_the_notes_of_a_messy_file_are_plain_strings_that_translate(tmp_path):
    path = tmp_path / "lab.csv"
    path.write_text(
        "id,x,y,Cd (mg/kg),Cd_flag\nA,10,20,1.5,\nB,30,,2.5,\nC,50,60,3.5,R\nD,70,80,4.5,ZZ\n"
    )
    with quiet():
        notes = sre.read_samples(path).attrs["notes"]
    assert {type(note) for note in notes} == {str}
    assert sorted(map(in_spanish, ast.literal_eval(repr(notes)))) == [
        "Cd figura como rechazado en la fila 4, y ahí se dejó sin dato.",
        "Cd_flag tiene indicadores de significado desconocido (ZZ; fila 5). Ahí, Cd se tomó como "
        "valor medido. Incluya en non_detect_codes= los que signifiquen no detectado.",
        "Faltan las coordenadas en 1 fila (fila 3). Se conserva, sin ubicación.",
    ]
