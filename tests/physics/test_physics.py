"""Mixing, masses and sources against closed forms and quadrature."""

import csv

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import matrix, reference
from scipy.integrate import quad

import nusi_jax as nusi
from nusi_jax.physics.nufit import measurements
from nusi_jax.units import MeV, PeV, TeV, eV

NEUTRINOS = nusi.Neutrinos.nufit(mass_sum=0.1 * eV)


def free(source):
    return nusi.Model(NEUTRINOS, [], source)


def test_mixing_matrices_are_the_papers():
    cases, three = reference("narrow"), nusi.Neutrinos.nufit("4.0", lightest=0.03 * eV)
    np.testing.assert_allclose(three.mixing, matrix(cases["dsnb_free"]["mixing"]), atol=1e-12)
    four = three.with_sterile(1 * eV, theta24=0.161)
    expected = matrix(cases["dsnb_sterile_paper_point"]["mixing"])
    np.testing.assert_allclose(four.mixing, expected, atol=1e-12)


def test_sterile_column_has_its_closed_form():
    a, b, c, p, q = 0.2, 0.3, 0.4, 1.1, -0.7
    active = {"theta12": 0.6, "theta13": 0.15, "theta23": 0.8, "delta_cp": 2.0}
    u = nusi.mixing_matrix(**active, theta14=a, theta24=b, theta34=c, delta14=p, delta34=q)
    column = [
        np.sin(a) * np.exp(-1j * p),
        np.cos(a) * np.sin(b),
        np.cos(a) * np.cos(b) * np.sin(c) * np.exp(-1j * q),
        np.cos(a) * np.cos(b) * np.cos(c),
    ]
    np.testing.assert_allclose(u[:, 3], column, atol=1e-15)
    np.testing.assert_allclose(u @ u.conj().T, np.eye(4), atol=1e-15)


@pytest.mark.parametrize(("ordering", "least"), [("normal", 0.05880), ("inverted", 0.09890)])
def test_masses_have_the_splittings_and_the_sum(ordering, least):
    table = measurements("6.1", ordering)
    for total in (least, 0.12, 3.0):
        m = np.asarray(nusi.Neutrinos.nufit(ordering=ordering, mass_sum=total * eV).masses)
        assert m.sum() == pytest.approx(total * eV, rel=1e-12, abs=0)
        splittings = [m[1] ** 2 - m[0] ** 2, m[2] ** 2 - m[0 if ordering == "normal" else 1] ** 2]
        np.testing.assert_allclose(splittings, [table["dm2_21"].value, table["dm2_3l"].value], 1e-9)


def test_lightest_mass_has_the_implicit_derivative():
    def masses(total):
        return nusi.Neutrinos.nufit(mass_sum=total * eV).masses / eV

    m = np.asarray(masses(0.07))
    np.testing.assert_allclose(jax.jit(jax.jacfwd(masses))(0.07), (1 / m) / (1 / m).sum(), 1e-10)


def test_nufit_figures_are_the_published_ones(shared_data):
    columns = {"sin2_theta12": "s12sq", "sin2_theta23": "s23sq", "sin2_theta13": "s13sq"}
    columns |= {"delta_cp": "dcp_deg", "dm2_21": "dm21_1e-5eV2", "dm2_3l": "dm3l_1e-3eV2"}
    units = {"delta_cp": np.pi / 180, "dm2_21": 1e-23, "dm2_3l": 1e-21}
    rows = csv.DictReader((shared_data / "constants" / "nufit.csv").read_text().splitlines())
    for row in (row for row in rows if row["variant"] == "with_SK"):
        table = measurements(row["release"], {"NO": "normal", "IO": "inverted"}[row["ordering"]])
        for name, column in columns.items():
            stem = column.split("_")[0]
            published = [float(x) for x in (row[column], row[f"{stem}_up"], row[f"{stem}_dn"]) if x]
            ours = [x / units.get(name, 1) for x in table[name] if x is not None]
            assert ours == pytest.approx(published)


@pytest.mark.parametrize(
    ("fit", "rate", "a", "b", "c"),
    [
        ("lower", 0.0142, 3.2, -0.5, -4.5),
        ("fiducial", 0.0178, 3.4, -0.3, -3.5),
        ("upper", 0.0213, 3.6, -0.1, -2.5),
    ],
)
def test_star_formation_is_the_published_formula(fit, rate, a, b, c):
    x, second, third = (
        np.linspace(1, 6, 11),
        2 ** (1 - a / b),
        2 ** ((b - a) / c) * 5 ** (1 - b / c),
    )
    terms = np.array([x**a, (x / second) ** b, (x / third) ** c])
    expected = rate * (terms**-10).sum(0) ** -0.1
    np.testing.assert_allclose(getattr(nusi.StarFormation, fit)()(x - 1), expected, rtol=1e-12)


@pytest.mark.parametrize("index", [1.0, 1.001, 2.87])
def test_power_law_streams_freely_as_quoted(index):
    edges = np.array([1e3, 1e5, 1.000001e5, 1.1e5, 1e8])
    density = lambda x: 2 * np.pi * 2e-18 * np.exp(x) * (np.exp(x) / 1e5) ** -index  # noqa: E731
    expected = [quad(density, *np.log(edges[k : k + 2]), epsabs=0)[0] for k in range(4)]
    np.testing.assert_allclose(
        nusi.binned_flux(free(nusi.PowerLaw(2e-18, index)), edges), 3 * [expected], 1e-8
    )


def test_flavor_ratio_oscillates_and_keeps_the_total():
    found = nusi.flux(free(nusi.PowerLaw(1e-18, 2.5, flavor_ratio=(1, 0, 0))), 100 * TeV)
    content = np.abs(NEUTRINOS.mixing) ** 2
    np.testing.assert_allclose(found, 3 * 2 * np.pi * 1e-18 * content @ content[0], rtol=1e-10)


@pytest.mark.parametrize("pinching", [None, 4.0, (2.0, 3.0, 2.5)])
def test_supernovae_emit_their_energy_at_their_mean_energy(pinching):
    temperatures, energy = np.array([4, 5, 6]) * MeV, np.linspace(1e-7, 0.3, 30001)
    spectrum = np.asarray(nusi.Supernovae(temperatures, pinching).spectrum(energy))
    number, total, square = (np.trapezoid(spectrum * energy**k, energy) for k in range(3))
    np.testing.assert_allclose(total * 1e57 * 1.602176634e-10, 3e46 / 6, rtol=1e-6)
    np.testing.assert_allclose(total / number, 3.15137 * temperatures, rtol=1e-5)
    if pinching is not None:
        alpha = np.array(pinching)
        np.testing.assert_allclose(square * number / total**2, (2 + alpha) / (1 + alpha), 1e-6)


def test_temperature_of_each_flavor_adds_up():
    edges, temperatures = np.linspace(2, 40, 8) * MeV, np.array([4, 5, 7]) * MeV
    parts = [
        nusi.Supernovae(t, flavor_ratio=r) for t, r in zip(temperatures, np.eye(3), strict=True)
    ]
    expected = sum(nusi.binned_flux(free(part), edges) for part in parts) / 3
    found = nusi.binned_flux(free(nusi.Supernovae(temperatures)), edges)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("source", "shape"),
    [
        (nusi.CutoffPowerLaw(1e-18, 2.0, PeV), lambda e: e**-2 * np.exp(-e / 1e6)),
        (nusi.BrokenPowerLaw(1e-18, 2, 3, PeV), lambda e: e**-2 / np.maximum(e / 1e6, 1)),
        (
            nusi.TabulatedSource([1e3, 1e6, 1e9], [1e6, 1, 1e-9], norm=1e-18),
            lambda e: e**-2 / np.maximum(e / 1e6, 1),
        ),
    ],
)
def test_other_spectra_against_quadrature(source, shape):
    z = np.linspace(0, 5, 5001)
    weight = np.asarray(nusi.StarFormation.lower()(z)) / np.sqrt(0.3153 * (1 + z) ** 3 + 0.6847)

    def today(energy):
        return np.trapezoid(weight * shape(np.multiply.outer(energy, 1 + z)), z)

    edges = np.geomspace(1e4, 1e7, 7)
    x, w = np.polynomial.legendre.leggauss(30)
    half = np.diff(edges)[:, None] / 2
    expected = (today(edges[:-1, None] + half * (x + 1)) * half * w).sum(1) / today(1e5)
    found = nusi.binned_flux(free(source), edges)[0]
    np.testing.assert_allclose(found, 2 * np.pi * 1e-18 * expected, rtol=1e-4)


def test_own_sources_go_through_the_cascade_like_a_built_in_one():
    class Mine(nusi.Source):
        slope: float

        def spectrum(self, energy):
            return (energy / 1e5) ** -self.slope

    class Normed(nusi.NormedSource):
        norm: float

        def spectrum(self, energy):
            return energy**-2.3

    def flat(z):
        return jnp.ones_like(z)

    def shape(energy, slope):
        return (energy / 1e5) ** -slope

    def spectrum(source):
        neutrinos, mediator = nusi.Neutrinos([0.05 * eV], [[1]]), nusi.Mediator(10 * MeV, [[5e-4]])
        return nusi.binned_flux(
            nusi.Model(neutrinos, [mediator], source), np.geomspace(1e4, 1e7, 31)
        )

    expected = spectrum(nusi.PowerLaw(1e-18, 2.3, evolution=flat))
    function = spectrum(nusi.CustomSource(shape, {"slope": 2.3}, norm=1e-18, evolution=flat))
    np.testing.assert_allclose(function, expected, rtol=1e-5)
    np.testing.assert_allclose(spectrum(Normed(1e-18, evolution=flat)), expected, rtol=1e-5)
    ratio = spectrum(Mine(2.3, evolution=flat)) / expected
    np.testing.assert_allclose(ratio, ratio[0, 0], rtol=1e-5)
