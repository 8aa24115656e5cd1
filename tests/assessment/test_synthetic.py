"""The synthetic Mezquital samples, and the cited limits."""

import pandas as pd
import pytest
from scipy import stats

import spatialreg_env as sre
from tools import make_mezquital

SAMPLES = sre.datasets.mezquital_synthetic()


def test_the_generator_gives_the_bundled_file():
    made, bundled = make_mezquital.generate(metal_count=1), pd.read_csv(make_mezquital.FILE)
    first, *others = make_mezquital.TARGETS
    metals, bundled = [first], bundled.drop(columns=others)
    pd.testing.assert_frame_equal(made.drop(columns=metals), bundled.drop(columns=metals))
    # The search stops after a set number of steps, so its rounding differs between machines.
    assert ((made[metals] - bundled[metals]).abs().mean() < 0.03 * bundled[metals].std()).all()


@pytest.mark.parametrize("metal", make_mezquital.TARGETS)
def test_the_published_figures_are_met(metal):
    target, values = make_mezquital.TARGETS[metal], SAMPLES[metal]
    w, fit = sre.spatial_weights(SAMPLES, "delaunay"), sre.lm(f"{metal} ~ lon + lat", SAMPLES)
    summary = values.agg(["min", "median", "mean", "max"]).tolist()
    assert summary == pytest.approx(target[:4], abs=0.006)
    assert stats.shapiro(values).pvalue == pytest.approx(target.shapiro_p, rel=0.25, abs=0)
    assert fit.aic == pytest.approx(target.lm_aic, abs=0.5)
    assert sre.moran(values, w).statistic == pytest.approx(target.moran, abs=0.03)
    assert sre.moran(fit, w).statistic == pytest.approx(target.lm_moran, abs=0.03)
    assert fit.pvalues["lon"] > 0.05
    assert values.corr(SAMPLES["lat"]) < 0 < values.corr(SAMPLES["altitude"])


def test_each_site_is_in_its_district_and_is_marked():
    districts = sre.datasets.mezquital_synthetic_districts().set_index("district").geometry
    assert len(SAMPLES) == 72
    assert SAMPLES.within(districts[SAMPLES["district"]], align=False).all()
    assert SAMPLES["synthetic"].all()


def test_districts_merge_without_slivers():
    cells = sre.grid(sre.datasets.mezquital_synthetic_districts(), cell=2000)
    assert cells.attrs["boundary"].count("(") == 2


def test_limits_carry_unit_medium_and_source():
    limits = sre.datasets.limits()
    assert limits[["limit", "unit", "medium", "source"]].notna().all(axis=None)
    metals = limits.query("unit == 'mg/L'").set_index("substance")["limit"].to_dict()
    assert metals == {"Cd": 0.05, "Cu": 4, "Cr": 0.5, "Ni": 2, "Pb": 5, "Zn": 10}
