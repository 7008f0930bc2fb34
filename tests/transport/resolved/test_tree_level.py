import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import channels_model, random_couplings, random_model, reference
from full_width_cases import CENTRES, NEUTRINOS, SUPERNOVAE, WIDE, free, solve, worst_pull
from packets import energy_shares, tree_level

import nusi_jax as nusi
from nusi_jax.units import MeV, eV, keV

CASES = reference("channels")
EDGES = np.geomspace(1e3, 1e8, 51)
TREE = nusi.TreeLevel()


def scaled(model, factor, neutrinos=None):
    mediators = [nusi.Mediator(m.mass, factor * m.couplings, m.basis) for m in model.mediators]
    return nusi.Model(neutrinos or model.neutrinos, mediators, model.source)


def strong(seed, size):
    """A power law and random couplings in the flavor basis, as the references have them."""
    model = random_model(seed, "power_law")
    (old,) = model.mediators
    g = size * old.couplings / np.linalg.norm(old.couplings)
    return nusi.Model(model.neutrinos, [nusi.Mediator(old.mass, g, "flavor")], model.source)


@pytest.mark.parametrize("name", CASES)
def test_reference(name):
    case = CASES[name]
    model, edges, expected = channels_model(case), np.array(case["edges_GeV"]), case["ratio"]
    physics = case["physics"]
    solver = nusi.TreeLevel(physics["pairs"]) if physics["crossed"] else nusi.Narrow()
    ratio = solve(model, edges, solver) / free(model, edges)
    assert np.abs((ratio - expected) / np.maximum(expected, 1)).max() < 2e-3


@pytest.mark.slow
def test_the_defaults_are_converged_for_any_model():
    finer = nusi.TreeLevel(energy_cells=1000, redshift_nodes=32)
    for seed in range(20):
        model = strong(seed, 0.3 * 0.7 ** (seed % 5))
        if seed % 5 == 0:  # the hardest source puts its energy far above the range
            model = nusi.Model(model.neutrinos, model.mediators, nusi.PowerLaw(1e-18, 2.0))
        expected = solve(model, EDGES, finer)
        error = (solve(model, EDGES, TREE) - expected) / np.maximum(expected, free(model, EDGES))
        assert np.abs(error).max() < 2e-3


@pytest.mark.parametrize("seed", range(8))
def test_energy_is_conserved_and_no_state_is_negative(seed):
    model = scaled(random_model(seed), 1000)
    solved = np.asarray(_states(model)) @ np.diag(CENTRES)
    # `binned_flux` would hide a negative bin, so this is the solver's own result.
    assert solved.min() > -1e-6 * solved.max()
    assert solved.sum() / (free(model, WIDE) @ CENTRES).sum() == pytest.approx(1, abs=1e-3)


@jax.jit
def _states(model):
    return TREE.binned_flux(model, WIDE)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_relabelling_and_rephasing_the_states_change_nothing(seed):
    model, rng = strong(seed, 0.1), np.random.default_rng(seed)
    order, phases = np.roll([1, 0, 2], seed), np.exp(2j * np.pi * rng.random(3))
    masses, mixing = (np.asarray(x) for x in (model.neutrinos.masses, model.neutrinos.mixing))
    other = scaled(model, phases[0], nusi.Neutrinos(masses[order], mixing[:, order]))
    np.testing.assert_allclose(solve(other, EDGES, TREE), solve(model, EDGES, TREE), rtol=1e-7)


def test_the_order_of_the_mediators_changes_nothing():
    model = channels_model(CASES["two_mediators_pairs"])
    other = nusi.Model(model.neutrinos, model.mediators[::-1], model.source)
    np.testing.assert_allclose(solve(other, EDGES, TREE), solve(model, EDGES, TREE), rtol=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_weak_coupling_is_the_narrow_solution(seed):
    model = strong(seed, 1e-3 * 0.3 ** (seed % 3) if seed else 0)
    difference = solve(model, EDGES, TREE) - solve(model, EDGES, nusi.Narrow())
    assert np.abs(difference / free(model, EDGES)).max() < (1e-3 if seed else 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("dirac", [False, True])
def test_pairs_match_a_monte_carlo(dirac):
    rng = np.random.default_rng(0)
    neutrinos = nusi.Neutrinos(NEUTRINOS.masses, NEUTRINOS.mixing, dirac=dirac)
    mediators = [
        nusi.Mediator(mass * keV, 7e-4 * random_couplings(rng, 3), "mass")
        for mass in (0.15, 0.25)[: 2 - dirac]
    ]
    model = nusi.Model(neutrinos, mediators, SUPERNOVAE)
    packets = energy_shares(model, tree_level, WIDE[::40], 300_000, seed=0)
    assert worst_pull(model, TREE, packets) < 4
    assert worst_pull(model, nusi.TreeLevel(pairs=False), packets) > 10


@pytest.mark.slow
class TestDerivatives:
    weights = np.random.default_rng(0).uniform(0.5, 1.5, (3, 50)) * EDGES[None, 1:] ** 1.53
    solver = nusi.TreeLevel(energy_cells=128, redshift_nodes=10)

    @classmethod
    def total(cls, parameters):
        g, other, phase, mass, heavier, index, density, *masses = parameters
        model = nusi.Model(
            nusi.Neutrinos(jnp.stack(masses) * eV, NEUTRINOS.mixing),
            [
                nusi.Mediator(mass * MeV, {"tautau": g, "emu": other * jnp.exp(1j * phase)}),
                nusi.Mediator(heavier * MeV, {"mutau": other}),
            ],
            nusi.PowerLaw(norm=1e-18, index=index),
            nusi.Cosmology(relic_density=density),
        )
        return 1e9 * (cls.weights * nusi.binned_flux(model, EDGES, cls.solver)).sum()

    @pytest.fixture(scope="class")
    @classmethod
    def gradient(cls):
        return jax.jit(jax.value_and_grad(cls.total))

    @pytest.mark.parametrize("seed", range(4))
    def test_match_finite_differences(self, gradient, seed):
        point = np.array([0.2, 0.1, 1, 3, 5, 2.53, 56, 0.03, 0.035, 0.058])
        point *= np.random.default_rng(seed).uniform(0.9, 1.1, point.size)
        point[:2] *= 0.25**seed
        steps = 1e-6 * np.diag(point)
        expected = np.array([gradient(point + d)[0] - gradient(point - d)[0] for d in steps]) / 2e-6
        found = gradient(point)[1] * point
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-6 * np.abs(expected).max())

    @pytest.mark.parametrize("g", [0, 1e-9, 0.3])
    @pytest.mark.parametrize("heavier", [10, 20, 1e4])
    @pytest.mark.parametrize("masses", [(0, 0.009, 0.05), (0.05, 0.05, 0.05), (0, 0, 0)])
    def test_are_finite_at_the_edges_of_the_models(self, gradient, g, heavier, masses):
        _, found = gradient(np.array([g, g, 1, 10, heavier, 2.53, 56, *masses]))
        assert np.isfinite(found).all()
        assert g or found[0] == 0


@pytest.mark.slow
def test_forward_derivatives_of_a_batch_in_float32():
    energies, couplings = np.array([3e6, 2e4, 1.2e6, 5e5]), np.array([0, 1e-3, 0.1])

    def spectrum(g):
        neutrinos = nusi.Neutrinos.nufit(mass_sum=0.12 * eV)
        source = nusi.PowerLaw(1e-18, 2.53)
        model = nusi.Model(neutrinos, [nusi.Mediator(5 * MeV, {"tautau": g})], source)
        return nusi.flux(model, energies, TREE)

    step = 1e-4 * couplings[:, None, None]
    expected, above = (np.array([spectrum(g) for g in f * couplings]) for f in (1, 1 + 1e-4))
    with jax.enable_x64(False):
        both = jax.jacfwd(lambda g: (spectrum(g),) * 2, has_aux=True)
        slope, found = jax.jit(jax.vmap(both))(couplings.astype(np.float32))
    assert found.dtype == np.float32
    np.testing.assert_allclose(found / expected[0], expected / expected[0], atol=2e-3)
    change = (above - expected) / (1e-4 * expected[0])
    np.testing.assert_allclose(slope * step / (1e-4 * expected[0]), change, atol=0.01)
