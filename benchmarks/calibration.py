"""Coverage of prediction intervals on synthetic surveys: the table in docs/prediction.md.

Run from the project's root: python -m benchmarks.calibration
"""

import numpy as np
import pandas as pd

import spatialreg_env as sre
from tests.support import CALIBRATION_FORMULAS, calibration_survey, quiet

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
    table = pd.concat(tables)
    inside, above = table["z"].between(table["lower"], table["upper"]), table["z"] > table["upper"]
    return f"{100 * inside.mean():.1f} ({100 * above.mean():.1f})"


if __name__ == "__main__":
    print("| Family, link |", " | ".join(door.upper() for door in CALIBRATION_FORMULAS), "|")
    pairs = [(f, link) for f in ("gamma", "inverse_gaussian") for link in ("log", "identity")]
    with quiet():
        for family, link in [("gaussian", "identity"), *pairs]:
            cells = [shares(door, family, link) for door in CALIBRATION_FORMULAS]
            print(f"| {family}, {link} |", " | ".join(cells), "|", flush=True)
