"""Relics with thermal momenta."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import random_couplings, random_model
from full_width_cases import (
    NEUTRINOS,
    SUPERNOVAE,
    WIDE,
    check_gradient,
    energy_ratio,
    free,
    solve,
    worst_pull,
)
from packets import warm_energy_shares
from scipy.integrate import quad
from scipy.special import expit, roots_laguerre, roots_legendre, zeta

import nusi_jax as nusi
from nusi_jax.physics.constants import DEPTH_UNIT
from nusi_jax.transport.resolved.line_shape import breit_wigner
from nusi_jax.transport.resolved.targets import AtRest, Thermal
from nusi_jax.units import K, eV

T, U = 1.95 * K, np.array([0.0, 0.7, 1.7])
EDGES = np.geomspace(3e-4, 0.06, 24)


def warm(model, temperature=T, masses=None):
    neutrinos = model.neutrinos
    if masses is not None:
        neutrinos = nusi.Neutrinos(np.array(masses) * eV, neutrinos.mixing)
    cosmology = nusi.Cosmology(relic_temperature=temperature)
    return nusi.Model(neutrinos, model.mediators, model.source, cosmology)


def single(mass, g):
    neutrinos = nusi.Neutrinos([mass * eV], [[1.0]])
    return warm(nusi.Model(neutrinos, [nusi.Mediator(200 * eV, [[g]])], SUPERNOVAE))


@jax.jit
def line(model, nodes):
    """∫ σ d ln E over each cell, at each of `U`."""
    lines = breit_wigner(model, "majorana")
    return Thermal(model, U, 5).depth(lines, nodes)[:, 0, 0] / DEPTH_UNIT


def density(w, mass, temperature):
    """Of w = ε − p cos θ."""
    slowest = abs(w**2 - mass**2) / (2 * w * temperature)

    def integrand(p):
        return p * expit(-p) / np.hypot(p, mass / temperature)

    return w * quad(integrand, slowest, slowest + 50, epsabs=0)[0] / (3 * zeta(3) * temperature**2)


def test_a_massless_relic_has_the_closed_form():
    model, m2 = single(0, 1e-9), (200 * eV) ** 2
    for ratio in (1e-4, 0.1, 0.9, 1.1, 3, 20):  # m²/4ET
        energy = m2 / (4 * T * ratio)
        found = line(model, np.log(energy) + np.array([1e-5, -1e-5]))[0] / 2e-5
        hot = T * np.exp(U)
        rate = (
            1e-18 * m2 * hot * np.log1p(np.exp(-m2 / (4 * energy * hot))) / (16 * np.pi * energy**2)
        )
        np.testing.assert_allclose(found, rate / (3 * zeta(3) * hot**3 / (4 * np.pi**2)), rtol=1e-3)


@pytest.mark.parametrize("mass", [0, 3e-4, 0.009, 0.05])
def test_core_and_wings_are_the_average_over_relics(mass):
    g, m2 = 1e-3, (200 * eV) ** 2
    model, gamma = single(mass, g), g**2 / (16 * np.pi)
    typical = float(model.target_masses[0])
    spread = min(8 * T / typical, 0.6)
    for w in typical * np.exp(spread * np.array([-9, -3, -0.4, 0.1, 1, 3, 9, 14])):
        found = line(model, np.log(m2 / (2 * w)) + np.array([1e-6, -1e-6]))[0] / 2e-6
        for u, each in zip(U, found, strict=True):
            hot = T * np.exp(u)
            reach = np.arcsinh(45 * hot / max(mass * eV, 1e-3 * hot))
            others = max(mass * eV, 1e-3 * hot) * np.exp(np.linspace(-reach, reach, 121))
            weights = np.array([density(x, mass * eV, hot) for x in others]) * others
            r = others / w
            # The core is far narrower than the gas, and its part of the wings is negligible there.
            wings = np.average(gamma * r / ((r - 1) ** 2 + 1e-4), weights=weights)
            expected = g**2 / m2 * (np.pi * w * density(w, mass * eV, hot) + wings)
            assert each == pytest.approx(expected, rel=0.02)


def test_crossed_channels_are_the_average_over_relics():
    g = 0.01 * random_couplings(np.random.default_rng(0), 3)
    cold = nusi.Model(NEUTRINOS, [nusi.Mediator(200 * eV, g, "mass")], SUPERNOVAE)
    model, solver = warm(cold, masses=[0.05, 0, 0.009]), nusi.TreeLevel(pairs=False)

    @jax.jit
    def crossed(model, y):
        nodes, lines = y + np.array([1e-4, -1e-4]), breit_wigner(model, "majorana")
        targets = Thermal(model, U, 5) if model.is_warm else AtRest(model)
        whole = solver.channels(model, lines, nodes, targets).loss
        return (whole - targets.depth(lines, nodes)[:, 0])[0]

    (p, by_p), (v, by_v) = roots_laguerre(24), roots_legendre(24)
    momenta, cosines = (x.reshape(-1, 1) for x in np.meshgrid(p, 1 - (v + 1) ** 2 / 2))
    weights = np.outer(by_v * (v + 1), by_p * p**2 * expit(p)).ravel()
    for y in np.log([2e-5, 100]):  # far below and far above every line
        found = crossed(model, y)
        for k, u in enumerate(U):
            p = momenta * T * np.exp(u)
            energy = np.hypot(p, np.asarray(model.neutrinos.masses))
            w = energy - p * cosines
            each = 0
            for j in range(3):
                # The others are massless and at rest, and so no targets.
                alone = nusi.Neutrinos(0.05 * eV * np.eye(3)[j], NEUTRINOS.mixing)
                one = nusi.Model(alone, cold.mediators, SUPERNOVAE)
                sigma = jax.vmap(crossed, (None, 0))(one, y + np.log(w[:, j] / (0.05 * eV)))
                each += np.average(sigma[..., 0], 0, weights * w[:, j] / energy[:, j])
            np.testing.assert_allclose(found[:, k], each, rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("temperature", [0, 1e-4 * K])
def test_no_temperature_gives_the_cold_result(seed, temperature):
    cold, solver = random_model(seed), nusi.Narrow()
    expected = solve(cold, EDGES, solver)
    difference = solve(warm(cold, temperature), EDGES, solver) - expected
    assert np.abs(difference / np.maximum(expected, free(cold, EDGES))).max() < 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_energy_is_conserved(seed):
    model = warm(random_model(seed), masses=np.roll([0, 1e-3, 0.05], seed))
    assert energy_ratio(model, nusi.Narrow()) == pytest.approx(1, abs=1e-3)


def test_validity_knows_the_temperature():
    model = single(0, 1e-7)
    assert nusi.validity(model).ok
    assert nusi.validity(warm(model, 0.0)).warm


@pytest.mark.slow
def test_every_channel_matches_a_monte_carlo():
    # A wide line on few relics, so that drawing them one by one is cheap.
    model = single(3e-4, 1.2)
    cosmology = nusi.Cosmology(relic_density=5e-15, relic_temperature=T)
    model = nusi.Model(model.neutrinos, model.mediators, model.source, cosmology)
    packets = warm_energy_shares(model, WIDE[::40], 150_000, seed=0)
    # A line this wide, beyond the tree level, takes more of the relics' masses than the default.
    solver = nusi.TreeLevel(redshift_nodes=36)
    assert worst_pull(model, solver, packets) < 4
    hotter = nusi.Cosmology(relic_density=5e-15, relic_temperature=1.3 * T)
    assert (
        worst_pull(
            nusi.Model(model.neutrinos, model.mediators, model.source, hotter), solver, packets
        )
        > 10
    )


@pytest.mark.slow
def test_gradients():
    solver = nusi.TreeLevel(False, energy_cells=64, redshift_nodes=8)

    def total(p):
        g, mass, temperature, *masses = p
        model = nusi.Model(
            nusi.Neutrinos(jnp.stack(masses) * eV, np.array([[0.6, 0.8], [-0.8, 0.6]])),
            [nusi.Mediator(mass * eV, {"ee": g})],
            SUPERNOVAE,
            nusi.Cosmology(relic_temperature=temperature * K),
        )
        return (nusi.binned_flux(model, EDGES, solver) * EDGES[None, 1:] ** 2).sum()

    edges = [(0, 300, 1.95, 0, 0.009), (1e-4, 300, 0, 0, 0.009), (1e-7, 300, 1.95, 0, 0)]
    check_gradient(total, (1e-4, 300, 1.95, 4e-4, 0.009), edges)
