"""The upper limit that each toy sets, as a root: it does not depend on the profile's grid."""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.lanes import take
from ..search.objective import Problems
from ..search.search import Found, Search
from .crossings import between, rise, solve_crossings
from .profile import Profile, on_grid

_RUNG = 1.7  # the factor between the couplings that bracket a root
_LEAST_RUNGS = 6
_DEPTH = 1e-4  # how far below its end a grid that reaches 0 is searched


class Limits(NamedTuple):
    """(toy, mass). Infinite where no coupling is excluded, and NaN where a fit failed."""

    limit: np.ndarray
    sure: np.ndarray


def toy_limits(
    search: Search,
    result: Profile,
    data: Problems,
    best: Found,
    masses: np.ndarray,
    base: np.ndarray,
) -> Limits:
    """Where q first rises through the 90% threshold. `best` has each toy's global minimum."""
    threshold, rungs = result.threshold(0.9), _rungs(result)
    pairs = on_grid(data, search.analysis, result.names, masses, rungs[:1])
    minimum, count = np.repeat(best.deviance, masses.size), len(pairs.held)
    starts, sure = np.tile(base, (count, 1)), np.ones(count, bool)
    column, reach = search.space.names.index(result.names[1]), result.couplings[[0, -1]]
    reach = reach + 1e-9 * np.abs(reach) * [-1, 1]

    def q_at(which: np.ndarray, coupling: np.ndarray) -> np.ndarray:
        q = np.full(which.size, np.inf)
        for g in (coupling, -coupling)[: 1 + result.signed]:
            if (k := np.flatnonzero((g >= reach[0]) & (g <= reach[1]))).size:
                todo = take(pairs, which[k])
                todo.held[:, column] = g[k]
                found = search.lowest(todo, starts[which[k], None], tolerance=1e-4)
                starts[which[k]] = found.values
                sure[which[k]] &= found.sure
                q[k] = np.minimum(q[k], rise(found, minimum[which[k]]))
        return q

    limit, ends = np.full(count, np.inf), np.zeros((count, 2))
    climbing, rung = np.arange(count), np.zeros(count, int)
    for j, coupling in enumerate(rungs):
        q = q_at(climbing, np.full(climbing.size, coupling))
        ends[climbing] = np.stack([ends[climbing, 1], q], axis=1)
        limit[climbing[np.isnan(q)]] = np.nan
        limit[climbing[q >= threshold]], rung[climbing[q >= threshold]] = coupling, j
        climbing = climbing[q < threshold]

    crossed = np.flatnonzero(rung)
    low, high = rungs[rung[crossed] - 1], rungs[rung[crossed]]
    t = solve_crossings(
        lambda t, k: q_at(crossed[k], between(low[k], high[k], t)), ends[crossed], threshold, 5e-3
    )
    limit[crossed] = between(low, high, t)
    return Limits(limit.reshape(-1, masses.size), sure.reshape(-1, masses.size))


def _rungs(result: Profile) -> np.ndarray:
    low, high = result.couplings[[0, -1]]
    if result.signed:
        low, high = max(-high, 0), max(-low, high)
    if low < 0:  # such as the logarithm of a coupling
        return np.linspace(low, high, 4 * _LEAST_RUNGS)
    low = low or _DEPTH * high
    return np.geomspace(low, high, max(math.ceil(math.log(high / low, _RUNG)) + 1, _LEAST_RUNGS))
