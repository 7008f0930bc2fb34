"""What a Dask cluster may do to a scan. All of it runs in this process, on 127.0.0.1."""

import os
import sys
import threading
import warnings
from unittest import mock

import numpy as np
import pytest
from distributed import Client, LocalCluster
from mocks import dip

import nusi_jax as nusi
from nusi_jax.infer.runtime import versions
from nusi_jax.infer.scans import cluster
from nusi_jax.infer.scans.quantities import Task
from nusi_jax.infer.scans.store import Store

POINTS = nusi.Points.grid(g=np.linspace(1e-5, 1e-3, 40_000))


@pytest.fixture(autouse=True)
def no_physics(monkeypatch):
    def evaluate(self, points):
        done = np.ones(points["g"].size, np.int8)
        return {"status": done, "valid": done, "log_likelihood": 2 * points["g"]}

    monkeypatch.setattr(Task, "__call__", evaluate)


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options |= {"processes": False, "protocol": "tcp", "n_workers": 1, "threads_per_worker": 1}
    with (
        mock.patch.dict(os.environ),
        LocalCluster(**options) as local,
        Client(local.scheduler_address, timeout=1) as client,
    ):
        client.local = local
        yield client


def scanned(path, **options):
    with nusi.scan(dip(), POINTS, path / "a.nc", **options) as result:
        np.testing.assert_array_equal(result["log_likelihood"], 2 * result["g"])


@pytest.mark.parametrize(
    ("module", "name", "value", "cause"),
    [
        (nusi, "__version__", "0.1.0", f"has nusi-jax 0.1.0, .* has {nusi.__version__}"),
        (versions, "source_digest", lambda: "edited", "other source files"),
    ],
)
def test_workers_with_other_code_are_refused(
    client, tmp_path, monkeypatch, module, name, value, cause
):
    monkeypatch.setattr(module, name, value)
    with pytest.raises(nusi.InputError, match=cause):
        scanned(tmp_path, client=client)
    assert not (tmp_path / "a.nc").exists()


def test_the_check_needs_no_package_on_the_worker(monkeypatch):
    import cloudpickle

    parcel = cloudpickle.dumps(cluster._if_same_code("0.2.0", ""))
    for name in [name for name in sys.modules if name.startswith("nusi_jax")]:
        monkeypatch.setitem(sys.modules, name, None)
    assert "cannot import nusi-jax" in cloudpickle.loads(parcel)(b"", {})


def test_an_empty_cluster_says_that_it_waits(client, tmp_path):
    client.local.scale(0)
    while client.nthreads():
        threading.Event().wait(0.01)
    said = []

    def hire(message, *_):
        said.append(str(message))
        client.local.scale(1)

    rescue = threading.Timer(20, client.local.scale, [1])
    rescue.start()
    with warnings.catch_warnings(action="ignore"):
        warnings.filterwarnings("always", "the Dask")
        warnings.showwarning = hire
        scanned(tmp_path, client=client)
    rescue.cancel()
    assert said == [
        f"the Dask cluster at {client.scheduler.address} has no workers: waiting for one."
    ]


def test_a_lost_cluster_says_how_to_resume(client, tmp_path, monkeypatch):
    starts, write = [], Store.write

    def write_and_lose(self, start, block):
        write(self, start, block)
        starts.append(start)
        client.local.close()

    monkeypatch.setattr(Store, "write", write_and_lose)
    with pytest.raises(
        nusi.InputError, match=r"^the Dask cluster was lost.*same scan again[^\n]*$"
    ):
        scanned(tmp_path, client=client)
    assert 0 < len(starts) < 5
    scanned(tmp_path)
    assert sorted(starts) == list(range(0, POINTS.size, 8192))


def test_an_error_of_the_model_is_no_lost_cluster(client, tmp_path, monkeypatch):
    monkeypatch.setattr(Task, "__call__", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        scanned(tmp_path, client=client)
