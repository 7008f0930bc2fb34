"""Priors and fixed values are arguments of compiled code, and each analysis gets its own."""

from dataclasses import dataclass

import jax
import numpy as np
import pytest
from mocks import DETECTOR

import nusi_jax as nusi
from nusi_jax.infer.analysis.analysis import as_arguments
from nusi_jax.infer.runtime import lanes
from nusi_jax.infer.runtime.batches import predictions_at
from nusi_jax.units import MeV, eV

EDITS = [
    {"source.index": {"uniform": [2.2, 3.5]}},
    {"source.norm": {"log_normal": [2e-18, 0.5]}},
    {"cosmology.h0": 80.0, "cosmology.omega_m": 0.25, "cosmology.relic_density": 200.0},
    {"neutrinos.sin2_theta23": 0.7, "neutrinos.dm2_21": "9e-5 eV^2"},
]


def signal(analysis, name, changed=None):
    return predictions_at(analysis, analysis.space.nominal[None], changed)[name].signal[0]


def test_edited_files_lower_to_one_program_and_keep_their_own_numbers():
    scores, programs, values = np.linspace(-1, 1, 7), set(), set()
    for edit in [{}, *EDITS]:
        analysis = nusi.load("hese", edit)
        converted, density = as_arguments(analysis), jax.jit(nusi.Analysis.log_density)
        programs.add(density.lower(converted, scores).as_text())
        values.add(found := float(density(converted, scores)))
        assert found == pytest.approx(float(analysis.log_density(scores)), rel=1e-12)
    assert (len(programs), len(values)) == (1, 1 + len(EDITS))


def test_a_replaced_value_compiles_nothing_and_a_changed_one_wins():
    first = nusi.load("hese")
    signal(first, "hese")
    compiled = lanes.program()._cache_size()
    second = first.replace(sin2_theta12=0.6, h0=50.0, index=nusi.Prior.normal(2.5, 0.1, low=1))
    np.testing.assert_allclose(signal(second, "hese"), second.signals()["hese"], rtol=1e-12)
    assert lanes.program()._cache_size() == compiled
    changed = signal(second, "hese", {"sin2_theta12": np.array([0.1])})
    np.testing.assert_allclose(changed, second.signals({"sin2_theta12": 0.1})["hese"], rtol=1e-12)


def branching(p):
    return 2.0 if p["kind"] > 0 else 3.0


def converting(p):
    return 2 + np.cos(p["kind"])


def forgiving(p):
    return 2 + p["kind"] if isinstance(p["kind"], float) else 2.0


@pytest.mark.parametrize("index", [branching, converting, forgiving])
def test_a_function_may_need_its_fixed_values_as_plain_numbers(index):
    def model(p):
        source = nusi.PowerLaw(p["norm"], index(p))
        mediators = [nusi.Mediator(5 * MeV, {"tautau": 1e-3})]
        return nusi.Model(nusi.Neutrinos.nufit(mass_sum=0.1 * eV), mediators, source)

    for kind in (0.0, 1.0):
        parameters = {"norm": nusi.Prior.uniform(1e-18, 3e-18), "kind": kind}
        analysis = nusi.Analysis(model, parameters, [nusi.Dataset("mock", DETECTOR)])
        np.testing.assert_allclose(signal(analysis, "mock"), analysis.signals()["mock"], rtol=1e-12)


def test_a_users_own_jit_still_sees_the_priors():
    analysis = nusi.load("hese")
    top = jax.jit(lambda a: a.priors["index"].high * a.counts["hese"].sum())(analysis)
    assert top == 4 * analysis.counts["hese"].sum()


@dataclass
class Shifted:
    """It has no hash, and stays equal to itself as it changes."""

    shift: float

    def __call__(self, p):
        source = nusi.PowerLaw(p["norm"] * self.shift, p["index"] + self.shift)
        return nusi.Model(nusi.Neutrinos.nufit(mass_sum=0.1 * eV), [], source)


def test_a_function_that_has_changed_is_not_taken_for_its_former_self():
    model = Shifted(0.0)
    for model.shift in (0.1, 0.1 + 1e-10, 0.3):
        parameters = {"norm": nusi.Prior.uniform(0, 1e-17), "index": 2.5}
        analysis = nusi.Analysis(model, parameters, [nusi.Dataset("mock", DETECTOR)])
        np.testing.assert_allclose(signal(analysis, "mock"), analysis.signals()["mock"], rtol=1e-12)
