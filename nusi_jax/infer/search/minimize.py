"""Many independent minimisations with optax's L-BFGS, side by side under vmap.

`optax.lbfgs` nests its line search in each step, so under vmap every lane pays for the slowest,
and a NaN lane looks converged. Here a step is one evaluation, whatever the lane is doing. The
line search bisects to the weak Wolfe conditions (Lewis and Overton 2013), which also copes with
the kinks where a resonance crosses a bin edge.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from ..runtime.lanes import map_lanes, take
from ..runtime.packing import Packing

_LBFGS = optax.scale_by_lbfgs(memory_size=10)
_WIDTH = 16
_ROUND = 12  # evaluations between two regroupings of the unfinished lanes
_MAX_EVALUATIONS = 1500
_MAX_TRIALS = 20  # in one line search
_MAX_MOVE = 2.0

# It gives the value, and a vector of by-products that `evaluate` hands out.
Objective = Callable[[Any, Any, Array], tuple[Array, Array]]


class Status(IntEnum):
    RUNNING = 0
    CONVERGED = 1
    NOT_FINITE = 2
    NOT_CONVERGED = 3
    UNSURE = 4  # in scans: converged, but a lower minimum may exist

    def __str__(self) -> str:
        return self.name.lower()


class Descent(NamedTuple):
    """One lane's state."""

    position: Any
    value: Any
    gradient: Any
    direction: Any
    step: Any
    bracket: Any
    trials: Any
    evaluations: Any
    restart_value: Any
    status: Any
    memory: Any
    extra: Any  # the by-products of the last evaluation


@dataclass(frozen=True)
class Minimiser:
    """Of `objective(shared, problem, position)`. Both methods run one compiled program."""

    objective: Objective
    shared: Any
    extras: int = 0  # the length of the objective's by-products
    devices: Any = None

    def minimize(
        self,
        problems: Any,
        starts: np.ndarray,
        tolerance: float = 1e-9,
        progress: Callable[[int], Any] = lambda finished: None,
    ) -> Descent:
        """Each problem from its start, until a step gains and promises less than `tolerance`."""
        state = self._initial(starts)
        while (running := np.flatnonzero(state.status == Status.RUNNING)).size:
            moved = self._run(take((problems, state), running), _ROUND, tolerance)
            for whole, part in zip(jax.tree.leaves(state), jax.tree.leaves(moved), strict=True):
                whole[running] = part
            progress(int(np.count_nonzero(moved.status)))
        return state

    def evaluate(self, problems: Any, positions: np.ndarray) -> np.ndarray:
        """The by-products of each problem at its position."""
        return self._run((problems, self._initial(positions)), 1, 0.0).extra

    def _run(self, lanes: Any, steps: int, tolerance: float) -> Descent:
        shared = (self.shared, np.int64(steps), np.float64(tolerance))
        packings = tuple(map(Packing.of, lanes))
        rows = [packing.pack(part) for packing, part in zip(packings, lanes, strict=True)]
        options = (self.objective, packings)
        moved = map_lanes(_advance, shared, rows, *options, width=_WIDTH, devices=self.devices)
        return packings[1].unpack(moved)

    def _initial(self, starts: np.ndarray) -> Descent:
        count, size = starts.shape
        memory = jax.eval_shape(_LBFGS.init, starts[0])
        return Descent(
            position=np.array(starts, dtype=float),
            value=np.full(count, np.inf),
            gradient=np.zeros((count, size)),
            direction=np.zeros((count, size)),
            step=np.ones(count),
            bracket=np.tile([0.0, np.inf], (count, 1)),
            trials=np.zeros(count, int),
            evaluations=np.zeros(count, int),
            restart_value=np.full(count, np.inf),
            status=np.zeros(count, int),
            memory=jax.tree.map(lambda x: np.zeros((count, *x.shape), x.dtype), memory),
            extra=np.zeros((count, self.extras)),
        )


def _advance(
    common: tuple[Any, Array, Array],
    rows: list[Array],
    objective: Objective,
    packings: tuple[Packing, ...],
) -> Array:
    shared, steps, gain = common
    problem, state = (packing.unpack(row) for packing, row in zip(packings, rows, strict=True))
    evaluate = jax.value_and_grad(lambda x: objective(shared, problem, x), has_aux=True)

    def once(_: int, state: Descent) -> Descent:
        return _choose(state.status == Status.RUNNING, _step(evaluate, state, gain), state)

    return packings[1].pack(jax.lax.fori_loop(0, steps, once, state))


def _step(evaluate: Callable[[Array], Any], old: Descent, gain: Array) -> Descent:
    position = old.position + old.step * old.direction
    (value, extra), gradient = evaluate(position)
    finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    slope = old.gradient @ old.direction
    lower = finite & (value <= old.value + 1e-4 * old.step * slope)
    flatter = gradient @ old.direction >= 0.9 * slope
    exhausted = old.trials >= _MAX_TRIALS

    low = jnp.where(lower, old.step, old.bracket[0])
    high = jnp.where(lower, old.bracket[1], old.step)
    bisected = jnp.where(low > 0, (low + high) / 2, high / 4)
    searching = old._replace(
        step=jnp.where(jnp.isinf(high), 3 * low, bisected),
        bracket=jnp.stack([low, high]),
        trials=old.trials + 1,
    )

    # A failed search means stale curvature, a kink or rounding: forget the curvature and go on.
    here = _choose(lower, (position, value, gradient), (old.position, old.value, old.gradient))
    restart = exhausted & ~(lower & flatter)
    memory = _choose(restart, jax.tree.map(jnp.zeros_like, old.memory), old.memory)
    uphill, memory = _LBFGS.update(here[2], memory, here[0])
    promise = here[2] @ uphill
    stalled = (old.value - here[1] < gain) & (promise < gain)
    # Where a restart gains next to nothing either, no direction leads down.
    stuck = restart & (old.restart_value - here[1] < 100 * gain)
    stepped = Descent(
        position=here[0],
        value=here[1],
        gradient=here[2],
        direction=-uphill,
        step=jnp.minimum(1, _MAX_MOVE / jnp.abs(uphill).max(initial=0)),
        bracket=jnp.array([0, jnp.inf]),
        trials=jnp.zeros_like(old.trials),
        evaluations=old.evaluations,
        restart_value=jnp.where(restart, here[1], old.restart_value),
        status=jnp.where(stalled | stuck, Status.CONVERGED, Status.RUNNING),
        memory=memory,
        extra=extra,
    )

    new = _choose(lower & flatter | exhausted, stepped, searching)
    spent = (new.status == Status.RUNNING) & (old.evaluations >= _MAX_EVALUATIONS)
    status = jnp.where(spent, Status.NOT_CONVERGED, new.status)
    # A descent that ends against NaN has met a wall, not a minimum.
    walled = ~finite & ((old.evaluations == 0) | (status != Status.RUNNING))
    status = jnp.where(walled, Status.NOT_FINITE, status)
    return new._replace(status=status, evaluations=old.evaluations + 1, extra=extra)


def _choose(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)
