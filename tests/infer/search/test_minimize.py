"""The minimiser on a function with a known minimum."""

import jax.numpy as jnp
import numpy as np

from nusi_jax.infer.search.minimize import Minimiser, Status


def rosenbrock(_, hole, x):
    value = 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
    return jnp.where(x[0] > hole, jnp.nan, value)


def test_nan_is_never_converged_and_spares_the_other_lanes():
    minimiser, holes = Minimiser(rosenbrock, ()), np.array([9.0, -9.0, 0.5])
    starts = np.tile([-1.2, 1.0], (3, 1))
    end = minimiser.minimize(holes, starts)
    assert end.status[0] == Status.CONVERGED
    np.testing.assert_allclose(end.position[0], 1, atol=1e-4)
    assert Status.CONVERGED not in end.status[1:]


def bowl(matrix, _, x):
    return x @ matrix @ x / 2


def test_a_metric_that_is_the_inverse_hessian_takes_one_step():
    root = np.array([[30.0, 0, 0], [29, 2, 0], [-5, 1, 0.7]])
    minimiser, starts = Minimiser(bowl, root @ root.T), np.array([[0.3, -0.5, 0.8]])
    plain = minimiser.minimize(np.zeros(1), starts)
    guided = minimiser.minimize(np.zeros(1), starts, metric=np.linalg.inv(root).T)
    assert guided.evaluations[0] == 3 < plain.evaluations[0]  # the start, the step, and no gain
    np.testing.assert_allclose(guided.position, 0, atol=1e-12)
