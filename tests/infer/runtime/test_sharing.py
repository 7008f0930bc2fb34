"""Lanes are shared evenly, among no more devices than they need, and give the same numbers."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from nusi_jax.infer.runtime.lanes import map_lanes
from nusi_jax.infer.runtime.sharing import Sharing


def dealt(sharing, count):
    """The distinct lanes of each device, over all chunks."""
    each = [[] for _ in sharing.devices]
    for start in range(0, count, sharing.size):
        index, real = sharing.deal(start, min(start + sharing.size, count))
        assert start <= index.min() <= index.max() < count
        for own, row, kept in zip(each, index, real, strict=True):
            own += row[kept].tolist()
    assert sorted(k for own in each for k in own) == list(range(count))
    return [len(own) for own in each]


@pytest.fixture(params=["cpu", "gpu"])
def backend(request, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: request.param)
    return request.param


@pytest.mark.parametrize("devices", [1, 2, 3, 4, 8, 64])
@pytest.mark.parametrize("count", [2048, 999, 5])
def test_a_block_is_shared_evenly(backend, devices, count):
    sharing = Sharing.of(count, 128, 2048, range(devices))
    assert np.ptp(dealt(sharing, count)) <= 1
    assert -2048 % sharing.size < 0.03 * 2048  # a whole block has next to no padding
    assert backend == "cpu" or sharing.size >= 2048


@pytest.mark.parametrize(("devices", "used", "each"), [(64, 4, 1), (3, 2, 2), (1, 1, 4)])
def test_four_chains_are_not_padded(backend, devices, used, each):
    sharing = Sharing.of(4, None, devices=range(devices))
    assert dealt(sharing, 4) == [each] * used
    assert sharing.size == 4
    assert sharing.vectorized == (backend == "gpu")


def test_a_few_fits_leave_most_cores_idle(backend):
    sharing = Sharing.of(40, 16, devices=range(64))
    if backend == "cpu":
        assert dealt(sharing, 40) == [14, 13, 13] + [0] * 61
    else:
        assert sharing.width >= 256


def countdown(_, x):
    return jax.lax.while_loop(lambda y: y > 1, lambda y: y / 2, x)


def test_lanes_of_unequal_length_give_the_same_on_an_accelerator(backend):
    x = np.array([3.0, 40, 500, 0.5, 7])
    found = map_lanes(countdown, (), x, width=None)
    np.testing.assert_array_equal(found, [0.75, 0.625, 500 / 512, 0.5, 0.875])


EIGHT = """
import jax, numpy as np
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 8)
from mocks import dip
from nusi_jax import Points
from nusi_jax.infer.runtime.lanes import map_lanes
from nusi_jax.infer.scans.quantities import Task

seen = []
def doubled(_, x):
    jax.debug.callback(seen.append, x)
    return 2 * x
assert np.array_equal(map_lanes(doubled, (), np.arange(5.0), width=2), 2 * np.arange(5))
jax.effects_barrier()
assert len(seen) == 6, seen
map_lanes(doubled, (), np.arange(3.0), width=2, block=16)
jax.effects_barrier()
assert len(seen) == 12, seen

analysis = dip()
points = Points.sobol(1100, analysis.priors)
task = Task(analysis, "counts", points.names, False)
one, *rest = (task(points.block(0, 1100), jax.devices()[:n])["mock_counts"] for n in (1, 2, 4, 8))
assert len(np.unique(one[:, 0])) == 1100
assert all(np.array_equal(one, each) for each in rest)
"""


@pytest.mark.slow
def test_one_to_eight_devices_give_the_same_numbers_and_idle_ones_do_nothing():
    paths = os.pathsep.join([str(Path(__file__).parents[2]), *sys.path])
    subprocess.run(
        [sys.executable, "-c", EIGHT], check=True, env=os.environ | {"PYTHONPATH": paths}
    )
