"""Tables on evenly spaced nodes, read between the nodes. Positions are counted in cells."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..fusion import gather, stored

Table = Float[Array, "state node"]


def interpolated(table: Table, position: Float[Array, " point"]) -> Float[Array, "state point"]:
    """The table at each position, which must lie within it."""
    cell = jnp.minimum(position.astype(np.int32), table.shape[1] - 2)
    ghosted, weights = _with_ghosts(table), _lagrange((position - cell)[None])
    return sum((w * gather(ghosted[:, k:], cell) for k, w in enumerate(weights)), jnp.zeros(()))


def shifted(table: Table, distance: Float[Array, ""]) -> Table:
    """The table at `distance` ≥ 0 beyond each node. Past its end the result means nothing."""
    size = table.shape[1]
    whole = jnp.minimum(distance, size - 1).astype(np.int32)
    # Every node is shifted alike, so one window and four weights serve them all.
    padded = stored(jnp.pad(_with_ghosts(table), ((0, 0), (0, size))))
    window = jax.lax.dynamic_slice_in_dim(padded, whole, size + 3, axis=1)
    weights = _lagrange(jnp.minimum(distance - whole, 1))
    return sum((w * window[:, k : k + size] for k, w in enumerate(weights)), jnp.zeros(()))


def hermite(
    values: Table, slopes: Table, position: Float[Array, " point"]
) -> Float[Array, "state point"]:
    """`interpolated`, for a table whose slope per cell is known, such as a running integral."""
    cell = jnp.minimum(position.astype(np.int32), values.shape[1] - 2)
    corners = jnp.stack([values[:, :-1], slopes[:, :-1], values[:, 1:], slopes[:, 1:]])
    low, d_low, high, d_high = gather(corners, cell)
    t, rise = (position - cell)[None], high - low
    return low + t * (rise + (1 - t) * ((1 - t) * (d_low - rise) - t * (d_high - rise)))


def _with_ghosts(table: Array) -> Array:
    """One more node at each end, on the cubic through the last four."""

    def beyond(a: int, b: int, c: int, d: int) -> Array:
        return (4 * (table[:, a] + table[:, c]) - 6 * table[:, b] - table[:, d])[:, None]

    return jnp.concatenate([beyond(0, 1, 2, 3), table, beyond(-1, -2, -3, -4)], axis=1)


def _lagrange(t: Array) -> tuple[Array, ...]:
    """The weights at t of the nodes −1, 0, 1 and 2."""
    outer, inner = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    return outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1)
