"""How often the outlines of remediation hold on synthetic sites, and where to sample next.

python -m benchmarks.outlines [SITES]
"""

import sys

import geopandas
import numpy as np
import pandas as pd
import shapely
from joblib import Parallel, delayed

import spatialreg_env as sre
from tests.support import holds, polluted_site, quiet

LIMIT = 100


def one_site(seed: int) -> dict[str, float]:
    """From 40 to 150 samples, with little noise or much, and non-detects on every third site."""
    random = np.random.default_rng(seed)
    noise = random.choice([0.15, 0.3, 0.5])
    samples, cells = polluted_site(random, random.integers(40, 151), noise=noise)
    if seed % 3 == 0:
        floor = samples.lead.quantile(0.3)
        samples = samples.assign(lead=samples.lead.clip(floor), lead_censored=samples.lead < floor)
    with quiet():
        fit = sre.bayes_krige("lead ~ 1", samples)
        outlines = sre.remediation(fit, cells, limit=LIMIT, draws=200)
        chances = fit.predict(cells, limit=LIMIT)["p_exceed"]
    is_over = cells.level > LIMIT
    return {
        "The outlines held everywhere": holds(outlines, cells, LIMIT),
        "Lines at a chance of 10 and 90 % held everywhere": (
            is_over[chances > 0.9].all() and not is_over[chances < 0.1].any()
        ),
        **{
            f"The mean share of `{zone}`": share
            for zone, share in outlines[["zone", "share"]].values
        },
    }


def shrinking(seed: int) -> dict[str, float]:
    """The uncertain share after 40 more samples, by where they were taken."""
    random = np.random.default_rng(seed)
    samples, cells = polluted_site(random, 60, noise=0.3)
    site = geopandas.GeoSeries([shapely.box(0, 0, 100, 100)], crs=cells.crs)

    def outlines_of(data: pd.DataFrame) -> tuple:
        fit = sre.bayes_krige("lead ~ 1", data)
        return fit, sre.remediation(fit, cells, limit=LIMIT, draws=200).set_index("zone")

    with quiet():
        fit, first = outlines_of(samples)
        risk, uncertain = sre.predict_map(fit, cells, limit=LIMIT), first.loc[["uncertain"]]
        designs = {
            "spread over `uncertain`": sre.sampling_design(uncertain, 40, existing=samples, seed=0),
            "where the chance is nearest 50 %": sre.sampling_design(
                site, 40, kind="infill", risk=risk
            ),
            "spread over the site": sre.sampling_design(site, 40, existing=samples, seed=0),
        }
        shares = {"Uncertain after 60 samples": first.loc["uncertain", "share"]}
        for name, points in designs.items():
            taken = cells.iloc[cells.sindex.nearest(points.geometry, return_all=False)[1]]
            taken = taken.assign(lead=taken.level * np.exp(random.normal(-0.045, 0.3, len(taken))))
            second = outlines_of(pd.concat([samples, taken], ignore_index=True))[1]
            shares[f"After 40 more, {name}"] = second.loc["uncertain", "share"]
    return shares


if __name__ == "__main__":
    sites = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print("| Figure | Share |\n|---|---|")
    for trial, count in ((one_site, sites), (shrinking, sites // 10)):
        outcomes = pd.DataFrame(Parallel(-1)(delayed(trial)(seed) for seed in range(count)))
        for name, share in outcomes.mean().items():
            print(f"| {name} | {100 * share:.1f} % |", flush=True)
