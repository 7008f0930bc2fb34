"""The machines that batch jobs get: no locks, no home folder, a quota, a damaged cache."""

import errno
import json
import os
import shutil
import subprocess
import sys

import arviz
import numpy as np
import pytest

from nusi_jax.cli import cores

SMC = "sample a.toml --method smc --chains 2 --draws 50 --quiet -o out"
NO_FLOCK = "#include <errno.h>\nint flock(int file, int how) { errno = 524; return -1; }\n"


def command(line, folder, **environment):
    words = [sys.executable, "-m", "nusi_jax", *line.split()]
    own = ("XDG_", "MPL", "HDF5", "NUSI")
    kept = {key: x for key, x in os.environ.items() if not key.startswith(own)}
    return subprocess.run(words, cwd=folder, env=kept | environment, capture_output=True, text=True)


@pytest.mark.parametrize("code", [524, errno.ENOLCK, errno.ENOSYS])
def test_a_folder_without_locks_is_used_with_a_warning(
    nusi, small, figures, tmp_path, monkeypatch, code
):
    def flock(*_):
        raise OSError(code, "No locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    status, errors = nusi("flux a.toml -o out")
    assert status == 0
    assert errors.startswith("warning: the file system of the results has no locks")
    assert errors.count("\n") == 1
    assert (tmp_path / "out" / "summary.json").exists()


@pytest.fixture
def lockless(tmp_path):
    """HDF5 calls the C library itself, so that is where the call has to fail."""
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("it needs Linux and a C compiler")
    (tmp_path / "flock.c").write_text(NO_FLOCK)
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-o", "flock.so", "flock.c"], cwd=tmp_path, check=True
    )
    return {"LD_PRELOAD": str(tmp_path / "flock.so")}


@pytest.mark.slow
def test_a_scan_needs_no_locks_in_hdf5(small, lockless, tmp_path):
    for _ in range(2):  # the second opens the first one's file
        done = command("scan a.toml --sobol 64 --quiet -o out", tmp_path, **lockless)
        assert done.returncode == 0, done.stderr
        assert done.stderr.count("has no locks") == 1
    assert (tmp_path / "out" / "scan.png").exists()


@pytest.mark.slow
def test_a_posterior_needs_no_locks_and_no_home_and_says_how_it_ran(small, lockless, tmp_path):
    devices = {"JAX_NUM_CPU_DEVICES": "64"}
    done = command(SMC, tmp_path, HOME=os.devnull, **lockless, **devices)
    assert done.returncode == 3, done.stderr  # so few particles do not converge
    assert (tmp_path / "out" / "corner.png").exists()
    assert "The 2 populations ran on 2 CPU devices, one on each" in done.stdout
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["chain_method"] == "parallel"
    assert summary["devices"] == {"platform": "cpu", "count": 2}
    opened = arviz.from_netcdf(tmp_path / "out" / "posterior.nc")
    assert np.isfinite(arviz.loo(opened).elpd_loo)
    assert opened.posterior["norm"].units == "GeV^-1 cm^-2 s^-1 sr^-1"


CACHED = """
from nusi_jax.cli.runtime import configure_jax
configure_jax()
import jax
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
print(jax.jit(lambda x: 3 * x)(2.0))
"""


def test_a_truncated_entry_of_the_cache_is_replaced(tmp_path):
    def run():
        environment = os.environ | {"NUSI_CACHE": str(tmp_path), "JAX_COMPILATION_CACHE_DIR": ""}
        words = [sys.executable, "-c", CACHED]
        done = subprocess.run(words, env=environment, capture_output=True, text=True)
        assert (done.stdout, done.stderr) == ("6.0\n", "")

    run()
    [entry] = tmp_path.glob("*lambda*-cache")
    whole = entry.read_bytes()
    entry.write_bytes(whole[: len(whole) // 2])
    run()
    assert entry.stat().st_size > 0.9 * len(whole)


V1 = {"cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/", {"": {"cpu.max": "400000 100000\n"}}, 4),
        ("0::/", {"": {"cpu.max": "max 100000\n"}}, 64),
        ("0::/", {"": {"cpu.max": "50000 100000\n"}}, 1),
        ("0::/a/b", {"a": {"cpu.max": "250000 100000"}, "a/b": {"cpu.max": "max 100000"}}, 3),
        ("4:cpu,cpuacct:/docker/x", {"cpu,cpuacct": V1 | {"cpu.cfs_quota_us": "200000\n"}}, 2),
        ("4:cpu:/job\n3:memory:/", {"cpu/job": V1 | {"cpu.cfs_quota_us": "-1\n"}}, 64),
        (None, {"cpu": V1 | {"cpu.cfs_quota_us": "9900000\n"}}, 64),
        (None, {}, 64),
    ],
)
def test_a_quota_limits_the_cores(tmp_path, monkeypatch, own, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cores, "_GROUPS", tmp_path)
    monkeypatch.setattr(cores, "_OWN_GROUPS", tmp_path / "own")
    if own:
        (tmp_path / "own").write_text(own + "\n")
    for folder, content in files.items():
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        for name, text in content.items():
            (tmp_path / folder / name).write_text(text)
    assert cores.usable_cores() == expected
