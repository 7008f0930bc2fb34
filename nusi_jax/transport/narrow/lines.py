"""What the resonances do to the flux, as tables in v = ln(E_resonance / E today).

Equations: docs/physics.md.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..fusion import row_sum, stored, window
from ..grid import Grid
from .cubics import hermite, interpolated
from .ramps import Ramps


class Lines(NamedTuple):
    """D of Eq. (9), the change that each resonance makes to today's number per ln E.

    It is zero for v ≤ 0, and `tail` e^(−v) past the horizon. Between them it is `smooth`, known on
    the grid's nodes, plus the `ramps`, as in Eq. (14).
    """

    log_energy: Float[Array, " line"]
    smooth: Float[Array, "line state node"]
    ramps: Ramps
    tail: Float[Array, "line state 1"]  # R of Eq. (8) at the horizon

    def at(self, grid: Grid, energies: Float[Array, " point"]) -> Float[Array, "state point"]:
        """The sum of Eq. (9) at today's energies."""
        v = self.log_energy[:, None] - jnp.log(energies)[None]
        smooth = jax.vmap(interpolated)(self.smooth, jnp.clip(v / grid.step, 0, grid.cells))
        inside, v = smooth + self.ramps.at(v), v[:, None]
        change = jnp.where(v < grid.horizon, inside, self.tail * jnp.exp(-jnp.maximum(v, 0)))
        return row_sum(jnp.where(v > 0, change, 0))

    def binned(self, grid: Grid, edges: Array, density: float) -> Float[Array, "state bin"]:
        """Its integral over ln E in each bin: Eq. (17).

        A unit of ln E holds at most `density` edges.
        """
        y, x = self.log_energy[:, None], stored(jnp.log(edges))
        # Differenced apart: far below a resonance the tail is lost in the table's rounding.
        decay = jnp.minimum(edges[None] * jnp.exp(-y), np.exp(-grid.horizon))[:, None]
        tails = self.tail * (decay[..., 1:] - decay[..., :-1])
        span = math.ceil(min(density * grid.horizon + 2.01, x.size))
        if span == x.size:
            return stored(row_sum(tails + self._between(grid, y - x[None])))
        # G is constant outside the horizon, so each line is read at its own few edges.
        first = jnp.sum(x[None] < y - grid.horizon, 1, np.int32).clip(1, x.size - span + 1) - 1
        near = self._between(grid, y - jax.vmap(lambda k: window(x, k, span))(first))
        spare = x.size - span
        padded = stored(jnp.pad(near, ((0, 0), (0, 0), (spare, spare))))
        placed = jax.vmap(window, (0, 0, None))(padded, spare - first, x.size - 1)
        return stored(row_sum(tails + placed))

    def _between(self, grid: Grid, v: Float[Array, "line edge"]) -> Float[Array, "line state bin"]:
        """The differences of G, Eq. (16)."""
        v = stored(jnp.clip(v, 0, grid.horizon))
        tables = (self.smooth @ grid.running, grid.step * self.smooth)
        # Stored apart: in one loop with the tables' gathers, the ramps would not be vectorised.
        smooth = stored(jax.vmap(hermite)(*tables, stored(v * (1 / grid.step))))
        above = stored(smooth - self.ramps.at(v, power=2) / 2)
        return above[..., :-1] - above[..., 1:]
