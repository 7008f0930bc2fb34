"""The likelihood and the priors against SciPy, and the public density against NumPyro's."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from mocks import dip
from numpyro.infer.util import log_density
from scipy import special, stats

import nusi_jax as nusi
from nusi_jax.infer.analysis.priors import as_prior
from nusi_jax.infer.analysis.space import Space


def test_poisson_is_scipys():
    rng = np.random.default_rng(0)
    mean = 10 ** rng.uniform(-3, 4, 50)
    counts = rng.poisson(mean)
    expected = stats.poisson.logpmf(counts, mean).sum()
    assert nusi.poisson_log_likelihood(counts, mean) == pytest.approx(expected, rel=1e-11)


def test_poisson_with_asimov_counts_and_empty_bins():
    counts = np.array([0.0, 0.0, 0.3, 7.5])
    value, gradient = jax.jit(jax.value_and_grad(nusi.poisson_log_likelihood, 1))(counts, counts)
    seen = counts[2:]
    assert value == pytest.approx(np.sum(seen * np.log(seen) - seen - special.gammaln(seen + 1)))
    np.testing.assert_allclose(gradient, [-1, -1, 0, 0], atol=1e-15)
    assert nusi.poisson_log_likelihood(np.ones(4), counts) == -np.inf


@pytest.mark.parametrize(
    ("given", "same"),
    [
        (dist.Uniform(1e-18, 3e-18), stats.uniform(1e-18, 2e-18)),
        (dist.LogUniform(1e-5, 1e-2), stats.loguniform(1e-5, 1e-2)),
        (dist.Normal(2.0, 0.5), stats.norm(2, 0.5)),
        (dist.HalfNormal(2.0), stats.halfnorm(scale=2)),
        (dist.LogNormal(-3.0, 0.5), stats.lognorm(0.5, scale=np.exp(-3))),
        (dist.TruncatedNormal(1.0, 0.5, low=0.0), stats.truncnorm(-2, np.inf, 1, 0.5)),
        (dist.TruncatedNormal(1.0, 0.5, high=2.0), stats.truncnorm(-np.inf, 2, 1, 0.5)),
        (nusi.Prior.normal(1, 0.5, low=0.5, high=3), stats.truncnorm(-1, 4, 1, 0.5)),
    ],
)
def test_scores_follow_the_prior_and_fit_coordinates_invert(given, same):
    space, scores = Space({"x": as_prior("x", given)}), np.linspace(-1.5, 1.5, 7)[:, None]
    values = space.from_scores(scores)
    np.testing.assert_allclose(values, same.ppf(stats.norm.cdf(scores)), rtol=1e-6)
    np.testing.assert_allclose(space.to_scores(values), scores, atol=1e-9)
    np.testing.assert_allclose(space.from_unbounded(space.to_unbounded(values)), values, rtol=1e-9)
    anywhere = space.from_unbounded(np.linspace(-50, 50, 101)[:, None])
    assert np.isfinite(same.logpdf(np.clip(anywhere, *same.ppf([1e-9, 1 - 1e-9])))).all()


def test_nufit_prior_is_a_split_normal():
    space = Space({"x": nusi.Prior.nufit("sin2_theta23")})
    below = 0.014 / (0.014 + 0.017)
    quantiles = [below * 2 * stats.norm.cdf(-1), below, 1 - (1 - below) * 2 * stats.norm.cdf(-1)]
    values = space.from_scores(stats.norm.ppf(quantiles)[:, None])
    np.testing.assert_allclose(values[:, 0], [0.456, 0.470, 0.487], rtol=1e-9)
    np.testing.assert_allclose(stats.norm.cdf(space.to_scores(values))[:, 0], quantiles)
    assert [space.penalty(x, space.centre) for x in values] == pytest.approx([1, 0, 1])


def test_density_is_prior_times_poisson_and_is_the_numpyro_models():
    analysis, scores = dip().mock(seed=1), np.array([0.1, 0.2, -1.3, -0.4, 0.5])
    means = analysis.expected(analysis.from_scores(scores))["mock"]
    expected = stats.poisson.logpmf(analysis.counts["mock"], means).sum()
    expected += stats.norm.logpdf(scores).sum()
    assert jax.jit(analysis.log_density)(scores) == pytest.approx(expected, rel=1e-10)
    density, trace = log_density(analysis.numpyro_model, (), {}, {"scores": scores})
    assert density == pytest.approx(expected, rel=1e-10)
    assert set(analysis.priors) < set(trace)


def test_parameters_know_their_roles():
    analysis = nusi.load("hese")
    assert analysis.free("mediator mass", "coupling", "relics") == ["m_phi", "g_tautau", "mass_sum"]
    remaining = ["norm", "index", "hese_conventional", "hese_muons"]
    assert list(analysis.without_interactions().priors) == remaining
