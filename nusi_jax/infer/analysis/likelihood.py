"""The Poisson likelihood, valid for counts that are not whole and for empty bins."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ...checks import enforce, nan_unless, not_negative, numbers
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
    return sum(map(_saturated, counts.values())) - total_deviance(counts, expected) / 2


def total_deviance(counts: Mapping[str, Array], expected: Mapping[str, Array]) -> Array:
    return sum((_deviance(counts[name], expected[name]) for name in counts), jnp.zeros(()))


def _deviance(counts: Array, expected: Array) -> Array:
    """−2 ln(L/L_saturated) (Baker and Cousins 1984): 0 for a perfect fit, so it rounds well."""
    seen = counts > 0
    logs = jnp.log(jnp.where(seen, counts, 1)) - jnp.log(jnp.where(seen, expected, 1))
    return 2 * jnp.sum(expected - counts + counts * logs)


def _saturated(counts: Array) -> Array:
    """ln L where every bin expects what it saw."""
    special = jax.scipy.special
    return jnp.sum(special.xlogy(counts, counts) - counts - special.gammaln(counts + 1))
