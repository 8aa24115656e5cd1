"""Space-time kriging against direct sums, refits, and synthetic truth."""

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import spatialreg_env as sre
from spatialreg_env import spacetime
from spatialreg_env._common import unwrap
from spatialreg_env.errors import DataError, FitWarning, OptionError, TooLargeError
from spatialreg_env.spacetime import pairs
from spatialreg_env.spacetime.fitting import KINDS, ModelSpace
from spatialreg_env.spacetime.models import structure_of
from tests.support import quiet, synthetic_network

WELLS = sre.datasets.wells_synthetic()
SPACE, TIME = (
    sre.VariogramModel("exponential", psill=36, range=5000),
    sre.VariogramModel("exponential", psill=1, range=4),
)
TRUTH = spacetime.ProductSum(SPACE, TIME, k=4 / 36, nugget=0.09)
DRIFT = "head ~ x + y + time"


@pytest.fixture(scope="module")
def known():
    return spacetime.krige(DRIFT, WELLS, time_unit="year", model=TRUTH)


@pytest.fixture(scope="module")
def fitted():
    with quiet():
        return spacetime.krige(DRIFT, WELLS, time_unit="year")


def test_irregular_times_against_all_pairs(monkeypatch):
    random = np.random.default_rng(0)
    data = pd.DataFrame(
        random.uniform(0, 100, (20, 2))[random.integers(20, size=300)], columns=["x", "y"]
    )
    data = data.assign(t=random.uniform(0, 20, 300), z=random.normal(size=300))
    options = {"time": "t", "time_lags": [0, 2, 6], "cutoff": 60, "width": 20, "coords": ("x", "y")}
    table = spacetime.variogram("z ~ 1", data, **options).table
    i, j = np.triu_indices(300, 1)
    h, u = (
        cdist(data[["x", "y"]], data[["x", "y"]])[i, j],
        np.abs(data.t.values[i] - data.t.values[j]),
    )
    every = pd.DataFrame(
        {
            "lag": 2 * np.rint(u / 2),
            "bin": np.ceil(h / 20),
            "g": (data.z.values[i] - data.z.values[j]) ** 2 / 2,
        }
    )
    expected = (
        every.query("lag in [0, 2, 6] and bin <= 3")
        .groupby(["lag", "bin"])["g"]
        .agg(["size", "mean"])
    )
    np.testing.assert_allclose(table[["pairs", "gamma"]], expected)
    monkeypatch.setattr(pairs, "_MOST_PAIRS", 5000)
    thinned = spacetime.variogram("z ~ 1", data, **options)
    assert "one in 4" in thinned.notes[0]
    np.testing.assert_allclose(thinned.table["gamma"], table["gamma"], rtol=0.3)


@pytest.mark.parametrize("kind", KINDS)
def test_an_exact_variogram_gives_its_model_back(known, kind):
    truth = {
        "product_sum": TRUTH,
        "separable": spacetime.Separable(SPACE, TIME, 20, nugget=0.5),
        "metric": spacetime.Metric(SPACE, 900, nugget=0.5),
    }[kind]
    table = known.variogram.table
    table["gamma"] = truth(table["distance"], table["time_apart"])
    space = ModelSpace(table, kind, "exponential", "exponential")
    np.testing.assert_allclose(
        space.model(space.least_squares())(table["distance"], table["time_apart"]),
        table["gamma"],
        rtol=0.02,
    )


@given(st.sampled_from(KINDS), st.lists(st.floats(0, 1), min_size=7, max_size=7))
def test_whatever_a_fit_tries_is_valid(known, kind, shares):
    space = ModelSpace(known.variogram.table, kind, "spherical", "matern")
    low, high = space.bounds
    structure = structure_of(space.model(low + (high - low) * shares[: len(low)]))
    readings = unwrap(known).readings
    places, times = readings.places[:70], readings.times[:70]
    covariance = structure.covariance(cdist(places, places), np.abs(times[:, None] - times))
    assert np.linalg.eigvalsh(covariance)[0] > -1e-10 * structure.variance


def test_the_automatic_fit_predicts_as_well_as_the_truth_and_knows_its_errors(known, fitted):
    assert isinstance(fitted.model, spacetime.ProductSum)
    for folds in ("row", "loo"):
        ours, best = (
            sre.cross_validate(kriging, folds=folds, refit=False) for kriging in (fitted, known)
        )
        assert ours.mse < 1.1 * best.mse
        assert 0.8 < ours.smse < 1.25


@pytest.mark.parametrize("neighbors", [None, 30])
def test_leaving_out_in_closed_form_equals_fitting_again(neighbors):
    with quiet():
        fit = spacetime.krige(
            "head ~ 1", WELLS[:120], time_unit="year", model=TRUTH, neighbors=neighbors
        )
    for folds, held in (("row", [15]), ("loo", np.flatnonzero(WELLS["station"] == "W02"))):
        table = sre.cross_validate(fit, folds=folds, refit=False).table.iloc[held]
        again = type(fit)(unwrap(fit).refit(np.setdiff1d(np.arange(120), held), keep=True)).predict(
            WELLS.iloc[held]
        )
        np.testing.assert_allclose(table[["mean", "sd"]], again[["mean", "sd"]], rtol=1e-6)


def test_a_neighbourhood_is_nearly_as_good_as_all(known):
    local = spacetime.krige(DRIFT, WELLS, time_unit="year", model=TRUTH, neighbors=64)
    for folds in ("row", "loo"):
        ours, best = (
            sre.cross_validate(kriging, folds=folds, refit=False) for kriging in (local, known)
        )
        assert ours.mse < 1.1 * best.mse
    zone = WELLS[:1].set_geometry([shapely.box(5000, 5000, 9000, 8000)])
    np.testing.assert_allclose(local.predict(zone)["se"], known.predict(zone)["se"], rtol=0.1)


def test_the_unit_of_time_changes_nothing(known):
    days = spacetime.ProductSum(
        SPACE, sre.VariogramModel("exponential", psill=1, range=4 * 365.25), 4 / 36, nugget=0.09
    )
    other = spacetime.krige(DRIFT, WELLS, time_unit="D", model=days)
    pd.testing.assert_frame_equal(other.hydrograph("W03"), known.hydrograph("W03"))


def test_maps_hydrographs_and_figures(known):
    well = WELLS[WELLS["station"] == "W03"]
    curve = known.hydrograph("W03", well["time"])
    assert ((curve["lower"].values < well["head"]) & (well["head"] < curve["upper"].values)).all()
    maps = known.maps(
        sre.grid(shapely.box(1000, 1000, 19_000, 13_000), cell=2000), ["2009-03-15", "2018-03-15"]
    )
    assert float((maps["2009-03-15"]["mean"] - maps["2018-03-15"]["mean"]).mean()) == pytest.approx(
        9 * 0.8, abs=2.5
    )
    assert len(maps["2009-03-15"].attrs["sample_x"]) == (WELLS["time"].dt.year == 2009).sum()
    for figure in (known.plot(), known.plot("surface"), known.plot(stations=["W01", "W02"])):
        assert figure.get_supxlabel().startswith("Synthetic")


def test_the_three_methods():
    wells = WELLS[WELLS["time"].dt.year < 2012]
    fit = spacetime.krige(DRIFT, wells, time_unit="year", model=TRUTH)
    table = spacetime.compare_methods(fit)
    by_reading, by_well = table.loc["reading", "mse"], table.loc["well", "mse"]
    assert by_reading["space-time kriging"] == pytest.approx(
        sre.cross_validate(fit, folds="row", refit=False).mse
    )
    assert (
        by_reading["kriging per date"]
        == by_well["kriging per date"]
        > 3 * by_reading["cokriging across dates"]
    )
    assert by_well.max() < 1.5 * by_well.min()


def test_many_readings_need_a_neighbourhood_and_then_work():
    series = synthetic_network(stations=30, steps=400, gaps=0.1).dropna()
    model = spacetime.Separable(
        sre.VariogramModel("exponential", psill=9, range=400, nugget=1),
        sre.VariogramModel("spherical", psill=1, range=0.5),
        10,
    )
    options = {"time_unit": "h", "model": model, "coords": ("x", "y")}
    with pytest.raises(TooLargeError, match="neighbors="):
        spacetime.krige("value ~ 1", series, **options)
    held = series.index % 23 == 0
    predicted = spacetime.krige("value ~ 1", series[~held], neighbors=40, **options).predict(
        series[held], interval=0.9
    )
    assert (
        0.85 < series["value"][held].between(predicted["lower"], predicted["upper"]).mean() < 0.95
    )


def test_bad_input(known):
    with pytest.raises(OptionError, match="time_unit="):
        spacetime.krige(DRIFT, WELLS)
    with pytest.raises(OptionError, match="k below 0"):
        spacetime.ProductSum(SPACE, TIME, -0.1)
    with pytest.raises(DataError, match="share a place and a time"):
        spacetime.krige(
            DRIFT,
            WELLS.iloc[[0, *range(50)]],
            time_unit="Y",
            model=spacetime.ProductSum(SPACE, TIME, 0.1),
        )
    with pytest.raises(DataError, match="holds dates"):
        known.predict(WELLS.assign(time=2015))
    with pytest.raises(DataError, match="no column 'time'"):
        known.predict(WELLS.drop(columns="time"))


def test_a_neighbourhood_bridges_a_long_gap_from_both_sides():
    well, time = np.indices((12, 120)).reshape(2, -1)
    data = pd.DataFrame(
        {
            "x": 900.0 * (well % 4),
            "y": 900.0 * (well // 4),
            "time": time,
            "z": -0.2 * time * (well == 5),
        }
    )
    gap = (well == 5) & (time > 30) & (time < 90)
    model = spacetime.Separable(
        sre.VariogramModel("exponential", psill=1, range=100),
        sre.VariogramModel("exponential", psill=1, range=2000),
        100,
        nugget=1e-3,
    )
    fit = spacetime.krige("z ~ 1", data[~gap], model=model, neighbors=64, coords=("x", "y"))
    np.testing.assert_allclose(fit.predict(data[gap])["mean"], data["z"][gap], atol=0.1)


def test_nested_wells_and_codes_are_named():
    deep = WELLS[WELLS["station"] == "W07"].assign(station="deep")
    with pytest.warns(FitWarning, match=r"count as one \(W07, deep\)"):
        spacetime.krige(DRIFT, pd.concat([WELLS, deep]), time_unit="year", model=TRUTH)
    with pytest.raises(DataError, match="-9999"):
        spacetime.krige(
            DRIFT, WELLS.assign(head=WELLS["head"].where(WELLS.index > 0, -9999)), time_unit="year"
        )
