"""CLs from toy experiments, where the asymptotic formulas may not hold.

Toys are thrown at each asymptotic crossing. What they change there corrects the curves nearby.
"""

import numpy as np
from scipy.special import ndtr

from ..runtime.lanes import take
from . import cls
from .column import Column, Correction
from .fits import Data
from .sites import Sites

# A toy's CLs counts for a curve where the asymptotic one is this near the level, in σ, and its
# tail is expected to hold so many toys.
_NEAR, _IN_TAIL = 0.8, 2.4
_MOST_FAILED = 0.02


def statistic(column: Column, data: Data, position: float, values: np.ndarray) -> np.ndarray:
    """q̃ of each of `data` at one coupling. NaN where a fit failed. `values` are one more start."""
    fits, count = column.fits, len(data.centre)
    at_top, below = Sites(column, data, position).starts(data)
    held, known = np.full((count, 1), position), np.tile(values, (count, 1, 1))
    there = fits(data, held, held, held, np.hstack([at_top.values, known])).lowest(1)
    # A Newton step cannot leave a bound that the mean's fit is on, so both ends start fits too.
    null = np.tile(column.null.values, (count, 1, 1))
    starts = np.hstack([below.values, there.values[:, None], null])
    best = fits(data, 0, held, np.hstack([below.position, held, 0 * held]), starts).lowest(1)
    again = fits(data, position, position, position, best.values)
    least = np.minimum(there.deviance, again.deviance)
    done = np.isfinite(least) & np.isfinite(best.deviance)
    with np.errstate(invalid="ignore"):
        return np.where(done, np.maximum(least - best.deviance, 0), np.nan)


def calibrate(
    column: Column, crossings: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[Correction, list[str]]:
    """The correction from `count` toys with and without a signal, and its faults."""
    observed, fits = take(column.data, [0]), column.fits
    ends = column.at(crossings)
    (seen, asimov), asymptotic = column.statistics(ends), column.excess(ends)
    without = fits.toys(observed, 0, column.null.values, count, rng)
    measured, failed = [], 0.0
    for position, values, q in zip(crossings, ends.values[0], seen, strict=True):
        signal = fits.toys(observed, position, values, count, rng)
        each = np.array([statistic(column, x, position, values) for x in (signal, without)])
        failed = max(failed, np.isnan(each).mean())
        marks = np.append(q, np.nanquantile(each[1], 1 - ndtr(cls.BANDS)))
        # Ties count, as does the mark itself: both err toward a weaker limit.
        tails = 1 + (each[:, None] >= marks[None, :, None] - 1e-3).sum(2)
        shares = tails / (1 + np.isfinite(each).sum(1))[:, None]
        measured.append(cls.excess(shares[0] / shares[1], column.level))
    change, near = np.transpose(measured) - asymptotic, np.abs(asymptotic) < _NEAR
    of_bands = ndtr(np.array(cls.BANDS)[:, None] - np.sqrt(asimov))
    needed = near.any(1)
    near &= count * np.vstack([ndtr(-cls.distance(seen, asimov)), of_bands]) > _IN_TAIL
    # The observed limit, the median and the bands above it must have toys of their own.
    few = (needed & ~near.any(1))[[0, 3, 4, 5]].any()

    def corrected(positions: np.ndarray, excess: np.ndarray) -> np.ndarray:
        rows, shift = [], 0 * positions
        # A curve whose tail is too thin for these toys moves as the last one before it does.
        for k in reversed(range(len(excess))):
            if near[k].any():
                shift = np.interp(positions, crossings[near[k]], change[k, near[k]])
            rows.append(excess[k] + shift)
        return np.array(rows[::-1])

    return corrected, ["failed"] * bool(failed > _MOST_FAILED) + ["few_toys"] * bool(few)
