"""A tree of arrays as one matrix: sending an array to a device costs the same at any small size."""

import math
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from ...checks import namespace


class Packing(NamedTuple):
    """The layout of one lane in a row. Whole numbers are exact in float64."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    dtypes: tuple[np.dtype, ...]

    @classmethod
    def of(cls, lanes: Any) -> Self:
        leaves, structure = jax.tree.flatten(lanes)
        return cls(structure, tuple(x.shape[1:] for x in leaves), tuple(x.dtype for x in leaves))

    def pack(self, tree: Any) -> Any:
        """One lane as a row, or lanes on a leading axis as a matrix."""
        leaves = jax.tree.leaves(tree)
        lanes = leaves[0].shape[: leaves[0].ndim - len(self.shapes[0])]
        pairs = zip(leaves, self.shapes, strict=True)
        rows = [x.reshape(*lanes, math.prod(shape)).astype(float) for x, shape in pairs]
        return namespace(leaves).concatenate(rows, axis=-1)

    def unpack(self, rows: Any) -> Any:
        ends = np.cumsum([0, *map(math.prod, self.shapes)])
        parts = zip(ends, ends[1:], self.shapes, self.dtypes, strict=False)
        return self.structure.unflatten(
            rows[..., start:stop].reshape(rows.shape[:-1] + shape).astype(dtype)
            for start, stop, shape, dtype in parts
        )
