"""recommend_sample_size."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import spatialreg_env as sre
from spatialreg_env.errors import DataError, OptionError
from spatialreg_env.sampling.curves import SIZES, TrialGrids
from tests.support import quiet, synthetic_field

SQUARE = shapely.box(0, 0, 1, 1)
MODEL = sre.VariogramModel("exponential", psill=1, range=0.2, nugget=0.1)


def test_the_papers_steps(meuse):
    plan, w = (
        sre.recommend_sample_size(meuse, ["cadmium", "zinc"]),
        sre.spatial_weights(meuse, style="S"),
    )
    normalised, power = stats.boxcox(meuse.zinc.to_numpy(dtype=float))
    row = plan.table.loc["zinc", "S"]
    assert row["lambda"] == pytest.approx(power, abs=0.005)
    assert row["moran"] == pytest.approx(sre.moran(normalised, w).statistic, abs=1e-3)
    assert row["n_star"] == round(sre.effective_sample_size(155, row["moran"]))
    assert len(plan.table) == 10
    assert plan.n == plan.table["n_star"].max()
    assert "does not promise" in " ".join(str(plan).split())


def test_precision_of_random_samples_is_the_textbook_size(meuse):
    n = sre.recommend_sample_size(meuse, "zinc", precision=0.15, confidence=0.9).needed.loc["zinc"]
    widths = [
        stats.t.ppf(0.95, m - 1) * meuse.zinc.std() / np.sqrt(m)
        for m in n["mean_random"] - np.array([0, 1])
    ]
    assert widths[0] <= 0.15 * meuse.zinc.mean() < widths[1]
    assert n["mean_spread"] < n["mean_random"]


def test_curves_match_synthetic_surveys():
    grids = TrialGrids(SQUARE)
    random = np.random.default_rng(0)
    size = 64
    cells = np.column_stack(np.divmod(np.arange(size), 8))
    fine, misses = (np.column_stack(np.divmod(np.arange(400), 20)) + 0.5) / 20, []
    for _ in range(300):
        places = np.vstack([(cells + random.uniform(size=(size, 2))) / 8, fine])
        field = synthetic_field(random, places, 1, 0.2)
        misses.append(
            field[:size].mean() + random.normal(0, np.sqrt(0.1 / size)) - field[size:].mean()
        )
    at_random = MODEL(grids.distances_in_area).mean() / size
    assert np.std(misses) == pytest.approx(
        np.sqrt(at_random * np.interp(size, SIZES, grids.stratified_share(MODEL))), rel=0.1
    )
    data = pd.DataFrame((cells + 0.5) / 8, columns=["x", "y"]).assign(z=random.normal(size=size))
    kriged = sre.krige_residuals(sre.lm("z ~ 1", data, coords=("x", "y")), model=MODEL)
    actual = kriged.predict(pd.DataFrame(random.uniform(size=(3000, 2)), columns=["x", "y"]))[
        "sd"
    ].mean()
    assert np.interp(size, SIZES, grids.kriging_error(MODEL)) == pytest.approx(actual, rel=0.03)


def test_targets_per_contaminant_and_out_of_reach(meuse):
    options = {"kriging_error": {"zinc": 250, "lead": 1}, "precision": 0.1}
    plan = sre.recommend_sample_size(
        meuse, ["zinc", "lead"], boundary=sre.datasets.meuse_area(), **options
    )
    curve = plan.curve.loc["zinc", "kriging_error"]
    assert np.interp(plan.needed.loc["zinc", "kriging_error"], curve.index, curve) == pytest.approx(
        250, rel=0.01
    )
    assert np.isnan(plan.needed.loc["lead", "kriging_error"])
    assert "nugget keeps the error above" in plan.notes[0]
    assert [ax.get_title() for ax in plan.plot().axes][:2] == ["Mean of zinc", "Map of zinc"]
    degrees = sre.recommend_sample_size(
        meuse.to_crs(4326), ["zinc", "lead"], boundary=sre.datasets.meuse_area(), **options
    )
    np.testing.assert_allclose(degrees.needed, plan.needed, rtol=0.15)


def test_gaps_zeros_and_arguments(meuse):
    with quiet():
        assert sre.recommend_sample_size(meuse, ["om", "zinc"]).table[
            "samples"
        ].unique().tolist() == [153, 155]
    with pytest.raises(DataError, match="shift="):
        sre.recommend_sample_size(meuse, "dist")
    for options in ({"precision": 10}, {"confidence": 95}, {"kriging_error": {"lead": 1}}):
        with pytest.raises(OptionError):
            sre.recommend_sample_size(meuse, "zinc", **options)


def test_noise_promises_no_saving_and_a_distant_boundary_is_reported(meuse):
    noise = meuse.assign(z=np.random.default_rng(1).lognormal(size=155))
    needed = sre.recommend_sample_size(noise, "z", precision=0.1).needed.loc["z"]
    assert needed["mean_spread"] == needed["mean_random"]
    with pytest.warns(sre.errors.DataWarning, match="near the boundary"):
        sre.recommend_sample_size(meuse, "zinc", boundary=SQUARE)
