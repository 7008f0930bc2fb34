"""−2 ln L with its constraints, minimised for many problems with one compiled program."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri
from scipy.stats import qmc

from ..analysis.analysis import Analysis
from ..analysis.likelihood import total_deviance
from ..analysis.roles import MODAL
from ..runtime.lanes import take
from .minimize import Status, minimize

_POLISHES = 8


class Problems(NamedTuple):
    """Minimisations of one analysis, along a leading axis."""

    counts: dict[str, Any]
    centre: Any  # of each constraint, in the working variable; toys move it
    held: Any  # each free parameter's value, or NaN where it is fitted
    changed: dict[str, Any]  # other values for fixed parameters


class Minima(NamedTuple):
    values: np.ndarray
    deviance: np.ndarray
    status: Any


def problems(analysis: Analysis, count: int, held: Mapping[str, Any] | None = None) -> Problems:
    """`count` fits of the analysis's own data, with the `held` parameters at given values."""
    space = analysis.space
    given = {k: np.broadcast_to(np.asarray(v, float), count) for k, v in (held or {}).items()}
    vector = np.full((count, space.size), np.nan)
    for i, name in enumerate(space.names):
        vector[:, i] = given.pop(name, np.nan)
    counts = {name: np.tile(np.asarray(n), (count, 1)) for name, n in analysis.counts.items()}
    return Problems(counts, np.tile(space.centre, (count, 1)), vector, given)


def constrained_deviance(analysis: Analysis, problem: Problems, values: Array) -> Array:
    """−2 ln(L/L_saturated), plus the squared pulls of the constraints."""
    space = analysis.space
    expected = analysis.expected(space.named(values) | problem.changed)
    return total_deviance(problem.counts, expected) + space.penalty(values, problem.centre)


def _objective(analysis: Analysis, problem: Problems, position: Array) -> Array:
    fitted = analysis.space.from_unbounded(position)
    values = jnp.where(jnp.isnan(problem.held), fitted, problem.held)
    return constrained_deviance(analysis, problem, values)


def descend(
    analysis: Analysis,
    todo: Problems,
    starts: np.ndarray,
    **options: Any,
) -> Minima:
    """Each problem from each of `starts`, (problem or 1, start, parameter): (problem, start).

    `options` go to `minimize`.
    """
    space, count, tries = analysis.space, len(todo.held), starts.shape[-2]
    lanes = take(todo, np.repeat(np.arange(count), tries))
    starts = np.broadcast_to(starts, (count, tries, space.size)).reshape(count * tries, space.size)
    end = minimize(_objective, analysis, lanes, space.to_unbounded(starts), **options)
    fitted = np.clip(space.from_unbounded(end.position), *space.bounds)
    values = np.where(np.isnan(lanes.held), fitted, lanes.held)
    deviance = np.where(np.isfinite(end.value), end.value, np.nan)
    found = Minima(values, deviance, end.status)
    return jax.tree.map(lambda x: x.reshape(count, tries, *x.shape[1:]), found)


def lowest(found: Minima) -> Minima:
    """Each problem's best start. One that did not converge wins only if it is clearly lower."""
    rank = np.nan_to_num(found.deviance, nan=np.inf) + 1e-5 * (found.status != Status.CONVERGED)
    return take(found, (np.arange(len(rank)), rank.argmin(1)))


def polish(
    analysis: Analysis,
    todo: Problems,
    found: Minima,
    grid: tuple[int, ...],
    axes: Sequence[int],
    **options: Any,
) -> Minima:
    """Refit each point of a `grid` of problems from neighbours that lie in another minimum."""
    space, found = analysis.space, jax.tree.map(np.array, found)
    index = np.arange(len(todo.held)).reshape(grid)
    ends = [
        (np.delete(index, 0, axis).ravel(), np.delete(index, -1, axis).ravel()) for axis in axes
    ]
    target, source = np.concatenate([*ends, *(pair[::-1] for pair in ends)], axis=1)
    moved = space.index(analysis.free(*MODAL))[None] & np.isnan(todo.held)
    fresh = np.isfinite(found.deviance)
    for _ in range(_POLISHES):
        position = np.nan_to_num(space.working(np.where(moved, found.values, 1.0)))
        apart = (np.abs(position[target] - position[source]) > 0.05 * space.width).any(1)
        pairs = np.flatnonzero(apart & fresh[source] & np.isfinite(found.deviance[target]))
        if not pairs.size:
            break
        at = target[pairs]
        starts = found.values[source[pairs], None]
        tried = lowest(descend(analysis, take(todo, at), starts, **options))
        fresh = np.isin(index.ravel(), adopt(found, at, tried))
    return found


def adopt(found: Minima, at: np.ndarray, tried: Minima) -> np.ndarray:
    """Put those of `tried` that are clearly lower into `found`, and say at which indices."""
    gain = np.nan_to_num(found.deviance[at], nan=np.inf) - tried.deviance
    gain = np.where(tried.status == Status.CONVERGED, gain, 0)
    better = np.argsort(gain)[np.sum(gain <= 1e-3) :]  # the best is written last
    for whole, part in zip(found, tried, strict=True):
        whole[at[better]] = part[better]
    return at[better]


def spread_scores(analysis: Analysis, count: int, seed: int = 0) -> np.ndarray:
    """Starts that cover the prior where modes arise, in masses and couplings, as scores."""
    space = analysis.space
    if not space.size:
        return np.zeros((count, 0))
    cube = qmc.Sobol(space.size, rng=seed).random_base2((count - 1).bit_length())[:count]
    wide = space.index(analysis.free(*MODAL))
    return ndtri(0.5 + (cube - 0.5) * np.where(wide, 0.98, 0.4))


def restarts(analysis: Analysis, base: np.ndarray, count: int, held: Any = ()) -> np.ndarray:
    """`base`, (..., parameter), then copies that move its resonances: (..., start, parameter).

    There is one start in all if no fitted parameter can give the likelihood a second minimum.
    """
    space = analysis.space
    moved = space.index(analysis.free(*MODAL)) & ~space.index(held)
    if not moved.any() or count == 1:
        return base[..., None, :]
    cube = qmc.Sobol(int(moved.sum()), rng=0).random_base2(count.bit_length())[: count - 1]
    # Ranks spread few points evenly along every axis.
    scores = np.zeros((count - 1, space.size))
    scores[:, moved] = ndtri((cube.argsort(0).argsort(0) + 0.5) / (count - 1))
    others = np.where(moved, space.from_scores(scores), base[..., None, :])
    return np.concatenate([base[..., None, :], others], axis=-2)
