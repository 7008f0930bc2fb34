"""A fast likeness of an analysis, which steers samplers and fits and never gives their result."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from tqdm import tqdm

from ...errors import InputError
from ..analysis.analysis import Analysis, Values, plane
from .axes import SIGMAS, STENCIL
from .surrogate import Surrogate, Table

# Between the table's nodes on `Surrogate.coupling_axis`.
_COUPLING_STEP = 0.5


@jax.tree_util.register_pytree_node_class
class Guide(Analysis):
    """An analysis whose signals come from one table over the coupling and ln of the mass."""

    _fills_cache = True

    def __init__(
        self,
        analysis: Analysis,
        progress: bool = False,
        mass_step: float = 0.18,
        most_solves: int = 200_000,
    ) -> None:
        vars(self).update(vars(analysis), _marches=False)
        try:
            self._tabulate(analysis, progress, mass_step, most_solves)
        except InputError as error:
            raise InputError(
                f"there can be no guide, so turn it off (sample.guide = false): {error}"
            ) from None

    def _tabulate(self, analysis: Analysis, progress: bool, mass_step: float, most: int) -> None:
        space, (mass, coupling) = analysis.space, plane(analysis)
        low, high = (space.named(space.physical(end)) for end in space.reach(SIGMAS))
        if not (low[mass] > 0 and 0 < analysis.priors[coupling].high < math.inf):
            raise InputError(f"it needs {mass} above 0, and a positive, finite top on {coupling}.")
        self.surrogate = surrogate = Surrogate.of(analysis, (mass, coupling))
        self.scale, end = surrogate.coupling_axis(float(low[mass]))
        masses = _nodes(math.log(low[mass]), math.log(high[mass]), mass_step)
        positions = _nodes(math.asinh(low[coupling] / self.scale), end, _COUPLING_STEP)
        nodes = (masses, positions, *surrogate.nodes())
        if (count := math.prod(map(len, nodes))) > most:
            names = ", ".join((*surrogate.names, *surrogate.axes))
            raise InputError(f"it would take {count:,} solves to cover {names}.")
        rows = tqdm(np.exp(masses), desc="guide", unit=" masses", disable=not progress)
        signals = [surrogate.solve(m, self.scale * np.sinh(positions)) for m in rows]
        self.table = Table(nodes, np.stack(signals))

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return (self.surrogate, self.table, self.scale), ()

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], leaves: tuple[Any, ...]) -> "Guide":
        new = object.__new__(cls)
        new.surrogate, new.table, new.scale = leaves
        vars(new).update(vars(new.surrogate.analysis), _marches=False)
        return new

    def signals(self, values: Values | None = None) -> dict[str, Array]:
        values = self._checked(values)
        mass, coupling = ((self.nominal | values)[name] for name in self.surrogate.names)
        positions = [jnp.log(mass), jnp.arcsinh(coupling / self.scale)]
        return self.surrogate.signals(self.table, positions, values)


def _nodes(low: float, high: float, step: float) -> np.ndarray:
    return np.linspace(low, high, max(math.ceil((high - low) / step) + 1, STENCIL))
