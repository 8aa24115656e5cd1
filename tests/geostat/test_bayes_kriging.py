"""`bayes_krige` against synthetic truths, invariances and its own draws."""

import pickle

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from benchmarks import intervals
from spatialreg_env._common import unwrap
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    FormulaError,
    OptionError,
    PredictionWarning,
)
from spatialreg_env.geostat.bayes import posterior
from spatialreg_env.geostat.bayes.warps import LogScale, Warp
from tests.support import load, quiet, synthetic_field

pytestmark = pytest.mark.filterwarnings("ignore:Extrapolating")

XY = {"coords": ("x", "y")}


def survey(seed=0, size=260, sill=0.6, noise=0.3):
    """Synthetic logs `w`, with a field and the effects of `a` and of `kind`; and z = exp(w)."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.uniform(0, 1000, (size, 2)), columns=["x", "y"])
    data["a"], data["kind"] = random.uniform(-1, 1, size), random.choice(["clay", "sand"], size)
    data["w"] = synthetic_field(random, data[["x", "y"]], sill, 200) + random.normal(0, noise, size)
    data["w"] += 0.6 * data["a"] - 0.7 * (data["kind"] == "sand")
    return data.assign(z=np.exp(data["w"]))


DATA = survey()
OLD, NEW = DATA[:80], DATA[80:]


def words(fit):
    return " ".join(str(fit).split())


def coverage(fit, new):
    with quiet():
        table = fit.predict(new, interval=0.9)
    return new["z"].between(table["lower"], table["upper"]).mean()


@pytest.fixture(scope="module")
def fit():
    return sre.bayes_krige("z ~ a + C(kind)", OLD, **XY)


@pytest.mark.parametrize("linear_within", [None, 0.5])
@pytest.mark.parametrize("number", [0, 27, 59])
def test_a_warp_is_undone_by_its_inverse_and_has_the_stated_slope(number, linear_within):
    warp = Warp.numbered(LogScale(0.3, 1.2, -2, 1.5, linear_within), number)
    values = np.array([-40, -1, 0.01, 1, 30, 500]) if linear_within else np.geomspace(1e-3, 500, 9)
    np.testing.assert_allclose(warp.inverse(warp.forward(values)), values, rtol=1e-9)
    logs = np.linspace(-3.1, 3.1, 9)
    slopes = (warp.bend(logs + 1e-6) - warp.bend(logs - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.log(slopes), warp.log_slope(logs), atol=1e-6)


def test_it_is_nearly_as_good_as_the_true_model(fit):
    true = sre.VariogramModel("exponential", psill=0.6, range=200, nugget=0.09)
    oracle = sre.krige("log(z) ~ a + C(kind)", OLD, model=true, **XY)
    errors = [(NEW["z"] - model.predict(NEW)["mean"]).abs().mean() for model in (fit, oracle)]
    assert errors[0] < 1.08 * errors[1]
    assert 0.84 < coverage(fit, NEW) < 0.96
    assert "values rise with a; values fall with C(kind)[T.sand]" in words(fit)


def test_it_beats_kriging_of_the_logs_on_real_samples():
    """Jura's nickel is skewed to the left on the log scale."""
    train, test, place = load("jura"), load("jura_validation"), {"coords": ("Xloc", "Yloc")}
    fits = sre.bayes_krige("Ni ~ 1", train, **place), sre.glmm("log(Ni) ~ field()", train, **place)
    bayes, field = (((test["Ni"] - fit.predict(test)["mean"]) ** 2).mean() for fit in fits)
    assert bayes < 0.95 * field
    assert "the highest are much less extreme" in words(fits[0])


def test_intervals_hold_beside_hot_spots():
    surveys = [intervals.one_survey("bayes_krige", "hot spots", seed, 100) for seed in range(14)]
    held = pd.DataFrame(surveys).mean()
    assert 0.87 < held["samples"] < 0.94
    assert min(held["area"], held["mean"]) > 0.75
    assert held["ratio"] < 1.7


def test_draws_agree_with_the_stated_distribution(fit):
    places = pd.concat([NEW[:5], NEW[:1].assign(x=NEW["x"].iloc[0] + 5)], ignore_index=True)
    stated = fit.predict(places, limit=1, interval=0.8)
    samples, levels = (fit.simulate(places, 16_000, noise=noise) for noise in (True, False))
    np.testing.assert_allclose((samples > 1).mean(axis=1), stated["p_exceed"], atol=0.015)
    np.testing.assert_allclose(samples.quantile(0.9, axis=1), stated["upper"], rtol=0.03)
    np.testing.assert_allclose(levels.mean(axis=1), stated["mean"], rtol=0.03)
    np.testing.assert_allclose(levels.std(axis=1), stated["se"], rtol=0.12)
    np.testing.assert_allclose(samples.std(axis=1), stated["sd"], rtol=0.12)
    assert np.log(levels).T.corr().loc[0, 5] > 0.8


def test_order_units_and_origin_do_not_matter(fit):
    def moved(table):
        return table.assign(x=table.x / 1000 + 7, y=table.y / 1000, z=table.z * 1e6, a=table.a * 50)

    with quiet():
        other = sre.bayes_krige("log(z) ~ a + C(kind)", moved(OLD)[::-1], **XY)
    other = pickle.loads(pickle.dumps(other))
    expected = fit.predict(NEW[:9], interval=0.9)
    pd.testing.assert_frame_equal(other.predict(moved(NEW[:9]), interval=0.9) / 1e6, expected)


def test_non_detects_are_not_taken_at_their_limits():
    floor = OLD["z"].quantile(0.5)
    censored = OLD.assign(z=OLD["z"].clip(lower=floor), z_censored=OLD["z"] < floor)
    fit = sre.bayes_krige("z ~ a + C(kind)", censored, **XY)
    with quiet():
        chances = fit.predict(NEW, limit=floor / 2)["p_exceed"]
    assert chances.mean() == pytest.approx((NEW["z"] > floor / 2).mean(), abs=0.07)
    assert coverage(fit, NEW) > 0.84
    assert "40 are non-detects" in words(fit)


def test_zeros_are_predicted_as_zeros():
    data = DATA.assign(z=DATA["z"].where(DATA["z"] > 0.3, 0))
    fit = sre.bayes_krige("z ~ a + C(kind)", data[:80], **XY)
    table = fit.predict(data[80:], limit=0, interval=0.9)
    assert table["lower"].min() == 0
    assert table["p_exceed"].mean() == pytest.approx((data["z"][80:] > 0).mean(), abs=0.08)
    assert "Values of 0" in words(fit)


@pytest.mark.parametrize("z", [DATA["w"], DATA["z"] - 0.3, -100 - DATA["w"]])
def test_values_below_zero(z):
    data = DATA.assign(z=z)
    fit = sre.bayes_krige("z ~ a + C(kind)", data[:80], **XY)
    assert 0.83 < coverage(fit, data[80:]) < 0.97
    assert fit.predict(data[80:])["mean"].corr(z[80:]) > 0.5


def test_many_visits_to_one_well_do_not_take_over_the_map():
    noise = np.random.default_rng(0).lognormal(0, 0.3, 60)
    highest = OLD.nlargest(1, "z")
    visits = pd.concat([highest] * 60).assign(z=highest["z"].iloc[0] * noise)
    once, often = (sre.bayes_krige("z ~ 1", data, **XY) for data in (OLD, pd.concat([OLD, visits])))
    assert often.predict(NEW)["mean"].median() == pytest.approx(
        once.predict(NEW)["mean"].median(), rel=0.15
    )
    assert coverage(often, NEW) > 0.8


def test_copies_of_a_row_count_once(fit):
    with pytest.warns(DataWarning, match="80 rows repeat"):
        doubled = sre.bayes_krige("z ~ a + C(kind)", pd.concat([OLD, OLD], ignore_index=True), **XY)
    pd.testing.assert_frame_equal(
        doubled.predict(NEW[:9], interval=0.9), fit.predict(NEW[:9], interval=0.9)
    )


@pytest.mark.parametrize("seed", [0, 1])
def test_one_gross_outlier_does_not_run_away_with_the_mean(seed):
    data = OLD.assign(z=np.where(OLD.index == 0, 300 * OLD["z"].max(), OLD["z"]))
    with pytest.warns(DataWarning, match="stand far above"):
        fit = sre.bayes_krige("z ~ 1", data, seed=seed, **XY)
    assert fit.predict(NEW)["mean"].mean() < 2.5 * data["z"].mean()


def test_a_class_with_one_high_non_detect_is_not_called_clean():
    is_odd = OLD.index == 0
    data = OLD.assign(
        z=np.where(is_odd, 2 * OLD["z"].max(), OLD["z"]), z_censored=is_odd, odd=is_odd
    )
    with pytest.warns(DataWarning, match="rests on non-detects alone"):
        fit = sre.bayes_krige("z ~ C(odd)", data, **XY)
    odd, usual = (fit.predict(NEW.assign(odd=odd), interval=0.9).median() for odd in (True, False))
    assert odd["lower"] < usual["lower"] < usual["upper"] < odd["upper"]


@pytest.mark.parametrize(
    ("z", "message"),
    [
        (OLD["z"].where(OLD.index > 0, -9999), "code for no value"),
        (OLD["z"].clip(lower=OLD["z"].median()), "mark them as non-detects"),
    ],
)
def test_values_that_are_probably_no_measurements(z, message):
    with pytest.warns(DataWarning, match=message):
        sre.bayes_krige("z ~ 1", OLD.assign(z=z), **XY)


def test_the_smallest_survey_can_be_cross_validated():
    assert sre.cross_validate(sre.bayes_krige("z ~ 1", OLD[:8], **XY), folds=4).failed == 0


def test_eight_wells_around_a_plume_give_a_map_that_follows_them_and_stays_in_bounds():
    wells = pd.DataFrame(np.random.default_rng(0).uniform(0, 200, (8, 2)), columns=["x", "y"])
    wells["z"] = np.exp(9 - np.hypot(wells.x - 80, wells.y - 80) / 12) + 0.5
    means = sre.bayes_krige("z ~ 1", wells, **XY).predict(wells)["mean"]
    assert means.corr(wells["z"], method="spearman") > 0.7
    assert means.max() < 3 * wells["z"].max()


def test_the_summary_finds_a_direction_a_range_and_the_noise():
    random = np.random.default_rng(2)
    data = pd.DataFrame(random.uniform(0, 1000, (200, 2)), columns=["x", "y"])
    field = synthetic_field(random, data * [0.25, 1], 1, 80)
    fit = sre.bayes_krige("z ~ 1", data.assign(z=np.exp(field)), **XY, crs=32630)
    assert "drawn out from east to west" in words(fit)
    assert "close to lognormal" in words(fit)
    assert 400 < float(words(fit).split("up to about ")[1].split()[0].replace(",", "")) < 2000
    assert float(words(fit).split("Noise: about ")[1].split()[0]) <= 10


def test_a_shortlist_of_correlations_predicts_as_all_of_them_do(monkeypatch):
    full = sre.bayes_krige("z ~ a", DATA[:200], **XY)
    monkeypatch.setattr(posterior, "_SCREENING_SAMPLES", 120)
    short = sre.bayes_krige("z ~ a", DATA[:200], **XY)
    assert len(unwrap(short).posterior.correlations) == 12
    np.testing.assert_allclose(
        short.predict(NEW[:9])["mean"], full.predict(NEW[:9])["mean"], rtol=0.15
    )


def test_it_serves_wherever_a_predictor_does(fit):
    kept, again = (sre.cross_validate(fit, folds=3, refit=refit) for refit in (False, True))
    assert kept.crps == pytest.approx(again.crps, rel=0.04)
    assert abs(sre.moran(fit, sre.spatial_weights(OLD, **XY)).statistic) < 0.15
    with pytest.warns(PredictionWarning, match="No prediction for 1 row"):
        table = fit.predict(NEW[:3].assign(a=[0, np.nan, 0]), limit=1, interval=0.5)
    assert table.isna().all(axis=1).tolist() == [False, True, False]
    with pytest.warns(PredictionWarning, match="No prediction for 2 rows"):
        assert fit.simulate(NEW[:2].assign(a=np.nan), 3).isna().all(axis=None)
    with pytest.raises(OptionError, match="no link scale"):
        fit.predict(NEW[:3], scale="link")


@pytest.mark.parametrize(
    ("formula", "data", "error", "message"),
    [
        ("z ~ 1", OLD[:7], DataError, "8 or more samples"),
        ("z ~ 1", OLD.assign(x=0, y=np.arange(80) % 3), DataError, "from 3 places"),
        ("z ~ a + w + x + y", OLD[:9], DataError, "too few for 5 coefficients"),
        ("z ~ 1", OLD.assign(z=np.arange(80) % 2), DataError, "of which 1 differ"),
        ("z ~ s(a)", OLD, FormulaError, "poly"),
        ("z ~ a - 1", OLD, FormulaError, "intercept"),
        ("abs(z) ~ 1", OLD, FormulaError, "finds the transform itself"),
    ],
)
def test_bad_input(formula, data, error, message):
    with pytest.raises(error, match=message):
        sre.bayes_krige(formula, data, **XY)


def test_it_needs_places():
    with pytest.raises(DataError, match="places"):
        sre.bayes_krige("z ~ 1", OLD[["z"]])
