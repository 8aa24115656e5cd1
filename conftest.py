"""Settings for the tests and the doctests."""

import gc

import matplotlib
import pytest
from hypothesis import settings
from matplotlib import pyplot

import spatialreg_env as sre

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare the garbage collector from searching all that was imported, again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def meuse():
    return sre.datasets.meuse()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")
