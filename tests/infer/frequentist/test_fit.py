"""Fits and profiles against SciPy, MINUIT and toys."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from iminuit import Minuit
from mocks import dip
from scipy import optimize, stats

import nusi_jax as nusi
from nusi_jax.infer.frequentist.profile import first_rise
from nusi_jax.infer.frequentist.toys import throw
from nusi_jax.infer.runtime import lanes
from nusi_jax.infer.search.minimize import Status, minimize
from nusi_jax.infer.search.objective import descend, lowest, polish, problems
from nusi_jax.units import MeV

TRUTH = dip().nominal
NAMES = list(dip().priors)
SCALE = np.array([TRUTH[name] for name in NAMES])
BOUNDS = [
    (p.low / x, min(p.high / x, 10)) for p, x in zip(dip().priors.values(), SCALE, strict=True)
]
EXPECTED = jax.jit(lambda analysis, x: analysis.expected(dict(zip(NAMES, x * SCALE, strict=True))))


def cost(analysis):
    """−2 ln L from SciPy's Poisson, in units of the true values."""
    counts = np.asarray(analysis.counts["mock"])

    def deviance(x):
        means = np.asarray(EXPECTED(analysis, np.asarray(x))["mock"])
        ratio = stats.poisson.logpmf(counts, means) - stats.poisson.logpmf(counts, counts)
        return -2 * ratio.sum() + ((x[4] - 1) / 0.3) ** 2

    return deviance


def simplex(function, start, bounds):
    options = {"xatol": 1e-7, "fatol": 1e-9, "maxfev": 5000}
    return optimize.minimize(function, start, method="Nelder-Mead", bounds=bounds, options=options)


@cache
def toy_fit():
    return nusi.fit(dip().mock(seed=4))


def test_asimov_fit_returns_the_truth():
    best = nusi.fit(dip(), intervals=False)
    assert best.status == "converged"
    assert best.deviance < 1e-7
    np.testing.assert_allclose(list(best.values.values()), SCALE, rtol=1e-4)


def test_minima_are_scipys_and_new_counts_do_not_retrace():
    toy_fit()
    compiled = lanes.sharded._cache_size()
    for seed in range(3):
        analysis = dip().mock(seed=seed)
        found = simplex(cost(analysis), np.ones(5), BOUNDS)
        assert nusi.fit(analysis, intervals=False).deviance == pytest.approx(found.fun, abs=1e-4)
    assert lanes.sharded._cache_size() == compiled


def test_intervals_are_minos_and_errors_are_the_curvature():
    best = toy_fit()
    deviance, x = cost(best.analysis), np.array(list(best.values.values())) / SCALE
    minuit = Minuit(deviance, x, name=NAMES)
    minuit.limits, minuit.tol = BOUNDS, 1e-4
    minuit.migrad().hesse().minos()
    assert best.converged
    for name, scale, centre in zip(NAMES, SCALE, x, strict=True):
        sides = np.array(best.intervals[name][:2]) / scale - centre
        minos = minuit.merrors[name]
        np.testing.assert_allclose(sides, [minos.lower, minos.upper], rtol=0.01)
        assert best.errors[name] / scale == pytest.approx(minuit.errors[name], rel=0.03)


def test_an_unmeasured_parameter_has_an_open_interval():
    best = nusi.fit(dip(g=1e-5))
    assert best.converged
    assert best.intervals["m_phi"][:3] == (4 * MeV, 9 * MeV, (False, False))
    assert best.intervals["g"].closed == (False, True)


def test_interval_covers_in_500_toys():
    analysis = dip()
    data = throw(analysis, TRUTH, 500, np.random.default_rng(0))
    best = lowest(descend(analysis, data, SCALE[None]))
    assert np.all(best.status == Status.CONVERGED)
    for name in ("g", "index"):
        held = np.where(np.array(NAMES) == name, SCALE, data.held)
        at_truth = lowest(descend(analysis, data._replace(held=held), SCALE[None]))
        # The interval holds the truth where the profile there is within 1 of the minimum.
        covered = np.mean(at_truth.deviance - best.deviance < 1)
        assert covered == pytest.approx(0.6827, abs=3 * np.sqrt(0.68 * 0.32 / 500))


def rosenbrock(_, hole, x):
    value = 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
    return jnp.where(x[0] > hole, jnp.nan, value)


def test_nan_is_never_converged_and_spares_the_other_lanes():
    end = minimize(rosenbrock, (), np.array([9.0, -9.0, 0.5]), np.tile([-1.2, 1.0], (3, 1)))
    assert end.status[0] == Status.CONVERGED
    np.testing.assert_allclose(end.position[0], 1, atol=1e-4)
    assert Status.CONVERGED not in end.status[1:]


def test_profile_refits_flags_a_failed_point_and_compiles_nothing_new():
    analysis = toy_fit().analysis
    masses, couplings = np.array([-1, 5.9, 6.1, 6.3]) * MeV, np.array([1.5e-4, 2e-4, 3e-4])
    nusi.profile(analysis, 2, 2)
    compiled = lanes.sharded._cache_size()
    result = nusi.profile(analysis, masses, couplings)
    assert lanes.sharded._cache_size() == compiled
    assert np.all(result.status[0] == Status.NOT_FINITE)
    assert np.isnan(result.q[0]).all()
    assert np.all(result.status[1:] == Status.CONVERGED)
    deviance = cost(analysis)
    for i, j in [(1, 0), (3, 2)]:
        held = np.array([masses[i], couplings[j]]) / SCALE[:2]
        found = simplex(lambda x, held=held: deviance(np.append(held, x)), np.ones(3), BOUNDS[2:])
        assert result.q[i, j] == pytest.approx(found.fun - toy_fit().deviance, abs=1e-4)


def test_polish_moves_a_point_out_of_a_local_minimum():
    analysis = dip()
    todo = problems(analysis, 2, {"index": [2.5, 2.51]})
    stuck = lowest(descend(analysis, todo, SCALE[None]))
    stuck.values[1, 0], stuck.deviance[1] = 9 * MeV, 50.0
    assert polish(analysis, todo, stuck, (2,), axes=[0]).deviance[1] < 0.2


def test_limit_is_the_first_crossing():
    g = np.geomspace(1, 100, 9)
    q = np.array([np.log(g) ** 2, 0 * g, np.where(g < 2, np.nan, np.log(g) ** 2)])
    np.testing.assert_allclose(first_rise(g, q, 4.0), [np.exp(2), np.nan, np.nan])


def test_toys_calibrate_the_profile():
    result = nusi.profile(dip(g=0), 3, 8)
    thrown = nusi.toys(result, 40)
    assert result.converged
    assert thrown.failed == 0
    assert thrown.p_value > 0.9  # Asimov data fit no interaction perfectly
    # Looking at many masses lifts the threshold above that of one bounded parameter, 1.64.
    assert 1.64 < thrown.null_thresholds["90%"] < 8
    assert np.all(thrown.band[-2] < result.limit())
    assert np.all(result.limit() < thrown.band[2])
    np.testing.assert_allclose(thrown.limit, result.limit(), rtol=0.3)
    assert nusi.toys(nusi.profile(dip(), 2, 2), 10).p_value == pytest.approx(1 / 11)
