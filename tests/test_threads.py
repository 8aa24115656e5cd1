"""BLAS has one thread for small matrices, and `n_jobs` works under each of joblib's back ends."""

import pickle
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import lapack
from threadpoolctl import threadpool_info, threadpool_limits

import spatialreg_env as sre
from spatialreg_env import _blas
from spatialreg_env._parallel import recorded, run_jobs
from spatialreg_env.errors import FitWarning, SpatialRegError
from tests.support import quiet


def blas_threads():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


@pytest.fixture
def threads_met(monkeypatch):
    """BLAS's threads at each Cholesky factorisation, when the user allows two."""
    met, cholesky = set(), lapack.dpotrf

    def watched(matrix, **options):
        met.add(blas_threads())
        return cholesky(matrix, **options)

    monkeypatch.setattr(lapack, "dpotrf", watched)
    with threadpool_limits(2):
        yield met


def test_small_matrices_get_one_thread_and_the_setting_returns(meuse, threads_met):
    sre.lm("log(zinc) ~ dist", meuse).refit(np.arange(100))
    with pytest.raises(SpatialRegError):
        sre.lm("nothing ~ dist", meuse)
    assert threads_met == {1}
    assert blas_threads() == 2


def test_large_matrices_get_the_threads_that_are_allowed(meuse, threads_met, monkeypatch):
    monkeypatch.setattr(_blas, "LARGE", 100)
    model = sre.VariogramModel("exponential", psill=1, range=300, nugget=0.1)
    with _blas.one_thread():
        sre.krige("log(zinc) ~ 1", meuse, model=model)
    with threadpool_limits(1):
        sre.krige("log(zinc) ~ 1", meuse, model=model)
    assert threads_met == {1}
    sre.krige("log(zinc) ~ 1", meuse, model=model)
    assert threads_met == {1, 2}


def test_calls_that_end_out_of_order_restore_the_setting():
    first, second = _blas.small_matrices(), _blas.small_matrices()
    with threadpool_limits(2):
        assert first.__enter__() == second.__enter__() == 2
        first.__exit__(None, None, None)
        assert blas_threads() == 1
        second.__exit__(None, None, None)
        assert blas_threads() == 2


@pytest.mark.parametrize("function", [sre.gamm, sre.extremes.gev, sre.spacetime.krige])
def test_public_functions_can_be_sent_to_workers(function):
    assert pickle.loads(pickle.dumps(function)) is function


def square_with_warning(number):
    warnings.warn(f"job {number}", FitWarning, stacklevel=1)
    return number**2


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing", "sequential"])
def test_each_back_end_gives_the_results_and_warnings_in_order(backend, meuse):
    fit = sre.lm("log(zinc) ~ dist", meuse)
    with joblib.parallel_config(backend=backend):
        with recorded() as warned:
            squares = list(run_jobs(square_with_warning, [(i,) for i in range(20)], 2))
        with quiet():
            table = sre.cross_validate(fit, folds=4, n_jobs=2).table
    assert squares == [i**2 for i in range(20)]
    assert warned == [(f"job {i}", FitWarning) for i in range(20)]
    with quiet():
        pd.testing.assert_frame_equal(table, sre.cross_validate(fit, folds=4).table, rtol=1e-9)
