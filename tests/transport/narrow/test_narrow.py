"""The narrow cascade against reference values, conservation laws and finite differences."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import random_couplings, random_model, reference, reference_model
from jax.flatten_util import ravel_pytree

import nusi_jax as nusi
from nusi_jax.units import MeV, eV, keV

CASES = reference("narrow")
EDGES = {
    "supernovae": np.array(CASES["dsnb_free"]["edges_GeV"]),
    "power_law": np.array(CASES["hean_equal_masses"]["edges_GeV"]),
}


def error(model, edges, found, expected):
    """Relative to the larger of the bin's value and its free-streaming value."""
    free = nusi.binned_flux(model.without_interactions(), edges)
    return np.max(np.abs(found - expected) / np.maximum(expected, free))


def solve(case):
    model, edges = reference_model(case), np.array(case["edges_GeV"])
    found = nusi.binned_flux(model, edges, nusi.Narrow(as_printed=case.get("as_printed", False)))
    return found.dtype, error(model, edges, found, np.array(case["binned_flux"]))


@pytest.mark.parametrize("name", CASES)
def test_reference(name):
    assert solve(CASES[name])[1] < 1e-4


@pytest.mark.parametrize(
    "name", ["dsnb_tautau_paper_point", "dsnb_tautau_depth_near_one", "hean_sterile_paper_point"]
)
def test_reference_in_float32(name):
    with jax.enable_x64(False):
        dtype, worst = solve(CASES[name])
    assert dtype == np.float32
    assert worst < 1e-3


@pytest.mark.parametrize(
    ("name", "x64"),
    [("dsnb_tautau_depth_near_one", False), ("hean_complex_couplings_inverted", True)],
)
def test_reference_derivatives(name, x64):
    case = CASES[name]

    def spectrum(logs):
        return nusi.binned_flux(reference_model(case, *jnp.exp(logs)), case["edges_GeV"])

    with jax.enable_x64(x64):
        found = np.moveaxis(jax.jit(jax.jacfwd(spectrum))(jnp.zeros(2)), -1, 0)
    for key, derivative in zip(("ln_m_phi", "ln_g"), found, strict=True):
        expected = np.array(case[f"d_binned_flux_d_{key}"])
        assert np.abs(derivative - expected).max() < 1e-3 * np.abs(expected).max()


@pytest.mark.parametrize("kind", EDGES)
def test_random_models_are_converged_and_not_negative(kind):
    edges, fine = EDGES[kind], nusi.Narrow(redshift_cells=200)
    for seed in range(40):
        model = random_model(seed, kind)
        # The solver's own result: the public one is cut at zero.
        states = eqx.filter_jit(nusi.Narrow().binned_flux)(model, edges)
        assert np.all(states > -1e-5 * states.sum(0))
        found = nusi.binned_flux(model, edges)
        assert np.all(found >= 0)
        assert error(model, edges, found, nusi.binned_flux(model, edges, fine)) < 1e-4


def energy(model):
    edges = np.geomspace(1e-8, 0.4, 3001)
    return float(nusi.binned_flux(model, edges).sum(0) @ np.sqrt(edges[1:] * edges[:-1]))


@pytest.mark.parametrize("states", [1, 3, 4])
def test_energy_is_conserved(states):
    for seed in range(15):
        model = random_model(seed, "supernovae", states)
        assert energy(model) == pytest.approx(energy(model.without_interactions()), rel=1e-4)


@pytest.mark.parametrize("kind", EDGES)
def test_relabelling_the_states_changes_nothing(kind):
    for seed in range(10):
        model, order = random_model(seed, kind), np.random.default_rng(seed).permutation(3)
        old, mediator = model.neutrinos, model.mediators[0]
        couplings = np.asarray(mediator.couplings)[order][:, order]
        relabelled = nusi.Model(
            nusi.Neutrinos(np.asarray(old.masses)[order], np.asarray(old.mixing)[:, order]),
            [nusi.Mediator(mediator.mass, couplings, "mass")],
            model.source,
        )
        fluxes = [nusi.binned_flux(m, EDGES[kind]) for m in (model, relabelled)]
        np.testing.assert_allclose(*fluxes, rtol=1e-9)


def test_flavor_basis_and_names_are_the_mass_basis_rotated():
    model = random_model(0, "power_law")
    u, g = np.asarray(model.neutrinos.mixing), 1e-3 * random_couplings(np.random.default_rng(1), 3)
    flavors = ("e", "mu", "tau")
    names = {flavors[i] + flavors[j]: g[i, j] for i in range(3) for j in range(i, 3)}
    expected = u.T @ g @ u
    for mediator in (nusi.Mediator(MeV, g, "flavor"), nusi.Mediator(MeV, names)):
        np.testing.assert_allclose(mediator.mass_couplings(u), expected, atol=1e-17)
    by_number = nusi.Mediator(MeV, {"13": 0.5}).mass_couplings(u)
    np.testing.assert_array_equal(by_number, [[0, 0, 0.5], [0, 0, 0], [0.5, 0, 0]])


def test_flux_integrates_to_binned_flux_across_the_jumps():
    model, edges = random_model(3), EDGES["supernovae"]
    cuts = np.unique(np.clip(np.append(edges, model.resonance_energies), edges[0], edges[-1]))
    x, w = np.polynomial.legendre.leggauss(40)
    half = np.diff(cuts)[:, None] / 2
    pieces = (nusi.flux(model, cuts[:-1, None] + half * (x + 1)) * half * w).sum(-1)
    found = np.add.reduceat(np.asarray(pieces), np.searchsorted(cuts, edges[:-1]), axis=1)
    assert error(model, edges, found, nusi.binned_flux(model, edges)) < 5e-5


def two_mediators(first, second, model):
    mediators = [nusi.Mediator(mass, g, "mass") for mass, g in (first, second)]
    return nusi.Model(model.neutrinos, mediators, model.source)


@pytest.mark.slow
def test_several_mediators():
    model, edges = random_model(5, "supernovae", states=2), EDGES["supernovae"]
    mass, g = model.mediators[0].mass, np.asarray(model.mediators[0].couplings)
    other = np.abs(g).max() * random_couplings(np.random.default_rng(9), 2)

    def spectrum(*pair):
        return nusi.binned_flux(two_mediators(*pair, model), edges)

    halves = spectrum((mass, g / np.sqrt(2)), (mass, g / np.sqrt(2)))
    assert error(model, edges, halves, nusi.binned_flux(model, edges)) < 1e-5
    # Coinciding lines share what they absorb, so their order cannot matter even when opaque.
    a, b = (mass, 1e4 * g), (mass, 1e4 * other)
    assert error(model, edges, spectrum(a, b), spectrum(b, a)) < 1e-5
    assert error(model, edges, spectrum(a, b), spectrum(a, (0.999 * mass, b[1]))) > 1e-2
    for second in (b, (0.8 * mass, other), (mass, 0 * g)):
        both = two_mediators(a, second, model)
        assert energy(both) == pytest.approx(energy(both.without_interactions()), rel=1e-4)


def test_a_state_that_is_not_cold_is_no_target():
    model, edges = random_model(2, "power_law"), EDGES["power_law"]
    masses, mixing = np.array(model.neutrinos.masses), model.neutrinos.mixing
    warm = nusi.Model(nusi.Neutrinos(masses, mixing, cold=[1, 2]), model.mediators, model.source)
    massless = nusi.Model(nusi.Neutrinos(masses * [0, 1, 1], mixing), model.mediators, model.source)
    found = nusi.binned_flux(warm, edges)
    assert error(model, edges, found, nusi.binned_flux(massless, edges)) < 1e-9
    assert error(model, edges, found, nusi.binned_flux(model, edges)) > 1e-2


@jax.jit
@jax.value_and_grad
def scalar_and_gradient(model):
    flux = nusi.binned_flux(model, EDGES["power_law"])
    weights = np.cos(np.arange(flux.size)).reshape(flux.shape) * EDGES["power_law"][None, 1:] ** 1.5
    return 1e5 * jnp.sum(flux * weights)


def test_gradient_in_every_leaf_matches_finite_differences():
    for seed in range(4):
        model, rng = random_model(seed, "power_law"), np.random.default_rng(seed)
        value, gradient = scalar_and_gradient(model)
        leaves, structure = jax.tree.flatten(model)
        for k, (leaf, slope) in enumerate(zip(leaves, jax.tree.leaves(gradient), strict=True)):
            noise = rng.uniform(0.5, 1, leaf.shape)
            step = 1e-6 * np.asarray(leaf) * (noise + noise.T) / 2
            ends = [
                scalar_and_gradient(structure.unflatten([*leaves[:k], x, *leaves[k + 1 :]]))[0]
                for x in (jnp.asarray(leaf + step), jnp.asarray(leaf - step))
            ]
            exact = np.sum(np.asarray(slope) * step).real
            assert (ends[0] - ends[1]) / 2 == pytest.approx(
                exact, rel=1e-4, abs=1e-11 * abs(float(value))
            )


@pytest.mark.parametrize(
    ("masses", "g", "m_phi"),
    [
        ([0.03, 0.031, 0.059], 0.0, 10 * MeV),
        ([0.0, 0.0087, 0.05], 1e-3, 10 * MeV),
        ([0.05, 0.05, 0.05], 1e-3, 10 * MeV),  # also a resonance on the edge at 1 PeV
        ([0.03, 0.031, 0.059], 0.3, 1 * keV),
    ],
)
def test_gradient_is_finite_at_the_awkward_points(masses, g, m_phi):
    base = random_model(0, "power_law")
    model = nusi.Model(
        nusi.Neutrinos(np.array(masses) * eV, base.neutrinos.mixing),
        [nusi.Mediator(m_phi, g * random_couplings(np.random.default_rng(0), 3), "mass")],
        base.source,
    )
    assert np.isfinite(ravel_pytree(scalar_and_gradient(model))[0]).all()


@pytest.mark.slow
def test_hessian_matches_differences_of_the_gradient_even_at_zero_coupling():
    def total(p):
        neutrinos = nusi.Neutrinos([0.05 * eV], [[1.0]])
        mediator = nusi.Mediator(p[0] * MeV, [[p[1] * (1e-3 + 5e-4j)]])
        model = nusi.Model(neutrinos, [mediator], nusi.PowerLaw(1e-18, p[2]))
        return 1e14 * nusi.binned_flux(model, [2e5, 4.1e5, 9e5])[0, 1]

    both = jax.jit(lambda p: jax.jacfwd(lambda p: 2 * [jax.grad(total)(p)], has_aux=True)(p))
    for point in ([10.0, 0.4, 2.5], [10.0, 0.0, 2.5]):
        hessian, _ = both(np.array(point))
        rows = [both(point + h)[1] - both(point - h)[1] for h in 1e-5 * np.eye(3)]
        np.testing.assert_allclose(hessian, np.array(rows) / 2e-5, rtol=1e-4, atol=1e-6)
        assert abs(hessian[1, 1]) > 0.1


def test_traced_program_does_not_grow_with_the_bins():
    def size(bins):
        traced = jax.make_jaxpr(nusi.binned_flux)(random_model(0), np.geomspace(1e-4, 0.1, bins))
        return str(traced).count(" = ")

    assert size(20) == size(5000)
