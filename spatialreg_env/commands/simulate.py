"""What `spatialreg-env simulate` does."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib import pyplot

from spatialreg_env._common import notes_section
from spatialreg_env._parallel import recorded
from spatialreg_env.data.output import refuse_to_replace, staged_folder, write_table
from spatialreg_env.plot.simulation import plot_densities
from spatialreg_env.simulation import run_replicates, summarize, treatments
from spatialreg_env.simulation.summary import explanations


def run(arguments: argparse.Namespace) -> None:
    """Run the study, print its MSE by style and level, and write tables and density plots."""
    folder = arguments.out
    if not arguments.force:
        refuse_to_replace([folder / "study.csv", folder / "estimates.csv"], "--force")
    with recorded() as warned:
        estimates = run_replicates(
            _chosen_treatments(arguments),
            replicates=arguments.replicates,
            models=arguments.models,
            design=arguments.design,
            n_jobs=arguments.n_jobs,
            checkpoint=arguments.checkpoint,
            seed=arguments.seed,
            progress=not arguments.quiet,
        )
    study = summarize(estimates)
    _write(study, estimates, folder, force=arguments.force)

    mse = study.groupby(["error", "model", "style", "rho"], sort=False)["mse"].mean()
    print(
        f"MSE on synthetic data ({arguments.design} design), averaged over distributions and "
        "coefficients"
    )
    print(mse.unstack(sort=False).to_string(float_format="{:.3g}".format), end="\n\n")
    print(notes_section([*explanations(study), *(message for message, _ in warned)]))
    # Every coefficient's row repeats the count of its model.
    failed = study.loc[study["coefficient"] == "x1", "failed"].sum()
    print(f"Failed fits: {failed:,}. Written to {folder}")


def _chosen_treatments(arguments: argparse.Namespace) -> pd.DataFrame:
    chosen = treatments()
    for column in ("distribution", "error", "style"):
        if wanted := getattr(arguments, column):
            chosen = chosen[chosen[column].isin(wanted)]
    if arguments.rho:
        levels = pd.DataFrame({"rho": list(dict.fromkeys(arguments.rho))})
        chosen = chosen.drop(columns="rho").drop_duplicates().merge(levels, how="cross")
    return chosen


def _write(study: pd.DataFrame, estimates: pd.DataFrame, folder: Path, *, force: bool) -> None:
    """Write the tables and the plots. With `force`, the plots of an earlier study go."""
    earlier_plots = list(folder.glob("density_*_*_s??.png")) if force else []
    with staged_folder(folder, replace=force, remove=earlier_plots) as scratch:
        write_table(study, scratch / "study.csv")
        write_table(estimates, scratch / "estimates.csv")
        cases = estimates.groupby(["model", "distribution", "error"])
        for (model, distribution, error), case in cases:
            figure = plot_densities(case)
            figure.savefig(scratch / f"density_{model}_{distribution}_{error}.png", dpi=130)
            pyplot.close(figure)
