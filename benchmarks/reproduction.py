"""Tables 3 to 8 of Toriz (2016) beside ours: python -m benchmarks.reproduction [replicates]"""

import sys
from pathlib import Path

import pandas as pd

import spatialreg_env as sre

PUBLISHED = Path(__file__).parent.parent / "tests/reference/toriz_tables.csv"
TREATMENT = ["distribution", "error", "style", "rho"]


def show(rows: pd.DataFrame, across: str) -> None:
    """Ours, and in brackets the published MSE, averaged over distributions and coefficients."""
    means = rows.groupby(["model", across], sort=False)[["mse", "mse_published"]].mean()
    cells = means.apply(lambda row: "{:.3f} ({:.3f})".format(*row), axis=1).unstack(sort=False)
    print(cells.to_csv(sep="|"))


def main(replicates: int) -> None:
    """Run the treatments that the paper tabulates."""
    published = pd.read_csv(PUBLISHED)
    chosen = published[TREATMENT].drop_duplicates()
    study = sre.simulation.run_study(chosen, replicates=replicates, n_jobs=-1)
    both = study.merge(
        published, on=[*TREATMENT, "model", "coefficient"], suffixes=("", "_published")
    )
    show(both.query("table <= 4"), "style")
    show(both.query("5 <= table <= 6"), "rho")
    last = both.query("table >= 7")
    show(last.assign(case=last["error"] + " " + last["rho"].astype(str)), "case")
    ratio = both["mse"] / both["mse_published"]
    print(f"{len(both)} MSEs; ours over published:\n{ratio.describe([0.025, 0.5, 0.975])}")
    print(f"Monte Carlo error of an MSE: {(both['mse_se'] / both['mse']).median():.1%}")
    print(f"Largest bias: {(both['bias'] / both['bias_se']).abs().max():.1f} Monte Carlo errors")
    print(f"Failed fits: {study.loc[study['coefficient'] == 'x1', 'failed'].sum()}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
