"""Many independent minimisations with optax's L-BFGS, side by side under vmap.

`optax.lbfgs` nests its line search in each step, so under vmap every lane pays for the slowest,
and a NaN lane looks converged. Here a step is one evaluation, whatever the lane is doing. The
line search bisects to the weak Wolfe conditions (Lewis and Overton 2013), which also copes with
the kinks where a resonance crosses a bin edge.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from ..runtime.lanes import map_lanes, take

_LBFGS = optax.scale_by_lbfgs(memory_size=10)
_WIDTH = 16
_ROUND = 12  # evaluations between two regroupings of the unfinished lanes
_MAX_EVALUATIONS = 1500
_MAX_TRIALS = 20  # in one line search
_MAX_MOVE = 2.0

Objective = Callable[[Any, Any, Array], Array]


class Status(IntEnum):
    RUNNING = 0
    CONVERGED = 1
    NOT_FINITE = 2
    NOT_CONVERGED = 3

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


def minimize(
    objective: Objective,
    shared: Any,
    problems: Any,
    starts: np.ndarray,
    progress: Callable[[int], Any] = lambda finished: None,
    devices: Any = None,
    tolerance: float = 1e-9,
) -> Descent:
    """Minimise `objective(shared, problem, position)` for each problem, from its start.

    A step that gains less than `tolerance`, and promises less, ends a descent.
    """
    count, size = starts.shape
    memory = jax.eval_shape(_LBFGS.init, starts[0])
    state = Descent(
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
    )
    while (running := np.flatnonzero(state.status == Status.RUNNING)).size:
        lanes = take((problems, state), running)
        moved = map_lanes(
            _advance, shared, lanes, objective, tolerance, width=_WIDTH, devices=devices
        )
        for whole, part in zip(jax.tree.leaves(state), jax.tree.leaves(moved), strict=True):
            whole[running] = part
        progress(int(np.count_nonzero(moved.status)))
    return state


def _advance(shared: Any, lane: tuple[Any, Descent], objective: Objective, gain: float) -> Descent:
    problem, state = lane
    evaluate = jax.value_and_grad(lambda position: objective(shared, problem, position))

    def once(_: int, state: Descent) -> Descent:
        return _choose(state.status == Status.RUNNING, _step(evaluate, state, gain), state)

    return jax.lax.fori_loop(0, _ROUND, once, state)


def _step(evaluate: Callable[[Array], tuple[Array, Array]], old: Descent, gain: float) -> Descent:
    position = old.position + old.step * old.direction
    value, gradient = evaluate(position)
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
    )

    new = _choose(lower & flatter | exhausted, stepped, searching)
    spent = (new.status == Status.RUNNING) & (old.evaluations >= _MAX_EVALUATIONS)
    status = jnp.where(spent, Status.NOT_CONVERGED, new.status)
    # A descent that ends against NaN has met a wall, not a minimum.
    walled = ~finite & ((old.evaluations == 0) | (status != Status.RUNNING))
    status = jnp.where(walled, Status.NOT_FINITE, status)
    return new._replace(status=status, evaluations=old.evaluations + 1)


def _choose(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)
