"""Grids and the hot spots that they hit, against geometry and simulation."""

import geopandas
import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning, OptionError, TooLargeError
from spatialreg_env.sampling.survey_gaps import survey_gaps


def test_circles_agree_with_geometry():
    # Circles that do not overlap cover their own area of each cell.
    assert sre.hotspot_spacing(10, probability=0.5) == pytest.approx(np.sqrt(200 * np.pi))
    # Those that do lose a segment to each neighbour.
    for kind, neighbours, cell in (("square", 4, 1), ("triangular", 6, np.sqrt(3) / 2)):
        reach = 10 / sre.hotspot_spacing(10, kind=kind)
        segment = reach**2 * np.arccos(0.5 / reach) - 0.5 * np.sqrt(reach**2 - 0.25)
        assert (np.pi * reach**2 - neighbours * segment) / cell == pytest.approx(0.95)
    for kind, sure in (("square", np.sqrt(2)), ("triangular", np.sqrt(3))):
        spacing = sre.hotspot_spacing(1, probability=1 - 1e-10, kind=kind)
        assert spacing == pytest.approx(sure, rel=1e-4)


@pytest.mark.parametrize("kind", ["square", "triangular"])
@pytest.mark.parametrize(("ratio", "probability"), [(0.5, 0.95), (0.2, 0.7), (0.1, 0.9)])
def test_ellipses_thrown_at_the_grid_are_hit_as_often_as_stated(kind, ratio, probability):
    spacing = sre.hotspot_spacing(1, probability=probability, kind=kind, ratio=ratio)
    steps = spacing * np.array([1, 1j if kind == "square" else np.exp(1j * np.pi / 3)])
    random, throws = np.random.default_rng(0), 20_000
    nodes = np.mgrid[-3:5, -3:5].reshape(2, -1).T @ steps
    centres = random.uniform(size=(throws, 1, 2)) @ steps
    offsets = (nodes - centres) * np.exp(1j * random.uniform(0, np.pi, (throws, 1)))
    hits = (offsets.real**2 + (offsets.imag / ratio) ** 2 <= 1).any(axis=1)
    error = np.sqrt(probability * (1 - probability) / throws)
    assert hits.mean() == pytest.approx(probability, abs=3 * error)


@pytest.mark.parametrize("options", [{"ratio": 2}, {"probability": 95}, {"kind": "hexagon"}])
def test_bad_options(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        sre.hotspot_spacing(10, **options)


@pytest.mark.parametrize("n", [7, 200])
def test_a_triangular_design_is_equilateral(n):
    area = sre.datasets.meuse_area()
    points = sre.sampling_design(area, n, kind="triangular", seed=1)
    assert len(points) == n
    assert points.within(area.union_all()).all()
    xy = points[["x", "y"]].to_numpy()
    distances = KDTree(xy).query(xy, n)[0][:, 1:]
    squared = (distances / distances.min()) ** 2
    # Squared distances in a triangular lattice are a² + ab + b², which is never 2 more than 3k.
    np.testing.assert_allclose(squared, squared.round(), atol=1e-6)
    assert not (squared.round() % 3 == 2).any()


def strip_design(n=None, **options):
    strip = geopandas.GeoSeries([shapely.box(5e5, 5e6, 5e5 + 1000, 5e6 + 25)], crs=32632)
    return sre.sampling_design(strip, n, **options).get_coordinates().to_numpy() - [5e5, 5e6]


@pytest.mark.parametrize("kind", ["square", "systematic", "triangular"])
@pytest.mark.parametrize("ratio", [1, 0.3])
def test_a_spacing_keeps_its_promise_for_hot_spots_along_a_narrow_site(kind, ratio):
    spacing, hits = sre.hotspot_spacing(10, kind=kind, ratio=ratio), []
    centres = np.random.default_rng(0).uniform([10, 10], [990, 15], (500, 2))
    for seed in range(60):
        xy = strip_design(kind=kind, spacing=spacing, seed=seed)
        assert KDTree(xy).query(xy, 2)[0][:, 1].min() == pytest.approx(spacing)
        hits.append((KDTree(xy / [1, ratio]).query(centres / [1, ratio])[0] <= 10).mean())
    assert np.mean(hits) == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize("seed", range(8))
def test_a_grid_of_n_points_is_not_stretched_to_fit_a_narrow_site(seed):
    xy = strip_design(78, kind="triangular", seed=seed)
    assert len(xy) == 78
    assert KDTree(xy).query(xy, 2)[0][:, 1].min() == pytest.approx(19.24, rel=0.051)


def test_a_grid_that_must_be_stretched_says_so(monkeypatch):
    monkeypatch.setattr("spatialreg_env.sampling.layouts._STARTS", 12)
    with pytest.warns(DataWarning, match="give spacing="):
        assert len(strip_design(78, kind="triangular", seed=6)) == 78


def test_a_spacing_is_in_metres_on_a_boundary_in_degrees():
    area = sre.datasets.meuse_area()
    points = sre.sampling_design(area.to_crs(4326), kind="square", spacing=200, seed=0)
    xy = points.to_crs(area.crs).get_coordinates()
    assert np.median(KDTree(xy).query(xy, 2)[0][:, 1]) == pytest.approx(200, rel=0.001)
    assert list(points["id"]) == list(range(1, len(xy) + 1))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, OptionError, "either n"),
        ({"n": 5, "spacing": 9}, OptionError, "either n"),
        ({"spacing": 9, "kind": "coverage"}, OptionError, "for a grid"),
        ({"spacing": 0}, OptionError, "above 0"),
        ({"spacing": 1e-200}, TooLargeError, "100,000"),
        ({"spacing": 1e6}, DataError, "smaller spacing"),
    ],
)
def test_bad_spacings(options, error, message):
    with pytest.raises(error, match=message):
        strip_design(**{"kind": "square", "seed": 0, **options})


@pytest.mark.parametrize("shapes", [[], [None], [shapely.Polygon()]])
def test_an_empty_zone_is_called_empty(shapes):
    zone = geopandas.GeoDataFrame(geometry=shapes, crs=28992)
    with pytest.raises(DataError, match="boundary is empty"):
        sre.sampling_design(zone, 20, existing=sre.datasets.meuse())


def test_gaps_of_a_grid_are_those_it_was_designed_for():
    corner = np.array([500_000, 5_000_000])
    places = corner + sre.hotspot_spacing(10) * np.mgrid[:20, :20].reshape(2, -1).T
    gaps = survey_gaps(places, shapely.box(*places[0], *places[-1]))
    assert gaps.largest_radius == pytest.approx(sre.hotspot_spacing(10) / np.sqrt(2))
    assert gaps.hit_radius == pytest.approx(10, rel=0.005)


@pytest.mark.parametrize(
    ("places", "radius"),
    [([[0, 0]], 5), ([[0, 0], [0, 0], [4, 0]], np.sqrt(13)), ([[0, 0], [2, 0], [4, 0]], 10**0.5)],
)
def test_gaps_of_one_sample_or_a_line(places, radius):
    assert survey_gaps(places, shapely.box(0, 0, 4, 3)).largest_radius == pytest.approx(radius)


@pytest.mark.parametrize("seed", range(4))
def test_gaps_agree_with_a_fine_search_in_an_outline_with_a_hole_and_an_island(seed):
    outline = shapely.box(0, 0, 10, 6) - shapely.box(2, 2, 7, 4) | shapely.box(11, 0, 12, 6)
    places = np.random.default_rng(seed).uniform([-1, -1], [13, 7], (60, 2))
    trials = np.mgrid[:601, :301].reshape(2, -1).T / 50
    clearance = KDTree(places).query(trials[shapely.intersects_xy(outline, *trials.T)])[0]
    gaps = survey_gaps(places, outline)
    assert clearance.max() - 1e-9 <= gaps.largest_radius <= clearance.max() + 0.015
    assert outline.distance(shapely.Point(gaps.centre)) < 1e-9
    assert np.hypot(*(places - gaps.centre).T).min() == pytest.approx(gaps.largest_radius)
    assert (clearance <= gaps.hit_radius).mean() == pytest.approx(0.95, abs=0.004)


def test_gaps_need_samples_and_an_area():
    with pytest.raises(DataError, match="at least one sample"):
        survey_gaps(np.empty((0, 2)), shapely.box(0, 0, 1, 1))
    with pytest.raises(DataError, match="no area"):
        survey_gaps([[0, 0]], shapely.LineString([(0, 0), (1, 1)]))
