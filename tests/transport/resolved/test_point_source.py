"""One source at a redshift."""

import astropy.cosmology
import numpy as np
import pytest
from cases import random_model
from full_width_cases import (
    ICECUBE,
    NEUTRINOS,
    WIDE,
    check_gradient,
    energy_ratio,
    free,
    icecube,
    solve,
    worst_pull,
)
from packets import UNIT, energy_shares, s_channel

import nusi_jax as nusi
from nusi_jax.units import K, MeV, Mpc, TeV, eV

NARROW = nusi.Narrow()


def at(redshift, model, **options):
    evolution = nusi.AtRedshift(redshift, **options)
    if isinstance(model.source, nusi.PowerLaw):
        source = nusi.PowerLaw(1e-18, model.source.index, evolution=evolution)
    else:
        source = nusi.Supernovae(8 * MeV, evolution=evolution)
    return nusi.Model(model.neutrinos, model.mediators, source, model.cosmology)


@pytest.mark.parametrize(("frame", "shift"), [("source", 1.5), ("earth", 1)])
def test_the_norm_is_of_both_helicities_and_not_per_steradian(frame, shift):
    options = {"pivot": TeV, "frame": frame, "evolution": nusi.AtRedshift(0.5)}
    model = nusi.Model(NEUTRINOS, [], nusi.CutoffPowerLaw(5e-14, 2.0, 30 * TeV, **options))
    x = np.array([1, 20])
    expected = 5e-14 / 2 * x**-2.0 * np.exp(-(x - 1) * shift / 30)
    np.testing.assert_allclose(nusi.flux(model, x * TeV)[1], expected, rtol=1e-10)
    binned = nusi.binned_flux(model, TeV * np.array([20 - 1e-3, 20 + 1e-3]))
    assert binned[1, 0] / (2e-3 * TeV) == pytest.approx(expected[1], rel=1e-5)


@pytest.mark.parametrize("redshift", [1e-5, 0.3, 20])
def test_a_burst_spreads_its_energy_over_a_sphere(redshift):
    model = at(redshift, random_model(0).without_interactions())
    universe = astropy.cosmology.FlatLambdaCDM(67.36, 0.3153)
    area = 4 * np.pi * (universe.comoving_distance(redshift).value * Mpc) ** 2
    joules = free(model, WIDE)[0] @ np.sqrt(WIDE[1:] * WIDE[:-1]) * 1.602176634e-10
    assert joules * area * (1 + redshift) == pytest.approx(3e46 / 6, rel=1e-3)


@pytest.mark.parametrize("redshift", [0.0038, 0.34, 2.0])
def test_without_scattered_neutrinos_a_line_takes_its_depth(redshift):
    neutrinos, g, mass = nusi.Neutrinos([0.05 * eV], [[1.0]]), 5e-4, 10 * MeV
    model = nusi.Model(neutrinos, [nusi.Mediator(mass, [[g]])], nusi.PowerLaw(1e-18, 2.0))
    model, line = at(redshift, model, scattered=False), mass**2 / (0.1 * eV)
    stretch = (1 + redshift) ** np.array([-3, -0.2, 0.2, 0.5, 0.8, 1.2, 3])
    hubble = 67.36 * np.sqrt(0.3153 * stretch**3 + 0.6847)
    depth = UNIT * 56 * np.pi * g**2 / mass**2 * stretch**3 / hubble
    found = nusi.flux(model, line / stretch) / nusi.flux(
        model.without_interactions(), line / stretch
    )
    np.testing.assert_allclose(found[0], np.exp(-depth * [0, 0, 1, 1, 1, 0, 0]), atol=1e-3)


def test_relics_at_rest_will_not_do_for_narrow_dips():
    weak, strong = icecube(1e-3, 0.3 * MeV), icecube(0.1, 0.3 * MeV)
    assert nusi.validity(at(0.0038, weak)).warm
    assert not nusi.validity(at(0.0038, strong)).warm
    assert not nusi.validity(at(1.0, weak)).warm


def test_a_source_next_to_us_streams_freely():
    model = at(0.0, icecube(0.1))
    np.testing.assert_allclose(solve(model, solver=NARROW), free(model), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("temperature", [None, 1.95 * K])
def test_sources_add_up_to_the_diffuse_flux(temperature):
    model = icecube(1e-3, 5 * MeV)
    cosmology = nusi.Cosmology(max_redshift=1.5, relic_temperature=temperature)
    neutrinos = nusi.Neutrinos.nufit(lightest=0) if temperature else NEUTRINOS
    model = nusi.Model(neutrinos, model.mediators, model.source, cosmology)
    redshifts = np.expm1((np.arange(40) + 0.5) / 40 * np.log(2.5))
    weights = model.source.evolution(redshifts) / cosmology.hubble(redshifts)
    weights *= (1 + redshifts) ** -1.53
    each = [solve(at(z, model), solver=NARROW) for z in redshifts]
    found = np.average(each, 0, weights) / free(at(1.0, model))
    assert np.abs(found - solve(model, solver=NARROW) / free(model)).max() < 2e-3


@pytest.mark.parametrize("seed", range(4))
def test_energy_is_conserved(seed):
    model = at((0.004, 0.1, 0.5, 2.0)[seed], random_model(seed))
    assert energy_ratio(model, nusi.FullWidth()) == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_opaque_wings_match_a_monte_carlo():
    model = at(0.3, nusi.Model(NEUTRINOS, icecube(3e-4, 1e3 * eV).mediators, nusi.Supernovae(1e-3)))
    packets = energy_shares(model, s_channel, WIDE[::40], 300_000, seed=0)
    assert worst_pull(model, nusi.FullWidth(), packets) < 4
    assert worst_pull(at(0.27, model), nusi.FullWidth(), packets) > 10


@pytest.mark.slow
def test_gradients():
    solver = nusi.FullWidth(energy_cells=64, redshift_nodes=8)

    def total(p):
        g, mass, redshift, index = p
        source = nusi.PowerLaw(1e-18, index, evolution=nusi.AtRedshift(redshift))
        model = nusi.Model(NEUTRINOS, [nusi.Mediator(mass * MeV, {"tautau": g})], source)
        return (nusi.binned_flux(model, ICECUBE, solver) * ICECUBE[None, 1:] ** 1.5).sum()

    check_gradient(total, (0.03, 5, 0.34, 2.3), [(0, 5, 0.34, 2), (0.1, 5, 0, 2), (1e-4, 5, 9, 2)])
