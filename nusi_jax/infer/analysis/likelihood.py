"""The Poisson likelihood, valid for counts that are not whole and for empty bins."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import Array
from jax.typing import ArrayLike

from ...checks import enforce, namespace, nan_unless, not_negative, numbers
from ...detectors.response import Prediction
from ...errors import InputError


def poisson_log_likelihood(counts: ArrayLike, expected: ArrayLike) -> Array:
    """Σ [n ln μ − μ − ln Γ(n + 1)] over all bins.

    Asimov counts are allowed, and a bin with n = μ = 0 adds 0 and a finite gradient.
    """
    n, mu = numbers("counts", counts), numbers("expected", expected)
    if n.shape != mu.shape:
        raise InputError(f"counts and expected must have one shape, got {n.shape} and {mu.shape}.")
    rules = [not_negative("counts", n), not_negative("expected", mu)]
    enforce(rules)
    return nan_unless(rules) * poisson_total({"": n}, {"": mu})


def poisson_total(counts: Mapping[str, Array], expected: Mapping[str, Array]) -> Array:
    """ln L of several data sets."""
    return log_likelihood(counts, {k: Prediction(mu, 0 * mu, None) for k, mu in expected.items()})


def log_likelihood(counts: Mapping[str, Array], predicted: Mapping[str, Prediction]) -> Array:
    """The same, with the simulation's error."""
    saturated = sum(_saturated(n).sum() for n in counts.values())
    return saturated - total_deviance(counts, predicted) / 2


def log_likelihood_by_bin(counts: Any, predicted: Prediction) -> Any:
    """The terms of `log_likelihood` for one data set."""
    return _saturated(counts) - deviance_by_bin(counts, predicted) / 2


def total_deviance(
    counts: Mapping[str, Array],
    predicted: Mapping[str, Prediction],
    simulated: Mapping[str, Array] | None = None,
) -> Array:
    """`simulated` is each bin's simulation over the one that the response has; toys move it."""
    each = (
        deviance_by_bin(n, predicted[name], simulated[name] if simulated else 1.0).sum()
        for name, n in counts.items()
    )
    return sum(each, jnp.zeros(()))


def barlow_beeston(
    counts: Any, expected: Any, spread: Any, simulated: Any = 1.0
) -> tuple[Any, Any]:
    """The best factor on each bin's expected counts, and what it adds to −2 ln L.

    The simulation counts as one Poisson measurement of 1/`spread` events in each bin (Barlow and
    Beeston 1993, in the form of Dembinski and Abdelmotteleb, arXiv:2206.12346).
    """
    xp = namespace(counts, expected, spread, simulated)
    pull = (counts / simulated - expected) / (1 + expected * spread)
    move = spread * pull
    small = xp.abs(move) < 1e-4
    large = xp.where(small, 1, move)
    curve = xp.where(small, 1 - 2 * move / 3, 2 * (large - xp.log1p(large)) / large**2)
    return simulated * (1 + move), simulated * move * pull * curve


def draw_counts(rng: np.random.Generator, predicted: Prediction, size: Any = None) -> np.ndarray:
    """Poisson counts, around a mean that is as far from the simulation as its error allows."""
    mean = np.asarray(predicted.total)
    if predicted.spread is not None:
        mean = mean * simulation_noise(rng, np.asarray(predicted.spread), size)
    return rng.poisson(mean, size)


def simulation_noise(rng: np.random.Generator, spread: np.ndarray, size: Any) -> np.ndarray:
    """Factors with the mean 1 and the variance `spread`."""
    variance = np.fmax(spread, 1e-20)
    return rng.gamma(1 / variance, variance, size)


@np.errstate(all="ignore")
def deviance_by_bin(counts: Any, predicted: Any, simulated: Any = 1.0) -> Any:
    """−2 ln(L/L_saturated) (Baker and Cousins 1984): 0 for a perfect fit, so it rounds well."""
    expected, seen, penalty = predicted.total, counts > 0, 0
    if predicted.spread is not None:
        factor, penalty = barlow_beeston(counts, expected, predicted.spread, simulated)
        expected = factor * expected
    xp = namespace(seen, expected)
    n, mu = xp.where(seen, counts, 1), xp.where(seen, expected, 1)
    logs = xp.log(n) - xp.log(mu)  # a quotient's gradient overflows where a bin expects very little
    if xp is np:  # but it rounds better, which finite differences need
        logs = np.where(abs(logs) < 1, np.log1p((n - mu) / mu), logs)
    return 2 * (expected - counts + counts * logs) + penalty


def _saturated(counts: Any) -> Any:
    """ln L where a bin expects what it saw."""
    special = scipy.special if isinstance(counts, np.ndarray) else jax.scipy.special
    return special.xlogy(counts, counts) - counts - special.gammaln(counts + 1)
