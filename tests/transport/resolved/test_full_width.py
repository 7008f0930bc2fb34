import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import random_couplings, random_model, reference, reference_model
from full_width_cases import (
    CENTRES,
    DEFAULT,
    ICECUBE,
    NEUTRINOS,
    POWER_LAW,
    SUPERNOVAE,
    WIDE,
    free,
    icecube,
    mediator,
    solve,
)
from packets import energy_shares, s_channel

import nusi_jax as nusi
from nusi_jax.transport.resolved.full_width import FullWidth
from nusi_jax.transport.resolved.line_shape import breit_wigner
from nusi_jax.units import MeV, eV

FLAVORS = reference("full_width_nusiprop_flavors")["s_channel"]


@pytest.mark.parametrize("name", reference("full_width_nusiprop"))
def test_nusiprop(name):
    case = reference("full_width_nusiprop")[name]
    model, edges = reference_model(case), np.array(case["edges_GeV"])
    ratio = solve(model, edges) / free(model, edges)
    np.testing.assert_allclose(ratio, case["ratio_to_free"], atol=0.01, rtol=0)


@pytest.mark.parametrize("name", FLAVORS)
def test_nusiprop_in_other_flavors_and_orderings(name):
    case = FLAVORS[name]
    # nuSIprop's own oscillation parameters and cosmology.
    *angles, delta, dm2 = {
        "normal": (33.44, 8.57, 49.0, 195, 2.514e-3),
        "inverted": (33.45, 8.61, 49.3, 286, -2.497e-3),
    }[case["ordering"]]
    names = ("sin2_theta12", "sin2_theta13", "sin2_theta23")
    neutrinos = nusi.Neutrinos.nufit(
        ordering=case["ordering"],
        mass_sum=case["mass_sum_eV"] * eV,
        delta_cp=np.radians(delta),
        dm2_21=7.42e-5 * eV**2,
        dm2_3l=dm2 * eV**2,
        **dict(zip(names, np.sin(np.radians(angles)) ** 2, strict=True)),
    )
    model = nusi.Model(
        neutrinos,
        [mediator(case["m_phi_eV"] * eV, case["g"], case["coupling"], neutrinos)],
        nusi.PowerLaw(1e-18, case["index"], evolution=nusi.StarFormation.fiducial()),
        nusi.Cosmology(h0=70.3195, omega_m=0.308, relic_density=56.651),
    )
    ratio = solve(model) / free(model)
    np.testing.assert_allclose(ratio, case["ratio_to_free"], atol=0.01, rtol=0)


@pytest.mark.parametrize("g", [0, 1e-9, 1e-4, 3e-4, 6e-4, 1e-3])
@pytest.mark.parametrize("masses", [(0.03, 0.0313, 0.058), (0, 0.009, 0.05), (0.04, 0.04, 0.04)])
def test_weak_coupling_is_the_narrow_solution(g, masses):
    model = icecube(g, neutrinos=nusi.Neutrinos(np.array(masses) * eV, NEUTRINOS.mixing))
    for edges in ICECUBE * 10 ** np.arange(0, 0.1, 0.01)[:, None]:
        difference = solve(model, edges) - solve(model, edges, nusi.Narrow())
        assert np.abs(difference / free(model, edges)).max() < (2e-3 if g else 1e-12)


def energy_error(model):
    edges = np.geomspace(1e-18, 1, WIDE.size)  # at g = 0.3 the energy piles up near 1e-12 GeV
    centres = np.sqrt(edges[1:] * edges[:-1])
    flux = solve(model, edges)
    assert np.isfinite(flux).all()
    assert (flux >= 0).all()
    return (flux @ centres).sum() / (free(model, edges) @ centres).sum() - 1


@pytest.mark.parametrize("g", [1e-9, 5e-8, 1e-5, 1e-4, 1e-3, 0.01, 0.3])
def test_energy_is_conserved_up_to_the_opaque_point(g):
    assert abs(energy_error(nusi.Model(NEUTRINOS, [mediator(1e3 * eV, g)], SUPERNOVAE))) < 1e-3


@pytest.mark.parametrize("seed", range(8))
def test_energy_is_conserved_for_any_couplings(seed):
    model = random_model(seed)
    model = eqx.tree_at(lambda m: m.mediators[0].couplings, model, replace_fn=lambda g: 300 * g)
    assert abs(energy_error(model)) < 1e-3


@pytest.mark.slow
def test_two_opaque_mediators_match_a_monte_carlo():
    couplings = 5e-4 * random_couplings(np.random.default_rng(0), 3)
    mediators = [nusi.Mediator(1e3 * eV, couplings, "mass"), mediator(1.5e3 * eV, 1e-3, "ee")]
    model = nusi.Model(NEUTRINOS, mediators, SUPERNOVAE)
    expected, error = energy_shares(model, s_channel, WIDE[::40], 200_000, seed=0)
    energy = (solve(model, WIDE) * CENTRES).reshape(3, -1, 40).sum(2)
    energy /= (free(model, WIDE) @ CENTRES).sum()
    filled = expected > 1e-4
    assert filled.sum() > 30
    assert np.abs((energy - expected)[filled] / error[filled]).max() < 4


def test_two_halves_of_a_mediator_are_one():
    edges = np.geomspace(1e-4, 0.06, WIDE.size)
    one = nusi.Model(NEUTRINOS, [mediator(1e3 * eV, 1e-7)], SUPERNOVAE)
    two = nusi.Model(NEUTRINOS, [mediator(1e3 * eV, 1e-7 / np.sqrt(2))] * 2, SUPERNOVAE)
    expected, found = (
        solve(model, edges, solver).reshape(3, -1, 80).sum(2)
        for model, solver in [(one, nusi.Narrow()), (two, DEFAULT)]
    )
    np.testing.assert_allclose(found, expected, rtol=2e-3)


@pytest.mark.slow
def test_order_of_convergence():
    neutrino = nusi.Neutrinos([0.05 * eV], [[1.0]])
    model = nusi.Model(neutrino, [nusi.Mediator(10 * MeV, [[0.03]])], POWER_LAW)
    coarse, fine, finest = (
        solve(model, solver=FullWidth(energy_cells=cells, redshift_nodes=8))
        for cells in (80, 160, 640)
    )
    errors = [np.abs(flux / finest - 1).mean() for flux in (coarse, fine)]
    assert np.log2(errors[0] / errors[1]) > 2.5


def test_the_width_convention():
    majorana, paper = (breit_wigner(icecube(0.1), name) for name in ("majorana", "paper"))
    np.testing.assert_allclose(majorana.width, 0.01 / (16 * np.pi))
    np.testing.assert_allclose(paper.width, 0.01 / (4 * np.pi))
    np.testing.assert_array_equal(paper.strength, majorana.strength)


def test_points_in_float32_match_bins_in_float64():
    energies = np.array([3e6, 2e4, 1.2e6, 5e5])
    for g in (0, 1e-3, 0.1):
        with jax.enable_x64(False):
            neutrinos = nusi.Neutrinos.nufit(mass_sum=0.12 * eV)
            mediators = [nusi.Mediator(10 * MeV, {"tautau": float(g)})]
            model = nusi.Model(neutrinos, mediators, nusi.PowerLaw(1e-18, 2.53))
            found = np.asarray(nusi.flux(model, energies, DEFAULT))
        assert found.dtype == np.float32
        for energy, flux in zip(energies, found.T, strict=True):
            edges = energy * np.linspace(0.999, 1.001, ICECUBE.size)
            expected = solve(icecube(g), edges).sum(1) / (edges[-1] - edges[0])
            np.testing.assert_allclose(flux, expected, rtol=5e-3)


class TestGradients:
    weights = np.random.default_rng(0).uniform(0.5, 1.5, (3, 30)) * ICECUBE[None, 1:] ** 1.53

    @staticmethod
    @jax.jit
    @jax.value_and_grad
    def total(parameters, weights):
        g, log_mass, index, *masses = parameters
        model = nusi.Model(
            nusi.Neutrinos(jnp.stack(masses) * eV, NEUTRINOS.mixing),
            [nusi.Mediator(jnp.exp(log_mass) * MeV, {"tautau": g})],
            nusi.PowerLaw(norm=1e-18, index=index),
        )
        return (weights * nusi.binned_flux(model, ICECUBE, DEFAULT)).sum()

    @pytest.mark.parametrize("g", [3e-4, 0.01, 0.1, 0.3])
    def test_match_finite_differences(self, g):
        point = np.array([g, 2.3, 2.53, 0.03, 0.0313, 0.058])
        expected = [
            (self.total(point + d, self.weights)[0] - self.total(point - d, self.weights)[0]) / 2e-5
            for d in 1e-5 * np.diag(point)
        ]
        np.testing.assert_allclose(self.total(point, self.weights)[1] * point, expected, rtol=1e-3)

    @pytest.mark.parametrize("g", [0, 1e-9, 1e-3, 0.3])
    @pytest.mark.parametrize("masses", [(0, 0.009, 0.05), (0.05, 0.05, 0.05), (0, 0, 0)])
    def test_are_finite_at_the_edges_of_the_models(self, g, masses):
        # With 0.05 eV the resonance lies on a bin edge.
        _, gradient = self.total(np.array([g, np.log(10), 2.53, *masses]), self.weights)
        assert np.isfinite(gradient).all()

    @pytest.mark.parametrize("g", [1e-3, 0.03, 0.1])
    def test_have_no_ripple_in_the_mediator_mass(self, g):
        # One bin in the dip, while the mesh slides past it by several cells.
        weights = np.where(np.arange(30)[None] == 16, self.weights, 0)
        x = np.linspace(2.25, 2.4, 60)
        slope = np.array(
            [self.total(np.array([g, t, 2.53, 0.03, 0.0313, 0.058]), weights)[1][1] for t in x]
        )
        ripple = slope - np.polynomial.Polynomial.fit(x, slope, 4)(x)
        assert np.abs(ripple).max() < 0.01 * np.abs(slope).max()


@pytest.mark.parametrize(
    "options", [{"width": "dirac"}, {"energy_cells": 4}, {"redshift_nodes": 2.5}]
)
def test_bad_options(options):
    with pytest.raises(nusi.InputError, match=next(iter(options))):
        FullWidth(**options)
