"""Bounded maximum likelihood from many starts."""

from dataclasses import dataclass, field
from functools import cached_property

import jax
import numpy as np
from jax import Array
from tqdm import tqdm

from ...checks import whole_number
from ..analysis.analysis import Analysis, require_float64
from ..runtime.lanes import take
from ..search.minimize import Status
from ..search.objective import (
    Minima,
    Problems,
    constrained_deviance,
    descend,
    lowest,
    problems,
    spread_scores,
)
from .intervals import Interval, find_intervals, scan_profiles

_MAX_SCANS = 5


@dataclass(frozen=True)
class Fit:
    """The best fit of an analysis.

    Attributes:
        values: The free parameters at the minimum.
        deviance: −2 ln(L/L_saturated) there, plus the squared pulls of the constraints.
        status: "converged", "not_converged" or "not_finite".
        intervals: Each parameter's profile-likelihood `Interval`, if they were asked for.
        profiles: Each parameter's grid, and the rise of −2 ln L over its minimum there.
    """

    analysis: Analysis = field(repr=False)
    values: dict[str, float]
    deviance: float
    status: str
    intervals: dict[str, Interval] = field(default_factory=dict)
    profiles: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, repr=False)

    @property
    def converged(self) -> bool:
        """Whether the minimum, and every end of an interval, was found."""
        ends = [interval[:2] for interval in self.intervals.values()]
        return self.status == "converged" and not np.isnan(ends).any()

    @cached_property
    def covariance(self) -> np.ndarray:
        """Twice the inverse Hessian of −2 ln L, in the order of `values`.

        It is NaN for a parameter at a bound or without curvature; the others treat it as fixed.
        """
        space, best = self.analysis.space, np.array(list(self.values.values()))
        covariance = np.full((space.size, space.size), np.nan)
        if self.status != "converged" or not space.size:
            return covariance
        # In units of each prior's width, since the parameters span 20 orders of magnitude.
        unit = space.width * np.where(space.log, best, 1)
        problem = take(problems(self.analysis, 1), 0)
        hessian = np.asarray(_hessian(self.analysis, problem, best, unit))
        margin = np.abs(space.working(best) - [space.low, space.high]).min(0) / space.width
        keep = (margin > 1e-5) & (np.diag(hessian) > 1e-3)
        block = hessian[np.ix_(keep, keep)]
        if np.isfinite(block).all() and np.all(np.linalg.eigvalsh(block) > 0):
            covariance[np.ix_(keep, keep)] = 2 * np.linalg.inv(block)
        return covariance * np.outer(unit, unit)

    @property
    def errors(self) -> dict[str, float]:
        """1σ errors from `covariance`."""
        return dict(zip(self.values, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))


def fit(
    analysis: Analysis,
    *,
    starts: int = 64,
    intervals: bool = True,
    seed: int = 0,
    progress: bool = False,
) -> Fit:
    """Minimise −2 ln L. Flat priors are bounds, and normal priors are constraints.

    Args:
        analysis: What to fit.
        starts: Spread over the priors, since each mass state can explain a dip.
        intervals: Also find each parameter's profile-likelihood interval.
        seed: Scrambles the starts.
        progress: Count the finished minimisations on the terminal.
    """
    require_float64(analysis)
    space = analysis.space
    spread = space.from_scores(spread_scores(analysis, whole_number("starts", starts, 1), seed))
    spread[0] = space.nominal
    with tqdm(desc="fit", unit=" minima", disable=not progress) as bar:
        found = descend(analysis, problems(analysis, 1), spread, progress=bar.update)
        best, rivals = take(lowest(found), 0), _rivals(take(found, 0))
        if not (intervals and space.size and best.status == Status.CONVERGED):
            return to_fit(analysis, best)
        for _ in range(_MAX_SCANS):
            profiles = scan_profiles(analysis, best.values, rivals, bar.update)
            missed = profiles.minima.values[profiles.minima.deviance < best.deviance - 1e-4]
            if not len(missed):
                break
            earlier, best = best, take(lowest(descend(analysis, problems(analysis, 1), missed)), 0)
            if earlier.deviance - best.deviance < 0.01:  # the profiles hold, from a lower floor
                break

    result = to_fit(analysis, best)
    result.intervals.update(find_intervals(analysis, profiles, result.deviance))
    curves = zip(profiles.grid, profiles.minima.deviance - result.deviance, strict=True)
    result.profiles.update(zip(space.names, curves, strict=True))
    return result


def to_fit(analysis: Analysis, best: Minima) -> Fit:
    values = dict(zip(analysis.priors, best.values.tolist(), strict=True))
    return Fit(analysis, values, float(best.deviance), str(Status(best.status)))


def _rivals(found: Minima) -> np.ndarray:
    """The next few distinct minima, which a profile may pass through."""
    order = np.argsort(found.deviance)
    distinct = np.flatnonzero(np.diff(found.deviance[order]) > 0.02) + 1
    return found.values[order[distinct[:4]]]


@jax.jit
def _hessian(analysis: Analysis, problem: Problems, best: Array, unit: Array) -> Array:
    return jax.hessian(lambda s: constrained_deviance(analysis, problem, best + unit * s))(0 * best)
