"""Scans give the numbers of single calls, wherever they run and however they are stopped."""

import json
import os
import signal
from unittest import mock

import jax
import numpy as np
import pytest
from distributed import Client, LocalCluster
from mocks import dip
from scipy import stats

import nusi_jax as nusi
from nusi_jax import Points
from nusi_jax.infer.runtime import versions
from nusi_jax.infer.scans.quantities import Task
from nusi_jax.infer.scans.store import Store
from nusi_jax.units import MeV

SOBOL = Points.sobol(60_000, dip().priors)


def scanned(*args, **options):
    with nusi.scan(dip(), *args, **options) as result:
        return result.load()


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return scanned(SOBOL, tmp_path_factory.mktemp("scan") / "whole.nc")


@pytest.fixture
def written(monkeypatch):
    """The starts of the blocks that are written. `written.after(n, act)` acts after the nth."""

    class Starts(list):
        def after(self, count, act):
            self.count_, self.act = count, act

    starts, write = Starts(), Store.write

    def spy(self, start, block):
        write(self, start, block)
        starts.append(start)
        if len(starts) == starts.count_:
            starts.act()

    monkeypatch.setattr(Store, "write", spy)
    return starts


def test_points_follow_the_priors_and_match_single_calls(whole):
    assert np.all(whole["status"] == 1)
    assert np.unique(whole["index"]).size == SOBOL.size
    assert stats.kstest(whole["g"], stats.loguniform(1e-5, 2e-3).cdf).statistic < 1e-3
    for k in (0, 8191, 8192, 59_999):
        values = {name: float(whole[name][k]) for name in SOBOL.names}
        assert float(whole["log_likelihood"][k]) == pytest.approx(
            float(dip().log_likelihood(values))
        )


def test_one_device_gives_the_numbers_of_several(whole):
    assert jax.local_device_count() == 2
    alone = Task(dip(), "likelihood", SOBOL.names, False)(SOBOL.block(0, 999), jax.devices()[:1])
    np.testing.assert_allclose(alone["log_likelihood"], whole["log_likelihood"][:999], rtol=1e-12)


def test_grid_is_labelled_and_marks_bad_points(tmp_path):
    points = Points.grid(m_phi=np.array([-1, 5, 6]) * MeV, g=[2e-4, 0.1])
    result = scanned(points, tmp_path / "a.nc", quantity="spectrum", float32=True)
    spectrum = result["mock_spectrum"]
    assert (spectrum.dims, spectrum.dtype) == (("m_phi", "g", "flavor", "mock_bin"), np.float32)
    np.testing.assert_array_equal(result["status"], [[2, 2], [1, 1], [1, 1]])
    np.testing.assert_array_equal(result["valid"], [[0, 0], [1, 0], [1, 0]])
    edges = np.append(result["mock_low"], result["mock_high"][-1])
    expected = nusi.binned_flux(dip().models({"m_phi": 6 * MeV})["mock"], edges)[0]
    np.testing.assert_allclose(spectrum.sel(m_phi=6 * MeV, g=2e-4, flavor="e"), expected, rtol=1e-3)


def test_counts_and_profiles_over_a_table(tmp_path):
    points = Points.table(m_phi=np.array([5.9, 6.1, np.nan]) * MeV, g=[1e-4, 2e-4, 2e-4])
    counts = scanned(points, tmp_path / "counts.nc", quantity="counts")
    np.testing.assert_allclose(counts["mock_counts"][1], dip().counts["mock"], rtol=1e-10)
    result = scanned(points, tmp_path / "profile.nc", quantity="profile")
    np.testing.assert_array_equal(result["status"], [1, 1, 2])
    q = nusi.profile(dip(), np.array([5.9, 6.1]) * MeV, [1e-4, 2e-4]).q
    np.testing.assert_allclose(result["deviance"][:2], np.diag(q), atol=1e-5)
    assert float(result["index"][1]) == pytest.approx(2.5, abs=1e-4)


def test_stopped_scan_resumes_without_loss_or_repeat(whole, written, tmp_path):
    def stop():
        raise KeyboardInterrupt

    written.after(3, stop)
    with pytest.raises(KeyboardInterrupt):
        scanned(SOBOL, tmp_path / "a.nc")
    assert scanned(SOBOL, tmp_path / "a.nc").identical(whole)
    assert written == list(range(0, SOBOL.size, 8192))
    with pytest.raises(nusi.InputError, match="another scan"):
        scanned(Points.sobol(SOBOL.size, dip().priors, seed=1), tmp_path / "a.nc")


def test_absurd_size_is_refused_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(Task, "__call__", lambda *_: pytest.fail("it began"))
    axis = np.linspace(2, 3, 100_000)
    with pytest.raises(nusi.InputError, match="1,000,000,000,000,000 points need"):
        scanned(Points.grid(index=axis, norm=axis, g=axis), tmp_path / "a.nc")
    assert not (tmp_path / "a.nc").exists()


@pytest.mark.slow
@mock.patch.dict(os.environ)  # Dask limits the threads of all later subprocesses
def test_cluster_survives_a_killed_worker(whole, written, tmp_path, monkeypatch):
    workers = versions.versions()
    monkeypatch.setattr(versions.platform, "python_version", lambda: "3.99")
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as c, Client(c) as client:
        victim = next(iter(client.run(os.getpid).values()))
        written.after(1, lambda: os.kill(victim, signal.SIGKILL))
        result = scanned(SOBOL, tmp_path / "a.nc", client=client)
    assert sorted(written) == list(range(0, SOBOL.size, 8192))
    assert json.loads(result.version_history) == [workers | {"python": "3.99"}, workers]
    np.testing.assert_array_equal(result["g"], whole["g"])
    np.testing.assert_allclose(result["log_likelihood"], whole["log_likelihood"], rtol=1e-12)
