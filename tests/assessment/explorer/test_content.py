"""What the report's map is given, apart from any browser."""

import base64
import json
import re

import numpy as np
import pytest
import shapely
from pyproj import CRS, Geod, Transformer
from scipy import special

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.assessment.report.explorer import content, scales
from spatialreg_env.assessment.report.explorer.fragment import explorer
from spatialreg_env.assessment.report.explorer.ladder import SCORE_STEP, ladder_of
from spatialreg_env.assessment.report.explorer.plane import Plane
from tests.assessment.explorer.reader import MARKUP
from tests.support import quiet, synthetic_site


def unpacked(text, dtype):
    return np.frombuffer(base64.b64decode(text), dtype)


@pytest.mark.parametrize(
    ("fitter", "formula", "options", "shift"),
    [
        (sre.bayes_krige, "Cd ~ 1", {"coords": ("x", "y")}, 0),
        (sre.glm, "Cd ~ x + y", {"family": "gamma", "link": "log"}, 0),
        (sre.lm, "Cd ~ x + y", {}, -1),
    ],
)
def test_the_ladder_follows_any_model(fitter, formula, options, shift):
    data, new = synthetic_site(n=30), synthetic_site(seed=1, n=150)
    data["Cd"] += shift
    lowest = scales.lowest_limit(data["Cd"].to_numpy(), None)
    with quiet():
        fit = fitter(formula, data, **options)
        ends = fit.predict(new, interval=0.9)
        distribution = unwrap(fit).distribution(new, for_samples=True)
        ladder = ladder_of(distribution, *ends[["lower", "upper"]].to_numpy().T, lowest)
        stretch = ladder.stretch
        for limit in lowest + np.array([0.01, 0.2, 0.45, 0.9, 2, 50]):
            rungs = (np.log(limit - stretch.origin) - stretch.centre) / stretch.half_width
            cells = zip(rungs, SCORE_STEP * ladder.scores.T, strict=True)
            chances = special.ndtr([np.interp(rung, ladder.rungs, own) for rung, own in cells])
            error = np.abs(chances - fit.predict(new, limit=limit)["p_exceed"]).max()
            assert error <= ladder.error + 0.001 < 0.006


@pytest.mark.parametrize(
    ("code", "longitude", "latitude", "turn"),
    [
        (32614, -97, 20, 1),  # The north of a UTM zone is near enough.
        (2263, -74, 40.7, 1),  # It is in feet.
        (2053, 29.2, -26, 0.01),  # Its axes point west and south.
        (3031, 120, -72, 0.01),  # It is about the South Pole.
        ("ESRI:54008", 100, 55, 0.01),  # It keeps areas, and shears.
    ],
)
def test_north_is_up_and_lengths_are_true(code, longitude, latitude, turn):
    crs = CRS(code)
    ends = Geod(ellps="WGS84").fwd([longitude] * 3, [latitude] * 3, [0, 0, 90], [0, 100, 100])[:2]
    xy = np.column_stack(Transformer.from_crs(4326, crs, always_xy=True).transform(*ends))
    plane = Plane.around(shapely.Point(xy[0]).buffer(500), crs)
    metres = plane.length * {"m": 1, "ft": 0.3048}[plane.unit]
    np.testing.assert_allclose(metres * plane.points(xy[1:]), [[0, 100], [100, 0]], atol=2 * turn)


@pytest.mark.parametrize(
    ("crs", "unit"), [(None, None), (CRS('LOCAL_CS["site",UNIT["metre",1]]'), "m")]
)
def test_a_local_grid_keeps_its_axes_and_claims_no_north(crs, unit):
    plane = Plane.around(shapely.box(0, 0, 30, 40), crs)
    assert (plane.unit, plane.has_north) == (unit, False)
    np.testing.assert_allclose(plane.length * plane.points(np.array([[30, 40]])), [[15, 20]])


def test_a_large_map_is_thinned_to_its_highest_and_says_so(site, samples, monkeypatch):
    for name, most in {"MOST_CELLS": 100, "MOST_SAMPLES": 10, "MOST_CORNERS": 30}.items():
        monkeypatch.setattr(content, name, most)
    risk = site[MARKUP].map
    (shown,) = content.content(unwrap(site[MARKUP]))["contaminants"]
    blocks = {"x": 4, "y": 4}
    highest = risk["mean"].coarsen(blocks).max().to_numpy().ravel()
    is_grey = risk["untrusted"].coarsen(blocks).max().to_numpy().ravel() == 1
    assert unpacked(shown["cells"]["grey"], "<i4").tolist() == np.flatnonzero(is_grey).tolist()
    means = unpacked(shown["cells"]["floats"]["mean"], "<f4")
    np.testing.assert_allclose(means, highest[~is_grey], rtol=1e-6)
    assert {mark["label"] for mark in shown["samples"]} > set(samples[MARKUP].nlargest(5).index)
    assert sum(len(ring) for rings in shown["outlines"][0].values() for ring in rings) <= 2 * 30
    for phrase in ("highest of 4 by 4 cells", "Only 10 of the 60 samples", "are simplified"):
        assert phrase in " ".join(shown["notes"])


def test_each_sample_is_in_its_own_layer(cored, cores):
    (shown,) = content.content(unwrap(cored))["contaminants"]
    layers = cores["top"].map({0: [0], 0.5: [1], 1: [2]}).tolist()
    assert [mark["layers"] for mark in shown["samples"]] == layers
    assert len(shown["outlines"]) == len(shown["layers"]) == 3


def test_the_fragment_is_small_and_closed_and_credits_leaflet(site):
    html = explorer(unwrap(site)).html
    assert html.count("</script") == 3
    data = re.search(r'id="explorer-content">(.*?)</script>', html)[1]
    assert json.loads(data)["contaminants"][0]["name"] == MARKUP
    assert not re.search(r"url\(images|sourceMappingURL", html)
    assert "Vladimir Agafonkin" in html
    assert "Redistributions of source code must retain" in html
    # At this rate the 3103 cells of Meuse take under half a megabyte.
    assert len(data) < 150 * sum(int(risk["mean"].count()) for risk in site.map.values())
    assert len(html) - len(data) < 250_000


@pytest.mark.parametrize(
    ("values", "limit"),
    [([0, 0.02, 7], 500), ([113, 1839], 487.5), ([-310, -20, 45], 0), ([7.01, 7.03], None)],
)
def test_the_slider_spans_the_samples_and_stops_at_the_limit(values, limit):
    values = np.array(values, dtype=float)
    lowest = scales.lowest_limit(values, limit)
    stops = scales.slider_stops(values, limit, lowest)
    assert lowest < stops[0] <= values[values != 0].min()
    assert stops[-1] >= values.max()
    assert len(stops) >= 60
    assert limit is None or limit in stops
