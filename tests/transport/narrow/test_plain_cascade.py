"""The plain NumPy cascade converges on the reference values, and on the package's solver."""

import numpy as np
import plain_cascade
import pytest
from cases import random_couplings, random_model, reference, reference_model
from scipy.integrate import simpson

import nusi_jax as nusi
from nusi_jax.physics.constants import JOULE, NEUTRINOS_UNIT, SUPERNOVA_FLUX_UNIT

CASES = {name: case for name, case in reference("narrow").items() if not case.get("as_printed")}
EDGES = {
    "supernovae": np.array(CASES["dsnb_free"]["edges_GeV"]),
    "power_law": np.array(CASES["hean_equal_masses"]["edges_GeV"]),
}


def spectrum_of(model):
    """The source's spectrum in NumPy, with its normalisation."""
    source = model.source
    if isinstance(source, nusi.Supernovae):
        t, energy = float(source.temperature), 3e46 * JOULE / 6 / NEUTRINOS_UNIT
        scale = SUPERNOVA_FLUX_UNIT * energy * 120 / (7 * np.pi**4 * t**4)
        return lambda e: scale * e**2 * np.exp(-np.logaddexp(0, e / t))
    z, index = np.linspace(0, 5, 2001), float(source.index)
    sources = np.asarray(source.evolution(z) / model.cosmology.hubble(z))
    scale = 2 * np.pi * float(source.norm) / simpson(sources * (1 + z) ** -index, x=z)
    return lambda e: scale * (e / float(source.pivot)) ** -index


def plain(model, edges, cells):
    return plain_cascade.binned_flux(
        np.asarray(model.neutrinos.masses),
        np.asarray(model.neutrinos.mixing),
        [(float(m.mass), np.asarray(m.couplings)) for m in model.mediators],
        spectrum_of(model),
        lambda z: np.asarray(model.source.evolution(z)),
        edges,
        cells,
    )


def assert_converges(model, edges, expected):
    """At second order 4 times the cells leave 1/16 of the error. An offset would not fall."""
    scale = np.maximum(expected, plain(model.without_interactions(), edges, 100))
    found = np.array([plain(model, edges, cells) for cells in (100, 400, 1600)])
    errors = np.abs((found - expected) / scale).max((1, 2))
    assert np.all(errors[1:] < errors[:-1] / 4**1.5)


@pytest.mark.parametrize("name", CASES)
def test_it_converges_on_the_reference(name):
    case = CASES[name]
    expected = np.array(case["binned_flux"])
    assert_converges(reference_model(case), np.array(case["edges_GeV"]), expected)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", EDGES)
def test_it_converges_on_narrow(kind, seed):
    model, edges = random_model(seed, kind), EDGES[kind]
    expected = nusi.binned_flux(model, edges, nusi.Narrow(redshift_cells=200))
    assert_converges(model, edges, np.asarray(expected))


def test_it_converges_on_narrow_with_two_mediators():
    one, edges = random_model(5, "power_law", states=2), EDGES["power_law"]
    first = one.mediators[0]
    g = np.abs(first.couplings).max() * random_couplings(np.random.default_rng(9), 2)
    mediators = [first, nusi.Mediator(0.8 * first.mass, g, "mass")]
    model = nusi.Model(one.neutrinos, mediators, one.source)
    expected = nusi.binned_flux(model, edges, nusi.Narrow(redshift_cells=200))
    assert_converges(model, edges, np.asarray(expected))
