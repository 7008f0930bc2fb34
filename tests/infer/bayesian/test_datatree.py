"""What ArviZ gets, from draws that no sampler made."""

import arviz
import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter
from scipy.stats import poisson

import nusi_jax as nusi
from nusi_jax.detectors.response import Prediction
from nusi_jax.infer.analysis.likelihood import log_likelihood_by_bin
from nusi_jax.infer.bayesian.datatree import arviz_tree

SLOW_WALK = lfilter([0.3], [1, -0.95], np.random.default_rng(0).normal(size=(4, 500)))


def posterior(name):
    analysis = nusi.load(name)
    draws = {key: analysis.nominal[key] * (1 + 0.01 * SLOW_WALK) for key in analysis.priors}
    return draws, arviz_tree(analysis, draws, {})["posterior"].to_dataset()


def test_arviz_sees_the_errors_of_a_small_parameter():
    draws, group = posterior("hese")
    np.testing.assert_array_equal(group["norm"], draws["norm"])
    scaled = group["norm_scaled"]
    np.testing.assert_allclose(scaled * scaled.scale, draws["norm"], rtol=1e-14)
    error = float(arviz.mcse(group)["norm_scaled"] / scaled.mean())
    assert error == pytest.approx(float(arviz.mcse(1 + 0.01 * SLOW_WALK)), rel=0.01)


@pytest.mark.parametrize(
    ("name", "units"),
    [
        ("hese", {"m_phi": "GeV", "m_phi_scaled": "MeV", "mass_sum_scaled": "meV", "index": "1"}),
        ("hese", {"norm_scaled": "1e-18 GeV^-1 cm^-2 s^-1 sr^-1"}),
        ("icecube-joint", {"ngc1068_norm": "GeV^-1 cm^-2 s^-1", "g_tautau_scaled": "1e-3"}),
        ("superk-spectral", {"norm": "1", "temperature_scaled": "MeV"}),
    ],
)
def test_units(name, units):
    _, group = posterior(name)
    assert {key: group[key].units for key in units} == units


def test_units_of_the_cosmology():
    analysis = nusi.load("hese", {"h0": {"normal": [67, 1]}})
    tree = arviz_tree(analysis, {"h0": 67 + SLOW_WALK}, {})
    assert tree["posterior"]["h0"].units == "km s^-1 Mpc^-1"


def test_each_bin_has_its_own_likelihood():
    n, mu, spread = np.array([0.0, 3, 40]), np.array([0.5, 4.2, 31]), np.array([0.1, 0.02, 0.01])
    plain = log_likelihood_by_bin(n, Prediction(mu, 0 * mu, None))
    np.testing.assert_allclose(plain, poisson.logpmf(n, mu), rtol=1e-12)

    def profiled(n, mu, spread):
        def loss(factor):
            return (factor - 1 - np.log(factor)) / spread - poisson.logpmf(n, factor * mu)

        return -minimize_scalar(loss, bounds=(0.1, 3), options={"xatol": 1e-9}).fun

    simulated = log_likelihood_by_bin(n, Prediction(mu, 0 * mu, spread))
    np.testing.assert_allclose(simulated, list(map(profiled, n, mu, spread)), rtol=1e-9)
