"""False alarms of anova() and check(), and how often intervals hold, on small synthetic surveys.

python -m benchmarks.inference [SURVEYS] [WORD IN THE SETTING'S NAME]
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import spatialreg_env as sre
from spatialreg_env._parallel import recorded
from tests.support import draw, quiet, synthetic_field

Trial = Callable[[np.random.Generator], dict[str, float]]


def survey(
    random: np.random.Generator,
    n: int = 40,
    family: str = "gaussian",
    *,
    groups: int = 8,
    group_sd: float = 0.0,
    sill: float = 0.0,
    below: float = 0.0,
) -> pd.DataFrame:
    """Synthetic samples in which `a` matters, and `b`, `f` and the groups' `u` do not."""
    data = pd.DataFrame(random.uniform(size=(n, 4)), columns=["x", "y", "a", "b"])
    data["f"], data["g"] = random.permutation(n) % 3, np.arange(n) % groups
    data["u"] = random.normal(size=groups)[data.g]
    eta = 0.5 + data.a + random.normal(0, group_sd, groups)[data.g]
    if sill:
        eta += synthetic_field(random, data[["x", "y"]], sill, 0.2)
    mean = {"gaussian": eta, "binomial": 1 / (1 + np.exp(1 - eta))}.get(family, np.exp(eta))
    data["z"] = draw(random, family, mean, 0.25)
    if below:
        limit = data.z.quantile(below)
        data = data.assign(z=data.z.clip(lower=limit), z_censored=data.z < limit)
    return data


def false_alarm(
    random: np.random.Generator,
    formulas: tuple[str, ...],
    family: str = "gaussian",
    **setting: float,
) -> dict[str, float]:
    """Whether the last row of anova() finds at 5 % what is not there; and does so unwarned."""
    data = survey(random, family=family, **setting)
    fits = []
    for formula in formulas:
        door = sre.gamm if "s(" in formula else sre.glmm if "|" in formula else sre.glm
        fits.append(door(f"z ~ {formula}", data, family=family, coords=("x", "y")))
    with recorded() as warned:
        pvalues = sre.anova(*fits)["pvalue"]
    is_alarm = pvalues.iloc[-1] < 0.05
    is_cautioned = any("rests on only" in message for message, _ in warned)
    return {"alarm": is_alarm, "unwarned": is_alarm and not is_cautioned}


def new_group(
    random: np.random.Generator,
    formula: str,
    family: str = "gaussian",
    group_sd: float = 0.7,
    sill: float = 0.0,
) -> dict[str, float]:
    """The share of samples from new groups, in a new field, within the 90 % interval."""
    data = survey(random, 60, family, groups=6, group_sd=group_sd, sill=sill)
    new = survey(random, 100, family, groups=100, group_sd=np.sqrt(group_sd**2 + sill))
    fit = sre.glmm(f"z ~ {formula}", data, family=family, coords=("x", "y"))
    bounds = fit.predict(new[["a"]], random=False, interval=0.9)
    return {"holds": new.z.between(bounds["lower"], bounds["upper"]).mean()}


def smooth_holds(random: np.random.Generator, n: int = 100) -> dict[str, float]:
    """The share of points at which the 95 % interval holds a sine, and its derivatives."""
    data = pd.DataFrame({"a": random.uniform(size=n)})
    data["z"] = np.sin(5 * data.a) + random.normal(0, 0.3, n)
    fit, at = sre.gam("z ~ s(a)", data), pd.Series(np.linspace(0.05, 0.95, 19))
    truths = np.sin(5 * at) - np.sin(5 * data.a).mean(), 5 * np.cos(5 * at), -25 * np.sin(5 * at)
    shares = {}
    for derivative, truth in enumerate(truths):
        bounds = fit.smooth("s(a)", at, derivative=derivative)
        shares[f"derivative {derivative}"] = truth.between(bounds["lower"], bounds["upper"]).mean()
    return shares


def check_alarms(
    random: np.random.Generator,
    formula: str = "a + b + C(f)",
    family: str = "gaussian",
    **setting: float,
) -> dict[str, float]:
    """Which of the classical diagnostics finds a problem in a true model, and whether any does."""
    data = survey(random, family=family, **setting)
    data["b"] = np.exp(random.normal(size=len(data)))  # Skewed, so that some rows have leverage.
    check = sre.gamm(f"z ~ {formula}", data, family=family).check()
    faults = {finding.topic for finding in check.findings if not finding.ok}
    topics = "Residual spread", "Unequal variance", "Influence"
    return {topic: topic in faults for topic in topics} | {"any": not check.ok}


def _alarm(*formulas: str, **setting: float | str) -> Trial:
    return partial(false_alarm, formulas=formulas, **setting)


SETTINGS: dict[str, Trial] = {
    "term: lm, 20 rows": _alarm("a + C(f)", n=20),
    "term: gamma, 20 rows": _alarm("a + C(f)", family="gamma", n=20),
    "term: poisson": _alarm("a + C(f)", family="poisson"),
    "term: binomial": _alarm("a + C(f)", family="binomial"),
    "term: 30 % non-detects": _alarm("a + C(f)", below=0.3),
    "term: within 8 groups": _alarm("a + C(f) + (1 | g)", group_sd=0.5),
    "term: between 8 groups": _alarm("a + u + (1 | g)", group_sd=0.5),
    "term: smooth": _alarm("a + s(b)"),
    "term: beside a field, 60 rows": _alarm("a + C(f) + field()", n=60, sill=0.25),
    "term: coordinate beside a field, 60 rows": _alarm("a + x + field()", n=60, sill=0.25),
    "models: gamma, 20 rows": _alarm("a", "a + C(f)", family="gamma", n=20),
    "models: added smooth": _alarm("s(a)", "s(a) + s(b)"),
    "models: line or smooth": _alarm("a", "s(a)"),
    "models: added smooth, 8 groups": _alarm("a + (1 | g)", "a + s(b) + (1 | g)", group_sd=0.5),
    "models: random intercept": _alarm("a", "a + (1 | g)"),
    "models: random intercept, poisson": _alarm("a", "a + (1 | g)", family="poisson"),
    "models: random slope": _alarm("a + (1 | g)", "a + (a | g)", group_sd=0.5),
    "models: field, 60 rows": _alarm("a", "a + field()", n=60),
    "new group: gaussian": partial(new_group, formula="a + (1 | g)"),
    "new group: gamma": partial(new_group, formula="a + (1 | g)", family="gamma"),
    "new group: poisson": partial(new_group, formula="a + (1 | g)", family="poisson"),
    "new group: field": partial(new_group, formula="a + field()", group_sd=0, sill=0.5),
    "intervals of a smooth": smooth_holds,
    "check: lm, 20 rows": partial(check_alarms, n=20),
    "check: lm, 100 rows": partial(check_alarms, n=100),
    "check: gamma, 60 rows": partial(check_alarms, family="gamma", n=60),
    "check: binomial, 60 rows": partial(check_alarms, family="binomial", n=60),
    "check: gamm, 100 rows": partial(
        check_alarms, formula="s(a) + b + (1 | g)", n=100, group_sd=0.5
    ),
}


def rates(trial: Trial, surveys: int) -> pd.Series:
    """The mean of each result over seeded surveys."""
    with quiet():
        return pd.DataFrame([trial(np.random.default_rng(seed)) for seed in range(surveys)]).mean()


if __name__ == "__main__":
    surveys, word = int(sys.argv[1]) if sys.argv[1:] else 400, "".join(sys.argv[2:])
    for name, trial in SETTINGS.items():
        if word in name:
            shares = ", ".join(f"{key} {share:.1%}" for key, share in rates(trial, surveys).items())
            print(f"{name}: {shares}", flush=True)
