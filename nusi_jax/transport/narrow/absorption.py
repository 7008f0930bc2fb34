"""The share of what meets a resonance that it absorbs. Equations: docs/physics.md."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..resonances import Resonances

Column = Float[Array, "#line point"]
Share = Float[Array, "line state point"]


def share_alone(resonances: Resonances, column: Column) -> Share:
    """A of Eq. (4), from the depth of Eq. (3)."""
    return _opacity(resonances.strength[:, :, None] * column[:, None])


def share_with_ties(resonances: Resonances, column: Column) -> Share:
    """A of Eq. (18): coinciding resonances absorb as one, each in proportion to its depth."""
    y, strength = resonances.log_energy, resonances.strength
    tied = jnp.abs(y[:, None] - y[None]) < 100 * jnp.finfo(y.dtype).eps
    waiting = tied & ~np.tri(y.size, k=-1, dtype=bool)
    # τ, T and T′, each per unit of column.
    own = strength[:, :, None]
    group, rest = ((mask.astype(y.dtype) @ strength)[..., None] for mask in (tied, waiting))
    depth = group * column[:, None]
    # A quotient is formed only where a tie needs it: for a lone line at g = 0 it would be 0/0.
    shared = rest < group
    group = jnp.where(shared | (own < group), group, 1)
    opacity = _opacity(depth)
    left = jnp.where(shared, jnp.exp(-depth) + opacity * (rest / group), 1)
    part = jnp.where(shared | (own < rest), own / group, 1)
    return part * opacity / jnp.maximum(left, jnp.finfo(y.dtype).eps)


def _opacity(depth: Array) -> Array:
    """1 − e^(−τ). The library's expm1 is several times slower than exp on CPUs."""
    small = depth < 0.02
    t = jnp.where(small, depth, 0)
    series = t * (1 - t * (1 / 2 - t * (1 / 6 - t * (1 / 24 - t * (1 / 120 - t * (1 / 720))))))
    return jnp.where(small, series, 1 - jnp.exp(-depth))
