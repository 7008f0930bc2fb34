"""The transport equation, marched down in y = ln E with a short vector in u = ln(1 + z).

With s = −y, the energy per ln E of state i, as redshifted to today, obeys

    ∂n_i/∂s = ∂n_i/∂u + q_i − Σ_m k_im n_i + 2 Σ_m b_im w_m,
    ∂w_m/∂s = Σ_i k_im n_i − 2 w_m,

where k is the depth per unit of u, and w_m is the energy that channel m has absorbed above y and
returns, flat in energy, below it. Streaming in u alternates with an implicit step for the rest.
Both conserve energy, and together they are of second order in the cell size at any depth.

Nothing here knows the line's shape. A channel is a depth in each cell and the shares b.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..fusion import row_sum
from .mesh import THIN
from .redshift import Polynomials


class Cells(NamedTuple):
    """What happens in each cell of ln E, from the highest down."""

    width: Float[Array, " cell"]
    # The energy emitted in the cell, per unit of `sources`.
    emitted: Float[Array, "cell state"]
    # The cell's optical depth, per unit of `column`.
    depth: Float[Array, "cell channel state"]


def march(
    cells: Cells,
    starts: np.ndarray,
    shares: Float[Array, "channel state"],
    sources: Float[Array, " node"],
    column: Float[Array, " node"],
    basis: Polynomials,
) -> Float[Array, "cell row"]:
    """The mean of n today in each cell: each state's, then each state's without interactions.

    Args:
        cells: One or more meshes, end to end.
        starts: True for the first cell of each mesh.
        shares: b.
        sources: The emission's dependence on u.
        column: The depth's dependence on u.
        basis: The nodes in u.
    """
    h, (channels, states) = cells.width, shares.shape
    distance = jnp.where(starts, basis.horizon, (h + jnp.roll(h, 1)) / 2)
    streaming = basis.streaming(distance)
    # Of what w holds at a cell's top, and of what it gains evenly inside, the shares it returns.
    of_held, of_gained = (2 * h * mean for mean in _decay(2 * h))
    depth = cells.depth.sum(1)[:, :, None] * column[None, None]
    of_top, of_even = _decay(depth)

    def step(before: Array, cell: tuple) -> tuple[Array, Array]:
        # One array holds all rows, because the number of kernels sets the time of a step.
        stream, emitted, depth, of_top, of_even, of_held, of_gained, start = cell
        n, free = jnp.split((before[: 2 * states, :, None] * stream[None]).sum(1), 2)
        held = jnp.where(start, 0, before[3 * states :])
        emitted = emitted[:, None] * sources[None]
        k = depth[:, :, None] * column[None, None]
        direct = of_top * n + of_even * emitted
        again = row_sum((k * of_even[None])[:, None] * shares[None, :, :, None], 2)
        returned = _solve(
            np.eye(channels)[:, :, None] - of_gained * again,
            of_held * held + of_gained * row_sum(k * direct[None], 1),
        )
        gained = row_sum(shares[:, :, None] * returned[:, None], 0)
        mean = direct + of_even * gained
        absorbed = k * mean[None]
        n += emitted + gained - row_sum(absorbed, 0)
        held += row_sum(absorbed, 1) - returned
        after = jnp.concatenate([n, free + emitted, mean, held])
        return after, after

    empty = jnp.zeros((3 * states + channels, basis.size))
    inputs = (streaming, cells.emitted, cells.depth, of_top, of_even, of_held, of_gained, starts)
    rows = jax.lax.scan(jax.checkpoint(step, prevent_cse=False), empty, inputs)[1]

    # What leaves at u = 0 in each jump is shared by the two cells, as if n were linear in u.
    ends, jump = rows[:, : 2 * states], jnp.roll(distance, -1)[:, None]
    gone = jnp.einsum("cru,cu->cr", rows, jnp.roll(basis.leaving(distance), -1, 0))[:, : 2 * states]
    part = h[:, None] / (2 * jump + THIN)
    early = part * ((1 - part) * jump * ends[..., 0] + part * gone)
    left = early + jnp.where(starts[:, None], 0, jnp.roll(gone - early, 1, 0))
    free = ends[:, states:, 0] - cells.emitted * (sources[0] / 2)
    mean = jnp.concatenate([rows[:, 2 * states : 3 * states, 0], free], axis=1)
    return _settled(mean, left, jnp.pad(depth[..., 0], ((0, 0), (0, states))), h[:, None], starts)


def _settled(mean: Array, left: Array, depth: Array, h: Array, starts: np.ndarray) -> Array:
    """Today's flux from its two estimates, so that its energy is all that has `left`.

    What has left is exact in a clear cell of any width, and the local `mean` is the better in an
    opaque one. There the difference is carried down to where the universe is clear again.
    """
    # In the thinnest cells the difference is mostly rounding, and holds no energy.
    owed = (left - h * mean) * (h**2 / (h**2 + 0.01**2))
    opacity = jnp.minimum(depth, 1e4) ** 2
    now = owed / (1 + opacity)
    # Faster than any spectrum falls toward low energies, which is as E².
    due = 1 - jnp.exp(-3 * h**3 / (h**2 + opacity + THIN))

    def pay(debt: Array, cell: tuple) -> tuple[Array, Array]:
        more, due, start = cell
        debt = jnp.where(start, 0, debt) + more
        return debt * (1 - due), debt * due

    later = jax.lax.scan(pay, jnp.zeros(mean.shape[1]), (owed - now, due, starts))[1]
    return mean + (now + later) / (h + THIN)


def _decay(x: Array) -> tuple[Array, Array]:
    """The means over a cell of depth x of what enters at its top, and of what enters evenly."""
    # With e^x = 1 + x + x² r nothing cancels. This r gives e^(−x) to 1e-5, far faster than exp.
    t, r = jnp.where(x < 30, x, 30), jnp.asarray(1 / math.factorial(14))
    for order in range(13, 1, -1):
        r = 1 / math.factorial(order) + t * r
    rest = 1 / (1 + x * r)
    top = 1 / (x + rest)
    return top, top * (1 - r * rest)


def _solve(matrix: Float[Array, "n n node"], right: Float[Array, "n node"]) -> Array:
    """Gaussian elimination at each node. The diagonal dominates, so it needs no pivots."""
    first = right[:1] / matrix[0, :1]
    if len(right) == 1:
        return first
    row, below = matrix[0, 1:] / matrix[0, :1], matrix[1:, 0]
    rest = _solve(matrix[1:, 1:] - below[:, None] * row[None], right[1:] - below * first)
    return jnp.concatenate([first - row_sum(row * rest, 0)[None], rest])
