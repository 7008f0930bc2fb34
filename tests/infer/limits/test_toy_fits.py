"""A toy's statistic, against a search from every node of the table."""

import numpy as np
import pytest

import nusi_jax as nusi
from nusi_jax.infer.limits.calibration import statistic
from nusi_jax.infer.limits.column import Column
from nusi_jax.infer.runtime.lanes import take
from nusi_jax.infer.surrogates.surrogate import Surrogate
from nusi_jax.units import MeV

pytestmark = pytest.mark.slow


def share_found(column, top, count):
    fits, positions = column.fits, np.append(column.nodes[column.nodes < top], top)
    values = column.at(positions).values[0]
    toys = fits.toys(take(column.data, [0]), top, values[-1], count, np.random.default_rng(1))
    held = np.tile(positions[:, None], (count, 1, 1))
    nodes = fits(toys, held, held, held, column.axis_starts(values)).lowest(2)
    least = fits(toys, 0, top, nodes.position, nodes.values).deviance.min(1)
    there = fits(toys, top, top, top, nodes.values).deviance.min(1)
    there = np.minimum(there, nodes.deviance[:, -1])
    expected = there - np.min([least, there, nodes.deviance.min(1)], axis=0)
    return np.mean(abs(statistic(column, toys, top, values[-1]) - expected) < 0.3)


def test_where_the_lightest_states_line_takes_noise_for_a_dip():
    column = Column(Surrogate.of(nusi.load("mese"), ("m_phi", "g_tautau")), 0.35 * MeV, 0.95)
    assert share_found(column, column.excluded()[0][-1, 0], 40) >= 0.95


def test_where_the_temperature_has_a_minimum_on_each_bound():
    surrogate = Surrogate.of(nusi.load("superk-spectral"), ("m_phi", "g"))
    column = Column(surrogate, 2.45e-4 * MeV, 0.95)
    assert share_found(column, column.excluded()[1][0, 0], 300) >= 0.99
