"""Sums of variogram models. tests/reference/nested_and_exact.R makes gstat's numbers."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import spatialreg_env as sre
from spatialreg_env import VariogramModel, spacetime
from spatialreg_env._common import unwrap
from spatialreg_env.covariance.sums import overall_geometry
from spatialreg_env.errors import FitWarning, FormulaError, OptionError
from spatialreg_env.geostat.bins import Bins, DepthOfBins
from spatialreg_env.geostat.sum_fit import fit_model
from tests.support import ROOT, cored_site, load, quiet, synthetic_network

GSTAT = json.loads((ROOT / "tests/reference/nested_and_exact.json").read_text(encoding="utf-8"))
CELLS = load("meuse_grid")[::400]
SHORT = VariogramModel("spherical", psill=0.15, range=200, nugget=0.03)
LONG = VariogramModel("exponential", psill=0.5, range=500)
NESTED = SHORT + LONG
CROSSED = replace(SHORT, range=300, angle=110, ratio=0.6) + replace(
    LONG, range=700, angle=30, ratio=0.4
)
WITHOUT_SILL = SHORT + VariogramModel("linear", psill=0.0003)
LAYERED = VariogramModel(
    "exponential", psill=0.8, range=25, vertical_range=0.7, nugget=0.09
) + VariogramModel("spherical", psill=0.5, range=60, vertical_range=3)
BINS = {"cutoff": 1500.5, "width": 60.02}


def mean_and_variance(table):
    return [*table["mean"], *table["sd"] ** 2]


def parameters(model):
    return [model.nugget, *(p.psill for p in model.parts), *(p.range for p in model.parts)]


def in_halves(model):
    half = replace(model, psill=model.psill / 2, nugget=model.nugget / 2)
    return half + half


def test_a_sum_is_its_parts():
    assert sum([SHORT, LONG]) == NESTED == sum(NESTED.parts)
    assert (NESTED + SHORT).parts == (SHORT, LONG, SHORT)
    assert ((NESTED + SHORT).nugget, NESTED.psill) == (0.06, 0.65)
    by_hand = 0.03 + 0.15 * (0.75 - 0.0625) + 0.5 * (1 - np.exp(-0.2))
    np.testing.assert_allclose(NESTED([0, 100]), [0, by_hand])
    assert CROSSED(150) == CROSSED(150, 30) != CROSSED(150, 110)


def test_practical_range():
    assert NESTED.practical_range == pytest.approx(-500 * np.log(0.05 * 0.65 / 0.5))
    assert WITHOUT_SILL.practical_range == np.inf
    wave = VariogramModel("wave", psill=1, range=30)
    for model in (SHORT, LONG, wave, CROSSED.parts[1]):
        assert in_halves(model).practical_range == pytest.approx(model.practical_range)


@pytest.mark.parametrize(
    ("name", "trend", "model", "options"),
    [
        ("ordinary", "1", NESTED, {}),
        ("ordinary", "1", VariogramModel("linear", psill=0) + LONG + SHORT, {}),
        ("crossed", "sqrt(dist)", CROSSED, {}),
        ("local", "1", NESTED, {"neighbors": 15}),
        ("local_crossed", "1", CROSSED, {"radius": 600}),
        ("without_sill", "1", WITHOUT_SILL, {}),
        ("local_without_sill", "1", WITHOUT_SILL, {"neighbors": 15}),
    ],
)
def test_kriging_as_gstat(meuse, name, trend, model, options):
    fit = sre.krige(f"log(zinc) ~ {trend}", meuse, model=model, **options)
    with quiet():
        predicted = fit.predict(CELLS, scale="link")
    np.testing.assert_allclose(mean_and_variance(predicted), GSTAT[name], rtol=1e-6)


def test_leaving_out_as_gstat(meuse):
    left_out = unwrap(sre.krige("log(zinc) ~ 1", meuse, model=CROSSED)).places_left_out()
    predicted = np.log(meuse["zinc"]) - left_out.error
    np.testing.assert_allclose([*predicted[:8], *left_out.variance[:8]], GSTAT["loo"], rtol=1e-6)


def test_depth_as_gstat():
    samples = pd.DataFrame(
        {
            "x": [0, 0, 0, 20, 20, 5, 5],
            "y": [0, 0, 0, 5, 5, 30, 30],
            "mid": [0.1, 0.5, 1.2, 0.1, 0.9, 0.3, 1.5],
            "z": [5.1, 4.0, 2.2, 4.4, 3.5, 6.0, 2.9],
        }
    )
    targets = pd.DataFrame({"x": [8, 0], "y": [8, 0], "mid": [0.2, 0.8]})
    for options in ({}, {"radius": 1e4}):
        fit = sre.krige("z ~ 1", samples, model=LAYERED, coords=("x", "y"), depth="mid", **options)
        np.testing.assert_allclose(mean_and_variance(fit.predict(targets)), GSTAT["depth"], 1e-6)


def test_neighbours_in_depth_do_not_depend_on_the_order_of_the_parts():
    cores, cells = cored_site(np.random.default_rng(1), cores=20, cell=25)
    first, second = (
        sre.krige("log(lead) ~ 1", cores, model=model, neighbors=8, depth=("top", "bottom"))
        for model in (LAYERED, sum(LAYERED.parts[::-1]))
    )
    with quiet():
        pd.testing.assert_frame_equal(first.predict(cells), second.predict(cells))


def test_parts_of_one_geometry_have_that_geometry():
    part = replace(LAYERED.parts[0], angle=125, ratio=0.3)
    overall = overall_geometry(part + replace(part, range=250, vertical_range=7))
    found = overall.angle, overall.ratio, overall.range / overall.vertical_range
    assert found == pytest.approx((125, 0.3, 25 / 0.7))


def test_sampled_errors_have_the_covariance_of_all_parts(meuse):
    model = unwrap(sre.krige("log(zinc) ~ 1", meuse, model=CROSSED, neighbors=20))
    targets = model.read_targets(load("meuse_grid")[:12], for_samples=False)
    draws = model.error_sampler(targets)(4000, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(draws), model.error_covariance(targets), atol=0.04)


@pytest.mark.parametrize(
    "wanted", ["spherical + exponential", replace(SHORT, range=250) + replace(LONG, range=400)]
)
def test_fit_to_synthetic_bins_as_gstat(wanted):
    steps = np.arange(1, 26)
    gamma = NESTED(40.0 * steps) * (1 + 0.01 * np.sin(2 * steps))
    model = fit_model(wanted, Bins(np.full(25, 100), 40.0 * steps, gamma, np.zeros(25)))
    np.testing.assert_allclose(parameters(model), GSTAT["fitted"][:-1], rtol=2e-3)


def test_held_ranges_as_gstat(meuse):
    sample = sre.variogram("log(zinc) ~ 1", meuse, **BINS)
    model = sample.fit("spherical + spherical", range=[110, 900])
    np.testing.assert_allclose(parameters(model), GSTAT["fitted_sills"][:-1], rtol=1e-5)
    held = sample.fit("spherical + spherical", psill=[None, 0.5], nugget=0.04)
    assert (held.nugget, held.parts[1].psill) == (0.04, 0.5)


def test_a_free_fit_is_no_worse_than_gstat(meuse):
    fit = sre.krige("log(copper) ~ 1", meuse, model="spherical + spherical", **BINS)
    pairs, distance, gamma = fit.variogram.table.to_numpy().T
    assert pairs / distance**2 @ (gamma - fit.model(distance)) ** 2 < GSTAT["fitted_copper"][-1]
    assert fit.candidates.index[0] == "spherical + spherical"
    assert fit.plot().axes[0].get_title().count("+ spherical") == 2
    rivals = [rival.field.model for rival in unwrap(fit).rivals]
    assert any(len(rival.parts) == 2 for rival in rivals)
    kept = unwrap(fit).refit(np.arange(100), keep=True)
    assert kept.field.model == fit.model


def test_each_part_gets_its_own_anisotropy():
    distance, direction = np.meshgrid(np.arange(30.0, 1500, 60), [0.0, 45, 90, 135])
    bins = Bins(np.full(100, 100), distance.ravel(), np.zeros(100), direction.ravel(), 22.5)
    gamma = CROSSED(bins.distance[:, None], bins.sector(bins.direction)).mean(axis=1)
    model = fit_model("spherical + exponential", replace(bins, gamma=gamma))
    np.testing.assert_allclose(parameters(model), parameters(CROSSED), rtol=1e-2)
    directions = [(part.angle, part.ratio) for part in model.parts]
    np.testing.assert_allclose(directions, [(110, 0.6), (30, 0.4)], rtol=1e-2)


def test_each_part_gets_its_own_vertical_range():
    steps, zeros = np.arange(1.0, 16), np.zeros(15)
    depth = DepthOfBins(np.repeat([False, True], 15), np.append(zeros, steps / 4), 0.0)
    bins = Bins(
        np.full(30, 100), np.append(6 * steps, zeros), np.zeros(30), np.zeros(30), 90, depth
    )
    gamma = sum(
        part(bins.distance + depth.step_down * part.range / part.vertical_range)
        for part in LAYERED.parts
    )
    model = fit_model("exponential + spherical", replace(bins, gamma=gamma))
    np.testing.assert_allclose(parameters(model), parameters(LAYERED), rtol=1e-2)
    assert [part.vertical_range for part in model.parts] == pytest.approx([0.7, 3], rel=1e-2)


def test_a_needless_part_is_named(meuse):
    sample = sre.variogram("log(lead) ~ 1", meuse, **BINS)
    with pytest.warns(FitWarning, match=r"Part 2 \(exponential\) adds nothing"):
        model = sample.fit("spherical + exponential")
    assert model(300) == pytest.approx(sample.fit("spherical")(300), rel=1e-4)


def test_an_overfitted_sum_is_warned_of(meuse):
    with pytest.warns(FitWarning, match="follows the bins too closely"):
        sre.krige("log(zinc) ~ 1", meuse, model="spherical + exponential", anisotropy=True)


def test_a_network_is_kriged_with_all_parts():
    series = synthetic_network(steps=1, gaps=0)
    places, target = series[["x", "y"]].to_numpy(), pd.DataFrame({"x": [400.0], "y": [500.0]})
    system = np.ones((13, 13))
    system[:12, :12], system[12, 12] = NESTED(cdist(places, places)), 0
    weights = np.linalg.solve(system, np.append(NESTED(cdist(places, target)), 1))[:12]
    result = spacetime.interpolate(series, target, model=NESTED, coords=("x", "y"))
    assert result["mean"].item() == pytest.approx(weights @ series["value"])


def test_space_time_models_take_sums():
    time = VariogramModel("exponential", psill=1, range=4)
    distance, lag = np.array([0, 100, 900]), np.array([3, 0, 2])
    in_space, in_time = 0.68 - NESTED(distance), 1 - time(lag)
    expected = 0.68 + 1 + 0.5 * 0.68 - (in_space + in_time + 0.5 * in_space * in_time)
    np.testing.assert_allclose(spacetime.ProductSum(NESTED, time, k=0.5)(distance, lag), expected)
    wells = sre.datasets.wells_synthetic()
    joint = VariogramModel("exponential", psill=36, range=5000, angle=40, ratio=0.5)
    with quiet():
        whole, halved = (
            spacetime.krige(
                "head ~ 1",
                wells,
                time_unit="year",
                neighbors=12,
                model=spacetime.Metric(model, 100, nugget=0.1),
            ).predict(wells[:5])
            for model in (joint, in_halves(joint))
        )
    pd.testing.assert_frame_equal(whole, halved)


def test_refusals(meuse):
    pair, sample = ["log(zinc) ~ 1", "log(lead) ~ 1"], sre.variogram("log(zinc) ~ 1", meuse)
    linked = sre.Coregionalization("spherical", psill=np.eye(2), range=100)
    wells = sre.datasets.wells_synthetic()
    refused = {
        "give one part nugget=": lambda: SHORT + 0.1,
        "Give each part one": lambda: SHORT + LAYERED,
        "go together": lambda: sre.krige(pair[0], meuse, model=LAYERED),
        "linear model has no sill": lambda: sre.krige(pair[0], meuse, model=WITHOUT_SILL, mean=6),
        "or a Coregionalization": lambda: sre.cokrige(pair, meuse, model=NESTED),
        "Give one name": lambda: sre.cokrige(pair, meuse, model="spherical + exponential"),
        "takes one structure": lambda: linked + linked,
        "same angle and ratio": lambda: spacetime.Metric(CROSSED, 1),
        "into a ProductSum": lambda: spacetime.krige(
            "head ~ 1", wells, time_unit="year", model=NESTED
        ),
        "a value for each": lambda: sample.fit(NESTED, range=300),
        "has no depths": lambda: sample.fit(LAYERED),
        "Choose from": lambda: sample.fit("spherical + "),
    }
    for words, call in refused.items():
        with pytest.raises(OptionError, match=words):
            call()
    with pytest.raises(FormulaError, match="must be one of"):
        sre.gam("log(zinc) ~ field('spherical + exponential')", meuse)
