"""What a resonance does to the flux, as tables in v = ln(E_resonance / E today).

Equations: docs/physics.md.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..fusion import stored
from ..grid import Grid
from .cubics import Table, hermite, interpolated, shifted
from .ramps import Ramp, ramp_sum


class Line(NamedTuple):
    """D of Eq. (9), the change that one resonance makes to today's number per ln E.

    It is zero for v ≤ 0, and `returned[:, -1] e^(−v)` past the horizon. Between them it is
    `smooth`, known on the grid's nodes, plus the `ramps`, as in Eq. (14).
    """

    log_energy: Float[Array, ""]
    inverse_energy: Float[Array, ""]
    smooth: Table
    ramps: tuple[Ramp, ...]
    returned: Table  # R of Eq. (8)

    def at(self, grid: Grid, energies: Float[Array, " point"]) -> Float[Array, "state point"]:
        """Eq. (9) at today's energies."""
        v = self.log_energy - jnp.log(energies)
        smooth = interpolated(self.smooth, jnp.clip(v / grid.step, 0, grid.cells))
        v, decay = v[None], jnp.exp(-jnp.maximum(v, 0))[None]
        return jnp.where(v > 0, self._change(grid, v, smooth, decay), 0)

    def reaching(self, grid: Grid, gap: Array, ratio: Array) -> Table:
        """Eq. (10): the change to what meets a lower resonance, at `ratio` = e^(−gap) in energy."""
        smooth = shifted(self.smooth, gap / grid.step)
        v, decay = grid.nodes[None] + gap, np.exp(-grid.nodes)[None] * ratio
        return self._change(grid, v, smooth, decay) - self.returned * decay

    def _change(self, grid: Grid, v: Array, smooth: Array, decay: Array | np.ndarray) -> Array:
        """Eq. (9) for v > 0, from the smooth part and e^(−v) there."""
        inside = smooth + ramp_sum(self.ramps, v)
        return jnp.where(v < grid.horizon, inside, self.returned[:, -1:] * decay)


def binned_change(
    lines: Sequence[Line], grid: Grid, edges: Float[Array, " edge"]
) -> Float[Array, "state bin"]:
    """The integral of all lines' changes over ln E in each bin: Eq. (17)."""
    x, above, tails = jnp.log(edges), jnp.zeros(()), jnp.zeros(())
    for line in lines:
        v = jnp.clip(line.log_energy - x, 0, grid.horizon)
        # G of Eq. (16).
        above += hermite(line.smooth @ grid.running, grid.step * line.smooth, v / grid.step)
        above -= ramp_sum(line.ramps, v[None], power=2) / 2
        # Differenced apart: far below a resonance the tail is lost in the table's rounding.
        decay = jnp.minimum(edges[None] * line.inverse_energy, np.exp(-grid.horizon))
        tails += line.returned[:, -1:] * (decay[:, 1:] - decay[:, :-1])
    above = stored(above)
    return stored(above[:, :-1] - above[:, 1:] + tails)
