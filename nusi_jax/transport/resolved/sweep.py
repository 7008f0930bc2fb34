"""The transport equation of `march` for one source, on slabs in u from the source to us.

No polynomial in u follows a beam that ends at a dip's edge, or in the first thin layer. So each
cell in y and slab in u balances the energy that enters from above and from behind, and its mean
lies between what enters and what leaves, in either direction (a weighted diamond scheme). The cells
on one diagonal do not depend on each other, and are solved together.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..fusion import side_by_side
from .channels import Channels
from .mesh import THIN
from .scattering import ByState, Common, decay

# The width of a cell over that of a slab, below which a swing along the slabs is damped.
_SLENDER = 0.05


def sweep(
    h: Float[Array, " cell"],
    starts: np.ndarray,
    emission: Float[Array, "cell state"],
    channels: Channels,
    spans: Float[Array, "cell slab"],
    column: Float[Array, "cell slab"],
) -> Float[Array, "cell state"]:
    """The energy that arrives in each cell after scattering. The arguments are as for `march`.

    The beam that has not scattered is swept too, and taken off: its sharp edges are then known
    only as well as they act on the rest.
    """
    (count, states), slabs = channels.shares.shape, spans.shape[1]
    depth = channels.loss * column[:, None]
    aspect = ((h + THIN)[:, None] / spans)[:, None]
    # The second terms damp what would swing from cell to cell, where one of the two sides is long.
    down = _lag(depth + (h / spans.sum(1))[:, None, None])
    # The states that the source emits may mix at once, which only a lag in the first slabs damps.
    mixing = channels.mixing * (column * (np.arange(slabs) < slabs / 4)[None])[:, None]
    along = _lag((depth + mixing) / aspect + (_SLENDER / aspect) ** 2)
    of_even = 1 / (1 / down + aspect / along + depth)
    relics = ByState.of(channels, of_even / down, of_even, column)
    cells = (relics, column, down, along, aspect, 1.0 - jnp.asarray(starts[:, None, None]))
    common = Common(channels.shares, channels.weights)

    def across(shared: tuple, emission: Array) -> Array:
        cells, common = shared

        def step(before: tuple, cell: tuple) -> tuple[tuple, Array]:
            (relics, column, *factors), emitted = cell
            down, along, aspect, kept = (x[None, ..., None] for x in factors)
            top = kept * before[0]
            behind = jnp.stack([emitted, emitted])[:, :, None]
            behind = jnp.concatenate([behind, before[1][:, :, :-1]], axis=2)
            fed = behind / along
            _, mean, held = relics.cross(top[0], fed[0], before[2], kept.ravel(), common, column)
            beam = relics.of_top[..., None] * top[1] + relics.of_even[..., None] * fed[1]
            mean = jnp.stack([mean, beam])
            bottom, ahead = top + (mean - top) / down, behind + (aspect * mean - behind) / along
            return (bottom, ahead, held), ahead[0, :, -1] - ahead[1, :, -1]

        both, held = (jnp.zeros((*k, slabs, emission.shape[-1])) for k in [(2, states), (count,)])
        return _along_diagonals(step, (both, both, held), cells, emission, slabs)

    return side_by_side(across, (cells, common), emission)


def _lag(depth: Array) -> Array:
    """Where the mean lies between what enters and what leaves: ½ if clear, and 1 if opaque."""
    of_top, of_even = decay(jnp.minimum(depth, 1e8))
    return of_even / of_top


def _along_diagonals(
    step: Callable[[Any, Any], tuple[Any, Array]],
    first: Any,
    cells: Any,
    emission: Array,
    slabs: int,
) -> Array:
    """Scan `step` over (`cells`, `emission`), where slab s has cell t − s at step t.

    What is the same in all slabs is handed from each to the next, and so is held only once.
    """
    same, varying = eqx.partition(cells, lambda x: x.shape[-1] == 1)

    def handed(before: tuple, inputs: tuple) -> tuple[tuple, Array]:
        (state, passed), (new, varying, emitted) = before, inputs
        passed = jax.tree.map(lambda x, old: jnp.concatenate([x, old[..., :-1]], -1), new, passed)
        state, arrived = step(state, (eqx.combine(passed, varying), emitted))
        return (state, passed), arrived

    def longer(x: Array, mode: str = "edge") -> Array:
        return jnp.pad(x, [(0, slabs - 1)] + [(0, 0)] * (x.ndim - 1), mode=mode)

    passed = jax.tree.map(lambda x: jnp.repeat(x[0], slabs, -1), same)
    varying = jax.tree.map(_diagonals, varying)
    inputs = (jax.tree.map(longer, same), varying, longer(emission, "constant"))
    arrived = jax.lax.scan(jax.checkpoint(handed, prevent_cse=False), (first, passed), inputs)[1]
    return arrived[slabs - 1 :]


def _diagonals(x: Float[Array, "cell ... slab"]) -> Float[Array, "step ... slab"]:
    """Before and after its own cells, a slab has the nearest one."""
    slabs = x.shape[-1]
    padded = jnp.pad(x, [(slabs - 1, slabs - 1)] + [(0, 0)] * (x.ndim - 1), mode="edge")
    # A window is a slice of each row. A reshape to rows one shorter slides them all at once.
    rows = jnp.moveaxis(padded, -1, 0)
    length, steps = len(padded), len(x) + slabs - 1
    flat = rows.reshape(-1, *x.shape[1:-1])[slabs - 1 : slabs - 1 + slabs * (length - 1)]
    return jnp.moveaxis(flat.reshape(slabs, length - 1, *x.shape[1:-1])[:, :steps], 0, -1)
