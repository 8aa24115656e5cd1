"""Tweedie intervals on synthetic surveys: python -m benchmarks.tweedie [surveys] [kinds]"""

import sys
import warnings

import numpy as np
import pandas as pd

import spatialreg_env as sre
from tests.support import synthetic_field

SAMPLES, NEW = 150, 60
# The power and the scale. About a third of the samples are 0 under each.
SETTINGS = ((1.2, 1.2), (1.5, 2.0), (1.8, 4.5))
MODELS = {
    "glm": (sre.glm, "z ~ a"),
    "gam": (sre.gam, "z ~ a + s(b)"),
    "glmm": (sre.glmm, "z ~ a + (1 | g)"),
    "gamm": (sre.gamm, "z ~ a + s(b) + (1 | g)"),
    "field": (sre.glm, "z ~ a + field()"),
    "krige_residuals": (sre.glm, "z ~ a"),
}


def survey(random: np.random.Generator, kind: str, power: float, scale: float) -> pd.DataFrame:
    """Samples and then new rows, with a slope of 1 in `a` and whatever else the kind models."""
    size = SAMPLES + NEW
    data = pd.DataFrame(random.uniform(size=(size, 3)), columns=["x", "y", "b"])
    data["a"], data["g"] = random.normal(0, 0.6, size), random.integers(12, size=size)
    eta = data.a.to_numpy()
    if kind in ("gam", "gamm"):
        eta = eta + 0.8 * np.sin(6 * data.b)
    if kind in ("glmm", "gamm"):
        eta = eta + random.normal(0, 0.6, 12)[data.g]
    if kind in ("field", "krige_residuals"):
        eta = eta + synthetic_field(random, data[["x", "y"]], 0.5, 0.15)
    mean = np.exp(eta)
    amounts = random.poisson(mean ** (2 - power) / (scale * (2 - power)))
    shape = amounts * (2 - power) / (power - 1)
    return data.assign(z=random.gamma(shape, scale * (power - 1) * mean ** (power - 1)))


def trial(seed: int, kind: str, power: float, scale: float) -> dict[str, float]:
    """One survey's estimate of the power, and its shares of hits."""
    data = survey(np.random.default_rng(seed), kind, power, scale)
    door, formula = MODELS[kind]
    fit = door(formula, data[:SAMPLES], family="tweedie", coords=("x", "y"))
    model = sre.krige_residuals(fit) if kind == "krige_residuals" else fit
    new = data[SAMPLES:]
    predicted = model.predict(new, interval=0.9, limit=0)
    low, high = fit.conf_int(0.1).loc["a"]
    return {
        "power": fit.power,
        "slope covered": 100.0 * (low < 1 < high),
        "covered": 100 * new.z.between(predicted["lower"], predicted["upper"]).mean(),
        "above upper": 100 * (new.z > predicted["upper"]).mean(),
        "zeros": 100 * (new.z == 0).mean(),
        "zeros predicted": 100 * (1 - predicted["p_exceed"]).mean(),
        "mean": new.z.mean(),
        "mean predicted": predicted["mean"].mean(),
    }


def main(surveys: str = "100", *kinds: str) -> None:
    """Print a row for each kind of model and each true power."""
    warnings.simplefilter("ignore")
    rows = {
        (kind, power): pd.DataFrame(
            [trial(seed, kind, power, scale) for seed in range(int(surveys))]
        ).mean()
        for kind in kinds or MODELS
        for power, scale in SETTINGS
    }
    print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
