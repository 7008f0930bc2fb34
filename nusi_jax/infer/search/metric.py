"""A first guess of the curvature of −2 ln L, which spares a descent some of its steps."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from ...detectors.response import Prediction
from ..analysis.space import Space

_STEP = 1e-4  # of the finite differences
_FEW = 1e-3  # events: a bin that expects fewer counts as if it had these


class Counts(NamedTuple):
    """`Prediction`s with the bins of all data sets in a row. Without a spread, that is 0."""

    signal: np.ndarray
    background: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, predicted: Iterable[Prediction]) -> Self:
        each = [x._replace(spread=0 * x.signal) if x.spread is None else x for x in predicted]
        return cls(*(np.concatenate(parts, axis=-1) for parts in zip(*each, strict=True)))

    @property
    def total(self) -> np.ndarray:
        return self.signal + self.background


@np.errstate(all="ignore")
def fisher_metric(
    space: Space,
    predict: Callable[[np.ndarray, np.ndarray], Counts],
    points: np.ndarray,
    steps: Any,
    held: np.ndarray,
    longest: float = 3.0,
) -> np.ndarray:
    """For `Minimiser.minimize`, from Fisher's information.

    Args:
        space: The parameters.
        predict: From the index of a point and values near it.
        points: In the space's unbounded coordinates, as (point, parameter).
        steps: The metric's unit in each of those.
        held: Each parameter's value, or NaN where it is fitted.
        longest: The move along a direction that the data leave flat, in `steps`.
    """
    count, size = points.shape
    which, axis = np.nonzero(np.isnan(held))
    rows = np.append(np.arange(count), which)
    moves = np.vstack([np.zeros((count, size)), _STEP * np.eye(size)[axis]])
    values = space.from_unbounded(points[rows] + moves * np.broadcast_to(steps, points.shape)[rows])
    values = np.where(np.isnan(held[rows]), values, held[rows])
    predicted = predict(rows, values)
    counts = predicted.total
    sigmas = np.sqrt(counts * (1 + predicted.spread * counts) + _FEW)[rows]
    pulls = np.where(space.normal, space.working(values) / space.up, 0)
    scaled = np.hstack([counts / sigmas, pulls])
    slopes = np.zeros((count, size, scaled.shape[1]))
    slopes[which, axis] = (scaled[count:] - scaled[which]) / _STEP
    # Bounded, so that the flat directions are not lost in the sum's rounding.
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0).clip(-1e5, 1e5)
    root = np.linalg.cholesky(2 * slopes @ slopes.swapaxes(1, 2) + np.eye(size) / longest**2)
    return np.linalg.inv(root).swapaxes(1, 2)
