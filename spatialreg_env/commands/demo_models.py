"""The first part of the demo: five models of the Meuse zinc, fitted one by one."""

import io
import textwrap

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

from spatialreg_env._common import WIDTH, p_text, paragraphs, text_table
from spatialreg_env._parallel import recorded
from spatialreg_env.data import datasets
from spatialreg_env.geostat.kriging import krige_residuals
from spatialreg_env.lattice.autocorrelation import moran
from spatialreg_env.lattice.weights import spatial_weights
from spatialreg_env.regression.models import gam, gamm, glm, glmm, lm
from spatialreg_env.validation.comparison import compare

LIMIT = 500.0


def show_models() -> tuple[str, dict[str, bytes]]:
    """The text about the five models, and the pictures of the last by name."""
    # This runs in a process of its own, which must open no window either.
    matplotlib.use("agg")
    # What the steps warn of is in the notes that they print.
    with recorded():
        text, figures = _analyse()
        return text, {name: as_png(figure) for name, figure in figures.items()}


def _analyse() -> tuple[str, dict[str, Figure]]:
    soil = datasets.meuse()
    weights = spatial_weights(soil, "delaunay", style="W")
    fits = {
        "LM": lm("zinc ~ dist", soil),
        "GLM": glm("zinc ~ dist", soil, family="gamma"),
        "GLMM": glmm("zinc ~ dist + (1 | ffreq)", soil, family="gamma"),
        "GAM": gam("zinc ~ s(dist)", soil, family="gamma"),
        "GAMM": gamm("zinc ~ s(dist) + (1 | ffreq)", soil, family="gamma"),
    }
    fit = fits["GAMM"]
    kriged = krige_residuals(fit)
    scores = compare({**fits, "GAMM, kriged": kriged}, w=weights, limit=LIMIT)
    text = paragraphs(
        section(
            "Five models, and the last with its residuals kriged",
            "\n".join(f"{name:5} {model.family:9} {model.formula}" for name, model in fits.items()),
            _comparison(scores),
            textwrap.fill(
                "RMSE and CRPS are in mg/kg, and Moran's I is that of the residuals. The last "
                "three columns come from ten-fold cross-validation: lower is better, and 90 % "
                "intervals should cover 90 %.",
                WIDTH,
            ),
        ),
        section("The additive mixed model", fit.summary(), fit.check(), moran(fit, weights)),
        section(
            "Kriging its residuals",
            kriged,
            textwrap.fill(
                "The checks above concern the regression alone, whose residuals still hold the "
                "spatial pattern. Once the variogram accounts for that, their Moran's I is "
                f"{moran(kriged, weights).statistic:.2f}.",
                WIDTH,
            ),
        ),
    )
    return text, {
        "effects": fit.plot("effects"),
        "residuals": fit.plot("residuals"),
        "variogram": kriged.plot(),
    }


def _comparison(table: pd.DataFrame) -> str:
    rows = [
        [
            str(name),
            "" if np.isnan(row["aic"]) else f"{row['aic']:.1f}",
            f"{np.sqrt(row['mse']):.0f}",
            f"{row['moran']:.3f}",
            p_text(row["moran_p"]),
            f"{np.sqrt(row['cv_mse']):.0f}",
            f"{row['cv_crps']:.0f}",
            f"{row['cv_coverage']:.0%}",
        ]
        for name, row in table.iterrows()
    ]
    return text_table(
        ["Model", "AIC", "RMSE", "Moran's I", "p-value", "CV RMSE", "CRPS", "coverage"], rows
    )


def section(title: str, *parts: object) -> str:
    """An underlined title, and the parts as paragraphs."""
    return f"{title}\n{'=' * len(title)}\n{paragraphs(*map(str, parts))}"


def as_png(figure: Figure) -> bytes:
    """A figure as the bytes of a picture. The figure is closed."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=150)
    pyplot.close(figure)
    return picture.getvalue()
