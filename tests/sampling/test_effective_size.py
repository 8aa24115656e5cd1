"""Toriz (2016), eq. 48."""

import pytest

import spatialreg_env as sre
from spatialreg_env.errors import DataWarning, OptionError

# Moran's I (Table 15) and the sample size from 72 (Table 16), for the styles W, B, C, U and S.
TABLES = {
    "Cd": ([0.520, 0.518, 0.518, 0.518, 0.520], [21, 21, 21, 21, 21]),
    "Cu": ([0.358, 0.347, 0.347, 0.347, 0.353], [33, 34, 34, 34, 33]),
    "Cr": ([0.234, 0.232, 0.232, 0.232, 0.234], [45, 45, 45, 45, 45]),
    "Ni": ([0.349, 0.332, 0.332, 0.332, 0.341], [33, 35, 35, 35, 34]),
    "Pb": ([0.414, 0.395, 0.395, 0.395, 0.405], [28, 30, 30, 30, 29]),
    "Zn": ([0.356, 0.336, 0.336, 0.336, 0.347], [33, 35, 35, 35, 34]),
}


@pytest.mark.parametrize("metal", TABLES)
def test_table_16_follows_from_table_15(metal):
    moran, sizes = TABLES[metal]
    assert [round(sre.effective_sample_size(72, rho)) for rho in moran] == sizes


def test_the_ends_of_the_range():
    assert [sre.effective_sample_size(72, rho) for rho in (0, 0.002, 1)] == pytest.approx(
        [72, 72, 1], abs=0.01
    )
    with pytest.warns(DataWarning, match="negative"):
        assert sre.effective_sample_size(72, -0.1) == 72
    for n, rho in ((72, 1.2), (72, float("nan")), (0, 0.5), (7.5, 0.5)):
        with pytest.raises(OptionError):
            sre.effective_sample_size(n, rho)
