"""Sample sizes for a decision, against R and against simulated surveys."""

import numpy as np
import pytest
from scipy import stats

import spatialreg_env as sre
from spatialreg_env.errors import OptionError


def test_sizes_agree_with_envstats_and_the_formula():
    assert [sre.decision_sample_size(sd=40, margin=m) for m in (8, 20, 40, 80)] == [156, 27, 8, 4]
    sign = [sre.decision_sample_size(sd=1, margin=m, beta=0.05, test="sign") for m in (0.5, 1, 2)]
    assert sign == [89, 29, 15]


@pytest.mark.parametrize("margin", [0.6, 1, 2])
def test_t_size_is_the_smallest_with_the_power(margin):
    n = sre.decision_sample_size(sd=1, margin=margin)
    surveys = np.random.default_rng(0).normal(-margin, 1, (40_000, n))
    short, enough = (
        (stats.ttest_1samp(surveys[:, :size], 0, axis=1, alternative="less").pvalue < 0.05).mean()
        for size in (n - 1, n)
    )
    assert short < 0.8 < enough


@pytest.mark.parametrize(("margin", "beta"), [(0.3, 0.2), (1, 0.05), (2, 0.2), (6, 0.5)])
def test_sign_size_has_the_power(margin, beta):
    n = sre.decision_sample_size(sd=1, margin=margin, beta=beta, test="sign")
    under = (np.random.default_rng(0).normal(-margin, 1, (10_000, n)) < 0).sum(axis=1)
    assert (stats.binom.sf(under - 1, n, 0.5) <= 0.05).mean() > 1 - beta


def test_extreme_margins():
    assert sre.decision_sample_size(sd=1, margin=1000) == 2
    assert sre.decision_sample_size(sd=1000, margin=1) == pytest.approx(6.18256e6, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sd": 0}, "above 0"),
        ({"margin": -1}, "above 0"),
        ({"margin": 1e-9}, "same unit"),
        ({"beta": 0.8}, "beta=0.2"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"test": "z"}, "t, sign"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(OptionError, match=message):
        sre.decision_sample_size(**{"sd": 1, "margin": 1} | options)
