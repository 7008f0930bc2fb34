"""Tables on evenly spaced nodes, read between the nodes. Positions are counted in cells."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..fusion import gather, gathers, row_sum, stored, window

Table = Float[Array, "state node"]


def interpolated(table: Table, position: Float[Array, " point"]) -> Float[Array, "state point"]:
    """The table at each position, which must lie within it."""
    cell = jnp.minimum(position.astype(np.int32), table.shape[1] - 2)
    ghosted, weights = table @ _with_ghosts(table.shape[1]), _lagrange((position - cell)[None])
    return sum((w * gather(ghosted[:, k:], cell) for k, w in enumerate(weights)), jnp.zeros(()))


def shifted(table: Table, distance: Float[Array, " shift"]) -> Float[Array, "shift state node"]:
    """The table at each `distance` ≥ 0 beyond its nodes. Past its end the result means nothing."""
    size = table.shape[1]
    whole = jnp.minimum(distance, size - 1).astype(np.int32)
    # Every node is shifted alike, so four windows and four weights serve them all.
    padded = stored(jnp.pad(table @ _with_ghosts(size), ((0, 0), (0, size))))
    starts = np.arange(4, dtype=np.int32)[:, None] + whole[None]
    windows = jax.vmap(jax.vmap(lambda start: window(padded, start, size)))(starts)
    weights = jnp.stack(_lagrange(jnp.minimum(distance - whole, 1)))
    return row_sum(weights[:, :, None, None] * windows)


def hermite(
    values: Table, slopes: Table, position: Float[Array, " point"]
) -> Float[Array, "state point"]:
    """`interpolated`, for a table whose slope per cell is known, such as a running integral."""
    cell = jnp.minimum(position.astype(np.int32), values.shape[1] - 2)
    low, d_low, high, d_high = gathers(
        [x[:, ends] for ends in (slice(-1), slice(1, None)) for x in (values, slopes)], cell
    )
    t, rise = (position - cell)[None], high - low
    return low + t * (rise + (1 - t) * ((1 - t) * (d_low - rise) - t * (d_high - rise)))


def _with_ghosts(size: int) -> np.ndarray:
    """`table @ this` has one more node at each end, on the cubic through the last four."""
    beyond = np.pad([4.0, -6, 4, -1], (0, size - 4))
    return np.column_stack([beyond, np.eye(size), beyond[::-1]])


def _lagrange(t: Array) -> tuple[Array, ...]:
    """The weights at t of the nodes −1, 0, 1 and 2."""
    outer, inner = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    return outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1)
