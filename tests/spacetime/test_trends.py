"""Trends at stations, against R, SciPy, counts of pairs and synthetic truths."""

from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import spatialreg_env as sre
from benchmarks.trends import SETTINGS, measure, rounded_network, synthetic_network
from spatialreg_env.errors import DataError, DataWarning, FitWarning, OptionError, TooLargeError
from tests.support import load, quiet

trends = sre.spacetime.trends


def yearly(values, **columns):
    return pd.DataFrame({"time": 2000 + np.arange(len(values)), "value": values, **columns})


def one_trend(series, **options):
    with quiet():
        return trends(series, **options).iloc[0]


def test_agrees_with_envstats_and_warns_that_days_are_alike():
    days = load("pm10_germany_2005")
    days = days[days["station"] == days["station"][0]].iloc[:80]
    with pytest.warns(FitWarning, match="serial=True"):
        row = trends(days, value="pm10", time="date").iloc[0]
    assert [row.s, row.slope, row.pvalue] == pytest.approx([753, 42.639285, 0.001781759231])
    corrected = trends(days, value="pm10", time="date", serial=True).iloc[0]
    assert corrected.lower < row.lower < row.upper < corrected.upper
    assert corrected.pvalue > row.pvalue


@pytest.mark.parametrize("digits", [0, 1])
def test_ties_and_the_interval_agree_with_scipy_in_any_order_of_rows(digits):
    series = yearly(np.random.default_rng(0).normal(np.arange(60) / 30, 2).round(digits))
    row = one_trend(series.sample(frac=1, random_state=0))
    sen = stats.theilslopes(series["value"], series["time"])
    assert row.slope == pytest.approx(sen.slope)
    if digits:
        assert [row.lower, row.upper] == pytest.approx([sen.low_slope, sen.high_slope], abs=5e-4)
    else:
        assert row.lower <= sen.low_slope < sen.high_slope <= row.upper
    plain = stats.kendalltau(series["time"], series["value"]).pvalue
    # SciPy makes no correction for continuity.
    assert stats.norm.isf(row.pvalue / 2) == pytest.approx(
        stats.norm.isf(plain / 2) * (1 - 1 / abs(row.s))
    )


def test_non_detects_count_only_where_their_order_is_certain():
    values, below = [5, 7, 5, 3, 1, 2], [True, False, False, False, True, False]
    spans = [(-np.inf, v - 1e-9) if b else (v, v) for v, b in zip(values, below, strict=True)]

    def score(order):
        return sum(int(b[0] > a[1]) - int(b[1] < a[0]) for a, b in combinations(order, 2))

    row = one_trend(yearly(values, value_censored=below))
    assert (row.s, row.non_detects) == (score(spans), 2)
    spread = np.std([score(order) for order in permutations(spans)])
    assert row.pvalue == pytest.approx(2 * stats.norm.sf((abs(row.s) - 1) / spread))


def test_values_over_range_mirror_non_detects():
    series = synthetic_network(1, slope=-0.3, limits=[5, 3, 1])
    mirrored = series.assign(value=-series["value"])
    mirrored = mirrored.rename(columns={"value_censored": "value_over_range"})
    row, mirror = one_trend(series), one_trend(mirrored)
    assert [row.s, row.slope, row.lower] == pytest.approx([-mirror.s, -mirror.slope, -mirror.upper])


def test_the_seasonal_test_sums_over_months():
    times = pd.date_range("2000-01-01", periods=72, freq="MS")
    values = np.random.default_rng(0).normal(10 * times.month + 0.2 * (times.year - 2000))
    row = one_trend(pd.DataFrame({"time": times, "value": values}), seasonal=True)
    by_year = values.reshape(6, 12)
    slopes = np.array([(by_year[j] - by_year[i]) / (j - i) for i, j in combinations(range(6), 2)])
    assert row.s == np.sign(slopes).sum()
    assert row.tau == pytest.approx(np.sign(slopes).mean())
    assert row.slope == pytest.approx(np.median(slopes), rel=0.003)
    assert row.pvalue == pytest.approx(2 * stats.norm.sf((row.s - 1) / np.sqrt(12 * 510 / 18)))


def test_one_year_has_no_seasonal_trend():
    days = pd.DataFrame({"time": pd.date_range("2001", periods=365), "value": np.arange(365)})
    assert "different years" in one_trend(days, seasonal=True).note


@pytest.mark.parametrize("name", ["40, falling limit", "40, autocorrelation 0.5, serial"])
def test_false_alarms_and_coverage(name):
    shares = measure(300, *SETTINGS[name])
    assert shares["false_alarms"] < 0.09
    assert shares["coverage"] > 0.91
    assert shares["power"] > 0.2


def test_repeats_add_no_evidence():
    series = synthetic_network(1)
    with pytest.warns(DataWarning, match="Averaged 40 readings"):
        twice = trends(pd.concat([series, series]), serial=True)
    pd.testing.assert_frame_equal(twice, trends(series, serial=True))


def test_poor_stations_are_refused_alone_and_left_out_of_the_adjustment():
    series = synthetic_network(12, slope=0.2)
    series.loc[series["station"] == 0, "value"] = np.nan
    series.loc[series["station"] == 1, "value_censored"] = True
    with pytest.warns(DataWarning) as caught:
        table = trends(series, serial=True)
    assert "Did not test 2 of 12" in str(caught[-1].message)
    assert list(table["note"][:3]) == ["Fewer than 5 readings", "Fewer than 3 measured values", ""]
    expected = stats.false_discovery_control(table["pvalue"][2:])
    np.testing.assert_allclose(table["pvalue_adjusted"][2:], expected)
    assert list(table["trend"][2:] == "rising") == list(expected < 0.05)


def test_a_constant_and_an_exact_line():
    constant, line = (trends(yearly(3 + rise * np.arange(20))).iloc[0] for rise in (0, np.pi))
    assert (constant.s, constant.slope, constant.pvalue) == (0, 0, 1)
    # A line from 2.5 to 3.5 would have given the same readings.
    assert constant.lower < -1 / 19 < 1 / 19 < constant.upper
    assert [line.tau, line.lower, line.upper] == pytest.approx([1, np.pi, np.pi])


@pytest.mark.parametrize("levels", [(1, 2), (0.5, 1), (0.1, 0.2), (np.log(7), np.log(8))])
def test_one_step_up_allows_every_line_that_rounds_to_it(levels):
    row = trends(yearly(np.repeat(levels, [19, 5]))).iloc[0]
    step = levels[1] - levels[0]
    # The steepest such line starts half a step under the first level, and climbs one in 18 years.
    assert (row.trend, row.lower) == ("rising", 0)
    assert step / 18 < row.upper < 3 * step / 18
    assert f"steps of {step:.3g}" in row.note


@pytest.mark.parametrize(("slope", "sd"), [(0.03, 0.3), (0.03, 0.05), (0.005, 1)])
def test_intervals_hold_on_whole_numbers_without_a_false_warning(slope, sd):
    table = trends(rounded_network(60, slope, sd))
    assert ((table["lower"] <= slope) & (slope <= table["upper"])).mean() >= 0.95
    assert (table["upper"] - table["lower"]).median() < 0.2


def test_rounded_readings_that_are_alike_are_still_warned_of():
    with pytest.warns(FitWarning, match="serial=True"):
        trends(synthetic_network(10, rho=0.5, step=2))


@pytest.mark.parametrize(
    ("name", "labels"), [("Station", "ab"), ("well", [1, 2]), ("piezo", "ab"), ("Pozo", [1, "b"])]
)
def test_wells_are_not_pooled_in_silence(name, labels):
    series = yearly([10, 12, 9, 11, 8, 13, 50, 48, 53, 47, 52, 49])
    series[name] = [label for label in labels for _ in range(6)]
    for table in (series, series.set_index(name)):
        with pytest.warns(DataWarning, match=f"labels in {name}.*station="):
            trends(table, serial=True)
    assert list(trends(series, station=name, serial=True)["trend"]) == ["unclear"] * 2


def test_wells_at_one_place_are_not_pooled_in_silence():
    series = yearly(np.sin(range(12)), well=["deep", "shallow"] * 6, x=0, y=0)
    with pytest.warns(DataWarning, match="each place as one station"):
        trends(series, coords=("x", "y"), serial=True)
    assert len(trends(series.assign(x=[0, 500] * 6), coords=("x", "y"), serial=True)) == 2


def test_one_well_may_have_a_name_sample_ids_and_two_spellings_of_its_unit():
    series = yearly(np.sin(range(6)), well="a", sample=[*"uvwxyz"], value_unit=["mg/l", "mg/L"] * 3)
    pd.testing.assert_frame_equal(trends(series), trends(series[["time", "value"]]))


@pytest.mark.parametrize(("yes", "no"), [("True", "False"), (" TRUE", None), ("1", "0"), (1, None)])
def test_over_range_flags_may_be_text(yes, no):
    values = np.random.default_rng(0).normal(np.arange(24) / 2, 0.3)
    series = yearly(np.minimum(values, 4), value_over_range=values > 4)
    row = one_trend(series.assign(value_over_range=[yes if v > 4 else no for v in values]))
    pd.testing.assert_series_equal(row, one_trend(series))
    assert row.lower < 0.5 < row.upper
    with pytest.raises(DataError, match="value_over_range holds 'perhaps'"):
        trends(series.assign(value_over_range="perhaps"))


def test_bad_input():
    hours = pd.DataFrame({"time": pd.date_range("2001", periods=9000, freq="h"), "value": 1.0})
    with pytest.raises(TooLargeError, match="monthly medians"):
        trends(hours)
    with pytest.raises(OptionError, match="needs dates"):
        trends(yearly(range(9)), seasonal=True)
    with pytest.raises(DataError, match="-999"):
        trends(yearly([1, 2, 3, -999, 4, 5]))
    with pytest.raises(DataError, match="several units"):
        trends(yearly(range(6), value_unit=["mg/l", "ug/l"] * 3))
    with pytest.raises(OptionError, match="variable="):
        trends(yearly(range(6), variable=["As", "Pb"] * 3))
    with pytest.warns(DataWarning, match="per unit of time"):
        trends(yearly(range(6)).assign(time=range(6)))
    with pytest.warns(DataWarning, match="several places"):
        trends(yearly(range(6), station="A", x=[0] * 5 + [900], y=0), coords=("x", "y"))
    with pytest.raises(DataError, match="no places"):
        sre.plot.trends(trends(yearly(range(6))))


def test_places_are_kept_and_mapped():
    wells = sre.datasets.wells_synthetic()
    table = trends(wells, value="head", serial=True)
    places = wells.groupby("station")[["x", "y"]].first()
    np.testing.assert_array_equal(table.get_coordinates(), places)
    unnamed = trends(wells.drop(columns="station"), value="head", serial=True)
    np.testing.assert_array_equal(unnamed["slope"], table["slope"])
    figure = sre.plot.trends(table)
    falling = figure.axes[0].collections[-1].get_offsets()
    np.testing.assert_array_equal(falling, places[table["trend"] == "falling"])
    assert "Synthetic" in figure.get_supxlabel()
    pyplot.close(figure)
