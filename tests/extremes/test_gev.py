"""Block maxima and the GEV, against SciPy, numerical derivatives and synthetic truth."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import optimize, stats

import spatialreg_env as sre
from spatialreg_env import extremes
from spatialreg_env.errors import DataError, DataWarning, FitWarning, FormulaError
from spatialreg_env.extremes import distribution
from tests.support import quiet

XY = {"coords": ("x", "y")}


def sample(seed, shape=0.1, n=60):
    return pd.DataFrame(
        {"value": stats.genextreme.rvs(-shape, 30, 8, n, random_state=np.random.default_rng(seed))}
    )


def network(seed, blocks=40, shape=0.1):
    """Synthetic maxima at 12 strongly dependent stations, whose location rises to the east."""
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (12, 2)), columns=["x", "y"])
    data = extremes.simulate(
        sites, blocks, model="brown_resnick", params={"range": 15, "smooth": 1}, seed=seed, **XY
    )
    return data.assign(
        value=30 + 2 * data.x + 8 * distribution.from_gumbel(np.log(data["value"]), [0, 0, shape])
    )


def test_block_maxima_and_the_rule_for_gaps():
    times = pd.date_range("2019-12-28", "2020-01-05 23:00", freq="h")
    series = pd.concat(
        [
            pd.DataFrame({"station": s, "time": times, "value": np.arange(216.0), "alt": 5})
            for s in "AB"
        ]
    )
    series.iloc[216 + 80 : 216 + 100, 2] = np.nan
    with pytest.warns(DataWarning, match="Left out 1 of 6 maxima.*75%"):
        maxima = extremes.block_maxima(series, "72h")
    assert maxima[["station", "block", "value", "alt"]].to_numpy().tolist() == [
        ["A", 0, 71, 5], ["A", 1, 143, 5], ["A", 2, 215, 5], ["B", 0, 71, 5], ["B", 2, 215, 5],
    ]  # fmt: skip
    with quiet():
        assert extremes.block_maxima(series, "72h", complete=True)["block"].tolist() == [0, 2, 0, 2]
        assert extremes.block_maxima(series, "72h", by_year=True)["start"].iloc[1] == pd.Timestamp(
            "2020-01-01"
        )
    assert extremes.block_maxima(series, min_share=0)[["block", "value"]][
        :2
    ].to_numpy().tolist() == [[2019, 95], [2020, 215]]
    with pytest.raises(DataError, match="min_share="):
        extremes.block_maxima(series)


@pytest.mark.parametrize("shape", [-0.3, -1e-3, -1e-12, 0, 1e-7, 0.004, 0.4])
def test_the_density_and_its_derivatives_through_a_shape_of_zero(shape):
    y, params = np.array([22.0, 30, 41, 52]), np.array([[30.0], [np.log(8)], [shape]]).repeat(4, 1)
    np.testing.assert_allclose(
        distribution.log_density(y, params), stats.genextreme.logpdf(y, -shape, 30, 8), 1e-10
    )
    np.testing.assert_allclose(
        distribution.from_gumbel(distribution.to_gumbel(y, params), params), y
    )
    gradient, hessian = distribution.derivatives(y, params)
    for i, step in enumerate(1e-6 * np.eye(3)[:, :, None]):
        for function, exact in (
            (distribution.log_density, gradient[i]),
            (lambda *a: distribution.derivatives(*a)[0], hessian[i]),
        ):
            np.testing.assert_allclose(
                (function(y, params + step) - function(y, params - step)) / 2e-6, exact, 1e-5, 1e-8
            )


@pytest.mark.parametrize("shape", [-0.3, 0, 0.5])
def test_it_reaches_scipys_optimum_in_any_unit(shape):
    data = sample(1, shape)
    fit, scipy_params = (
        extremes.gev("value ~ 1", data),
        stats.genextreme.fit(data["value"], -shape, loc=30, scale=8),
    )
    assert 0 <= fit.llf - stats.genextreme.logpdf(data["value"], *scipy_params).sum() < 1e-5
    np.testing.assert_allclose(
        fit.return_level(50)["level"], stats.genextreme.isf(0.02, *scipy_params), 1e-3
    )
    np.testing.assert_allclose(
        fit.predict(limit=45)["p_exceed"], stats.genextreme.sf(45, *scipy_params), 2e-3
    )
    np.testing.assert_allclose(
        np.exp(-1 / fit.unit_frechet()),
        stats.genextreme.cdf(data["value"], *scipy_params),
        atol=1e-4,
    )
    for factor in (1e-9, 1e7):
        np.testing.assert_allclose(
            extremes.gev("value ~ 1", data * factor).return_level(50) / factor,
            fit.return_level(50),
            1e-5,
        )


def test_a_formula_for_each_parameter_in_metres():
    random = np.random.default_rng(0)
    t = random.uniform(size=3000)
    value = stats.genextreme.rvs(
        0.1 - 0.3 * t, 30 + 5 * t, np.exp(2 + 0.5 * t), random_state=random
    )
    data = pd.DataFrame({"value": value, "t": t, "north": 2_200_000 + 1e4 * t})
    fit = extremes.gev("value ~ t", data, scale="~ t", shape="~ t")
    assert (np.abs(fit.params - [30, 5, 2, 0.5, -0.1, 0.3]) < 3 * fit.bse).all()
    assert extremes.gev(
        "value ~ north", data, scale="~ north", shape="~ north"
    ).llf == pytest.approx(fit.llf)


def test_intervals_for_levels_cover():
    truth, ends = stats.genextreme.isf(0.02, -0.1, 30, 8), []
    for seed in range(50):
        data = sample(seed)
        ends.append(extremes.gev("value ~ 1", data).return_level(50, data[:1]).iloc[0])
    ends = pd.DataFrame(ends)
    assert 0.9 <= ((ends["lower"] < truth) & (truth < ends["upper"])).mean() <= 0.99


def test_errors_and_tests_allow_for_dependence():
    held, naive, rejected = [], [], []
    for seed in range(36):
        data = network(seed, shape=0)
        fit, plain = (
            extremes.gev("value ~ x + block", data, block=block) for block in ("block", None)
        )
        held.append(fit.pvalues["loc:block"] > 0.05)
        naive.append(plain.pvalues["loc:block"] > 0.05)
        rejected.append(fit.gumbel_test().pvalue < 0.05)
    assert np.mean(naive) < 0.7 < 0.88 < np.mean(held)
    assert np.mean(rejected) < 0.17
    assert extremes.gev("value ~ x", network(0, 150, shape=0.3)).gumbel_test().pvalue < 0.01


def test_kolmogorov_smirnov_allows_for_the_fit():
    fits = [extremes.gev("value ~ 1", sample(seed)) for seed in range(16)]
    ours = [fit.ks_test(draws=39) for fit in fits]
    naive = [stats.kstest(np.exp(-1 / fit.unit_frechet()), "uniform") for fit in fits]
    assert [test.statistic for test in ours] == pytest.approx([test.statistic for test in naive])
    assert (
        0.35
        < np.mean([test.pvalue for test in ours])
        < 0.65
        < 0.75
        < np.mean([test.pvalue for test in naive])
    )
    data = network(0, 80)
    assert extremes.gev("value ~ x", data).ks_test(draws=39).pvalue > 0.05
    assert (
        extremes.gev("value ~ x", data.assign(value=data.value + 60 * (data.station % 2)))
        .ks_test(draws=39)
        .pvalue
        < 0.05
    )


def test_a_short_tail_has_no_errors_and_says_why():
    with pytest.warns(FitWarning, match="Below -0.5"):
        fit = extremes.gev("value ~ 1", sample(0, -0.7, 400))
    assert fit.bse.isna().all()
    assert fit.return_level(10)["level"].notna().all()


def test_both_maps_find_the_true_levels():
    data, grid = network(1, 150), sre.grid(shapely.box(1, 1, 8, 8), cell=1)
    fit = extremes.gev("value ~ x", data, **XY)
    for source in (fit, data):
        with quiet():
            levels = extremes.return_level_map(source, grid, 20, **XY)
        truth = stats.genextreme.isf(0.05, -0.1, 30, 8) + 2 * levels["x"]
        assert ((levels["lower"] < truth) & (truth < levels["upper"])).mean() > 0.9
        assert float(levels["level"][:, -1].mean() - levels["level"][:, 0].mean()) == pytest.approx(
            12, abs=4
        )
        assert sre.plot.map(levels, "level").get_supxlabel().startswith("Synthetic")
    assert len(fit.plot().axes) == 2


def test_bad_input():
    with pytest.raises(DataError, match="more blocks"):
        extremes.gev("value ~ 1", sample(0, n=4))
    with pytest.raises(FormulaError, match="linear terms"):
        extremes.gev("value ~ s(x)", network(0))
    with pytest.warns(FitWarning, match="block="):
        extremes.gev("value ~ 1", network(0).rename(columns={"block": "year"}))


def test_the_interval_is_that_of_the_profile_likelihood():
    data = sample(3, n=40)
    fit = extremes.gev("value ~ 1", data)
    for end in fit.return_level(50, data[:1]).iloc[0][["lower", "upper"]]:

        def loss(p, end=end):
            location = end - stats.genextreme.isf(0.02, -p[1], 0, np.exp(p[0]))
            return min(
                -stats.genextreme.logpdf(data["value"], -p[1], location, np.exp(p[0])).sum(), 1e9
            )

        best = optimize.minimize(loss, [2.3, 0.1], method="Nelder-Mead").fun
        assert 2 * (fit.llf + best) == pytest.approx(3.8415, abs=0.01)


def test_a_coefficient_of_one_block_has_no_error():
    data = network(0)
    with pytest.warns(FitWarning, match="One block alone decides loc:odd"):
        fit = extremes.gev("value ~ odd", data.assign(odd=1.0 * (data["block"] == 4)))
    assert fit.bse.isna().tolist() == [False, True, False, False]


def test_sparse_and_seasonal_records():
    times = pd.date_range("2000", "2002-12-31")
    daily = pd.DataFrame(
        {"station": "a", "time": times, "value": np.arange(len(times), dtype=float)}
    )
    with pytest.warns(DataWarning, match="Left out 3 of 6"):
        assert set(
            extremes.block_maxima(pd.concat([daily, daily[::30].assign(station="b")]))["station"]
        ) == {"a"}
    summers = extremes.block_maxima(daily[times.month.isin([6, 7, 8])], months=[6, 7, 8])
    assert summers["time"].dt.strftime("%m-%d").tolist() == ["08-31"] * 3
