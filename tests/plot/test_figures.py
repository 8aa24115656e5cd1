"""What the figures show."""

import numpy as np
import pytest
import shapely
from matplotlib.text import Text

import spatialreg_env as sre
from spatialreg_env.errors import OptionError
from tests.support import synthetic_survey


def texts(figure):
    figure.canvas.draw()
    return [text.get_text() for text in figure.findobj(Text)]


@pytest.fixture
def kriged(meuse):
    return sre.krige_residuals(sre.lm("log(zinc) ~ 1", meuse))


def test_a_map_has_units_samples_and_the_limit(kriged, meuse):
    figure = sre.plot.map(sre.predict_map(kriged, sre.datasets.meuse_grid(), limit=500))
    for label in ("zinc (mg/kg)", "Northing (m)", "Mean at the limit, 500 mg/kg"):
        assert label in texts(figure)
    ax = figure.axes[0]
    contour, below, above = ax.collections
    assert list(contour.levels) == [500]
    assert (len(below.get_offsets()), len(above.get_offsets())) == (
        (meuse.zinc <= 500).sum(),
        (meuse.zinc > 500).sum(),
    )
    assert ax.images[0].get_cmap().name == "viridis"


@pytest.mark.parametrize(
    "box", [(178_500, 330_000, 181_500, 333_500), (179_000, 330_000, 181_500, 330_700)]
)
@pytest.mark.filterwarnings("ignore:Extrapolating")
def test_no_colour_outside_the_boundary_and_nothing_cut_off(kriged, box):
    area = shapely.box(*box).difference(shapely.Point(180_000, 330_400).buffer(280))
    risk = sre.predict_map(kriged, sre.grid(area, cell=250, crs=28992), limit=1e4)
    figure = sre.plot.map(risk, samples=False)
    figure.canvas.draw()
    pixels, ax = np.asarray(figure.canvas.buffer_rgba()).astype(int), figure.axes[0]
    rows, columns = np.nonzero(np.ptp(pixels[..., :3], axis=-1) > 40)
    x, y = ax.transData.inverted().transform(np.column_stack([columns, len(pixels) - rows])).T
    on_map = x < ax.get_xlim()[1]
    assert on_map.sum() > 10_000
    assert shapely.contains_xy(area.buffer(25), x[on_map], y[on_map]).all()
    for edge in (pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]):
        assert (edge == 255).all()


def test_probabilities_always_run_from_0_to_1(kriged):
    cells = sre.datasets.meuse_grid()
    assert sre.plot.map(sre.predict_map(kriged, cells, limit=3000), "p_exceed").axes[0].images[
        0
    ].get_clim() == (0, 1)
    with pytest.raises(OptionError, match="Pass limit="):
        sre.plot.map(sre.predict_map(kriged, cells), "p_exceed")


def test_a_partial_effect_is_the_fitted_curve(meuse):
    fit = sre.gam("log(zinc) ~ s(dist) + elev + I(elev^2)", meuse)
    for ax, name in zip(fit.plot().axes, ["dist", "elev"], strict=True):
        x, curve = ax.lines[0].get_data()
        predicted = fit.predict(meuse.iloc[[0] * len(x)].assign(**{name: x}), scale="link")["mean"]
        np.testing.assert_allclose(np.diff(curve), np.diff(predicted), atol=1e-9)


@pytest.mark.parametrize("family", ["gamma", "binomial"])
def test_every_kind_of_term_has_a_panel_and_names_stay_text(family):
    data = synthetic_survey(0, family, n=600, groups=200).rename(columns={"b": "$b_^$"})
    fit = sre.gamm(
        "z ~ te(x, y, k=3) + s(a, k=4, by=C(w)) + C(w) * `$b_^$` + (1 | g)", data, family=family
    )
    titles = [ax.get_title() for ax in fit.plot("effects").axes if ax.get_xlabel()]
    assert [title[:4] for title in titles] == [
        "te(x",
        "s(a)",
        "s(a)",
        "s(a)",
        "w\nat",
        r"\$b_",
        "Rand",
    ]
    assert "Shape, with a 95 % band" in texts(fit.plot("residuals"))
    assert r"\$b_^\$" in texts(fit.plot())


def test_the_variogram_shows_bins_and_model(kriged):
    ax = kriged.plot().axes[0]
    np.testing.assert_allclose(
        ax.collections[0].get_offsets(), kriged.variogram.table[["distance", "gamma"]]
    )
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(y, kriged.model(x))


def test_a_reprojected_map_keeps_its_samples_and_outline(kriged, meuse):
    risk = sre.predict_map(kriged, sre.datasets.meuse_grid()).rio.reproject(4326)
    ax = sre.plot.map(risk).axes[0]
    np.testing.assert_allclose(
        ax.collections[0].get_offsets(), meuse.to_crs(4326).get_coordinates()
    )
    np.testing.assert_allclose(
        ax.patches[0].get_path().get_extents().extents, risk.rio.bounds(), atol=2e-3
    )
