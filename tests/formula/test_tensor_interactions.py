"""ti(), against mgcv 1.8-41."""

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from spatialreg_env.errors import FormulaError
from tests.support import load


# gam(formula, data = jura, method = "REML"), with high = factor(Co > 10): the total edf, the
# deviance, and predict(se.fit = TRUE) at the first row of the validation set.
@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("ti(Ni)", [4.0826, 17.0343, 4.28655, 0.0245072]),
        ("ti(Ni) + ti(Co) + ti(Ni, Co, k=c(4,6))", [6.31333, 16.6176, 4.28526, 0.0266357]),
        ("s(Ni) + s(Co) + ti(Ni, Co, bs='tp')", [5.73354, 16.6545, 4.27888, 0.0243028]),
        (
            "s(Xloc) + s(Yloc) + ti(Xloc, Yloc, bs=c('ps','cr'), k=6)",
            [27.3151, 18.5749, 3.83896, 0.0660892],
        ),
        (
            "s(Xloc) + s(Yloc) + ti(Xloc, Yloc, bs=c('cc','cr'))",
            [19.2333, 20.5558, 3.8701, 0.0628145],
        ),
        ("Ni + ti(Xloc, Yloc, by=Ni)", [8.16531, 16.6316, 4.14763, 0.030963]),
        ("high + s(Ni) + ti(Xloc, Yloc, by=high, k=4)", [13.5721, 13.065, 4.25427, 0.0431497]),
        ("ti(Ni) + ti(Xloc, Yloc) + ti(Xloc, Yloc, Ni, k=3)", [12.222, 13.5203, 4.2011, 0.0383947]),
    ],
)
def test_fits_and_predictions_are_those_of_mgcv(terms, expected):
    data, new = (load(name).eval("high = Co > 10") for name in ("jura", "jura_validation"))
    fit = sre.gam(f"log(Zn) ~ {terms}", data)
    first = fit.predict(new[:1], scale="link").iloc[0]
    assert [fit.edf, fit.deviance, first["mean"], first["se"]] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("options", ["bs='cr'", "bs='tp', k=4", "bs='ps', k=6"])
def test_on_a_full_grid_the_interaction_averages_to_zero_along_each_axis(options):
    a, b = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 1, 12), np.linspace(0, 1, 12)))
    interaction = np.sin(4 * (a - 0.5)) * (b - 0.5)
    noise = np.random.default_rng(0).normal(0, 0.02, len(a))
    fit = sre.gam(
        f"z ~ ti(a, b, {options})", pd.DataFrame({"a": a, "b": b, "z": interaction + noise})
    )
    effect = (fit.fittedvalues - fit.params["Intercept"]).to_numpy()
    for axis in (0, 1):
        np.testing.assert_allclose(effect.reshape(12, 12).mean(axis=axis), 0, atol=1e-9)
    np.testing.assert_allclose(effect, interaction, atol=0.04)


def test_an_interaction_of_three_is_drawn_at_a_low_and_a_high_value_of_the_third():
    fit = sre.gam("log(Zn) ~ ti(Xloc, Yloc, Ni, k=3)", load("jura"))
    assert fit.summary().smooths["max_edf"].to_dict() == {"ti(Xloc, Yloc, Ni)": 8}
    titles = "".join(ax.get_title() for ax in fit.plot("effects").axes)
    assert "at the 10th percentile of Ni" in titles
    assert "at the 90th percentile of Ni" in titles


def test_four_variables_are_refused():
    with pytest.raises(FormulaError, match="up to three"):
        sre.gam("Zn ~ ti(Xloc, Yloc, Ni, Co)", load("jura"))
