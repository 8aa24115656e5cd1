"""The accuracy of maps on held-out samples of real surveys, beside three peers.

python -m benchmarks.accuracy [bayes_krige | assess | field | krige] prints the table of
docs/methods/kriging.md. The surveys are not shipped: SPATIALREG_EXTERNAL names a folder whose
`surveys` has a CSV file for each, with the columns x, y and fold; rows of fold 0 are never held
out. Its `peers.csv` has the same score of each peer, by survey and value.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import spatialreg_env as sre
from tests.support import quiet

XY = {"coords": ("x", "y")}
INTERVALS = np.arange(1, 20) / 20
LEVELS = np.concatenate([(1 - INTERVALS) / 2, (1 + INTERVALS) / 2])
MODELS = {
    "bayes_krige": lambda data, name: sre.bayes_krige(f"{name} ~ 1", data, **XY),
    "assess": lambda data, name: sre.assess(data, name, **XY).best,
    "field": lambda data, name: sre.glmm(f"log({name}) ~ field()", data, **XY),
    "krige": lambda data, name: sre.krige(f"log({name}) ~ 1", data, **XY),
}


def quantile_loss(quantiles: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Each sample's mean pinball loss at the `LEVELS`, which is half of its CRPS or nearly so."""
    errors = observed[:, None] - quantiles
    return (errors * (LEVELS - (errors < 0))).mean(axis=1)


def held_out_losses(model: str, survey: pd.DataFrame, name: str) -> Iterator[pd.DataFrame]:
    """For each fold. Samples and predictions are raised to the highest detection limit."""
    is_censored = survey.get(f"{name}_censored", pd.Series(False, survey.index))
    floor = survey[name].where(is_censored, 0).max()
    for fold, test in survey[survey["fold"] > 0].groupby("fold"):
        train = survey[survey["fold"] != fold].filter(["x", "y", name, f"{name}_censored"])
        with quiet():
            fit = MODELS[model](train, name)
            bounds = [fit.predict(test, interval=interval) for interval in INTERVALS]
            under_floor = 1 - fit.predict(test, limit=floor)["p_exceed"]
        quantiles = np.column_stack([table[end] for end in ("lower", "upper") for table in bounds])
        observed = test[name].clip(lower=floor).to_numpy()
        ninety = bounds[-2].clip(lower=floor)
        covered = (ninety["lower"] <= observed) & (observed <= ninety["upper"])
        # A value under the floor is unknown, and counts with the model's chance of covering it.
        chance = (under_floor.clip(0.05, 0.95) - 0.05) / under_floor.clip(lower=0.05)
        is_unknown = is_censored[test.index] | (test[name] < floor)
        without_a_map = train[name].clip(lower=floor).quantile(LEVELS).to_numpy()
        yield pd.DataFrame(
            {
                "loss": quantile_loss(np.maximum(quantiles, floor), observed),
                "plain": quantile_loss(without_a_map, observed),
                "covered": chance.where(is_unknown, covered.astype(float)),
            }
        )


def score(model: str, path: Path, name: str) -> tuple[float, float]:
    """The CRPS over that of the training samples' own distribution, and the coverage."""
    means = pd.concat(held_out_losses(model, pd.read_csv(path), name)).mean()
    return means["loss"] / means["plain"], means["covered"]


def main(model: str = "bayes_krige") -> None:
    """Print a row for each survey, and their mean."""
    folder = Path(os.environ["SPATIALREG_EXTERNAL"], "surveys")
    best_peer = pd.read_csv(folder / "peers.csv").groupby(["survey", "value"])["crps"].min()
    jobs = (
        delayed(score)(model, folder / f"{survey}.csv", name) for survey, name in best_peer.index
    )
    cases = pd.DataFrame(Parallel(n_jobs=-1)(jobs), best_peer.index, ["crps", "coverage"])
    cases["ratio"] = cases["crps"] / best_peer
    table = cases.groupby("survey").mean().assign(worst=cases.groupby("survey")["ratio"].max())
    table.loc["all"] = table.mean().to_dict() | {"worst": table["worst"].max()}
    print("| Survey | CRPS | Over the best peer's | At worst | Coverage |\n|---|---|---|---|---|")
    for survey, row in table.iterrows():
        figures = " | ".join(f"{row[column]:.3f}" for column in ("crps", "ratio", "worst"))
        print(f"| {survey} | {figures} | {100 * row['coverage']:.1f} % |")


if __name__ == "__main__":
    main(*sys.argv[1:])
