"""What `spatialreg-env simulate` does."""

import argparse
import warnings

import pandas as pd
from matplotlib import pyplot

from spatialreg_env._common import notes_section
from spatialreg_env.data.output import refuse_to_replace, staged_folder, write_table
from spatialreg_env.errors import SpatialRegWarning
from spatialreg_env.plot.simulation import plot_densities
from spatialreg_env.simulation import run_replicates, summarize, treatments
from spatialreg_env.simulation.summary import explanations


def run(arguments: argparse.Namespace) -> None:
    """Run the study, print its MSE by style and level, and write tables and density plots."""
    chosen = treatments()
    for column in ("distribution", "error", "style"):
        chosen = chosen[chosen[column].isin(getattr(arguments, column) or chosen[column])]
    if arguments.rho:
        levels = pd.DataFrame({"rho": list(dict.fromkeys(arguments.rho))})
        chosen = chosen.drop(columns="rho").drop_duplicates().merge(levels, how="cross")
    refuse_to_replace(
        []
        if arguments.force
        else [arguments.out / name for name in ("study.csv", "estimates.csv")],
        "--force",
    )
    names = ("replicates", "models", "design", "n_jobs", "checkpoint", "seed")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpatialRegWarning)
        estimates = run_replicates(
            chosen, progress=not arguments.quiet, **{n: getattr(arguments, n) for n in names}
        )
    study, drawn = summarize(estimates), set()
    with staged_folder(arguments.out, replace=arguments.force) as scratch:
        write_table(study, scratch / "study.csv")
        write_table(estimates, scratch / "estimates.csv")
        for (model, distribution, error), own in estimates.groupby(
            ["model", "distribution", "error"]
        ):
            figure = plot_densities(own)
            name = f"density_{model}_{distribution}_{error}.png"
            figure.savefig(scratch / name, dpi=130)
            drawn.add(arguments.out / name)
            pyplot.close(figure)
    if arguments.force:
        for stale in set(arguments.out.glob("density_*_*_s??.png")) - drawn:
            stale.unlink()
    table = (
        study.groupby(["error", "model", "style", "rho"], sort=False)["mse"]
        .mean()
        .unstack(sort=False)
    )
    print(
        f"MSE on synthetic data ({arguments.design} design), averaged over distributions and "
        "coefficients"
    )
    print(table.to_string(float_format="{:.3g}".format), end="\n\n")
    print(notes_section([*explanations(study), *(str(warning.message) for warning in caught)]))
    failed = study.loc[study["coefficient"] == "x1", "failed"].sum()
    print(f"Failed fits: {failed:,}. Written to {arguments.out}")
