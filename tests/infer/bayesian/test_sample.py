"""Posteriors against a brute-force integral, and their checkpoints."""

import dataclasses
import runpy
from functools import cache

import arviz
import jax
import numpy as np
import pytest
from cases import ROOT
from mocks import two_modes
from scipy.special import gammaln, logsumexp

import nusi_jax as nusi
from nusi_jax.infer.runtime import checkpoint
from nusi_jax.infer.runtime.versions import versions
from nusi_jax.infer.surrogates.guide import Guide
from nusi_jax.units import MeV

DIVIDE = 6 * MeV  # between the two modes


@cache
def brute_force():
    """Masses, couplings, the posterior on their grid, and ln Z."""
    analysis = two_modes()
    m, g = (
        p.low * (p.high / p.low) ** ((np.arange(n) + 0.5) / n)
        for p, n in zip(analysis.priors.values(), (1000, 64), strict=True)
    )
    row = jax.vmap(lambda m, g: analysis.log_likelihood({"m_phi": m, "g": g}), (None, 0))
    logs = np.asarray(jax.lax.map(lambda m: row(m, g), m))
    return m, g, np.exp(logs - logsumexp(logs)), logsumexp(logs) - np.log(logs.size)


@cache
def posterior(method):
    return nusi.sample(two_modes(), method=method)


@pytest.mark.parametrize("method", ["nuts", "smc"])
def test_modes_have_their_weights(method):
    m, g, density, _ = brute_force()
    weight, result = density[m < DIVIDE].sum(), posterior(method)
    assert 0.15 < weight < 0.85
    assert density[(m > 4 * MeV) & (m < 9 * MeV)].sum() < 1e-3
    assert result.converged
    assert np.mean(result.draws["m_phi"] < DIVIDE) == pytest.approx(weight, abs=0.05)
    limit = result.upper_limit(bins=2)
    for k, rows in enumerate([m < 5 * MeV, m > 5 * MeV]):
        cumulative = np.cumsum(density[rows].sum(0)) / density[rows].sum()
        expected = np.interp(0.95, cumulative, g * np.sqrt(g[1] / g[0]))
        assert limit["limit"][k] == pytest.approx(expected, rel=0.1)


@pytest.mark.slow
def test_a_wrong_guide_leaves_the_posterior_exact(monkeypatch, tmp_path):
    right = Guide.signals

    def wrong(self, values):
        return right(self, values | {"g": 1.12 * values["g"]})

    monkeypatch.setattr(Guide, "signals", wrong)
    result = nusi.sample(two_modes(), guide=True, draws=2000, checkpoint=tmp_path / "state.npz")
    m, g, density, _ = brute_force()
    assert result.converged
    assert np.mean(result.draws["m_phi"] < DIVIDE) == pytest.approx(
        density[m < DIVIDE].sum(), abs=0.05
    )
    mean = density.sum(0) @ np.log(g)
    assert np.log(result.draws["g"]).mean() == pytest.approx(mean, abs=0.04)
    limit, cumulative = result.upper_limit(bins=1), np.cumsum(density.sum(0))
    expected = np.interp(0.95, cumulative, g * np.sqrt(g[1] / g[0]))
    assert limit["limit"][0] == pytest.approx(expected, abs=1.5 * limit["limit_error"][0])
    with pytest.raises(nusi.InputError, match="guide is true in the file and false now"):
        nusi.sample(two_modes(), draws=2000, checkpoint=tmp_path / "state.npz")


@pytest.mark.parametrize("change", [{"m_phi": 3 * MeV}, {"g": nusi.Prior.normal(0, 1e-3)}])
def test_a_guide_that_cannot_be_made_says_how_to_do_without(change):
    with pytest.raises(nusi.InputError, match=r"sample\.guide = false"):
        nusi.sample(two_modes().replace(**change), guide=True)


def test_evidence_and_bayes_factor():
    evidence, exact = posterior("smc").evidence, brute_force()[3]
    assert evidence.log_evidence == pytest.approx(exact, abs=0.3)
    assert 0 < evidence.log_evidence_error < 0.15
    null = float(two_modes().log_likelihood({"g": 0.0}))
    assert evidence.log_bayes_factor == pytest.approx(exact - null, abs=0.3)


def test_chains_in_different_modes_are_reported():
    result = posterior("nuts")
    stuck = np.sort(result.draws["m_phi"], axis=None).reshape(4, -1)
    result = dataclasses.replace(result, draws=result.draws | {"m_phi": stuck})
    assert not result.converged
    assert "disagree on m_phi" in result.warnings()[0]
    assert "smc" in result.warnings()[0]


def test_file_opens_in_arviz_with_the_same_diagnostics(tmp_path):
    result = posterior("nuts")
    result.to_datatree(log_likelihood=True).to_netcdf(tmp_path / "posterior.nc", engine="h5netcdf")
    opened = arviz.from_netcdf(tmp_path / "posterior.nc")
    n, mu = np.asarray(result.analysis.counts["mock"]), result.expected["mock"]
    by_bin = n * np.log(mu) - mu - gammaln(n + 1)
    np.testing.assert_allclose(opened.log_likelihood["mock"], by_bin, rtol=1e-9)
    np.testing.assert_array_equal(opened.posterior["g"], result.draws["g"])
    for name, row in result.summary.items():
        assert row["r_hat"] == pytest.approx(float(arviz.rhat(opened)[name]), abs=1e-6)
        assert row["ess_bulk"] == pytest.approx(float(arviz.ess(opened)[name]), rel=0.03)


@pytest.mark.parametrize("method", ["nuts", "smc"])
def test_stopped_run_resumes_to_the_same_draws(method, tmp_path, monkeypatch):
    path, save, steps = tmp_path / "state.npz", checkpoint.Checkpoint.save, []

    def save_then_stop(self, arrays, force=False):
        save(self, arrays, force=True)
        steps.append(int(arrays[".i" if method == "nuts" else ".stage"].max()))
        if len(steps) in (2, 3):
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint.Checkpoint, "save", save_then_stop)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            nusi.sample(two_modes(), method=method, checkpoint=path)
    resumed = nusi.sample(two_modes(), method=method, checkpoint=path)
    assert len(steps) > 3
    assert steps == [steps[0] * (k + 1) for k in range(len(steps))]  # none was taken twice
    assert resumed.version_history == [versions()]
    for name, draws in posterior(method).draws.items():
        np.testing.assert_array_equal(resumed.draws[name], draws)
    a, before = two_modes(), path.read_bytes()
    backwards = nusi.Analysis(a.model, dict(reversed(a.parameters.items())), a.datasets)
    for other, options, cause in [
        (a, {"seed": 1}, "seed is 0 in the file and 1 now"),
        (a, {"draws": 999}, "draws is 1000 in the file and 999 now"),
        (a.mock(seed=1), {}, r"counts.mock\[0\]"),
        (backwards, {}, r'free is \["m_phi", "g"\] in the file and \["g", "m_phi"\] now'),
    ]:
        with pytest.raises(nusi.InputError, match=f"another analysis: {cause}"):
            nusi.sample(other, method=method, checkpoint=path, **options)
    assert path.read_bytes() == before


@pytest.mark.parametrize(("method", "key"), [("nuts", ".potential_energy"), ("smc", ".weights")])
def test_state_that_is_not_the_models_is_refused(method, key, tmp_path, monkeypatch):
    path = tmp_path / "state.npz"
    stop_after_a_save(monkeypatch, lambda: nusi.sample(two_modes(), method=method, checkpoint=path))
    arrays = dict(np.load(path))
    arrays[key].flat[0] *= 1.001
    np.savez(path, **arrays)
    with pytest.raises(nusi.InputError, match=r"another analysis: at m_phi = .*ln\(prior"):
        nusi.sample(two_modes(), method=method, checkpoint=path)


def test_checkpoint_compiles_nothing_more(tmp_path, caplog):
    alone = posterior("nuts")
    with jax.log_compiles():
        kept = nusi.sample(two_modes(), checkpoint=tmp_path / "state.npz")
        assert "XLA compilation" not in caplog.text
        jax.jit(lambda x: x + 1)(0)
        assert "XLA compilation" in caplog.text
    np.testing.assert_array_equal(kept.draws["g"], alone.draws["g"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"draws": 10**12}, "GB of memory.*Lower chains or draws"),
        ({"chains": 10**400}, "GB of memory"),
        ({"method": "smc", "draws": 10**7, "chains": 1024}, "GB of memory"),
        ({"warmup": 10**12}, "GB of memory.*warmup"),
        ({"max_tree_depth": 10**9}, "max_tree_depth must be at most"),
        ({"seed": 2**70}, "seed must be below"),
    ],
)
def test_absurd_size_is_refused_at_once(options, cause, monkeypatch):
    monkeypatch.setattr(checkpoint.Checkpoint, "__init__", lambda *_: pytest.fail("it began"))
    with pytest.raises(nusi.InputError, match=cause):
        nusi.sample(two_modes(), **options)


def stop_after_a_save(monkeypatch, run):
    save = checkpoint.Checkpoint.save

    def save_then_stop(self, arrays, force=False):
        save(self, arrays, force=True)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoint.Checkpoint, "save", save_then_stop)
        run()


@pytest.mark.slow
def test_simulation_based_calibration():
    script = runpy.run_path(ROOT / "inference" / "calibration.py")
    ranks = script["ranks"](two_modes(), mocks=16)
    assert min(script["p_value"](ranks[name]) for name in ("m_phi", "g")) > 0.01
