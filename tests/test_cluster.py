"""On a Dask cluster of local processes the results are those of one process, whatever dies."""

import os

import joblib
import pandas as pd
import pytest
import xarray as xr

import spatialreg_env as sre
from spatialreg_env.errors import PredictionWarning
from spatialreg_env.mapping import tiles
from tests.support import EXACTLY, quiet

distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def on_cluster(client, work, marker=None):
    """With a `marker`, the first worker to start its second job dies, and leaves that file."""

    class Fatal(distributed.WorkerPlugin):
        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 2 and not marker.exists():
                marker.touch()
                os._exit(1)

    client.wait_for_workers(2, timeout=60)
    if marker is not None:
        client.register_plugin(Fatal(), name="fatal")
    with (
        distributed.get_task_stream(client) as stream,
        joblib.parallel_config(backend="dask", n_jobs=-1),
    ):
        result = work()
    assert stream.data and (marker is None or marker.exists())
    return result


def test_the_study_survives_a_dead_worker(client, tmp_path):
    def work():
        return sre.simulation.run_replicates(
            sre.simulation.treatments()[:8], replicates=25, progress=False
        )

    pd.testing.assert_frame_equal(on_cluster(client, work, tmp_path / "died"), work(), **EXACTLY)


def test_a_map_survives_a_dead_worker_and_its_warnings_arrive(client, meuse, tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "TILE", 400)
    fit = sre.gamm("zinc ~ s(dist) + (1 | ffreq)", meuse, family="gamma")

    def work():
        with pytest.warns(PredictionWarning, match="Extrapolating"):
            return sre.predict_map(fit, sre.datasets.meuse_grid(), limit=500)

    xr.testing.assert_allclose(on_cluster(client, work, tmp_path / "died"), work(), rtol=1e-10)


def test_cross_validation(client, meuse):
    fit = sre.gam("log(zinc) ~ s(dist)", meuse)

    def work():
        with quiet():
            return sre.cross_validate(fit, folds=6).table

    pd.testing.assert_frame_equal(on_cluster(client, work), work(), rtol=1e-9)


def test_several_contaminants(client, meuse):
    def work():
        with quiet():
            options = {"models": ["lm", "kriging"], "folds": 3, "cell": 400, "next_sites": 2}
            return sre.assess(meuse, ["zinc", "lead"], limit=[500, 200], **options).comparison

    pd.testing.assert_frame_equal(on_cluster(client, work), work(), rtol=1e-9)
