"""Max-stable models against their distribution functions, and on synthetic processes."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import spatialreg_env as sre
from benchmarks.extremes import PROCESSES, SITES, coverage
from spatialreg_env import extremes
from spatialreg_env.errors import DataError, FitWarning, OptionError
from spatialreg_env.extremes.densities import HuslerReiss, Schlather
from spatialreg_env.extremes.mills import upper_mills
from spatialreg_env.extremes.processes import MaxStableProcess, correlation
from spatialreg_env.extremes.trend import loess
from tests.support import external, mexico_city_maxima, quiet

XY = {"coords": ("x", "y")}
BROWN = {"model": "brown_resnick", "params": {"range": 3, "smooth": 1}}
DATA = extremes.simulate(SITES, 80, seed=0, **BROWN, **XY)


def husler_reiss(z1, z2, a):
    return (
        special.ndtr(a / 2 + np.log(z2 / z1) / a) / z1
        + special.ndtr(a / 2 + np.log(z1 / z2) / a) / z2
    )


def schlather(z1, z2, rho):
    return (1 / z1 + 1 / z2) * (1 + np.sqrt(1 - 2 * (rho + 1) * z1 * z2 / (z1 + z2) ** 2)) / 2


@pytest.mark.parametrize(
    ("family", "exponent", "link"),
    [(HuslerReiss, husler_reiss, a) for a in (0.5, 1.5, 6)]
    + [(Schlather, schlather, rho) for rho in (-0.3, 0.2, 0.9)],
)
def test_densities_are_derivatives_of_the_distribution_functions(family, exponent, link):
    z1, z2, h = np.array([0.4, 1, 3, 2, 7]), np.array([0.7, 1, 1.2, 2.1, 15]), 1e-3
    corners = sum(
        i * j * np.exp(-exponent(z1 * (1 + i * h), z2 * (1 + j * h), link))
        for i in (-1, 1)
        for j in (-1, 1)
    )
    prepared = family.prepare(np.log(z1), np.log(z2))
    value, slope = family.terms(prepared, link)
    np.testing.assert_allclose(np.exp(value), corners / (4 * h * h * z1 * z2), 1e-4)
    above, below = (family.terms(prepared, link + step)[0] for step in (1e-6, -1e-6))
    np.testing.assert_allclose(slope, (above - below) / 2e-6, 1e-6, 1e-8)
    assert family.theta(link)[0] == pytest.approx(exponent(1, 1, link))


@pytest.mark.parametrize(
    ("model", "name", "isotropic"),
    [("smith", None, False), ("smith", None, True), ("brown_resnick", None, False)]
    + [
        (m, c, False)
        for m in ("schlather", "geometric")
        for c in ("matern", "powered exponential", "cauchy", "bessel")
    ],
)
def test_gradients(model, name, isotropic):
    process = MaxStableProcess.of(model, name, isotropic=isotropic, nugget=True)
    every = {
        "nugget": 0.1,
        "range": 2,
        "smooth": 1.3,
        "sigma2": 1.5,
        "cov": 4,
        "cov11": 4,
        "cov12": 1,
        "cov22": 3,
    }
    params, lags = {n: every[n] for n in process.names}, SITES.to_numpy() - 5
    slopes = process.links(params, lags)[1]
    for parameter, value in params.items():
        above, below = (
            process.links(params | {parameter: value + step}, lags)[0] for step in (1e-5, -1e-5)
        )
        np.testing.assert_allclose(slopes[parameter], (above - below) / 2e-5, 1e-5, 1e-8)


def test_correlations_with_closed_forms():
    t = np.array([0.1, 1, 7])
    np.testing.assert_allclose(correlation("matern", t, 1.5)[0], (1 + t) * np.exp(-t))
    np.testing.assert_allclose(correlation("bessel", t, 0.5)[0], np.sin(t) / t)


@pytest.mark.parametrize("name", PROCESSES)
def test_simulations_have_the_models_margins_and_coefficients(name):
    model, truth, fixed = PROCESSES[name]
    data = extremes.simulate(SITES[:5], 30_000, params=truth | fixed, seed=0, **model, **XY)
    assert stats.kstest(np.exp(-1 / data["value"][4::5]), "uniform").pvalue > 0.01
    fit = extremes.max_stable(data[:400], margins="frechet", fixed=truth | fixed, **model, **XY)
    for method in ("f_madogram", "madogram", "smith", "schlather_tawn"):
        pairs = extremes.extremal_coefficient(data, method=method, **XY).pairs
        assert (
            np.abs(pairs["theta"] - fit.theta(pairs["distance"], pairs["bearing"]))
            < 4 * pairs["se"]
        ).all()
    exceedance = fit.exceedance(10)
    seen = (data.groupby("block")["value"].max() > 10).mean()
    assert exceedance.each.max() < exceedance.probability == pytest.approx(seen, abs=0.015)
    pair = pairs.iloc[0]
    expected = -np.expm1(-fit.theta(pair["distance"], pair["bearing"]) / 1e6)
    assert fit.exceedance(1e6, [0, 1]).probability == pytest.approx(expected, rel=0.01)


def test_the_lambda_madogram_and_bins_by_direction():
    params = {"cov11": 40, "cov12": 0, "cov22": 4}
    data = extremes.simulate(SITES, 2000, model="smith", params=params, seed=0, **XY)
    madogram = extremes.extremal_coefficient(
        data, method="lambda_madogram", lambdas=[0.2, 0.5], **XY
    )
    pair, lag = madogram.pairs.query("first == 0 and second == 4"), SITES.iloc[0] - SITES.iloc[4]
    a, share = np.sqrt(lag.x**2 / 40 + lag.y**2 / 4), pair["lambda"]
    np.testing.assert_allclose(
        pair["pickands"], husler_reiss(1 / share, 1 / (1 - share), a), atol=0.02
    )
    directed = extremes.extremal_coefficient(
        data, direction=[0, 90], tolerance=20, cutoff=4, width=4, **XY
    )
    assert directed.table["theta"][0] > directed.table["theta"][1] + 0.15
    assert madogram.plot().axes and directed.plot().axes


def test_smiths_jackknife_by_hand():
    inverse = (
        1
        / DATA.pivot(index="block", columns="station", values="value")[[0, 1]]
        .max(axis=1)
        .to_numpy()
    )
    without = [1 / np.delete(inverse, i).mean() for i in range(80)]
    pair = extremes.extremal_coefficient(DATA, method="smith", margins="frechet", **XY).pairs.iloc[
        0
    ]
    assert [pair["theta"], pair["se"]] == pytest.approx(
        [1 / inverse.mean(), np.sqrt(79 * np.var(without))]
    )


def test_parameters_are_recovered_and_intervals_cover():
    recovery = pd.concat([coverage(name, "frechet", 24) for name in PROCESSES])
    assert recovery["ratio"].between(0.85, 1.15).all()
    assert 0.88 <= recovery["coverage"].mean() <= 0.99
    assert 0.88 <= coverage("Brown–Resnick", "ranks", 40)["coverage"].mean() <= 0.99


@pytest.mark.parametrize("method", ["likelihood", "least_squares"])
def test_units_and_row_order_do_not_matter(method):
    fit = extremes.max_stable(DATA, margins="ranks", method=method, **XY)
    metres = DATA.assign(x=5e5 + 1000 * DATA.x, y=2e6 + 1000 * DATA.y).sample(
        frac=1, random_state=0
    )
    other = extremes.max_stable(metres, margins="ranks", method=method, **XY)
    np.testing.assert_allclose(
        [other.params, other.bse], [fit.params * [1000, 1], fit.bse * [1000, 1]], 1e-3
    )
    assert (np.abs(fit.params - [3, 1]) < 2.5 * fit.bse).all()


@pytest.mark.filterwarnings("ignore:The coordinates look like")
def test_gaps_count_pair_by_pair():
    data = DATA[DATA["station"] < 4].sample(frac=0.7, random_state=0)
    options = {"margins": "frechet", "fixed": BROWN["params"], **XY}
    apart = [
        extremes.max_stable(data[data["station"].isin([i, j])], **options).llf
        for i in range(4)
        for j in range(i)
    ]
    assert extremes.max_stable(data, **options).llf == pytest.approx(sum(apart))


def test_tic_prefers_the_true_model_and_bounds_are_named():
    fits = {
        name: extremes.max_stable(DATA, model=name, margins="frechet", **XY)
        for name in ("smith", "brown_resnick")
    }
    assert extremes.compare(fits).index.tolist() == ["brown_resnick", "smith"]
    with pytest.raises(DataError, match="cannot be compared"):
        extremes.compare(fits | {"ranks": extremes.max_stable(DATA, margins="ranks", **XY)})
    with pytest.warns(FitWarning, match="smooth is on its bound, 2"):
        smooth = extremes.simulate(
            SITES, 80, model="smith", params={"cov": 9, "nugget": 0.1}, seed=1, **XY
        )
        assert np.isnan(
            extremes.max_stable(smooth, margins="frechet", fixed={"nugget": 0.15}, **XY).bse[
                "smooth"
            ]
        )
    with pytest.warns(FitWarning, match="Not identified: sigma2, range|on its bound"):
        extremes.max_stable(
            DATA, model="geometric", margins="frechet", fixed={"nugget": 0, "smooth": 0.7}, **XY
        )


def test_margins_from_a_regression_reach_new_sites():
    data = DATA.assign(value=30 + DATA.x + 5 * np.log(DATA["value"]))
    fit = extremes.max_stable(
        data, margins=(margins := extremes.gev("value ~ x", data, **XY)), **XY
    )
    assert (np.abs(fit.params - [3, 1]) < 2.5 * fit.bse).all()
    new = pd.DataFrame({"x": [2.0, 3, 8], "y": [5.0, 5, 1]})
    exceedance, drawn = fit.exceedance(45, new), fit.simulate(5000, new, seed=0)
    np.testing.assert_allclose(exceedance.each, margins.predict(new, limit=45)["p_exceed"])
    assert (drawn.groupby("block")["value"].max() > 45).mean() == pytest.approx(
        exceedance.probability, abs=0.02
    )


def test_a_growing_range_shows_as_a_trend():
    years = [
        extremes.simulate(
            SITES, 150, model="brown_resnick", params={"range": 2 + i, "smooth": 1}, seed=i, **XY
        ).assign(year=2000 + i)
        for i in range(6)
    ]
    trend = extremes.trend(
        pd.concat(years), distances=[3], margins="frechet", fixed={"smooth": 1}, **XY
    )
    assert trend.slopes.loc["range", "slope"] == pytest.approx(1, abs=0.3)
    assert (trend.slopes.loc[["theta_3", "loess_3"], "slope"] < 0).all()
    assert (trend.slopes["pvalue"] < 0.05).all()
    assert len(trend.plot().axes) == 3


def test_loess_agrees_with_r():
    # R 4.2: x <- (1:30)^1.3; predict(loess(sin(x/20) + cos(1:30)/5 ~ x, surface="direct"), c(5, 30,
    # 80))
    steps = np.arange(1, 31)
    smoothed = [
        loess(steps**1.3, np.sin(steps**1.3 / 20) + np.cos(steps) / 5, at, 0.75)
        for at in (5, 30, 80)
    ]
    assert smoothed == pytest.approx([0.235433894254, 0.978428692621, -0.832016520692])


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (DATA, {"fixed": {"smooth": 3}}, OptionError, "at most 2"),
        (DATA, {"fixed": {"rang": 3}}, OptionError, "Did you mean 'range'"),
        (DATA, {"correlation": "cauchy"}, OptionError, "no correlation"),
        (pd.concat([DATA, DATA]), {}, DataError, "several rows in one block"),
        (DATA[:90], {}, DataError, "10 blocks"),
        (
            DATA.assign(value=DATA["value"] + 30),
            {"margins": "frechet"},
            DataError,
            "not unit Fréchet",
        ),
        (DATA.assign(x=DATA.x.round(-1), y=0), {"margins": "ranks"}, DataError, "share a place"),
    ],
)
def test_bad_input(data, options, error, message):
    with pytest.raises(error, match=message):
        extremes.max_stable(data, **options, **XY)


def test_mexico_city_lies_within_two_errors_of_table_5_6():
    with quiet():
        maxima = mexico_city_maxima(external("mexico_city"), [2008, 2009, 2010])
        table = extremes.trend(maxima, model="schlather", fixed={"smooth": 2}).table
    assert table["blocks"].tolist() == [67, 55, 73]
    assert (
        np.abs(table["nugget"] - [0.1263, 0.1341, 0.1068])
        < 2 * np.array([0.0213, 0.02197, 0.01433])
    ).all()
    assert (np.abs(table["range"] - [28400, 32270, 25990]) < 2 * np.array([3814, 4590, 3325])).all()


def test_a_poor_model_still_reaches_its_optimum():
    series = sre.datasets.ozone_midwest().cx[-89:-85, 41:44].to_crs(32616)
    with quiet():
        maxima = extremes.block_maxima(series, "3D", value="ozone", min_share=0.6)
        fit = extremes.max_stable(maxima, value="ozone", model="smith", margins="ranks")
        others = [
            extremes.max_stable(
                maxima, value="ozone", model="smith", margins="ranks", fixed=fit.params * factor
            )
            for factor in (0.9, 1.1)
        ]
    assert fit.converged
    assert fit.llf > max(other.llf for other in others)


def test_the_table_of_mills_ratio():
    x = np.append(np.linspace(0, 40, 10_001), np.geomspace(1e-9, 1e9, 1000))
    exact = special.erfcx(x / np.sqrt(2)) * np.sqrt(np.pi / 2)
    np.testing.assert_allclose(upper_mills(x), exact, rtol=1e-13)
    assert np.isnan(upper_mills(np.array([np.nan]))).all()
