"""The command line as a user meets it."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_fit_finds_icecubes_power_law(nusi, tmp_path):
    assert nusi("fit hese-powerlaw --out out")[0] == 0
    found = summary(tmp_path / "out")
    index = found["parameters"]["index"]
    assert index["value"] == pytest.approx(2.87, abs=0.06)
    assert index["upper"] - index["value"] == pytest.approx(0.20, rel=0.2)
    assert index["value"] - index["lower"] == pytest.approx(0.19, rel=0.2)
    assert (found["format"], found["seed"], found["converged"]) == (1, 0, True)
    assert found["analysis"]["datasets"] == {"hese": {"detector": "hese"}}
    assert "jax" in found["versions"]
    outputs = json.loads((tmp_path / "out" / "run.json").read_text())["outputs"]
    assert all((tmp_path / "out" / name).stat().st_size for name in outputs)


@pytest.mark.slow
def test_killed_run_resumes_to_the_same_posterior(nusi, tmp_path):
    command = "sample hese-powerlaw --quiet --out"
    killed = subprocess.Popen([sys.executable, "-m", "nusi_jax", *command.split(), "killed"])
    while not (tmp_path / "killed" / "checkpoint.npz").exists():
        assert killed.poll() is None
        time.sleep(0.01)
    killed.send_signal(signal.SIGKILL)
    killed.wait()
    assert not (tmp_path / "killed" / "posterior.nc").exists()
    code, message = nusi(f"{command} killed --seed 1")
    assert (code, "differs in seed" in message) == (2, True)

    for name in ("killed", "alone"):  # not in this process, whose XLA has other flags
        done = subprocess.run([*killed.args[:-1], name], capture_output=True, check=False)
        assert (done.returncode, done.stderr) == (0, b"")
    trees = [xr.load_datatree(tmp_path / name / "posterior.nc") for name in ("killed", "alone")]
    assert trees[0].identical(trees[1])
    found = summary(tmp_path / "alone")["parameters"]
    assert found["index"]["value"] == pytest.approx(2.87, abs=0.1)
    assert 3e18 * found["norm"]["value"] == pytest.approx(6.37, rel=0.1)

    code, message = nusi(f"{command} short --draws 10")
    assert (code, "effective draws" in message) == (3, True)
    assert not summary(tmp_path / "short")["converged"]


@pytest.mark.slow
def test_forecast_writes_its_curves(nusi, tmp_path):
    line = "forecast icecube-forecast --set neutrinos.cold=[3] --masses 4 --couplings 12 --toys 10"
    assert nusi(f"{line} --out out")[0] == 0
    limits = np.genfromtxt(tmp_path / "out" / "limits.csv", delimiter=",", skip_header=1)
    assert 1e-4 < limits[1, 1] < limits[1, 2] < limits[1, 3] < 3e-3
    found = summary(tmp_path / "out")
    assert found["parameters"]["index"]["value"] == pytest.approx(2.87, abs=0.01)
    assert (found["degrees_of_freedom"], found["toys"]["count"]) == (2, 10)
    outputs = json.loads((tmp_path / "out" / "run.json").read_text())["outputs"]
    assert all((tmp_path / "out" / name).exists() for name in outputs)


def test_scan_finds_the_best_point(nusi, tmp_path):
    assert (
        nusi("scan hese-powerlaw --grid index=2:4:21 --grid norm=2e-18:3e-18:2 --out out")[0] == 0
    )
    found = summary(tmp_path / "out")
    assert found["points"]["done"] == 42
    assert found["parameters"]["index"]["value"] == pytest.approx(2.9)


def test_results_are_never_replaced_unasked(nusi, tmp_path):
    assert nusi("init a.toml")[0] == 0
    assert nusi("init a.toml")[0] == 2
    code, message = nusi("flux a.toml --set g_tautau=0.1 --out out")
    assert (code, "TreeLevel()" in message) == (0, True)
    (tmp_path / "out" / "notes.txt").write_text("mine")
    before = {path: path.read_bytes() for path in (tmp_path / "out").glob("[!.]*")}
    for other in ("flux a.toml --out out", "fit a.toml --set g_tautau=0.1 --out out"):
        code, message = nusi(other)
        assert (code, "--overwrite" in message) == (2, True)
    (tmp_path / "out" / "run.json").rename(tmp_path / "run.json")
    assert nusi("flux a.toml --set g_tautau=0.1 --out out")[0] == 2
    (tmp_path / "run.json").rename(tmp_path / "out" / "run.json")
    assert nusi("forecast hese-powerlaw --out out --overwrite")[0] == 2
    assert {path: path.read_bytes() for path in (tmp_path / "out").glob("[!.]*")} == before

    assert (
        nusi("scan hese-powerlaw --grid index=2:4:3 --grid norm=1e-18:2e-18:2 -o out --overwrite")[
            0
        ]
        == 0
    )
    assert not (tmp_path / "out" / "flux_hese.csv").exists()
    assert (tmp_path / "out" / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("sample hesse --out out", "Did you mean 'hese'"),
        ("fit missing.toml --out out", "missing.toml: cannot be read"),
        ("fit hese --set index --out out", "KEY=VALUE"),
        ("sample hese --method mcmc --out out", "sample.method"),
        ("scan hese --grid m_phi=1:2:3 --out out", "number with a unit"),
        ("scan hese --grid index=2:3:2 --grid index=3:4:2 --out out", "twice"),
        ("forecast hese-powerlaw --out out", "must be free"),
    ],
)
def test_bad_input_exits_2_with_one_message(nusi, line, cause):
    code, message = nusi(line)
    assert code == 2
    assert cause in message
    assert message.count("\n") == 1
