"""How much the CRPS of `assess`'s candidates changes when folds start from the whole fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import spatialreg_env as sre
from spatialreg_env.validation.cross_validation import validate
from tests.support import load, quiet, synthetic_field

XY = {"coords": ("x", "y")}
FIELD, SURFACE = "field('exponential')", "s(x, y, k=25)"
MODELS = {
    "Bayesian kriging": lambda d: sre.bayes_krige("z ~ 1", d, **XY),
    "GAM, lognormal": lambda d: sre.gam(f"log(z) ~ {SURFACE}", d, **XY),
    "GAM, gamma": lambda d: sre.gam(f"z ~ {SURFACE}", d, family="gamma", **XY),
    "Field, lognormal": lambda d: sre.glmm(f"log(z) ~ {FIELD}", d, **XY),
    "Field, gamma": lambda d: sre.glmm(f"z ~ {FIELD}", d, family="gamma", **XY),
    "Kriging, normal": lambda d: sre.krige("z ~ 1", d, **XY),
    "Kriging, lognormal": lambda d: sre.krige("log(z) ~ 1", d, **XY),
}


def surveys() -> Iterator[pd.DataFrame]:
    """Seven Jura metals, four Meuse metals, and nine small sites, three without any pattern."""
    jura, meuse = load("jura"), sre.datasets.meuse()
    for metal in ("Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn"):
        yield pd.DataFrame({"x": jura["Xloc"], "y": jura["Yloc"], "z": jura[metal]})
    for metal in ("cadmium", "copper", "lead", "zinc"):
        yield pd.DataFrame({"x": meuse["x"], "y": meuse["y"], "z": meuse[metal]})
    random = np.random.default_rng(0)
    for strength in 3 * [0, 0.4, 0.8]:
        xy = random.uniform(size=(60, 2))
        logs = strength * synthetic_field(random, xy, 1, 0.2) + random.normal(0, 0.4, len(xy))
        yield pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": np.exp(logs)})


def main() -> None:
    """Print the change in per cent. Below zero, the short cut flatters a model."""
    changes: dict[str, list[float]] = {name: [] for name in MODELS}
    for survey in surveys():
        for name, model in MODELS.items():
            with quiet():
                fit = model(survey)
                warm, cold = (validate(fit, 10, warm=is_warm).crps for is_warm in (True, False))
            changes[name].append(100 * (warm / cold - 1))
    table = pd.DataFrame(changes)
    print(table.round(2).to_string(), table.agg(["mean", "min", "max"]).T.round(2), sep="\n")


if __name__ == "__main__":
    main()
