"""Models that the tests of `FullWidth` and of `validity` share."""

import numpy as np

import nusi_jax as nusi
from nusi_jax.units import MeV, eV

ICECUBE = np.geomspace(1e4, 1e7, 31)
WIDE = np.geomspace(1e-14, 1, 2001)
CENTRES = np.sqrt(WIDE[1:] * WIDE[:-1])
NEUTRINOS = nusi.Neutrinos.nufit(mass_sum=0.12 * eV)
POWER_LAW = nusi.PowerLaw(norm=1e-18, index=2.53)
SUPERNOVAE = nusi.Supernovae(temperature=8 * MeV)
DEFAULT = nusi.FullWidth()


def mediator(mass, g, name="tautau", neutrinos=NEUTRINOS):
    """In the mass basis, so that all tests share one compilation."""
    couplings = nusi.Mediator(mass, {name: g}).mass_couplings(neutrinos.mixing)
    return nusi.Mediator(mass, couplings, "mass")


def icecube(g, mass=10 * MeV, neutrinos=NEUTRINOS):
    return nusi.Model(neutrinos, [mediator(mass, g)], POWER_LAW)


def solve(model, edges=ICECUBE, solver=DEFAULT):
    return np.asarray(nusi.binned_flux(model, edges, solver))


def free(model, edges=ICECUBE):
    return solve(model.without_interactions(), edges)
