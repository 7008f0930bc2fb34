"""A source with a line or a step is solved to 1%, or `validity` warns."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nusi_jax as nusi
from nusi_jax.units import MeV

NEUTRINOS = nusi.Neutrinos(masses=np.array([5e-11]), mixing=np.eye(1))
EDGES = np.arange(3.5, 20) * MeV


def line(half_width):
    energies = 20 * MeV * (1 + half_width * np.array([-1, 0, 1]))
    return nusi.Model(NEUTRINOS, [], nusi.TabulatedSource(energies, np.array([0, 5e3, 0])))


@jax.jit
def ingredients(model, z, emitted):
    return model.source.evolution(z) / model.cosmology.hubble(z) / (1 + z), model.source.spectrum(
        emitted
    )


def error(model, solver):
    """Against a plain sum over emitted energies and redshifts, up to one factor."""
    source, z = model.source, np.linspace(0, model.cosmology.max_redshift, 40_001)
    emitted = np.linspace(*np.asarray(source.energies)[[0, -1]], 401)
    density, spectrum = map(np.asarray, ingredients(model, z, emitted))
    nearer = np.interp(emitted[:, None] / EDGES - 1, z, np.cumsum(density))
    exact = -spectrum @ np.diff(nearer)
    found = np.asarray(nusi.binned_flux(model, EDGES, solver))[0]
    return np.abs(found / found.sum() * exact.sum() / exact - 1).max()


@pytest.mark.slow
def test_a_line_warns_until_it_is_resolved():
    coarse, fine = nusi.Narrow(), nusi.Narrow(redshift_cells=400)
    for half_width, solver, wrong in [
        (0.01, coarse, True),
        (0.01, fine, False),
        (0.3, coarse, False),
    ]:
        found = nusi.validity(line(half_width), solver, EDGES[[0, -1]])
        assert (error(line(half_width), solver) > 0.01) == wrong == bool(~found.ok)
        assert any("a line or a step" in text for text in found.warnings()) == wrong
    assert nusi.validity(line(0.01), nusi.FullWidth(), EDGES[[0, -1]]).sharp_source


def test_a_line_that_falls_between_all_samples_warns():
    assert not np.any(nusi.binned_flux(line(1e-7), EDGES))
    assert nusi.validity(line(1e-7), None, EDGES[[0, -1]]).sharp_source


@pytest.mark.parametrize(("drop", "sharp"), [(1.0, True), (0.0, False)])
def test_a_step_in_a_function(drop, sharp):
    source = nusi.CustomSource(stepped, {"drop": drop}, norm=1e-18)
    assert nusi.validity(nusi.Model(NEUTRINOS, [], source)).sharp_source == sharp


def stepped(energy, drop):
    return (energy / 1e5) ** -2 * jnp.where(energy > 4e5, 1 - drop, 1)


def test_the_mesh_needs_a_wider_line_than_the_closed_form():
    """At σ = 0.05 in ln E."""
    source = nusi.LogParabola(1e-18, 2.0, 460.0)
    model = nusi.Model(
        NEUTRINOS, [nusi.Mediator(5 * MeV, np.array([[1e-4]]), basis="mass")], source
    )
    assert not nusi.validity(model).sharp_source
    assert nusi.validity(model, nusi.FullWidth()).sharp_source


def test_a_built_in_shape_can_be_a_line():
    for curvature, sharp in [(0.5, False), (5000.0, True)]:
        model = nusi.Model(NEUTRINOS, [], nusi.LogParabola(1e-18, 2.0, curvature))
        assert nusi.validity(model).sharp_source == sharp
