"""A fit does not depend on row order, units, the origin of coordinates, or dtypes."""

import geopandas
import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from tests.support import load, quiet

MODELS = [
    ("lm", "log(zinc) ~ x * y + I(x^2) + I(y^2) + C(ffreq)", {}),
    ("glm", "zinc ~ x + y + dist", {"family": "gamma", "link": "identity"}),
    ("glm", "zinc ~ x + elev", {"family": "gamma", "link": "inverse"}),
    ("glmm", "log(zinc) ~ y + dist + (y | ffreq)", {}),
    ("glmm", "zinc ~ x + y + (1 | ffreq)", {"family": "gamma"}),
    ("glmm", "zinc ~ x + y + (1 | soil)", {"family": "inverse_gaussian", "method": "pql"}),
    ("gam", "zinc ~ s(x, y) + s(dist)", {"family": "gamma"}),
    ("gam", "zinc ~ s(x, y, k=10)", {"method": "gcv"}),
    ("gam", "zinc ~ te(x, y) + s(elev, bs='cr')", {"family": "inverse_gaussian", "method": "ml"}),
    ("gamm", "zinc ~ s(y) + s(dist) + (1 | ffreq)", {"family": "gamma", "method": "pql"}),
]
CHANGES = {
    "row order": (lambda d: d.sample(frac=1, random_state=0), 1),
    "origin": (lambda d: d.assign(x=d.x + 500_000, y=d.y + 9_000_000), 1),
    "kilometres": (lambda d: d.assign(x=d.x / 1000, y=d.y / 1000), 1),
    "covariate units": (lambda d: d.assign(dist=d.dist * 1e-9, elev=d.elev * 1e7), 1),
    "tiny response": (lambda d: d.assign(zinc=d.zinc * 1e-9), 1e-9),
    "huge response": (lambda d: d.assign(zinc=d.zinc * 1e6), 1e6),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(("door", "formula", "options"), MODELS)
@pytest.mark.filterwarnings("ignore:The mean is negative")
def test_same_fit(door, formula, options, change):
    data, (alter, factor) = load("meuse"), CHANGES[change]
    before = getattr(sre, door)(formula, data, **options)
    after = getattr(sre, door)(formula, alter(data), **options)
    expected = before.predict(limit=500, interval=0.9) * ([factor] * 5 + [1])
    predicted = after.predict(limit=500 * factor, interval=0.9).sort_index()
    np.testing.assert_allclose(predicted, expected, rtol=1e-4, atol=1e-7 * min(factor, 1))
    assert after.edf == pytest.approx(before.edf, rel=1e-5)


def test_knots_of_a_large_smooth_do_not_depend_on_row_order():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.uniform(size=(2500, 3)), columns=["x", "y", "z"])
    data["z"] += np.sin(6 * data.x) * data.y
    first, second = (sre.gam("z ~ s(x, y)", rows).fittedvalues for rows in (data, data[::-1]))
    np.testing.assert_allclose(first, second.sort_index(), atol=1e-7)


@pytest.mark.parametrize(
    "alter",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype({"ffreq": "category", "kind": "category", "soil": float}),
        lambda d: d.astype({"ffreq": str, "limed": "boolean"}),
        lambda d: d.astype({"kind": pd.CategoricalDtype(["high", "unused", "low"])}),
        lambda d: d.set_axis([7] * len(d)),
        lambda d: d.set_index(["soil", "x"], drop=False),
    ],
)
def test_dtypes_and_indexes_do_not_matter(alter):
    data = load("meuse").assign(
        limed=lambda d: d.lime == 1, kind=lambda d: np.where(d.elev > 8, "high", "low")
    )
    formula = "zinc ~ s(om, k=5) + limed + kind + C(soil) + (1 | ffreq)"
    with quiet():
        plain, other = (sre.gamm(formula, d, family="gamma") for d in (data, alter(data)))
        np.testing.assert_allclose(other.predict(data), plain.predict(alter(data)), rtol=1e-8)
    pd.testing.assert_series_equal(plain.params, other.params)
    assert other.fittedvalues.index.equals(alter(data).index)


@pytest.mark.parametrize("as_points", [False, True])
def test_a_trend_in_longitude_has_no_step_at_180_degrees(as_points):
    random = np.random.default_rng(0)
    east, lat = random.uniform(-1, 1, size=(2, 60))
    z = 5 + 2 * east + random.normal(0, 0.1, 60)
    data = pd.DataFrame({"lon": east - 180 * np.sign(east), "lat": lat, "z": z})
    places = {"coords": ("lon", "lat"), "crs": 4326}
    if as_points:
        points = geopandas.points_from_xy(data.lon, data.lat)
        data, places = geopandas.GeoDataFrame(data, geometry=points, crs=4326), {}
    fit = sre.lm("z ~ lon", data, **places)
    line = np.polyfit(east, z, 1)
    assert fit.params["lon"] == pytest.approx(line[0])
    np.testing.assert_allclose(fit.predict()["mean"], np.polyval(line, east))
    for side in (east < 0, east > 0):
        np.testing.assert_allclose(fit.predict(data[side])["mean"], np.polyval(line, east[side]))
