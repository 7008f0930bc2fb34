"""The kinks that the ends of higher dips leave in a line's tables. Equations: docs/physics.md."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..fusion import row_sum, stored


class Ramps(NamedTuple):
    """The terms slope × max(kink − u, 0) of Eq. (14). No cubic follows them, so they stand apart.

    Each line has one for every line but the last. Those of lines that are not above it are flat.
    """

    kink: Float[Array, "line higher"]
    stretch: Float[Array, "line higher"]  # e^kink
    slope: Float[Array, "line higher state"]

    def at(self, u: Float[Array | np.ndarray, "#line point"], power: int = 1) -> Array:
        """Σ slope × max(kink − u, 0)^power, as (line, state, point). K of Eq. (14) has power 1."""
        kink, u = self.kink[:, :, None], u[:, None]
        height = jnp.where(u < kink, kink - u, 0) ** power
        return row_sum(self.slope[..., None] * height[:, :, None], 1)

    def returned(self, nodes: np.ndarray) -> Float[Array, "line node"]:
        """Their part in the integral of Eq. (8), summed over states: Eq. (15)."""
        kink, u = self.kink[:, :, None], nodes[None, None]
        upper = jnp.where(u < kink, (kink - u + 1) * np.exp(u), self.stretch[:, :, None])
        return row_sum(row_sum(self.slope, 2)[:, :, None] * (upper - kink - 1), 1)


def ramps_of_lines(
    horizon: float,
    gaps: Float[Array, "line line"],
    ratios: Float[Array, "line line"],
    own_dips: Float[Array, "line state"],
    share: Callable[[Array], Float[Array, "line state higher"]],
) -> tuple[Ramps, Ramps]:
    """Each line's own, Eq. (13), and those that the lines above it have left in what it meets.

    Args:
        horizon: u_max.
        gaps: d_rs.
        ratios: e^(−d_rs).
        own_dips: The slope with which each line's own dip ends, Eq. (12).
        share: A_r, as a function of 1 + z.
    """
    count = max(len(gaps) - 1, 1)
    above = np.tri(len(gaps), count, k=-1)[:, :, None]
    kink = jnp.maximum(horizon - gaps[:, :count], 0)
    stretch = jnp.maximum(np.exp(horizon) * ratios[:, :count], 1)
    absorbs = stored(above * share(stretch).swapaxes(1, 2))
    # The share of each dip's slope that the lines between have taken.
    taken = jnp.zeros_like(absorbs)
    for t in range(1, len(gaps) - 1):
        below = (np.arange(len(gaps)) > t)[:, None, None]
        taken += below * absorbs[t, None] * (1 - taken)
    dips = own_dips[None, :count]
    own, met = stored(absorbs * (1 - taken) * dips), stored(taken * dips)
    return Ramps(kink, stretch, own), Ramps(kink, stretch, met)
