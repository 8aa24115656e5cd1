"""The random samples that match a layout for the area's mean."""

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist

import spatialreg_env as sre
from spatialreg_env.sampling import curves, sample_size
from spatialreg_env.sampling.equivalent_size import equivalent_size


def lattice(side):
    return (np.indices((side, side)).reshape(2, -1).T + 0.5) * 1000 / side


@pytest.mark.parametrize("layout", ["grid", "clumps"])
def test_against_the_sums_over_all_pairs(layout):
    random, places, area = np.random.default_rng(0), lattice(8), lattice(37)
    if layout == "clumps":
        places = random.uniform(80, 920, (8, 2)).repeat(8, axis=0) + random.normal(0, 35, (64, 2))

    def covariance(a, b):
        return 0.8 * np.exp(-cdist(a, b) / 150).mean()

    within = covariance(area, area)
    error = 0.2 / 64 + covariance(places, places) - 2 * covariance(places, area) + within
    model = sre.VariogramModel("exponential", psill=0.8, range=150, nugget=0.2)
    size = equivalent_size(model, places, shapely.box(0, 0, 1000, 1000))
    assert size == pytest.approx((1 - within) / error, rel=0.03)
    assert size > 150 if layout == "grid" else size < 20
    assert equivalent_size(model, places[[*range(64), 0, 0]], shapely.box(0, 0, 1000, 1000)) == size


def test_it_is_printed_and_holds_for_a_boundary_in_another_crs(monkeypatch):
    for module in (curves, sample_size):
        # The curves take most of the time, and play no part here.
        monkeypatch.setattr(module, "SIZES", np.array([500]))
    soil, area = sre.datasets.meuse(), sre.datasets.meuse_area()
    plan, turned = (
        sre.recommend_sample_size(soil, "zinc", boundary=outline)
        for outline in (area, area.to_crs(4326))
    )
    assert turned.n_equivalent["zinc"] == pytest.approx(plan.n_equivalent["zinc"], rel=0.03)
    assert f"at random: {plan.n_equivalent['zinc']:.0f} for zinc" in " ".join(str(plan).split())
