"""What `spatialreg-env demo` does: the whole job on the bundled Meuse samples."""

import argparse
import textwrap

from spatialreg_env import plot
from spatialreg_env._common import WIDTH, paragraphs, unwrap
from spatialreg_env._language import Phrase
from spatialreg_env._parallel import in_background, recorded
from spatialreg_env.assessment.assess import assess
from spatialreg_env.assessment.report.files import (
    PAGE,
    is_demonstration,
    planned_files,
    write_files,
)
from spatialreg_env.assessment.result import Assessment
from spatialreg_env.commands.demo_models import LIMIT, as_png, section, show_models
from spatialreg_env.data import datasets
from spatialreg_env.data.output import refuse_to_replace, staged_folder

_PREFACE = Phrase(
    "A demonstration on 155 topsoil samples from the Meuse flood plain (Rikken and van Rijn 1993). "
    "The limit of {limit:g} mg/kg is an illustration, not a legal standard.",
    limit=LIMIT,
)


def run(arguments: argparse.Namespace) -> None:
    """Print the analysis, and write its report, figures and GeoTIFFs."""
    folder = arguments.out
    may_replace = arguments.force or is_demonstration(folder)
    in_the_way = [] if may_replace else planned_files(folder, contaminants=[])
    refuse_to_replace(in_the_way, "--force", folder=folder)
    print(textwrap.fill(str(_PREFACE), WIDTH), "Fitting the models…", sep="\n", flush=True)
    with (
        staged_folder(folder) as scratch,
        in_background(show_models) as wait_for_models,
        # What the steps warn of is in the notes that they print.
        recorded(),
    ):
        result = _assessment()
        write_files(unwrap(result), scratch, arguments.lang, _PREFACE)
        text_of_models, pictures = wait_for_models()
        pictures["zinc_mean"] = as_png(plot.map(result.map, "mean", log=True))
        pictures["zinc_p_exceed"] = as_png(plot.map(result.map, "p_exceed"))
        for name, picture in pictures.items():
            (scratch / f"{name}.png").write_bytes(picture)
        mapped = f"Mapped, of {len(result.comparison)} models: {result.comparison.index[0]}"
        text = paragraphs(
            text_of_models,
            section("The assessment", mapped, result),
            section("Sample size", result.sample_size),
        )
        print(f"\n{text}")
    print(f"\nWritten to {folder}. Open {folder / PAGE} in a browser.")


def _assessment() -> Assessment:
    """Only the simple rivals are tried, since the first part has compared the others."""
    return assess(
        datasets.meuse(),
        "zinc",
        limit=LIMIT,
        covariates=["dist", "ffreq"],
        grid=datasets.meuse_grid(),
        models=["bayes", "lm", "glm"],
        folds=5,
    )
