"""Where the edges are known, a line is read only at those that it reaches."""

import jax
import numpy as np
import pytest

import nusi_jax as nusi
from nusi_jax.units import eV

EVEN = np.geomspace(1e4, 1e8, 81)
UNEVEN = 1e4 * np.exp(np.random.default_rng(0).uniform(0.08, 0.3, 60).cumsum())


@pytest.mark.parametrize(("edges", "redshift"), [(EVEN, 5.0), (UNEVEN, 0.7)])
def test_they_change_no_flux_wherever_the_lines_are(edges, redshift):
    def flux(mass, edges):
        neutrinos = nusi.Neutrinos.nufit(mass_sum=0.1 * eV)
        mediators = [nusi.Mediator(mass, {"tautau": mass / 20})]
        cosmology = nusi.Cosmology(max_redshift=redshift)
        model = nusi.Model(neutrinos, mediators, nusi.PowerLaw(1e-18, 2.4), cosmology)
        return nusi.binned_flux(model, edges)

    masses, each = np.geomspace(1e-4, 2, 3000), jax.vmap(flux, (0, None))
    known = jax.jit(lambda masses: each(masses, edges))(masses)
    np.testing.assert_allclose(known, jax.jit(each)(masses, edges), rtol=1e-9)
