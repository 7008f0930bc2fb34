"""The fast spellings have the values and the derivatives of the plain ones."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from nusi_jax.transport.fusion import gathers, with_slopes

INDEX = np.array([2, 0, 2, 1])


def wave(common, x, y):
    return jnp.sin(common * x) * y**3


CASES = {
    "slopes": (lambda v: with_slopes(wave, v[::-1], v, v[1]), lambda v: wave(v[::-1], v, v[1])),
    "gathers": (
        lambda v: jnp.stack(gathers([v**2, jnp.exp(v)], INDEX)),
        lambda v: jnp.stack([v[INDEX] ** 2, jnp.exp(v[INDEX])]),
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("derivative", [lambda f: f, jax.jacrev, jax.hessian])
def test_they_change_no_number(name, derivative):
    fast, plain = (jax.jit(derivative(each))(jnp.array([0.3, -1.2, 0.8])) for each in CASES[name])
    np.testing.assert_allclose(fast, plain, rtol=1e-12, atol=1e-14)
