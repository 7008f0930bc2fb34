"""No command loses results, fails after its work, or takes one run for another."""

import errno
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

from nusi_jax import fit
from nusi_jax.infer.runtime.versions import versions
from nusi_jax.infer.scans.store import Store, read_flat
from nusi_jax.paper.figures import STUDIES, reproduce

pytestmark = pytest.mark.usefixtures("small", "figures")

SMC = "sample a.toml --method smc --chains 2 --draws 50 --quiet -o out"
FREE = "{ log_uniform = [1e-5, 3e-3] }"
MEDIATOR = f"""
[mediators.phi]
mass = {{ log_uniform = ["2 MeV", "20 MeV"] }}
couplings.tautau = {FREE}
"""
FORECAST = """
[datasets.next]
livetime = "9000 days"
bins = ["100 TeV", "200 TeV", "400 TeV", "800 TeV"]
areas = { file = "areas.csv", energy = "E", energy_unit = "TeV", unit = "m^2", convention = "summed", e = "A" }
"""  # noqa: E501


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def raising(error):
    def fail(*arguments, **options):
        raise error

    return fail


@pytest.mark.parametrize(
    ("error", "code"), [(OSError(errno.ENOSPC, "No space"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_failed_overwrite_keeps_the_old_results(nusi, tmp_path, monkeypatch, error, code):
    assert nusi("flux a.toml -o out")[0] == 0
    before = contents(tmp_path / "out")
    monkeypatch.setattr("nusi_jax.cli.job.write_csv", raising(error))
    assert nusi("flux a.toml --set index=2.5 -o out --overwrite")[0] == code
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize(
    ("line", "table"),
    [
        ("flux a.toml -o out", "counts_d.csv"),
        pytest.param("scan a.toml --sobol 4 --quiet -o out", "scan.nc", marks=pytest.mark.slow),
        pytest.param("fit a.toml --starts 2 -o out", "profiles.csv", marks=pytest.mark.slow),
        pytest.param(SMC, "posterior.nc", marks=pytest.mark.slow),
    ],
)
def test_figures_come_last_and_only_warn(nusi, tmp_path, monkeypatch, line, table):
    out, seen = tmp_path / "out", []

    def save(figure, path):
        seen.append({*contents(out)})
        raise RuntimeError("no fonts")

    monkeypatch.setattr("nusi_jax.plots.style.save", save)
    code, message = nusi(line)
    summary = read(out / "summary.json")
    assert code == (0 if summary["converged"] else 3)
    assert {table, "summary.json"} <= {*contents(out)} <= seen[0]
    assert sum("no fonts" in text for text in summary["warnings"]) == len(seen)
    assert "warning: The figure" in message


@pytest.mark.slow
def test_reproduce_warns_of_a_failed_figure(tmp_path, monkeypatch):
    monkeypatch.setattr("nusi_jax.paper.figures.STUDIES", STUDIES[:1])
    monkeypatch.setattr("nusi_jax.plots.paper.counts", raising(RuntimeError("no fonts")))
    warnings = reproduce(tmp_path)["warnings"]
    assert [text.split()[2][:4] for text in warnings if "no fonts" in text] == ["fig2"]
    assert len(list(tmp_path.glob("fig*.csv"))) == 3


@pytest.mark.slow
def test_checkpoints_outlast_a_failed_summary_and_all_versions_are_named(
    nusi, tmp_path, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr("nusi_jax.cli.report.write_json", raising(OSError(errno.ENOSPC, "Full")))
        assert nusi(SMC)[0] == 2
    assert (tmp_path / "out" / "checkpoint.npz").exists()
    marker, old = tmp_path / "out" / "run.json", versions() | {"nusi-jax": "0.1.9"}
    marker.write_text(json.dumps(read(marker) | {"versions": old, "version_history": [old]}))
    assert nusi(SMC)[0] == 3
    assert "Resuming" in nusi.printed
    assert not list((tmp_path / "out").glob("checkpoint*"))
    attributes = xr.load_datatree(tmp_path / "out" / "posterior.nc").attrs
    assert json.loads(attributes["version_history"]) == [old, versions()]
    for name in ("run.json", "summary.json"):
        assert read(tmp_path / "out" / name)["version_history"] == [old, versions()]


@pytest.mark.slow
def test_a_killed_overwrite_keeps_the_old_results_and_resumes(nusi, tmp_path):
    out = tmp_path / "out"
    assert nusi("flux a.toml -o out")[0] == 0
    before = contents(out)
    killed = subprocess.Popen([sys.executable, "-m", "nusi_jax", *SMC.split(), "--overwrite"])
    while not list(out.rglob("checkpoint.npz")):
        assert killed.poll() is None
        time.sleep(0.005)
    killed.send_signal(signal.SIGKILL)
    killed.wait()
    assert contents(out) == before
    assert nusi(SMC, "--overwrite")[0] == 3
    assert "Resuming" in nusi.printed
    assert sorted(path.name for path in out.iterdir()) == [
        *(".lock", "counts_d.csv", "posterior.nc", "run.json", "summary.json")
    ]


@pytest.mark.slow
def test_a_finished_scan_is_not_computed_again(nusi, tmp_path, monkeypatch):
    line = "scan a.toml --sobol 4 --quiet -o out"
    assert nusi(line)[0] == 0
    before = contents(tmp_path / "out")
    monkeypatch.setattr("nusi_jax.infer.scans.store.Store.write", raising(AssertionError()))
    assert nusi(line)[0] == 0
    assert contents(tmp_path / "out") == before


@pytest.mark.slow
def test_versions_that_only_the_scan_knows_are_named(nusi, tmp_path):
    line, out = "scan a.toml --sobol 4 --quiet -o out", tmp_path / "out"
    assert nusi(line)[0] == 0
    both = [versions(), versions() | {"jax": "a worker's"}]
    Store(out / "scan.nc").amend({"version_history": json.dumps(both)})
    assert nusi(line)[0] == 0
    for name in ("run.json", "summary.json"):
        assert read(out / name)["version_history"] == both


@pytest.mark.slow
def test_a_scan_warns_of_points_whose_search_was_unsure(nusi, tmp_path, monkeypatch):
    def unsure(path, name, *span):
        return read_flat(path, name, *span) * (4 if name == "status" else 1)

    line = "scan a.toml --sobol 4 --quiet -o out"
    assert nusi(line) == (0, "")
    best = read(tmp_path / "out" / "summary.json")["parameters"]
    monkeypatch.setattr("nusi_jax.cli.scan.read_flat", unsure)
    code, message = nusi(line)
    assert (code, "4 fits may have missed their minimum" in message) == (0, True)
    assert read(tmp_path / "out" / "summary.json")["parameters"] == best


@pytest.mark.slow
def test_forecast_makes_one_fit_and_outlasts_the_papers_overlay(nusi, small, tmp_path, monkeypatch):
    calls = []

    def spy(analysis, **options):
        calls.append((bool(analysis.free("coupling")), options["starts"], options["seed"]))
        return fit(analysis, **options)

    for module in ("cli.fit", "infer.frequentist.profile"):
        monkeypatch.setattr(f"nusi_jax.{module}.fit", spy)
    small(more=MEDIATOR + "couplings.ee = 2e-3\ncouplings.mumu = 2e-3\n")
    signal = "--inject m_phi=5MeV --inject g_tautau=2e-3 --set datasets.d.livetime=3000yr"
    line = (
        f"forecast a.toml --masses 4 --couplings 2 --toys 10 --seed 5 --set fit.starts=3 {signal}"
    )
    code, message = nusi(f"{line} --quiet -o out")
    assert (code, "single-bin region is left out" in message) == (0, True)
    assert [call[1:] for call in calls if call[0]] == [(3, 5)]
    assert "global p < 0.0909 (10 toys)" in nusi.printed
    assert read(tmp_path / "out" / "summary.json")["toys"]["p_value_is_bound"]


def test_real_counts_stay_real_beside_a_forecast(nusi, small, figures, tmp_path):
    small(more=FORECAST)
    assert nusi("flux a.toml -o out")[0] == 0
    real, mock = (
        np.genfromtxt(tmp_path / "out" / f"counts_{name}.csv", delimiter=",", names=True)
        for name in ("d", "next")
    )
    assert real["observed"].tolist() == [5, 3, 1]
    assert "observed" not in mock.dtype.names
    assert "Data" in figures["counts_d"].axes[0].get_legend_handles_labels()[1]
    assert read(tmp_path / "out" / "summary.json")["data"] == {"d": "observed", "next": "asimov"}


@pytest.mark.slow
def test_a_posterior_says_which_counts_are_mock_and_keeps_names(nusi, small, figures, tmp_path):
    small(("backgrounds.muons", 'backgrounds."NC/CC, $\\\\foo$ μ\\n"'), more=FORECAST)
    assert nusi(SMC)[0] == 3
    assert "Real data for d\nMock data for next without interactions" in nusi.printed
    for name, label in (("d", "Data"), ("next", "Mock data")):
        assert label in figures[f"counts_{name}"].axes[0].get_legend_handles_labels()[1]
        header = (tmp_path / "out" / f"counts_{name}.csv").read_text().splitlines()[0]
        assert header.endswith("observed" if name == "d" else "observed,mock")
    figures["corner"].draw_without_rendering()
    tree = xr.load_datatree(tmp_path / "out" / "posterior.nc")
    assert json.loads(tree.attrs["data"]) == {"d": "observed", "next": "asimov"}
    draws, name = tree["posterior"]["d_NC∕CC, $\\foo$ μ\n"], "d_NC/CC, $\\foo$ μ\n"
    assert draws.attrs["long_name"] == name
    median = read(tmp_path / "out" / "summary.json")["parameters"][name]["value"]
    assert float(draws.median()) == pytest.approx(median)


def test_latex_that_matplotlib_lacks_is_shown_as_typed(nusi, figures):
    assert nusi("flux a.toml -o out --set", r"datasets.d.observable=$E_{\textrm{x}}$") == (0, "")
    figures["counts_d"].draw_without_rendering()
    assert figures["counts_d"].axes[0].get_xlabel() == r"\$E_{\textrm{x}}\$ [TeV]"


@pytest.mark.parametrize(
    ("change", "line", "cause"),
    [
        (("datasets.d", "datasets.chain"), SMC, "data set 'chain'"),
        (("muons", '"NC/CC"'), "scan a.toml -o out", "'d_NC/CC'"),
        (("muons", "low"), "scan a.toml --quantity counts -o out", "'d_low'"),
        (("datasets.d", "datasets." + "d" * 240), "flux a.toml -o out", "too long"),
    ],
)
def test_names_that_a_file_cannot_hold_are_refused_first(nusi, small, change, line, cause):
    small(change)
    code, message = nusi(line)
    assert (code, cause in message, nusi.printed) == (2, True, "")
    if cause != "too long":
        assert nusi("flux a.toml -o out")[0] == 0


def test_the_plane_is_checked_by_the_commands_that_use_it(nusi, small, tmp_path):
    small(more=MEDIATOR + f'couplings.ee = {FREE}\n[forecast]\nparameters = ["m_phi", "g_ee"]')
    for command in ("sample", "forecast"):
        code, message = nusi(f"{command} a.toml --set g_ee=0 -o out")
        assert (code, "g_ee is fixed" in message) == (2, True)
    assert not (tmp_path / "out").exists()
    assert nusi("flux a.toml --set mediators={} -o out")[0] == 0


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("scan a.toml --sobol 1000000000000", "scan.sobol"),
        ("scan a.toml --grid index=2:3:100000 --grid norm=1e-18:2e-18:100000", "the limit is"),
        ("sample a.toml --draws 1000000000", "sample.draws"),
        ("sample a.toml --warmup 1000000000000", "sample.warmup"),
        ("fit a.toml --set flux.bins=1000000000", "flux.bins"),
        ("forecast a.toml --masses 100000 --couplings 100000", "forecast.masses"),
    ],
)
def test_absurd_sizes_are_refused_at_once(nusi, tmp_path, line, cause):
    code, message = nusi(f"{line} -o out")
    assert (code, cause in message) == (2, True)
    assert not (tmp_path / "out").exists()


def test_the_later_of_two_settings_wins(nusi, tmp_path):
    assert nusi("flux a.toml --set index=2 --set index=3 --set flux.low=0 -o out")[0] == 0
    assert read(tmp_path / "out" / "summary.json")["fixed"]["index"] == 3


@pytest.mark.slow
def test_the_order_of_a_scans_axes_counts(nusi):
    first, second = "--grid index=2:3:2", "--grid norm=1e-18:2e-18:2"
    assert nusi(f"scan a.toml {first} {second} --quiet -o out")[0] == 0
    code, message = nusi(f"scan a.toml {second} {first} --quiet -o out")
    assert (code, "the order of analysis.scan.grid" in message) == (2, True)


def test_the_order_of_freed_norms_counts(nusi, small):
    both = ("[datasets.d.areas]", 'backgrounds.b = { column = "bg" }\n[datasets.d.areas]')
    lines = ["d_muons = { uniform = [0, 2] }\n", "d_b = { uniform = [0, 3] }\n"]
    small(both, more="[parameters]\n" + "".join(lines))
    assert nusi("flux a.toml -o out")[0] == 0
    small(both, more="[parameters]\n" + "".join(lines[::-1]))
    code, message = nusi("flux a.toml -o out")
    assert (code, "the order of analysis.parameters" in message) == (2, True)
