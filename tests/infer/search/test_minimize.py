"""The minimiser on a function with a known minimum."""

import jax.numpy as jnp
import numpy as np

from nusi_jax.infer.search.minimize import Minimiser, Status


def rosenbrock(_, hole, x):
    value = 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
    return jnp.where(x[0] > hole, jnp.nan, value), x.sum(keepdims=True)


def test_nan_is_never_converged_and_spares_the_other_lanes():
    minimiser, holes = Minimiser(rosenbrock, (), extras=1), np.array([9.0, -9.0, 0.5])
    starts = np.tile([-1.2, 1.0], (3, 1))
    end = minimiser.minimize(holes, starts)
    assert end.status[0] == Status.CONVERGED
    np.testing.assert_allclose(end.position[0], 1, atol=1e-4)
    assert Status.CONVERGED not in end.status[1:]
    np.testing.assert_allclose(minimiser.evaluate(holes, starts), -0.2)
