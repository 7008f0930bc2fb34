"""What a free parameter is taken for."""

import numpy as np
import pytest
from mocks import DETECTOR, two_states

import nusi_jax as nusi
from nusi_jax import Prior
from nusi_jax.infer.analysis.analysis import plane
from nusi_jax.infer.analysis.roles import is_signed

PHASE = {"uniform": [0, "180 deg"], "value": "90 deg"}


def test_a_free_phase_is_no_coupling():
    fixed = {"mediators.phi.couplings": {"tautau": 1e-3, "mutau": 1e-3}}
    analysis = nusi.load("hese", fixed | {"mediators.phi.phases.mutau": PHASE})
    assert (analysis.free("coupling"), analysis.free("phase")) == ([], ["phase_mutau"])
    assert "phase_mutau" not in analysis.without_interactions().priors
    with pytest.raises(nusi.InputError, match="must be free"):
        plane(analysis)


def test_a_coupling_that_is_nominally_zero_hides_neither_its_phase_nor_its_factor():
    changes = {"g_tautau": {"normal": [0, 1e-3]}, "mediators.phi.phases.tautau": PHASE}
    analysis = nusi.load("hese", changes | {"mediators.phi.strength": {"uniform": [0.5, 1]}})
    assert analysis.free("coupling") == ["g", "g_tautau"]
    assert analysis.free("phase") == ["phase_tautau"]


@pytest.mark.parametrize(
    ("coupling", "prior", "signed"),
    [
        (lambda x: x, Prior.normal(0, 1e-3), True),
        (lambda x: x, Prior.uniform(-1e-3, -1e-5), True),
        (lambda x: x, Prior.uniform(0, 1e-3), False),
        (lambda x: 10**x, Prior.uniform(-5, -3), False),
        (lambda x: 1e-3 * np.exp(1j * x), Prior.uniform(-3, 3), False),
    ],
)
def test_only_a_coupling_itself_is_signed(coupling, prior, signed):
    def model(p):
        return two_states({"m_phi": 5e-3, "g": coupling(p["x"])})

    analysis = nusi.Analysis(model, {"x": prior}, [nusi.Dataset("mock", DETECTOR)])
    assert is_signed(analysis.models, analysis.space, "x") == signed
