"""The whole study, beside Tables 3 to 8 of Toriz (2016): python -m benchmarks.reproduction [CSV]"""

import sys
import time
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


def main(path: str | None) -> None:
    """Run 1,000 replicates of all 150 treatments."""
    published, start = pd.read_csv(PUBLISHED), time.perf_counter()
    study = sre.simulation.run_study(n_jobs=-1, progress=False)
    print(f"{time.perf_counter() - start:.0f} s")
    if path is not None:
        study.to_csv(path, index=False, float_format="%.4g")
    mse = study.groupby(["model", "error", "style", "rho"], sort=False)["mse"].mean()
    print(mse["glm"].unstack().to_csv(sep="|", float_format="%.3f"))
    ratios = (mse.unstack("model").div(mse["glm"], axis=0)).groupby(["error", "rho"]).mean()
    print(ratios.T.to_csv(sep="|", float_format="%.2f"))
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
    print(f"Largest bias: {(study['bias'] / study['bias_se']).abs().max():.1f} Monte Carlo errors")
    print(f"Failed fits: {study.loc[study['coefficient'] == 'x1', 'failed'].sum()}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else None)
