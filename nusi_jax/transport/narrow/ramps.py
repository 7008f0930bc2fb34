"""The kinks that the ends of higher dips leave in a line's tables. Equations: docs/physics.md."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..fusion import row_sum, stored


class Ramp(NamedTuple):
    """slope × max(kink − u, 0), one term of Eq. (14). No cubic follows it, so it is kept apart."""

    kink: Float[Array, ""]
    stretch: Float[Array, ""]  # e^kink
    slope: Float[Array, "state 1"]

    def returned(self, u: np.ndarray) -> Float[Array, "1 node"]:
        """Its part in the integral of Eq. (8), summed over states: Eq. (15)."""
        upper = jnp.where(u < self.kink, (self.kink - u + 1) * np.exp(u), self.stretch)
        return row_sum(self.slope)[0] * (upper - self.kink - 1)


def ramps_of_lines(
    horizon: float,
    gaps: Float[Array, "line line"],
    ratios: Float[Array, "line line"],
    own_dips: Sequence[Float[Array, "state 1"]],
    share: Callable[[Array], Float[Array, "line state line"]],
) -> list[tuple[Ramp, ...]]:
    """Each line's ramps, one for every line above it: Eq. (13).

    Args:
        horizon: u_max.
        gaps: d_rs.
        ratios: e^(−d_rs).
        own_dips: The slope with which each line's own dip ends, Eq. (12).
        share: A_r, as a function of 1 + z.
    """
    kinks, stretch = jnp.maximum(horizon - gaps, 0), jnp.maximum(np.exp(horizon) * ratios, 1)
    at_kinks = share(stretch)
    lines: list[tuple[Ramp, ...]] = []
    dips: list[Array] = []  # what the lines so far have left of each slope
    for r, own in enumerate(own_dips):
        slopes = [stored(at_kinks[r, :, s, None] * dip) for s, dip in enumerate(dips)]
        lines.append(tuple(Ramp(kinks[r, s], stretch[r, s], a) for s, a in enumerate(slopes)))
        dips = [*(dip - a for dip, a in zip(dips, slopes, strict=True)), own]
    return lines


def ramp_sum(ramps: Sequence[Ramp], u: Array | np.ndarray, power: int = 1) -> Array:
    """Σ slope × max(kink − u, 0)^power. With the first power it is K of Eq. (14)."""
    terms = (slope * jnp.where(u < kink, kink - u, 0) ** power for kink, _, slope in ramps)
    return sum(terms, jnp.zeros(()))
