"""Dirac neutrinos in each solver. `TreeLevel` also has a reference and a Monte Carlo for them."""

import numpy as np
import pytest
from cases import random_couplings
from full_width_cases import DEFAULT, ICECUBE, NEUTRINOS, POWER_LAW, free, solve

import nusi_jax as nusi
from nusi_jax.units import MeV, eV

DIRAC = nusi.Neutrinos(NEUTRINOS.masses, NEUTRINOS.mixing, dirac=True)


def general(seed, size):
    rng = np.random.default_rng(seed)
    g = size * random_couplings(rng, 3) * rng.random((3, 3))
    return nusi.Model(DIRAC, [nusi.Mediator(10 * MeV, g, "flavor", symmetric=False)], POWER_LAW)


def test_the_depth_is_half_and_the_width_twice_the_majorana_one():
    def depth(dirac):
        neutrino = nusi.Neutrinos([0.05 * eV], [[1.0]], dirac=dirac)
        model = nusi.Model(neutrino, [nusi.Mediator(10 * MeV, [[1e-6]])], POWER_LAW)
        edges = 1e6 * np.array([0.999, 0.9999])  # just below the line, where nothing has returned
        lost = 1 - solve(model, edges, nusi.Narrow()) / free(model, edges)
        return lost.item(), DEFAULT.lines(model).width.item()

    np.testing.assert_allclose(np.divide(depth(True), depth(False)), [0.5, 2], rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [nusi.Narrow(), DEFAULT])
def test_they_are_majorana_neutrinos_of_twice_the_states_at_half_the_density(solver):
    model = general(0, 0.003 if solver != DEFAULT else 0.05)
    mixing, zero = np.asarray(DIRAC.mixing), np.zeros((3, 3))
    g = mixing.conj().T @ np.asarray(model.mediators[0].couplings) @ mixing
    doubled = nusi.Model(
        nusi.Neutrinos(np.tile(DIRAC.masses, 2), np.block([[mixing, zero], [zero, np.eye(3)]])),
        [nusi.Mediator(10 * MeV, np.block([[zero, g.T], [g, zero]]), "mass")],
        POWER_LAW,
        nusi.Cosmology(relic_density=28),
    )
    found = solve(model, solver=solver)
    assert found.shape == (3, ICECUBE.size - 1)
    assert np.abs((found - solve(doubled, solver=solver)[:3]) / free(model)).max() < 2e-3


@pytest.mark.parametrize("seed", range(3))
def test_the_solvers_agree_at_weak_coupling(seed):
    model = general(seed, 1.5e-3)
    narrow = solve(model, solver=nusi.Narrow()) / free(model)
    assert narrow.min() < 0.95
    np.testing.assert_allclose(solve(model) / free(model), narrow, atol=2e-3)


def test_a_left_handed_state_that_has_no_coupling_streams_freely():
    # Only ν̄_R2 ν_L1. The beam's ν_L2 has no partner to meet, and no decay returns one.
    neutrinos = nusi.Neutrinos(DIRAC.masses, np.eye(3, dtype=complex), dirac=True)
    g = np.array([[0, 0, 0], [0.003 + 0j, 0, 0], [0, 0, 0]])
    model = nusi.Model(
        neutrinos, [nusi.Mediator(10 * MeV, g, "flavor", symmetric=False)], POWER_LAW
    )
    ratio = solve(model, solver=nusi.Narrow()) / free(model)
    assert ratio[0].min() < 0.5
    np.testing.assert_allclose(ratio[1:], 1, atol=1e-5)


def test_names_mean_what_a_matrix_does():
    g = np.array([[0, 1j, 0], [1j, 0, 0], [0, 0, 2]])
    named, whole = nusi.Mediator(MeV, {"emu": 1j, "tautau": 2}), nusi.Mediator(MeV, g, "flavor")
    np.testing.assert_allclose(named.vertex(DIRAC), whole.vertex(DIRAC), atol=1e-15)


def test_every_way_to_build_neutrinos_keeps_it():
    assert nusi.Neutrinos.nufit(lightest=0, dirac=True).with_sterile(eV).dirac
    assert not nusi.load("hese").models()["hese"].neutrinos.dirac
    changes = {"neutrinos.dirac": True, "neutrinos.cold": [2, 3], "neutrinos.sterile.mass": "1 eV"}
    neutrinos = nusi.load("hese", changes).models()["hese"].neutrinos
    assert (neutrinos.dirac, neutrinos.cold, neutrinos.states) == (True, (1, 2), 4)
