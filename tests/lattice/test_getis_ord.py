"""Gi* beside spdep's localG (tests/reference/hot_spots_and_durbin.R), and on synthetic spots."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning, OptionError
from tests.lattice.test_spdep import KINDS as RULES
from tests.support import ROOT, quiet, squares

EXPECTED = json.loads((ROOT / "tests/reference/hot_spots_and_durbin.json").read_text("utf-8"))
BOARD = squares(12)
QUEEN = sre.spatial_weights(BOARD, "queen")


@pytest.mark.parametrize("style", "BW")
@pytest.mark.parametrize("kind", RULES)
def test_z_scores_are_those_of_spdep_and_islands_have_none(meuse, kind, style):
    w = sre.spatial_weights(meuse, **RULES[kind], style=style)
    before = w.sparse
    with quiet():
        spots = sre.getis_ord(np.log(meuse.cadmium) - 1, w, permutations=0)
    expected = np.where(meuse.index[::8].isin(w.islands), np.nan, EXPECTED[f"gi {kind} {style}"])
    np.testing.assert_allclose(spots.statistic[::8], expected, rtol=1e-7)
    assert list(spots.table.index[spots.table.isna().all(axis=1)]) == w.islands
    np.testing.assert_allclose(spots.pvalue, 2 * stats.norm.sf(spots.statistic.abs()))
    assert (w.sparse != before).nnz == 0


def test_planted_spots_are_named_printed_and_drawn():
    hot, cold = (BOARD.intersects(BOARD.geometry[i].buffer(0.8)) for i in (26, 104))
    values = np.random.default_rng(0).normal(size=144) + 5 * hot - 5 * cold
    spots = sre.getis_ord(values, QUEEN)
    assert (spots.cluster[26], spots.cluster[104]) == ("hot spot", "cold spot")
    assert (QUEEN.sparse @ hot)[spots.cluster == "hot spot"].all()
    np.testing.assert_allclose(spots.qvalue, multipletests(spots.pvalue, method="fdr_bh")[1])
    assert "Getis-Ord Gi*" in str(spots)
    labels = [text.get_text() for text in spots.plot().axes[0].get_legend().texts]
    assert labels[0] == f"Hot spot ({(spots.cluster == 'hot spot').sum()})"
    for alternative, kind in (("greater", "hot spot"), ("less", "cold spot")):
        one_sided = sre.getis_ord(values, QUEEN, alternative=alternative)
        assert set(one_sided.cluster) == {kind, "not significant"}


def test_a_high_value_among_low_ones_is_no_hot_spot():
    values = np.random.default_rng(0).normal(size=144) - 4 * BOARD.touches(BOARD.geometry[52])
    values[52] = 60
    row = sre.getis_ord(values, QUEEN).table.loc[52]
    assert row["statistic"] > 0
    assert row["qvalue"] < 0.05
    assert row["cluster"] == "not significant"


@pytest.mark.filterwarnings("ignore:Some rows have the smallest")
def test_skewed_noise_is_rejected_at_the_nominal_rate():
    draws = np.random.default_rng(1).lognormal(size=(15, 144))
    pvalues = [sre.getis_ord(values, QUEEN, permutations=499).pvalue for values in draws]
    assert np.mean(np.array(pvalues) <= 0.05) == pytest.approx(0.05, abs=0.015)


def test_visits_gaps_units_and_origin_do_not_matter(meuse):
    known = meuse[meuse.om.notna()]
    links = sre.spatial_weights(meuse, style="B").sparse[known.index.to_numpy()][:, known.index]
    expected = sre.getis_ord(known.om, sre.spatial_weights(links), permutations=0).statistic
    data = pd.concat([meuse, meuse[:30]])
    with pytest.warns(DataWarning, match="Left out 2"):
        spots = sre.getis_ord((data.om + 1e6) * 1e-20, sre.spatial_weights(data), permutations=0)
    np.testing.assert_allclose(spots.statistic, expected.reindex(data.index), atol=1e-8)


def test_what_has_no_z_score_is_said(meuse):
    with pytest.raises(DataError, match="constant"):
        sre.getis_ord(np.ones(144), QUEEN)
    with pytest.raises(OptionError, match="fdr"):
        sre.getis_ord(np.arange(144.0), QUEEN, fdr=5)
    with pytest.raises(DataError, match="neighbours every other"):
        sre.getis_ord(meuse.zinc, sre.spatial_weights(meuse, "all_pairs"))
    with pytest.warns(DataWarning, match="No Gi. for 1 row"):
        table = sre.getis_ord(np.arange(9.0) ** 2, sre.spatial_weights(squares(3))).table
    assert list(table.index[table.isna().any(axis=1)]) == [4]
