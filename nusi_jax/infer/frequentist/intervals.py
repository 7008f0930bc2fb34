"""Profile-likelihood intervals, for all parameters at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root

from ..analysis.analysis import Analysis
from ..runtime.lanes import take
from ..search.minimize import Status
from ..search.objective import Minima, Problems, adopt, descend, lowest, polish, problems, restarts

_POINTS = 25
_STARTS = 3


class Interval(NamedTuple):
    """Where the profile of −2 ln L stays within 1 of its minimum (68% by Wilks' theorem).

    `lower` and `upper` are the outermost crossings; they are NaN if the search failed. `closed`
    says for each whether it is a crossing, and not the end of the parameter's range. `connected`
    is False if the profile rises above 1 somewhere between them.
    """

    lower: float
    upper: float
    closed: tuple[bool, bool]
    connected: bool


class Profiles(NamedTuple):
    """Each free parameter's profile on its own grid: (parameter, point)."""

    grid: np.ndarray
    minima: Minima


def scan_profiles(
    analysis: Analysis, best: np.ndarray, rivals: np.ndarray, progress: Callable[[int], Any]
) -> Profiles:
    """Across each prior's whole range, so that no other minimum is left out of an interval."""
    space = analysis.space
    middle = space.working(best)
    low = np.where(space.normal, np.minimum(middle, space.centre) - 3 * space.down, space.low)
    high = np.where(space.normal, np.maximum(middle, space.centre) + 3 * space.up, space.high)
    low, high = np.maximum(low, space.low), np.minimum(high, space.high)
    grid = np.sort(np.vstack([np.linspace(low, high, _POINTS - 1), middle]), axis=0)
    values = space.physical(grid)
    # A bound such as a temperature of 0 may be no valid model itself.
    values = np.clip(values, *space.bounds) * (1 - 1e-12) + 1e-12 * space.nominal
    which = np.repeat(np.arange(space.size), _POINTS)
    todo = _holding(analysis, which, values.T.ravel())
    options = {"tolerance": 1e-6, "progress": progress}
    found = lowest(descend(analysis, todo, best[None], **options))
    # Other starts are tried at every few points, and what they find spreads from there.
    others = np.vstack([restarts(analysis, best, _STARTS)[1:], rivals])
    if len(others):
        some = np.flatnonzero(np.arange(which.size) % _POINTS % 4 == 0)
        adopt(found, some, lowest(descend(analysis, take(todo, some), others, **options)))
    found = polish(analysis, todo, found, (space.size, _POINTS), [1], **options)
    shaped = take(found, np.arange(which.size).reshape(space.size, _POINTS))
    return Profiles(values.T, shaped)


def find_intervals(analysis: Analysis, profiles: Profiles, minimum: float) -> dict[str, Interval]:
    space, rise = analysis.space, profiles.minima.deviance - minimum
    inside = rise <= 1
    first, last = inside.argmax(1), _POINTS - 1 - inside[:, ::-1].argmax(1)
    ends = np.stack([first, last], axis=1)
    closed = ends != [0, _POINTS - 1]
    limits = np.where(closed, np.nan, space.bounds.T)

    which, side = np.nonzero(closed)
    inner = ends[which, side]
    outer = inner + 2 * side - 1
    near, far = profiles.grid[which, inner], profiles.grid[which, outer]
    starts = profiles.minima.values[which[:, None], np.stack([inner, outer], axis=1)]

    def excess(t: np.ndarray, k: np.ndarray) -> np.ndarray:
        k = k.astype(int)
        if np.all((t == 0) | (t == 1)):  # the ends of the bracket are known
            found = take(profiles.minima, (which[k], np.where(t == 0, inner[k], outer[k])))
        else:
            todo = _holding(analysis, which[k], near[k] + t * (far - near)[k])
            found = lowest(descend(analysis, todo, starts[k], tolerance=1e-7))
        above = np.where(found.status == Status.CONVERGED, found.deviance - minimum, np.nan)
        # Where no model can give the counts, the profile is infinite: far outside.
        above = np.where(found.status == Status.NOT_FINITE, 1e4, above)
        return np.sqrt(np.maximum(above, 0)) - 1  # nearly linear, so few steps are needed

    if which.size:
        tolerances = {"xatol": 1e-7, "fatol": 2e-4}
        root = find_root(excess, (0.0, 1.0), args=(np.arange(which.size),), tolerances=tolerances)
        limits[which, side] = np.where(root.success, near + root.x * (far - near), np.nan)
    connected = inside.sum(1) == last - first + 1
    return {
        name: Interval(float(low), float(high), tuple(closed[i].tolist()), bool(connected[i]))
        for i, (name, (low, high)) in enumerate(zip(space.names, limits, strict=True))
    }


def _holding(analysis: Analysis, which: np.ndarray, at: np.ndarray) -> Problems:
    todo = problems(analysis, which.size)
    todo.held[np.arange(which.size), which] = at
    return todo
