"""What a resonance does to today's flux, as tables in v = ln(E_resonance / E)."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..fusion import gather, stored
from ..grid import Grid


class Ramp(NamedTuple):
    """slope × max(kink − v, 0): the end of a higher resonance's dip, which no cubic follows."""

    kink: Float[Array, ""]
    slope: Float[Array, "state 1"]


class Line(NamedTuple):
    """The change that one resonance makes to the number per ln E.

    It is zero for v ≤ 0, and `returned[:, -1] e^(−v)` past the horizon. Between them it is
    `smooth`, known on the grid's nodes, plus the `ramps`.
    """

    log_energy: Float[Array, ""]
    inverse_energy: Float[Array, ""]
    smooth: Float[Array, "state node"]
    ramps: tuple[Ramp, ...]
    # The running integral over u of what is returned, weighted by 1 + z.
    returned: Float[Array, "state node"]

    def reaching(self, grid: Grid, gap: Array, ratio: Array) -> Float[Array, "state node"]:
        """The change to the flux that meets a lower resonance, at `ratio` = e^(−gap) in energy."""
        size = grid.cells + 1
        whole = jnp.minimum(gap / grid.step, grid.cells).astype(np.int32)
        # Every node is shifted alike, so one window and four weights serve them all.
        padded = stored(jnp.pad(_with_ghosts(self.smooth), ((0, 0), (0, size))))
        window = jax.lax.dynamic_slice_in_dim(padded, whole, size + 3, axis=1)
        weights = _cubic(jnp.minimum(gap / grid.step - whole, 1))
        table = sum(w * window[:, k : k + size] for k, w in enumerate(weights))
        v, decay = grid.nodes[None] + gap, np.exp(-grid.nodes)[None] * ratio
        today = jnp.where(
            v < grid.horizon, table + ramp_sum(self.ramps, v), self.returned[:, -1:] * decay
        )
        return today - self.returned * decay  # less what is returned after that crossing

    def at(self, grid: Grid, energies: Float[Array, " point"]) -> Float[Array, "state point"]:
        v = self.log_energy - jnp.log(energies)
        position = jnp.clip(v / grid.step, 0, grid.cells)
        cell = jnp.minimum(position.astype(np.int32), grid.cells - 1)
        ghosted, weights = _with_ghosts(self.smooth), _cubic((position - cell)[None])
        table = sum(w * gather(ghosted[:, k:], cell) for k, w in enumerate(weights))
        v, tail = v[None], self.returned[:, -1:] * jnp.exp(-jnp.maximum(v, 0))[None]
        change = jnp.where(v < grid.horizon, table + ramp_sum(self.ramps, v), tail)
        return jnp.where(v > 0, change, 0)


def binned_change(
    lines: Sequence[Line], grid: Grid, edges: Float[Array, " edge"]
) -> Float[Array, "state bin"]:
    """The integral of all lines' changes over ln E in each bin."""
    x, above, tails = jnp.log(edges), jnp.zeros(()), jnp.zeros(())
    for line in lines:
        v = jnp.clip(line.log_energy - x, 0, grid.horizon)
        above += _integral(line.smooth @ grid.running, grid.step * line.smooth, v / grid.step)
        above -= ramp_sum(line.ramps, v[None], power=2) / 2
        # Differenced apart: far below a resonance the tail is lost in the table's rounding.
        decay = jnp.minimum(edges[None] * line.inverse_energy, np.exp(-grid.horizon))
        tails += line.returned[:, -1:] * (decay[:, 1:] - decay[:, :-1])
    above = stored(above)
    return stored(above[:, :-1] - above[:, 1:] + tails)


def ramp_sum(ramps: Sequence[Ramp], v: Array | np.ndarray, power: int = 1) -> Array:
    terms = (slope * jnp.where(v < kink, kink - v, 0) ** power for kink, slope in ramps)
    return sum(terms, jnp.zeros(()))


def _with_ghosts(table: Array) -> Array:
    """One more node at each end, on the cubic through the last four."""

    def beyond(a: int, b: int, c: int, d: int) -> Array:
        return (4 * (table[:, a] + table[:, c]) - 6 * table[:, b] - table[:, d])[:, None]

    return jnp.concatenate([beyond(0, 1, 2, 3), table, beyond(-1, -2, -3, -4)], axis=1)


def _cubic(t: Array) -> tuple[Array, ...]:
    """Lagrange's weights at t for the nodes −1, 0, 1 and 2."""
    outer, inner = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    return outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1)


def _integral(values: Array, slopes: Array, position: Float[Array, " point"]) -> Array:
    """Hermite's cubic through a running integral and its integrand, on nodes one unit apart."""
    cell = jnp.minimum(position.astype(np.int32), values.shape[1] - 2)
    corners = jnp.stack([values[:, :-1], slopes[:, :-1], values[:, 1:], slopes[:, 1:]])
    low, d_low, high, d_high = gather(corners, cell)
    t, rise = (position - cell)[None], high - low
    return low + t * (rise + (1 - t) * ((1 - t) * (d_low - rise) - t * (d_high - rise)))
