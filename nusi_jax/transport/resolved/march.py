"""The transport equation, marched down in y = ln E with a short vector in u = ln(1 + z).

With s = −y, the energy per ln E of state i, as redshifted to today, obeys

    ∂n_i/∂s = ∂n_i/∂u + q_i − Σ_mk b_mk k_mi n_i + Σ_m b_mi λ_m w_m,
    ∂w_m/∂s = Σ_i k_mi n_i − λ_m w_m,

where k is the depth per unit of u, and w_m is the energy that channel m has absorbed above y and
has yet to return below it. Streaming in u alternates with an implicit step for the rest. Both
conserve energy, and together they are of second order in the cell size at any depth.

Nothing here knows a cross section: `Channels` gives k, λ and b.
"""

from functools import reduce
from operator import add

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..fusion import side_by_side, small_product, stored
from .channels import Channels
from .mesh import THIN
from .redshift import Polynomials
from .scattering import Common, scattering


def march(
    h: Float[Array, " cell"],
    starts: np.ndarray,
    emission: Float[Array, "cell state #node"],
    channels: Channels,
    sources: Float[Array, " node"],
    column: Float[Array, " node"],
    basis: Polynomials,
) -> Float[Array, "cell row"]:
    """The mean of n today in each cell: each state's, then each state's without interactions.

    Args:
        h: The cells' widths, from the highest down: one or more meshes, end to end.
        starts: True for the first cell of each mesh.
        emission: The energy emitted in each cell, per unit of `sources`.
        channels: Their depths are per unit of `column`.
        sources: The emission's dependence on u.
        column: The depth's dependence on u.
        basis: The nodes in u.
    """
    count, states = channels.shares.shape
    distance = jnp.where(starts, basis.horizon, (h + jnp.roll(h, 1)) / 2)

    def down(shared: tuple, emission: Array) -> Array:
        streaming, leaving, channels, sources, column = shared
        alone, common = emission.shape[-1] == 1, Common(channels.shares, channels.weights)
        relics = scattering(channels, column, alone)

        def today(rows: Array, leaving: Array) -> Array:
            gone = _over_nodes(rows[: 2 * states], leaving[None, :, None])
            return jnp.concatenate([rows[:, 0], gone])

        def step(before: tuple[Array, Array], cell: tuple) -> tuple[tuple[Array, Array], Array]:
            (rows, held), (stream, leaving, emitted, relics, kept) = before, cell
            n, free = jnp.split(_streamed(rows[: 2 * states], stream), 2)
            emitted = emitted * sources[None, :, None]
            n, mean, held = relics.cross(n, emitted, held, kept, common, column)
            # One array holds these rows, because the number of kernels sets the time of a step.
            rows = jnp.concatenate([n, free + emitted, mean])
            return (rows, held), rows if alone else today(rows, leaving)

        # For many spectra the memory sets it, so only what reaches today is kept.
        empty = tuple(jnp.zeros((k, basis.size, emission.shape[-1])) for k in (3 * states, count))
        inputs = (streaming, leaving, emission, relics, 1.0 - jnp.asarray(starts[:, None]))
        kept = jax.lax.scan(jax.checkpoint(step, prevent_cse=False), empty, inputs)[1]
        return jax.vmap(today)(kept, leaving) if alone else kept

    leaving = jnp.roll(basis.leaving(distance), -1, 0)
    shared = (basis.streaming(distance), leaving, channels, sources, column)
    ends, mean, gone = jnp.split(side_by_side(down, shared, emission), [2 * states, 3 * states], 1)

    # What leaves at u = 0 in each jump is shared by the two cells, as if n were linear in u.
    jump = jnp.roll(distance, -1)[:, None]
    part = h[:, None] / (2 * jump + THIN)
    early = part * ((1 - part) * jump * ends + part * gone)
    left = early + jnp.where(starts[:, None], 0, jnp.roll(gone - early, 1, 0))
    free = ends[:, states:] - emission[..., 0] * (sources[0] / 2)
    mean = jnp.concatenate([mean, free], axis=1)
    depth = jnp.pad((channels.loss + channels.mixing)[..., 0] * column[0], ((0, 0), (0, states)))
    return _settled(mean, left, depth, h[:, None], starts)


def _streamed(rows: Float[Array, "row node spectrum"], stream: Float[Array, "node node"]) -> Array:
    if rows.shape[2] == 1:
        return small_product(rows[..., 0], stream[..., None])
    return stored(_over_nodes(rows[:, :, None], stream[None, :, :, None]))


def _over_nodes(rows: Array, weights: Array) -> Array:
    """Σ over the second axis, in one loop. The library's product would first copy its factors."""
    return reduce(add, (rows[:, k] * weights[:, k] for k in range(rows.shape[1])))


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
