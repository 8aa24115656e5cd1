"""What `spatialreg-env assess` does."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from spatialreg_env._common import notes_section
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.assess import assess
from spatialreg_env.assessment.recipe import keywords
from spatialreg_env.assessment.report.files import planned
from spatialreg_env.data.output import refuse_to_replace
from spatialreg_env.errors import DataError, OptionError
from spatialreg_env.reading.cells import Kind, read_cell
from spatialreg_env.reading.names import split_unit
from spatialreg_env.reading.samples import read_numbered, read_outline, read_places_like

_READING = ("coords", "crs", "sheet", "missing", "over_range", "decimal", "encoding")
_ASSESSING = ("covariates", "group", "cell", "models", "folds", "precision", "next_sites", "seed")


def run(arguments: argparse.Namespace) -> None:
    """Read, assess, write the report, and print its answer."""
    names, out = list(dict.fromkeys(arguments.value)), arguments.out
    in_the_way = planned(out, [split_unit(name)[0] for name in names])
    for given in filter(None, (arguments.file, arguments.grid, arguments.boundary)):
        if given.resolve() in [own.resolve() for own in in_the_way]:
            raise OptionError(f"The report would replace its input {given}. Choose another --out.")
    refuse_to_replace(in_the_way[: 0 if arguments.force else None], "--force", folder=out)
    limit = _by_name("--limit", arguments.limit, names, arguments.decimal)
    reading = _given(arguments, _READING)
    if limits := _by_name(
        "--detection-limits", arguments.detection_limits, names, arguments.decimal
    ):
        reading["detection_limits"] = limits
    if arguments.where:
        if not all("=" in entry for entry in arguments.where):
            raise OptionError("--where takes pairs such as Analyte=Cd.")
        reading["where"] = dict(entry.split("=", 1) for entry in arguments.where)
    reading["columns"] = [*names, *(arguments.covariates or ()), *filter(None, [arguments.group])]
    with recorded():
        samples, lines = read_numbered(arguments.file, **reading)
        # Messages and tables then cite the rows of the file.
        samples.index = lines
        inputs = {
            "samples": f"samples = sre.read_samples({arguments.file.name!r}{keywords(reading)})"
        }
        places = _places(arguments, samples)
        _tell(arguments, f"Read {len(samples):,} rows from {arguments.file.name}. Trying models…")
        result = assess(
            samples,
            names[0] if len(names) == 1 else names,
            limit=limit or None,
            n_jobs=arguments.n_jobs,
            progress=not arguments.quiet,
            **places,
            **_given(arguments, _ASSESSING),
        )
        _tell(arguments, "Writing the report…")
        recipe = replace(result._recipe, inputs=inputs, source=arguments.file.name)
        page = replace(result, _recipe=recipe).save(out, lang=arguments.lang, force=arguments.force)
    print(*filter(None, [str(result), notes_section(samples.attrs["notes"])]), sep="\n")
    print(f"\nWritten to {page}")


def _tell(arguments: argparse.Namespace, message: str) -> None:
    if not arguments.quiet:
        print(message, flush=True)


def _given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {n: getattr(arguments, n) for n in names if getattr(arguments, n) is not None}


def _places(arguments: argparse.Namespace, samples: Any) -> dict[str, Any]:
    """Boundary and grid. Files without a CRS are in that of the samples."""
    places: dict[str, Any] = {}
    if arguments.boundary is not None:
        places["boundary"] = read_outline(arguments.boundary, samples.crs)
    if arguments.grid is not None:
        places["grid"] = _read_grid(arguments.grid, arguments, samples.crs)
    return places


def _read_grid(path: Path, arguments: argparse.Namespace, crs: Any) -> Any:
    options = _given(arguments, ("missing", "decimal", "encoding"))
    try:
        # A grid that has the samples' coordinate columns is read by those.
        return read_places_like(path, crs, coords=arguments.coords, **options)
    except DataError:
        if arguments.coords is None:
            raise
        return read_places_like(path, crs, **options)


def _by_name(
    flag: str, entries: list[str] | None, names: list[str], decimal: str | None
) -> dict[str, float]:
    """From 'Cd=0.8 Pb=50', or from a number for each of the names in turn."""
    pairs = [entry.rpartition("=")[::2] for entry in entries or ()]
    if not all(name for name, _ in pairs):
        if any(name for name, _ in pairs) or len(pairs) != len(names):
            raise OptionError(
                f"{flag} needs one number for each --value, in the same order; or pairs such as "
                f"{names[0]}=0.8."
            )
        pairs = [(name, text) for name, (_, text) in zip(names, pairs, strict=True)]
    found = {}
    for name, text in pairs:
        cell = read_cell(text.strip())
        is_doubtful = abs(cell.point - cell.comma) > 0 and ("," in text or decimal == ",")
        if cell.kind != Kind.NUMBER or cell.unit or is_doubtful:
            raise OptionError(
                f"{flag} got {text!r}. Give a plain number such as 0.8 or 1500, in the samples' "
                "unit."
            )
        found[name] = cell.point if cell.point == cell.point else cell.comma
    return found
