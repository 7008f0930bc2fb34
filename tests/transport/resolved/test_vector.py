"""Vector mediators."""

import amplitudes
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import random_couplings
from full_width_cases import (
    ICECUBE,
    NEUTRINOS,
    POWER_LAW,
    SUPERNOVAE,
    WIDE,
    check_gradient,
    energy_ratio,
    free,
    solve,
    worst_pull,
)
from packets import UNIT, energy_shares, tree_level
from scipy.special import expit

import nusi_jax as nusi
from nusi_jax.physics.constants import DEPTH_UNIT
from nusi_jax.transport.resolved.line_shape import breit_wigner
from nusi_jax.transport.resolved.targets import AtRest
from nusi_jax.units import MeV, eV, keV

MASS, RELIC = 10 * MeV, 0.05 * eV
LINE, TREE = MASS**2 / (2 * RELIC), nusi.TreeLevel(pairs=False)


def hermitian(seed):
    g = random_couplings(np.random.default_rng(seed), 3)
    return np.triu(g, 1) + np.triu(g, 1).conj().T + np.diag(g.diagonal().real)


def supernovae(seed, size):
    return nusi.Model(
        NEUTRINOS, [nusi.VectorMediator(keV, size * hermitian(seed), "mass")], SUPERNOVAE
    )


@jax.jit
def channels(model, nodes):
    return TREE.channels(model, breit_wigner(model, "majorana"), nodes, AtRest(model))


def moments(model, energy, orders):
    """∫ dx x^μ dσ/dx as (beam, state, μ), from a thin cell and the channels' fall below it."""
    steps = np.append(1e-6, -0.004 * np.arange(6000))
    depth, fall, shares, _, forward = map(np.asarray, channels(model, np.log(energy) + steps)[:5])
    left = np.exp(-np.cumsum(np.vstack([0 * fall[0], fall[1:]]), 0))
    x = np.exp((steps[2:] + steps[1:-1]) / 2)
    each = -np.diff(left, axis=0).T @ x[:, None] ** (orders - 1)
    found = (
        np.einsum("mi,mk,mo->iko", depth[0, ..., 0], shares, each) + forward[0, ..., 0].T[..., None]
    )
    return found / (1e-6 * DEPTH_UNIT)


@pytest.mark.parametrize(("r", "expected"), [(1e-5, 5e-5 / 6), (1e7, 1 / 2)])
def test_the_cross_section_far_from_the_line(r, expected):
    model = nusi.Model(
        nusi.Neutrinos([RELIC], [[1.0]]), [nusi.VectorMediator(MASS, [[0.1]])], POWER_LAW
    )
    sigma = moments(model, r * LINE, np.ones(1)).item()
    assert sigma == pytest.approx(expected * 0.1**4 / (np.pi * MASS**2), rel=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_any_couplings_give_the_spectra_of_the_amplitudes(seed):
    mediators = [
        nusi.VectorMediator(mass, 0.1 * hermitian(2 * seed + k), "mass", 0.8)
        for k, mass in enumerate([MASS, 1.6 * MASS])
    ]
    model, orders = nusi.Model(NEUTRINOS, mediators, POWER_LAW), np.array([1, 1.5, 2, 3])
    edges = expit(np.linspace(-20, 20, 4000))
    x = (edges[1:] + edges[:-1]) / 2
    for r in (0.2, 1.3, 7, 400):
        spectrum = amplitudes.by_vectors(model, r * LINE, x)
        expected = spectrum @ (x[:, None] ** orders * np.diff(edges)[:, None])
        error = (moments(model, r * LINE, orders) - expected) / expected.sum(1, keepdims=True)
        assert np.abs(error).max() < 1e-3


@pytest.mark.parametrize("dirac", [False, True])
def test_a_faint_narrow_line_has_its_depth_and_its_decays(dirac):
    c, branching = 1e-5, 0.6
    neutrinos = nusi.Neutrinos([RELIC], [[1.0]], dirac=dirac)
    source = nusi.PowerLaw(1e-18, 1.0, evolution=nusi.AtRedshift(0.01))
    model = nusi.Model(neutrinos, [nusi.VectorMediator(MASS, [[c]], branching=branching)], source)
    stretch, x = 1.01**0.5, np.array([1, 0.9, 0.5, 0.1])
    depth = UNIT * 56 / (1 + dirac) * 2 * np.pi * c**2 / MASS**2
    depth *= stretch**3 / (67.36 * np.sqrt(0.3153 * stretch**3 + 0.6847))
    energies = x * LINE / stretch
    change = nusi.flux(model, energies) / nusi.flux(model.without_interactions(), energies) - 1
    returned = np.log(1.01) * 3 * branching * x * (x**2 + (1 - x) ** 2)
    np.testing.assert_allclose(change[0, 1:] / depth, returned[1:], rtol=5e-3)
    assert change[0, 0] / depth == pytest.approx(returned[0] / 2 - 1, rel=5e-3)


def test_names_give_a_hermitian_matrix():
    c = nusi.VectorMediator(MASS, {"mue": 0.3j, "tautau": -0.1}).mass_couplings(NEUTRINOS.mixing)
    mixing, flavor = np.asarray(NEUTRINOS.mixing), [[0, -0.3j, 0], [0.3j, 0, 0], [0, 0, -0.1]]
    np.testing.assert_allclose(c, mixing.conj().T @ flavor @ mixing, atol=1e-15)


@pytest.mark.parametrize("seed", range(4))
def test_energy_is_conserved(seed):
    assert energy_ratio(supernovae(seed, 1e-3 * 0.1**seed), TREE) == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_a_monte_carlo():
    model = supernovae(0, 6e-4)
    packets = energy_shares(model, tree_level, WIDE[::40], 300_000, seed=0)
    assert worst_pull(model, TREE, packets) < 4
    assert worst_pull(model, nusi.FullWidth(), packets) > 10


@pytest.mark.slow
def test_weak_coupling_is_the_narrow_solution():
    model = supernovae(1, 1e-6)
    tree, narrow = (solve(model, WIDE, s).reshape(3, -1, 20).sum(2) for s in (TREE, nusi.Narrow()))
    scale = np.maximum(narrow, free(model, WIDE).reshape(3, -1, 20).sum(2))
    assert np.abs((tree - narrow) / scale)[:, 70:90].max() < 5e-3


@pytest.mark.slow
def test_gradients():
    solver = nusi.TreeLevel(False, energy_cells=40, redshift_nodes=8)

    def total(p):
        c, other, mass, branching = p
        couplings = {"mumu": c, "tautau": -c, "emu": other * jnp.exp(0.5j)}
        mediator = nusi.VectorMediator(mass * MeV, couplings, branching=branching)
        model = nusi.Model(NEUTRINOS, [mediator], POWER_LAW)
        return (nusi.binned_flux(model, ICECUBE, solver) * ICECUBE[None, 1:] ** 1.5).sum()

    check_gradient(total, (0.05, 0.03, 7, 0.7), [(0, 0, 7, 1), (0.3, 0, 0.01, 1e-3)])
