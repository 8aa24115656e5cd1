"""Coverage of prediction intervals on synthetic surveys: the tables in docs/methods/regression.md.

Run from the project's root: python -m benchmarks.calibration
"""

import numpy as np
import pandas as pd

import spatialreg_env as sre
from tests.support import CALIBRATION_FORMULAS, calibration_survey, draw, quiet, synthetic_field

SURVEYS, SAMPLES, NEW = 400, 72, 100


def shares(door: str, family: str, link: str) -> str:
    """Percent of new samples inside the 90 % interval, and above it."""
    random, tables = np.random.default_rng(0), []
    for _ in range(SURVEYS):
        data = calibration_survey(random, door, family, link, SAMPLES + NEW)
        fit = getattr(sre, door)(
            CALIBRATION_FORMULAS[door], data[:SAMPLES], family=family, link=link
        )
        tables.append(fit.predict(data[SAMPLES:], interval=0.9).assign(z=data["z"]))
    return _summary(pd.concat(tables))


def kriged_shares(family: str, samples: int, model: str | None) -> str:
    """The same for kriged residuals, on an exponential field of variance 0.36 and range 0.2."""
    random, tables = np.random.default_rng(0), []
    for _ in range(SURVEYS // 2):
        data = pd.DataFrame(random.uniform(size=(samples + NEW, 3)), columns=["x", "y", "a"])
        mean = np.exp(1 + data["a"] + synthetic_field(random, data[["x", "y"]], 0.36, 0.2))
        if family == "gamma":
            data["z"], formula = draw(random, family, mean, 0.09), "z ~ a"
        else:
            data["z"], formula = mean * np.exp(random.normal(0, 0.3, len(data))), "log(z) ~ a"
        fit = sre.glm(formula, data[:samples], family=family, coords=("x", "y"))
        kriged = sre.krige_residuals(fit, model=model)
        tables.append(kriged.predict(data[samples:], interval=0.9).assign(z=data["z"]))
    return _summary(pd.concat(tables))


def _summary(table: pd.DataFrame) -> str:
    inside, above = table["z"].between(table["lower"], table["upper"]), table["z"] > table["upper"]
    return f"{100 * inside.mean():.1f} ({100 * above.mean():.1f})"


SMOOTHS_OF_NOISE = [
    ("s(a)", "gaussian"),
    ("s(a)", "gamma"),
    ("s(a, bs='cc')", "gaussian"),
    ("s(a, b)", "poisson"),
]


def pvalues_of_noise(term: str, family: str, surveys: int) -> np.ndarray:
    """The p-value of a smooth that has no effect, in each of many synthetic surveys."""
    random, pvalues = np.random.default_rng(13), []
    for _ in range(surveys):
        data = pd.DataFrame(random.uniform(size=(100, 2)), columns=["a", "b"])
        data["z"] = draw(random, family, np.full(100, 4.0), 0.3)
        pvalues.append(sre.gam(f"z ~ {term}", data, family=family).smooths["pvalue"].iloc[0])
    return np.array(pvalues)


if __name__ == "__main__":
    pairs = [(f, link) for f in ("gamma", "inverse_gaussian") for link in ("log", "identity")]
    with quiet():
        for family, link in [("gaussian", "identity"), *pairs]:
            cells = [shares(door, family, link) for door in CALIBRATION_FORMULAS]
            print(f"| {family}, {link} |", " | ".join(cells), "|", flush=True)
        for family, title in (("gaussian", "Gaussian of the log"), ("gamma", "Gamma")):
            for model in (None, "exponential"):
                cells = [kriged_shares(family, samples, model) for samples in (40, 72, 200)]
                print(f"| {title}, {model or 'automatic'} |", " | ".join(cells), "|", flush=True)
    for term, family in SMOOTHS_OF_NOISE:
        rate = (pvalues_of_noise(term, family, 400) < 0.05).mean()
        print(f"{term}, {family}: a smooth of noise is significant at 5 % in {rate:.1%}")
