"""fit.smooth(): values and slopes of one smooth."""

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from spatialreg_env.errors import DataError, OptionError, PredictionWarning
from tests.support import quiet

AT = pd.DataFrame({"dist": [0.05, 0.2, 0.5], "elev": [7.0, 8, 9]}, index=list("cab"))


def slope_of_predictions(fit, name, derivative, step=1e-3):
    below, centre, above = (
        fit.predict(AT.assign(**{name: AT[name] + side * step}), scale="link")["mean"]
        for side in (-1, 0, 1)
    )
    return (
        (above - below) / (2 * step) if derivative == 1 else (above - 2 * centre + below) / step**2
    )


def test_values_and_slopes_are_those_of_mgcv(meuse):
    # mgcv 1.8.41: predict(gam(log(zinc) ~ s(dist) + elev, method = "REML"), at, "terms", TRUE)
    fit = sre.gam("log(zinc) ~ s(dist) + elev", meuse)
    values = fit.smooth("s(dist)", AT)
    assert list(values.index) == list("cab")
    np.testing.assert_allclose(values["estimate"], [0.53119, -0.151267, -0.377511], rtol=1e-3)
    np.testing.assert_allclose(values["se"], [0.0419947, 0.0466859, 0.0756129], rtol=1e-3)
    slopes = fit.smooth("s(dist)", AT.dist, derivative=1)["estimate"]
    np.testing.assert_allclose(slopes, [-5.29616, -3.51974, 0.836625], rtol=1e-2)


def test_each_row_takes_the_curve_of_its_level(meuse):
    # mgcv 1.8.41: the same for gam(log(zinc) ~ f + s(dist, by = f, k = 5)).
    fit = sre.gam("log(zinc) ~ f + s(dist, by=f, k=5)", meuse.assign(f=meuse.ffreq.astype(str)))
    at = pd.DataFrame({"dist": 0.3, "f": ["1", "2", "3"]})
    expected = [[-0.540169, 0.0633031], [-0.349578, 0.0807849], [-0.135733, 0.0296816]]
    for name in ("s(dist):f", "s(dist,by=f)", "s(dist, by=f, k=5)"):
        np.testing.assert_allclose(fit.smooth(name, at)[["estimate", "se"]], expected, rtol=1e-3)
    assert fit.smooth("s(dist):f[2]", 0.3)["estimate"].item() == pytest.approx(-0.349578, rel=1e-3)
    assert fit.smooth("s(dist):f").index.names == ["f", "dist"]
    with pytest.raises(DataError, match="no column f"):
        fit.smooth("s(dist):f", AT)
    with pytest.raises(DataError, match="never saw"):
        fit.smooth("s(dist):f", at.assign(f="4"))


@pytest.mark.parametrize(
    ("term", "derivative"),
    [("s(dist, bs='cr')", 2), ("s(sqrt(dist))", 2), ("s(dist, by=elev)", 1), ("s(dist, elev)", 1)],
)
def test_slopes_are_those_of_the_predictions(meuse, term, derivative):
    fit = sre.gam(f"zinc ~ {term}", meuse, family="gamma")
    found = fit.smooth(term, AT, derivative=derivative, along="dist")["estimate"]
    np.testing.assert_allclose(found, slope_of_predictions(fit, "dist", derivative), rtol=3e-3)


@pytest.mark.parametrize(("factor", "origin"), [(1e-9, 0), (1e3, 5e6)])
@pytest.mark.parametrize("derivative", [1, 2])
def test_slopes_do_not_depend_on_units(meuse, factor, origin, derivative):
    plain = sre.gam("log(zinc) ~ s(dist)", meuse).smooth("s(dist)", AT, derivative=derivative)
    fit = sre.gam("log(zinc) ~ s(dist)", meuse.assign(dist=origin + factor * meuse.dist))
    moved = fit.smooth("s(dist)", origin + factor * AT.dist, derivative=derivative)
    np.testing.assert_allclose(moved * factor**derivative, plain, rtol=1e-3)


def test_a_straight_smooth_has_the_slope_and_error_of_the_line():
    data = pd.DataFrame({"a": np.repeat(np.arange(12.0), 2), "z": np.tile([-1.0, 1], 12)})
    data["z"] += 0.5 * data.a
    slope = sre.gam("z ~ s(a)", data).smooth("s(a)", 3, derivative=1, interval=0.9).iloc[0]
    line = sre.lm("z ~ a", data)
    np.testing.assert_allclose(slope, [0.5, line.bse["a"], *line.conf_int(0.1).loc["a"]], rtol=1e-3)


def test_a_slope_along_a_transform_follows_the_chain_rule(meuse):
    fit = sre.gam("log(zinc) ~ s(sqrt(dist))", meuse)
    at = np.array([1e-5, 0.1, 0.6])
    by_root = fit.smooth("s(sqrt(dist))", at, derivative=1, along="sqrt(dist)")
    by_column = fit.smooth("s(sqrt(dist))", at, derivative=1)
    np.testing.assert_allclose(by_column, by_root.div(2 * np.sqrt(at), axis=0), rtol=1e-2)
    with pytest.warns(PredictionWarning, match="no finite slope"):
        assert fit.smooth("s(sqrt(dist))", 0, derivative=1).isna().all(axis=None)


def test_the_grid_is_even_and_is_the_index(meuse):
    fit = sre.gam("log(zinc) ~ s(dist) + te(x, y)", meuse)
    curve = fit.smooth("s(dist)")
    np.testing.assert_allclose(curve.index, np.linspace(0, meuse.dist.max(), 100))
    np.testing.assert_allclose(curve, fit.smooth("s(dist)", curve.index))
    surface = fit.smooth("te(x,y)", derivative=1, along="y")
    with quiet():
        again = fit.smooth("te(x, y)", surface.index.to_frame(), derivative=1, along="y")
    pd.testing.assert_frame_equal(surface, again)
    from_geometry = fit.smooth("te(x, y)", meuse[["geometry"]])["estimate"]
    total = fit.params["Intercept"] + from_geometry + fit.smooth("s(dist)", meuse)["estimate"]
    np.testing.assert_allclose(total, fit.fittedvalues)


def test_doubtful_rows_and_requests(meuse):
    fit = sre.gam("log(zinc) ~ s(dist) + s(x, y)", meuse)
    with pytest.warns(PredictionWarning, match="missing values"):
        assert fit.smooth("s(dist)", [0.1, np.nan])["se"].isna().tolist() == [False, True]
    with pytest.warns(PredictionWarning, match="Extrapolating"):
        fit.smooth("s(dist)", [5])
    for term, options, cause in [
        ("s(dst)", {}, r"Its smooths are: s\(dist\), s\(x, y\)"),
        ("s(x, y)", {"derivative": 1}, "along='x'"),
        ("s(x, y)", {"derivative": 1, "along": "dist"}, "Choose from: x, y"),
        ("s(x, y)", {"derivative": 2, "along": "x"}, "infinite"),
        ("s(dist)", {"derivative": 3}, "0, 1 or 2"),
    ]:
        with pytest.raises(OptionError, match=cause):
            fit.smooth(term, **options)
    with pytest.raises(OptionError, match="has no smooth"):
        sre.lm("zinc ~ dist", meuse).smooth("s(dist)")
