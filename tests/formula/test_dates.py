"""Dates in formulas. Each fit is compared with one to years or classes worked out by hand."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from matplotlib.dates import num2date

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning, FormulaError, PredictionWarning
from tests.support import quiet

STORED = {
    "seconds": lambda date: date.astype("datetime64[s]"),
    "nanoseconds": lambda date: date.astype("datetime64[ns]"),
    "zone": lambda date: date.dt.tz_localize("Europe/Madrid"),
    "arrow date": lambda date: date.astype(pd.ArrowDtype(pa.date32())),
    "arrow time": lambda date: date.astype(pd.ArrowDtype(pa.timestamp("ms"))),
    "objects": lambda date: date.dt.date,
    "period": lambda date: date.dt.to_period("D"),
    "period objects": lambda date: date.dt.to_period("D").astype(object),
    "categories": lambda date: date.astype("category"),
    "iso": lambda date: date.dt.strftime("%Y-%m-%d"),
    "iso with offset": lambda date: date.dt.strftime("%Y-%m-%dT00:00:00-06:00"),
    "day first": lambda date: date.dt.strftime("%d/%m/%Y"),
    "month first": lambda date: date.dt.strftime("%m/%d/%y"),
    "words": lambda date: date.dt.strftime("%d %b %Y"),
    "integers": lambda date: pd.to_numeric(date.dt.strftime("%Y%m%d")),
    "digits as text": lambda date: date.dt.strftime("%Y%m%d"),
}


@pytest.fixture
def wells():
    """Synthetic readings of six wells on twelve dates."""
    random = np.random.default_rng(0)
    dates = pd.date_range("2019-03-17", periods=12, freq="97D")
    data = pd.DataFrame({"date": np.tile(dates, 6), "well": np.repeat(list("abcdef"), 12)})
    data["years"] = (data.date - pd.Timestamp("2019-01-01")).dt.days / 365.25
    data["visit"] = np.tile(np.arange(12), 6)
    data[["x", "y", "depth"]] = random.uniform(0, 1000, (72, 3))
    slopes, visits = np.repeat(random.normal(-0.3, 0.2, 6), 12), random.normal(0, 0.3, 12)
    data["c"] = np.exp(slopes * data.years + visits[data.visit] + random.normal(0, 0.2, 72))
    return data


def stored(data, way):
    return data.assign(date=STORED[way](data.date))


@pytest.mark.parametrize("way", STORED)
def test_a_date_is_a_trend_in_years_and_a_missing_one_drops_its_row(wells, way):
    wells.loc[3, "date"] = pd.NaT
    with pytest.warns(DataWarning, match=r"Left out 1 of 72 rows .*date: 1; row 3"):
        fit = sre.lm("log(c) ~ date", stored(wells, way))
    used = wells.dropna()
    slope, intercept = np.polyfit(used.years, np.log(used.c), 1)
    assert fit.params.to_dict() == pytest.approx({"Intercept": intercept, "date": slope})


@pytest.mark.parametrize("way", STORED)
def test_new_rows_may_store_dates_in_another_way(wells, way):
    for fitted, new in [(stored(wells, way), wells), (wells, stored(wells, way))]:
        fit = sre.lm("c ~ C(date) + depth:date", fitted)
        np.testing.assert_allclose(fit.predict(new[2:9])["mean"], fit.fittedvalues[2:9])


@pytest.mark.parametrize(
    ("way", "terms"),
    [
        ("day first", "s(@, k=5)"),
        ("integers", "te(@, depth, k=3)"),
        ("integers", "poly(@, 2) + depth:scale(@)"),
        ("iso", "@ * well"),
        ("seconds", "s(depth, by=@, k=4)"),
        ("period", "@ + (@ | well)"),
    ],
)
def test_every_kind_of_term_takes_years(wells, way, terms):
    with quiet():
        fit = sre.gamm("log(c) ~ " + terms.replace("@", "date"), stored(wells, way))
        expected = sre.gamm("log(c) ~ " + terms.replace("@", "years"), wells)
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-5)
    np.testing.assert_allclose(fit.predict(wells[:5]), expected.predict(wells[:5]), rtol=1e-5)
    assert fit.plot("effects").axes


@pytest.mark.parametrize("way", ["zone", "categories", "day first", "integers"])
def test_c_makes_a_factor_with_any_date_as_its_reference(wells, way):
    fit = sre.lm("log(c) ~ C(date, ref='2019-06-22')", stored(wells, way))
    means = np.log(wells.c).groupby(wells.visit).mean()
    assert fit.params["Intercept"] == pytest.approx(means[1])
    np.testing.assert_allclose(fit.predict(wells[:12], scale="link")["mean"], means)


def test_dates_are_groups_with_their_own_names(wells):
    fit = sre.glmm("log(c) ~ (1 | date)", wells)
    expected = sre.glmm("log(c) ~ (1 | visit)", wells).predict(wells)
    np.testing.assert_allclose(fit.predict(stored(wells, "words")), expected)
    assert list(fit.random_effects["date"].index[:2]) == ["2019-03-17", "2019-06-22"]
    with pytest.warns(PredictionWarning, match="new level of date"):
        fit.predict(pd.DataFrame({"date": [20190318]}))


@pytest.mark.parametrize("form", ["%Y-%m", "%b %Y", "%m/%Y", "quarter"])
def test_months_and_quarters_stand_at_their_start(wells, form):
    periods = wells.date.dt.to_period("Q" if form == "quarter" else "M")
    text = periods.astype(str) if form == "quarter" else periods.dt.strftime(form)
    years = (periods.dt.start_time - pd.Timestamp("2019-01-01")).dt.days / 365.25
    for column in (periods, text):
        slope = sre.lm("c ~ date", wells.assign(date=column)).params["date"]
        assert slope == pytest.approx(np.polyfit(years, wells.c, 1)[0])


@pytest.mark.parametrize("form", ["%A, %d %B %Y", "%B %dth, %Y", "%d%b%Y", "%Y_%m_%d", "%G-W%V-%u"])
def test_rarer_ways_to_write_a_date(wells, form):
    fit = sre.lm("c ~ date", wells.assign(date=wells.date.dt.strftime(form)))
    assert fit.params["date"] == pytest.approx(np.polyfit(wells.years, wells.c, 1)[0])


@pytest.mark.parametrize("form", ["%d-%m-%y", "%Y-%m-%d 10:00 CET", "%c", "%Y年%m月%d日"])
def test_unreadable_dates_never_become_many_coefficients_in_silence(wells, form):
    dates = wells.date + pd.to_timedelta(np.arange(72) // 36, "D")
    with pytest.warns(DataWarning, match=r"looks like dates.*24 levels.*to_datetime"):
        sre.lm("c ~ sampled", wells.assign(sampled=dates.dt.strftime(form)))


@pytest.mark.parametrize("start", ["2020-06-01", "2020-10-25"])  # The clocks go back on the second.
def test_times_in_another_zone_are_the_same_instants(wells, start):
    data = wells.assign(
        date=pd.Timestamp(start, tz="Europe/Madrid") + pd.to_timedelta(wells.visit, "h")
    )
    fit = sre.lm("log(c) ~ C(date)", data)
    elsewhere = data.assign(date=data.date.dt.tz_convert("UTC"))
    assert len(fit.params) == 12
    np.testing.assert_allclose(fit.predict(elsewhere)["mean"], fit.predict(data)["mean"])
    with pytest.raises(DataError, match="never saw"):
        fit.predict(pd.DataFrame({"date": [pd.Timestamp(start, tz="Asia/Tokyo")]}))


def test_the_order_of_day_and_month_is_never_guessed(wells):
    unclear = wells.assign(date=[f"01/{visit + 1:02}/2020" for visit in wells.visit])
    with pytest.raises(DataError, match=r"'01/02/2020'.*dayfirst=True"):
        sre.lm("c ~ date", unclear)
    assert len(sre.lm("c ~ C(date)", unclear).params) == 12
    new = pd.DataFrame({"date": ["03/04/2020"]})
    with pytest.raises(DataError, match="dayfirst=True"):
        sre.lm("c ~ date", wells).predict(new)
    for way, meant in [("day first", "2020-04-03"), ("month first", "2020-03-04")]:
        fit = sre.lm("c ~ date", stored(wells, way))
        assert fit.predict(new).equals(fit.predict(pd.DataFrame({"date": [meant]})))


@pytest.mark.parametrize(
    ("way", "fault"),
    [("iso", "2020-02-30"), ("iso", "unknown"), ("day first", "01/31/2020"), ("integers", 0)],
)
def test_a_value_that_is_no_date_is_named(wells, way, fault):
    data = stored(wells, way)
    data.loc[7, "date"] = fault
    with pytest.raises(DataError, match=rf"'{fault}' cannot be read as one \(row 7\)"):
        sre.lm("c ~ date", data)


def test_a_fit_to_dates_and_one_to_numbers_refuse_each_others_rows(wells):
    numbers = wells.assign(date=2019 + wells.years)
    with pytest.raises(DataError, match="cannot be read as one"):
        sre.lm("c ~ date", wells).predict(numbers)
    with pytest.raises(DataError, match="holds dates, and numbers are needed"):
        sre.lm("c ~ date", numbers).predict(wells)


@pytest.mark.parametrize("first", [2000, 20200101, 20200120, 19_500_000])
def test_other_integers_stay_numbers(wells, first):
    for step in (1, 37):
        data = wells.assign(serial=first + step * (np.arange(72) % 30))
        slope = sre.lm("c ~ serial", data).params["serial"]
        assert slope == pytest.approx(np.polyfit(data.serial - first, data.c, 1)[0])


@pytest.mark.parametrize("code", ["{0}-{1}", "20{0:02}-{1:02}", "10-{0:02}-{1:02}"])
def test_codes_and_seasons_stay_classes(wells, code):
    data = wells.assign(plot=[code.format(visit, visit + 1) for visit in wells.visit])
    assert len(sre.lm("c ~ plot", data).params) == 12


def test_a_few_campaigns_as_text_stay_a_factor_with_a_warning(wells):
    data = stored(wells[wells.visit < 3], "iso")
    with pytest.warns(DataWarning, match=r"taken as a factor.*C\(date\).*to_datetime"):
        fit = sre.lm("c ~ date", data)
    assert list(fit.params.index[1:]) == ["date[T.2019-06-22]", "date[T.2019-09-27]"]
    np.testing.assert_allclose(fit.predict(wells[:3])["mean"], data.groupby("date").c.mean())
    assert fit.plot("effects").axes


def test_arithmetic_on_integer_dates_keeps_their_digits(wells):
    data = stored(wells, "integers")
    fit = sre.lm("c ~ floor(date / 10000) + I(date > 20200601)", data)
    by_hand = wells.assign(year=wells.date.dt.year, is_late=wells.date > "2020-06-01")
    np.testing.assert_allclose(fit.params, sre.lm("c ~ year + is_late", by_hand).params)
    np.testing.assert_allclose(fit.predict(wells)["mean"], fit.fittedvalues)
    assert fit.plot("effects").axes
    with pytest.warns(DataWarning, match="jump between months"):
        sre.lm("c ~ sqrt(date)", data)


@pytest.mark.parametrize("way", ["zone", "iso"])
def test_arithmetic_on_dates_is_in_years(wells, way):
    wells["spill"] = pd.Timestamp("2010-01-01") + pd.to_timedelta(wells.depth.round(), "D")
    wells["age"] = (wells.date - wells.spill).dt.days / 365.25
    terms = (
        "sin(2 * pi * date) + I(date - spill) + I(date >= '2020-07-14') + I(date == '2019-06-22')"
    )
    expected = sre.lm("c ~ sin(2 * pi * years) + age + I(visit >= 5) + I(visit == 1)", wells)
    fit = sre.lm(f"c ~ {terms}", stored(wells, way))
    np.testing.assert_allclose(fit.params, expected.params)
    with pytest.raises(FormulaError, match="not clearly one"):
        sre.lm("c ~ I(date > '01/02/2020')", wells)


def test_box_cox_is_estimated_under_the_trend(wells):
    fits = [sre.lm(f"boxcox(c) ~ {name}", wells) for name in ("date", "years")]
    np.testing.assert_allclose(fits[0].params, fits[1].params)


@pytest.mark.parametrize("way", ["objects", "integers"])
def test_warnings_and_figures_show_dates(wells, way):
    fit = pickle.loads(pickle.dumps(sre.lm("log(c) ~ date", stored(wells, way))))
    with pytest.warns(PredictionWarning, match="date outside 2019-03-17 to 2022-02-16: 1"):
        fit.predict(pd.DataFrame({"date": ["2020-01-01", "2030-01-01"]}))
    ax = fit.plot("effects").axes[0]
    assert str(num2date(ax.lines[0].get_xdata()[0]).date()) == "2019-03-17"
    assert "2021" in [label.get_text() for label in ax.get_xticklabels()]


def _sar(formula, data, coords):
    return sre.sar(
        formula, data, sre.spatial_weights(data, "knn", k=4, coords=coords), coords=coords
    )


@pytest.mark.parametrize("model", [sre.krige, sre.bayes_krige, _sar])
def test_spatial_models_take_dates(wells, model):
    new = wells[:6].assign(x=wells.x[:6] + 5)
    with quiet():
        fit = model("log(c) ~ date", stored(wells, "day first"), coords=("x", "y"))
        expected = model("log(c) ~ years", wells, coords=("x", "y"))
        np.testing.assert_allclose(fit.predict(new), expected.predict(new), rtol=1e-6)
    assert "since 2019-01-01" in str(fit.summary())


def test_a_gev_takes_dates(wells):
    fit = sre.extremes.gev("c ~ date", stored(wells, "iso"), scale="~ date")
    expected = sre.extremes.gev("c ~ years", wells, scale="~ years")
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-6)
    assert str(fit.summary()).count("since 2019-01-01") == 1


def test_the_summary_names_the_origin(wells):
    notes = sre.lm("c ~ date", wells).summary().notes
    assert notes == ("date is counted in years of 365.25 days since 2019-01-01.",)
    assert not sre.lm("c ~ C(date)", wells).summary().notes


@pytest.mark.parametrize("way", ["zone", "objects", "period", "arrow date"])
def test_a_saved_model_keeps_its_dates(wells, way, tmp_path):
    fit = _sar("log(c) ~ date", stored(wells, way), ("x", "y"))
    assert sre.load(fit.save(tmp_path / "fit.zip")).predict(wells).equals(fit.predict(wells))


def test_cross_validation_takes_dates(wells):
    fits = [sre.lm(f"log(c) ~ {name}", stored(wells, "iso")) for name in ("date", "years")]
    first, second = (sre.cross_validate(fit).mse for fit in fits)
    assert first == pytest.approx(second)


@pytest.mark.parametrize(
    ("days", "form"),
    [
        (["2020-01-05", "2020-01-19", "2020-01-26", "2020-03-01"], "digits"),
        ([f"2020-0{month}-03" for month in range(1, 7)], "%Y-%m-%d"),
        ([*(f"2020-0{month}-03" for month in range(1, 7)), "2020-12-25"], "%d/%m/%Y"),
    ],
)
def test_a_refit_reads_dates_as_the_whole_fit_did(days, form, tmp_path):
    """Without their last date, these would be numbers, campaigns, and ambiguous."""
    times = pd.Series(pd.to_datetime(days * 5))
    stored = (
        times.dt.strftime("%Y%m%d").astype(int) if form == "digits" else times.dt.strftime(form)
    )
    data = pd.DataFrame({"visit": stored, "z": np.random.default_rng(0).normal(size=len(times))})
    rows = (times < times.max()).to_numpy()
    expected = sre.lm("z ~ visit", data.assign(visit=times)[rows]).params
    part = sre.lm("z ~ visit", data).refit(rows)
    pd.testing.assert_series_equal(part.params, expected)
    pd.testing.assert_series_equal(sre.load(part.save(tmp_path / "part.zip")).params, expected)
    assert not data.attrs
