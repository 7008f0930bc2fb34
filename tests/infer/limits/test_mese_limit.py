"""The main job, against the solver itself and against toys."""

import jax
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import binom

import nusi_jax as nusi
from nusi_jax.infer.analysis.likelihood import draw_counts
from nusi_jax.infer.limits import cls
from nusi_jax.infer.limits.calibration import statistic
from nusi_jax.infer.limits.column import Column
from nusi_jax.infer.limits.fits import Data
from nusi_jax.infer.surrogates.surrogate import Surrogate
from nusi_jax.units import MeV

pytestmark = pytest.mark.slow
NAMES = ("m_phi", "g_tautau")


@pytest.fixture(scope="module")
def mese():
    return nusi.load("mese")


SHORT = pytest.mark.xfail(reason="the asymptotic formulas cover 91% here: see docs/limits.md")


@pytest.mark.parametrize(
    ("mass", "g"), [pytest.param(1.2, 0.012, marks=SHORT), (3, 0.03), (10, 0.1)]
)
def test_the_limit_covers_an_injected_signal(mese, mass, g):
    count, rng = 500, np.random.default_rng(0)
    column = Column(Surrogate.of(mese, NAMES), mass * MeV, 0.95)
    space, fits, position = column.space, column.fits, np.arcsinh(g / column.scale)
    values = column.at(np.array([position])).values[:, 0]
    truth = space.named(values[0]) | {"m_phi": mass * MeV, "g_tautau": g}
    counts = draw_counts(rng, mese.predictions(truth)["mese"], (count, 35)) * 1.0
    data = Data({"mese": counts}, {"mese": 1 + 0 * counts}, space.measured(values[0], count, rng))
    null = fits(data, 0, 0, 0, np.tile(values, (count, 1, 1))).lowest(1)
    asimov = statistic(column, fits.asimov(data, 0, null.values), position, values)
    covered = np.mean(cls.asymptotic(statistic(column, data, position, values), asimov) > 0.05)
    print(f"{mass} MeV: {covered:.1%} covered")
    assert binom.ppf(0.01, count, 0.95) <= covered * count < count  # 95%, within the toys' error


def test_the_best_coupling_is_found_between_two_nodes(mese):
    """Here the limit's curve is so flat that 0.08 in its floor moves it by 13%."""
    column = Column(Surrogate.of(mese, NAMES), np.geomspace(0.2, 50, 21)[5] * MeV, 0.95)
    held = column.at(np.linspace(0, column.nodes[6], 200)).deviance[0]
    assert held.min() < column.ends.deviance[0].min() - 0.05
    assert column.minima.deviance.min() == pytest.approx(held.min(), abs=2e-3)


def test_a_curved_spectrum_gives_no_signal(mese):
    curved = {
        "kind": "log_parabola",
        "frame": "earth",
        "norm": 2.58e-18,
        "index": 2.67,
        "curvature": 0.36,
    }
    counts = nusi.load("mese-spectrum", {"source": curved}).expected()
    result = nusi.limit(mese.with_counts(counts), np.array([0.8, 1.4, 2.4, 4]) * MeV)
    print(result.improvement)
    assert result.improvement.max() < 2.7  # the 5% point of one mass alone


def test_the_table_gives_the_profile_of_the_solver_itself():
    analysis = nusi.load("mese-narrow")
    column, space = Column(Surrogate.of(analysis, NAMES), 1.8 * MeV, 0.95), analysis.space
    held = space.index(NAMES)

    @jax.jit
    @jax.value_and_grad
    def deviance(x, point):
        values = jax.numpy.zeros(space.size).at[held].set(point)
        values = values.at[~held].set(column.space.from_unbounded(x))
        return space.penalty(values, space.centre) - 2 * analysis.log_likelihood(
            space.named(values)
        )

    positions = np.arcsinh(np.array([0, 1e-4, 2e-4, 1e-3]) / column.scale)
    ends, lowest = column.at(positions), []
    for g, values in zip(column.coupling(positions), ends.values[0], strict=True):
        starts = column.space.to_unbounded(
            np.vstack([values, column.axis_starts(column.null.values)])
        )
        point = np.array([1.8 * MeV, g])
        lowest.append(min(minimize(deviance, x, point, jac=True, tol=1e-3).fun for x in starts))
    assert lowest[-1] - lowest[0] > 1
    np.testing.assert_allclose(np.diff(ends.deviance[0]), np.diff(lowest), atol=0.15)
