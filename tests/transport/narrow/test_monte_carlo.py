"""A particle Monte Carlo that shares no code, and no constant, with the solver."""

import numpy as np
from cases import random_couplings
from scipy import constants
from scipy.stats import unitary_group

import nusi_jax as nusi
from nusi_jax.units import MeV, eV

HUBBLE = 67.36e3 / (1e6 * constants.parsec)  # 1/s
HBAR_C = constants.hbar * constants.c / constants.e * 100  # eV cm
TEMPERATURE = 8e6  # eV


def expansion(z):
    return np.sqrt(0.3153 * (1 + z) ** 3 + 0.6847)


def star_formation(z, a=3.2, b=-0.5, c=-4.5):
    second, third = 2 ** (1 - a / b), 2 ** ((b - a) / c) * 5 ** (1 - b / c)
    terms = [(1 + z) ** a, ((1 + z) / second) ** b, ((1 + z) / third) ** c]
    return 0.0142 * sum(term**-10 for term in terms) ** -0.1


def draw(rng, grid, density, count):
    """Samples of a tabulated density, and its integral."""
    cumulative = np.append(0, np.cumsum(np.diff(grid) * (density[1:] + density[:-1]) / 2))
    return np.interp(rng.uniform(0, cumulative[-1], count), cumulative, grid), cumulative[-1]


def simulate(rng, count, masses, mixing, m_phi, g, ratio):
    """Today's energy (eV), state and ancestor of each neutrino, and the flux of one ancestor."""
    grid = np.linspace(0, 5, 4001)
    z, sources = draw(rng, grid, star_formation(grid) / (1 + grid) / expansion(grid), count)
    grid = np.linspace(0, 40, 8001)
    x, number = draw(rng, grid, 120 / (7 * np.pi**4) * grid**2 / (1 + np.exp(grid)), count)
    per_supernova = 3 * number * 3e46 / 6 / constants.e / TEMPERATURE
    rate = 0.007 / constants.Julian_year / (1e8 * constants.parsec) ** 3
    weight = 100 * constants.c / HUBBLE * rate * sources * per_supernova / count

    state = rng.choice(3, count, p=np.array(ratio) / sum(ratio) @ np.abs(mixing) ** 2)
    energy, ancestor = x * TEMPERATURE, np.arange(count)
    squares = np.abs(g) ** 2
    for k in np.argsort(masses):
        resonance = m_phi**2 / (2 * masses[k])
        crossing = (1 + z) * resonance / energy - 1
        meets = (energy > resonance) & (crossing > 0)
        at = np.where(meets, crossing, 0)
        cross_section = np.pi * squares[state, k] * (HBAR_C / m_phi) ** 2
        depth = 56 * (1 + at) ** 3 * cross_section * 100 * constants.c / (HUBBLE * expansion(at))
        hit = meets & (rng.exponential(size=z.size) < depth)
        first, second = np.divmod(rng.choice(9, hit.sum(), p=squares.ravel() / squares.sum()), 3)
        share = rng.random(hit.sum())
        energy = np.concatenate([energy[~hit], resonance * share, resonance * (1 - share)])
        z = np.concatenate([z[~hit], at[hit], at[hit]])
        state = np.concatenate([state[~hit], first, second])
        ancestor = np.concatenate([ancestor[~hit], ancestor[hit], ancestor[hit]])
    return energy / (1 + z), state, ancestor, weight


def test_cascade_agrees_with_particles():
    rng, count, ratio = np.random.default_rng(0), 2_000_000, (1, 2, 0)
    masses, mixing = np.array([0.052, 0.021, 0.033]), unitary_group.rvs(3, random_state=rng)
    g, edges = 1e-7 * random_couplings(rng, 3), np.geomspace(2e5, 5e7, 21)
    energy, state, ancestor, weight = simulate(rng, count, masses, mixing, 1000.0, g, ratio)

    model = nusi.Model(
        nusi.Neutrinos(masses * eV, mixing),
        [nusi.Mediator(1000 * eV, g, "mass")],
        nusi.Supernovae(8 * MeV, flavor_ratio=ratio),
    )
    solved = np.asarray(nusi.binned_flux(model, edges * eV))
    free = np.asarray(nusi.binned_flux(model.without_interactions(), edges * eV))
    # Descendants of one neutrino are correlated, so the variance is summed over ancestors.
    family, member = np.unique(ancestor * 22 + np.digitize(energy, edges), return_inverse=True)
    pulls = []
    for flavor in range(3):
        sums = weight * np.bincount(member, np.abs(mixing[flavor, state]) ** 2)
        total, variance = (np.bincount(family % 22, x)[1:-1] for x in (sums, sums**2))
        pulls.append((total - solved[flavor]) / np.sqrt(variance - total**2 / count))
        assert np.max(np.abs(total - free[flavor]) / np.sqrt(variance)) > 50
    assert np.abs(pulls).max() < 4
    assert np.mean(np.square(pulls)) < 1.8
