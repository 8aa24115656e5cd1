"""Draw the README's picture from the README's own model: python -m tools.readme_picture."""

import warnings
from pathlib import Path

from matplotlib.figure import Figure

import spatialreg_env as sre
from tools.vignettes import save_small

PICTURE = Path(__file__).parent.parent / "docs/zinc.png"


def main() -> None:
    """A few cells lie further from the river than any sample, which is no news here."""
    fit = sre.bayes_krige("zinc ~ sqrt(dist)", sre.datasets.meuse())
    with warnings.catch_warnings(action="ignore", category=sre.errors.PredictionWarning):
        risk = sre.predict_map(fit, sre.datasets.meuse_grid(), limit=500)
    figure = Figure(figsize=(9.6, 5), layout="constrained")
    left, right = figure.subplots(1, 2)
    sre.plot.map(risk, "mean", log=True, ax=left)
    sre.plot.map(risk, "p_exceed", ax=right)
    save_small(figure, PICTURE)


if __name__ == "__main__":
    main()
