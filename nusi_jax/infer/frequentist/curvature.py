"""The Hessian of −2 ln L, from differences. Autodiff's would compile for longer than a fit runs."""

from collections.abc import Callable
from itertools import product

import numpy as np

from ..analysis.analysis import Analysis
from ..analysis.likelihood import deviance_by_bin
from ..runtime.batches import predictions_at
from ..search.metric import Counts

# In units of each parameter's error. The larger ones are for counts so high that rounding shows.
_STEPS = (2e-3, 2e-2)
# A minimum often sits on a kink, where a resonance crosses a bin's edge. These steps leave it.
_ASIDE, _TRIES = 6, 4
# Two step sizes must agree so well to end the tries, and at worst so well.
_GOOD, _WORST = 1e-4, 2e-2


@np.errstate(all="ignore")
def hessian(analysis: Analysis, best: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """At `best`, along each row of `moves`. No point lies a whole move away. NaN if too rough."""
    space = analysis.space

    def deviance(points: np.ndarray) -> np.ndarray:
        values = best + points @ moves
        predicted = predictions_at(analysis, values)
        each = [deviance_by_bin(np.asarray(n), predicted[k]) for k, n in analysis.counts.items()]
        return np.hstack(each).sum(1) + space.penalty(values, space.centre)

    size, tiny = len(moves), 1e-7
    near = best + tiny * np.vstack([0 * best, moves])
    counts = Counts.of(predictions_at(analysis, near).values()).total
    pulls = space.normal * moves / space.up / np.where(space.log, best, 1)
    fisher = ((counts[1:] - counts[0]) ** 2 / (counts[0] + 1e-3)).sum(1) / tiny**2
    errors = 1 / np.sqrt(fisher + np.nansum(pulls**2, 1) + 1)
    shifts = _ASIDE * np.random.default_rng(0).uniform(-1, 1, (_TRIES, size))
    found, least = np.full((size, size), np.nan), _WORST
    for step, shift in product(_STEPS, [np.zeros(size), *shifts]):
        fine, coarse = (
            _differences(deviance, step * errors * shift, k * step * errors) for k in (0.5, 1)
        )
        if (apart := np.max(np.abs(fine - coarse) * np.outer(errors, errors))) < least:
            found, least = (4 * fine - coarse) / 3, apart
        if least < _GOOD:
            break
    return found


def _differences(
    function: Callable[[np.ndarray], np.ndarray], centre: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Central ones, along each axis and each sum of two."""
    (i, j), axes = np.triu_indices(steps.size, 1), np.diag(steps)
    moves = np.vstack([axes, axes[i] + axes[j]])
    values = function(centre + np.vstack([0 * steps, moves, -moves]))
    own, pairs = np.split((values[1:] - values[0]).reshape(2, -1).sum(0), [steps.size])
    matrix = np.diag(own)
    matrix[i, j] = matrix[j, i] = (pairs - own[i] - own[j]) / 2
    return matrix / np.outer(steps, steps)
