"""Local Moran, Geary's C, the correlogram, the advice of the LM tests, and their figures."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning, OptionError
from tests.support import quiet, squares, synthetic_process

BOARD = squares(12)
QUEEN = sre.spatial_weights(BOARD, "queen")


def test_a_planted_hot_spot_is_found_and_little_else():
    hot = BOARD.intersects(BOARD.geometry[52].buffer(0.8))
    values = np.random.default_rng(0).normal(size=144) + 5 * hot
    local = sre.local_moran(values, QUEEN)
    assert local.cluster[52] == "high-high"
    assert hot[local.cluster == "high-high"].mean() > 0.7
    assert local.statistic.mean() == pytest.approx(sre.moran(values, QUEEN).statistic)
    np.testing.assert_allclose(local.qvalue, multipletests(local.pvalue, method="fdr_bh")[1])


@pytest.mark.filterwarnings("ignore:Some rows have the smallest")
def test_skewed_noise_rarely_gives_any_discovery():
    random = np.random.default_rng(1)
    runs = [
        sre.local_moran(random.lognormal(size=144), QUEEN, permutations=4999, fdr=0.1)
        for _ in range(60)
    ]
    assert np.mean([(run.qvalue <= 0.1).any() for run in runs]) < 0.17
    assert np.mean([(run.pvalue <= 0.05).mean() for run in runs]) == pytest.approx(0.05, abs=0.012)


def test_ties_such_as_non_detects_are_no_cluster():
    values = np.where(np.random.default_rng(2).uniform(size=144) < 0.1, 5.0, 0.1)
    assert (sre.local_moran(values, QUEEN).cluster == "not significant").all()


@pytest.mark.filterwarnings("ignore:Some rows have the smallest")
@pytest.mark.parametrize("style", "WU")
def test_local_permutations_follow_the_alternative_and_the_seed(meuse, style):
    w, state = (
        sre.spatial_weights(meuse, "inverse_distance", distance=500, style=style),
        np.random.get_state()[1].copy(),
    )
    greater, less, again = (
        sre.local_moran(meuse.elev, w, alternative=a, permutations=1999).pvalue
        for a in ("greater", "less", "less")
    )
    np.testing.assert_allclose(greater + less, 1, atol=0.01)
    pd.testing.assert_series_equal(less, again)
    np.testing.assert_allclose(
        greater,
        sre.local_moran(meuse.elev, w, alternative="greater", permutations=0).pvalue,
        atol=0.1,
    )
    np.testing.assert_array_equal(np.random.get_state()[1], state)


def test_islands_and_missing_values_are_nan_and_left_out_of_n(meuse):
    w = sre.spatial_weights(meuse, "distance_band", distance=200)
    with pytest.warns(DataWarning, match="No neighbours for"):
        assert sre.moran(meuse.zinc, w).n == 155 - len(w.islands) < 155
    with quiet():
        table = sre.local_moran(meuse.om, w, permutations=99).table
    assert set(table.index[table.isna().all(axis=1)]) >= {41, 42, *w.islands}
    assert table.notna().all(axis=1).sum() > 140


@pytest.mark.parametrize("test", [sre.geary, sre.local_moran, sre.moran_by_style, sre.correlogram])
def test_every_statistic_refuses_a_constant_and_leaves_the_weights_alone(test):
    w = QUEEN.with_style("B")
    with pytest.raises(DataError, match="constant"):
        test(np.ones(144), w)
    test(np.arange(144.0), w)
    assert set(w.sparse.data) == {1}


def test_geary_takes_greater_to_mean_alike(meuse):
    w = sre.spatial_weights(meuse)
    for permutations in (0, 999):
        test = sre.geary(meuse.zinc, w, alternative="greater", permutations=permutations, seed=0)
        assert test.statistic < 1
        assert test.pvalue <= 0.001


def test_distance_bands_of_a_correlogram(meuse):
    result = sre.correlogram(meuse.zinc, sre.spatial_weights(meuse), width=400, lags=14)
    first = sre.moran(meuse.zinc, sre.spatial_weights(meuse, "distance_band", distance=400))
    assert result.table.loc[400, "z"] == pytest.approx(first.z)
    assert result.table["links"].sum() == 155 * 154
    assert np.isnan(result.table["statistic"].iloc[-1])
    assert result.plot().axes[0].get_xlabel() == "Distance up to (m)"


@pytest.mark.parametrize("kind", ["lag", "error", None])
def test_the_advice_is_usually_the_true_model(kind):
    random, choices = np.random.default_rng(3), []
    for _ in range(40):
        a = random.normal(size=144)
        z = synthetic_process(random, kind or "error", QUEEN, a, error=0.7 * bool(kind))
        choices.append(sre.lagrange_tests(sre.lm("z ~ a", BOARD.assign(a=a, z=z)), QUEEN).choice)
    assert choices.count(kind) >= 32


def test_lagrange_tests_without_covariates_or_of_other_fits(meuse):
    w = sre.spatial_weights(meuse)
    assert "same model" in str(sre.lagrange_tests(sre.lm("zinc ~ 1", meuse), w))
    with pytest.raises(OptionError, match="moran"):
        sre.lagrange_tests(sre.gam("zinc ~ s(dist)", meuse), w)


def test_figures(meuse):
    w = sre.spatial_weights(meuse, "knn", k=3)
    two_way, one_way = (len(lines.get_segments()) for lines in w.plot().axes[0].collections[:2])
    assert 2 * two_way + one_way == 3 * 155
    test = sre.moran(meuse.zinc, w)
    assert np.polyfit(*test.plot().axes[0].lines[-1].get_data(), 1)[0] == pytest.approx(
        test.statistic
    )
    bare = sre.spatial_weights(QUEEN.sparse)
    with pytest.raises(OptionError, match="no places"):
        bare.plot()
    local = sre.local_moran(np.arange(144.0), bare)
    legend = [text.get_text() for text in local.plot(BOARD).axes[0].get_legend().get_texts()]
    assert f"High-high ({(local.cluster == 'high-high').sum()})" in legend


def test_a_small_hot_spot_is_found_among_thousands(meuse):
    data = pd.DataFrame(np.random.default_rng(0).uniform(size=(5000, 2)), columns=["x", "y"])
    hot = data.index.isin(np.hypot(data.x - 0.5, data.y - 0.5).nsmallest(20).index)
    values = np.random.default_rng(1).normal(size=5000) + 10 * hot
    flagged = (
        sre.local_moran(values, sre.spatial_weights(data, coords=("x", "y"))).cluster == "high-high"
    )
    assert flagged[hot].sum() >= 15
    with pytest.warns(sre.errors.FitWarning, match="smallest p-value"):
        sre.local_moran(meuse.zinc, sre.spatial_weights(meuse), permutations=49)
