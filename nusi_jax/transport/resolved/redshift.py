"""Functions of u = ln(1 + z) as polynomials, and their free streaming toward u = 0."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.polynomial import chebyshev, legendre

from ..grid import gauss_legendre


@dataclass(frozen=True)
class Polynomials:
    """Polynomials on [0, horizon], held as their values at Radau nodes. The first node is today."""

    horizon: float
    size: int

    @property
    def nodes(self) -> np.ndarray:
        return self.horizon * (_radau(self.size)[0] + 1) / 2

    @property
    def weights(self) -> np.ndarray:
        return self.horizon * _radau(self.size)[1][0]

    def cardinal(self, u: np.ndarray) -> np.ndarray:
        """At each u, the polynomials that are 1 at one node and 0 at the others."""
        return legendre.legvander(2 * u / self.horizon - 1, self.size - 1) @ _radau(self.size)[1]

    def fit(self, at_nodes: Array, points: np.ndarray, weighted: Array) -> Array:
        """A function's values at the nodes, adjusted so that its five lowest moments are right.

        `weighted` holds the function times the weights of a finer quadrature at `points`. A full
        projection would ring at u = 0, and an opaque universe shows the sources only there.
        """
        degrees = np.arange(min(5, self.size))
        nodal, fine = (
            legendre.legvander(2 * u / self.horizon - 1, degrees[-1]) for u in (self.nodes, points)
        )
        missing = weighted @ fine - at_nodes @ (self.weights[:, None] * nodal)
        return at_nodes + missing @ (nodal * (2 * degrees + 1) / self.horizon).T

    def streaming(self, distance: Float[Array, " step"]) -> Float[Array, "step node node"]:
        """`values @ matrix` is f(u + distance), with nothing entering at the horizon.

        It is the exact shift, projected back: stable for any distance, and it keeps ∫ f du but
        for what leaves at u = 0.
        """
        return self._evaluate(Polynomials._shift, 2 * self.size, distance)

    def leaving(self, distance: Float[Array, " step"]) -> Float[Array, "step node"]:
        """The weights of ∫ f du from 0 to `distance`."""
        return self._evaluate(Polynomials._integral, self.size + 1, distance)

    def _shift(self, distance: float) -> np.ndarray:
        u, w = gauss_legendre(self.size, self.horizon - distance)
        return (self.cardinal(u + distance).T * w) @ self.cardinal(u) / self.weights

    def _integral(self, distance: float) -> np.ndarray:
        u, w = gauss_legendre(self.size, distance)
        return w @ self.cardinal(u)

    def _evaluate(self, function: Callable[..., np.ndarray], terms: int, distance: Array) -> Array:
        """A `function` that is a polynomial in the distance, from its Chebyshev series."""
        x = 2 * jnp.minimum(distance / self.horizon, 1) - 1
        return _chebyshev_sum(self, function, terms, 0, x)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2, 3))
def _chebyshev_sum(basis: Polynomials, function: Any, terms: int, order: int, x: Array) -> Array:
    """The derivative of that series of any order, which compiles far faster than autodiff's."""
    series = chebyshev.chebder(_series(basis, function, terms), order)
    chebyshevs = jnp.stack([jnp.ones_like(x), x])
    while len(chebyshevs) < len(series):  # T(n + k) = 2 T(n) T(k) − T(n − k)
        higher = 2 * chebyshevs[-1:] * chebyshevs[1:] - chebyshevs[-2::-1]
        chebyshevs = jnp.concatenate([chebyshevs, higher])
    return jnp.tensordot(chebyshevs[: len(series)].T, series, 1, precision="highest")


@_chebyshev_sum.defjvp
def _chebyshev_jvp(
    basis: Polynomials, function: Any, terms: int, order: int, primals: tuple, tangents: tuple
) -> tuple[Array, Array]:
    value, slope = (_chebyshev_sum(basis, function, terms, order + k, *primals) for k in range(2))
    return value, slope * tangents[0].reshape(-1, *[1] * (slope.ndim - 1))


@cache
def _radau(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes on [−1, 1), and the matrix from values there to a Legendre series."""
    x = np.sort(legendre.legroots(np.eye(size + 1)[-2:].sum(0)).real)
    x[0] = -1
    return x, np.linalg.inv(legendre.legvander(x, size - 1))


@cache
def _series(basis: Polynomials, function: Callable[..., np.ndarray], terms: int) -> np.ndarray:
    x = chebyshev.chebpts1(terms)
    samples = np.array([function(basis, basis.horizon * (t + 1) / 2) for t in x])
    return chebyshev.chebfit(x, samples.reshape(terms, -1), terms - 1).reshape(samples.shape)
