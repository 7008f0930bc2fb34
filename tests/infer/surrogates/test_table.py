"""A limit's table of signals, against its solver, far from the nominal values."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from mocks import DETECTOR

import nusi_jax as nusi
from nusi_jax import Prior
from nusi_jax.infer.surrogates.axes import axis_nodes
from nusi_jax.infer.surrogates.surrogate import Surrogate, Table
from nusi_jax.transport.solver import Solver
from nusi_jax.units import MeV, PeV, eV


class FromAbove(Solver):
    """All that arrives was emitted `factor` times higher, and keeps its energy."""

    factor: float = eqx.field(static=True)

    def flux(self, model, energies):
        raise NotImplementedError

    def binned_flux(self, model, edges):
        free = nusi.Narrow(redshift_cells=8)
        return self.factor * free.binned_flux(model.without_interactions(), self.factor * edges)


@pytest.mark.parametrize(
    ("spectrum", "hardest", "factor"),
    [
        (lambda x: nusi.PowerLaw(1e-18, x), 2.0, 1e8),
        (lambda x: nusi.CutoffPowerLaw(1e-18, x, 30 * PeV), 1.3, 50),
        (lambda x: nusi.LogParabola(1e-18, 2.5, 0.36 * (x - 2)), 2.0, 1e4),
    ],
)
def test_a_hard_spectrum_that_feeds_the_detector_from_above(spectrum, hardest, factor):
    def model(p):
        source = spectrum(p["index"])
        mediator = nusi.Mediator(p["m"], [[p["g"]]])
        return nusi.Model(nusi.Neutrinos([0.05 * eV], [[1.0]]), [mediator], source)

    parameters = {
        "m": Prior.log_uniform(MeV, 10 * MeV),
        "g": Prior.uniform(0, 1e-3),
        "index": Prior.uniform(hardest, 3.5, value=3.0),
    }
    analysis = nusi.Analysis(model, parameters, [nusi.Dataset("d", DETECTOR)], FromAbove(factor))
    surrogate = Surrogate.of(analysis, ("m", "g"))
    table = Table((jnp.arange(4.0),), surrogate.solve(MeV, np.zeros(4)))
    values = analysis.nominal | {"index": hardest}
    found = jax.jit(lambda: (surrogate.signals(table, [0.0], values), analysis.signals(values)))()
    np.testing.assert_allclose(found[0]["d"], found[1]["d"], rtol=0.02)


def test_nodes_follow_the_lightest_state_down_to_no_mass():
    sums = axis_nodes(nusi.load("mese"), "mass_sum")
    lightest = np.array([nusi.Neutrinos.nufit(mass_sum=x).masses[0] for x in sums])
    assert lightest[0] < 1e-5 * eV
    thermal = 1.95 * nusi.units.K
    assert np.diff(np.log(lightest + 3 * thermal)).max() < 0.4
    even = axis_nodes(nusi.load("mese-narrow"), "mass_sum")
    np.testing.assert_allclose(even, np.linspace(0.08, 0.12, 7) * eV, rtol=1e-6)
