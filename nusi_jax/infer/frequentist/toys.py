"""Calibrating a profile likelihood with toy experiments, where Wilks' theorem is not safe."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from scipy.stats import norm
from tqdm import tqdm

from ...checks import whole_number
from ..analysis.analysis import Analysis
from ..runtime.lanes import map_lanes
from ..search.minimize import Status
from ..search.objective import Problems, descend, lowest, problems, restarts
from .profile import LEVELS, Profile, first_rise, on_grid

_STARTS = 12  # of each toy's global fit
_BAND_GRID = (10, 10)
_CURVE_POINTS = 4


@dataclass(frozen=True)
class Toys:
    """What toy experiments say of a `Profile`.

    Attributes:
        q_null: The no-interaction statistic of each toy without interactions.
        p_value: The global p-value of the data: the share of those toys that reach its `q_null`.
        band: The 90% limits that those toys set at `band_masses`, by quantile in σ (−2 to 2);
            infinite where they set none. Toys that reject no interaction at 90% are left out.
        curve: (mass, coupling) points along the Wilks 90% limit, where toys were also thrown.
        thresholds: By confidence level, the quantile of q at each of those points.
        limit: The 90% limit at each of the profile's masses, with those thresholds.
        failed: Toys left out because a fit did not converge.
    """

    q_null: np.ndarray = field(repr=False)
    p_value: float
    band_masses: np.ndarray = field(repr=False)
    band: dict[int, np.ndarray] = field(repr=False)
    curve: np.ndarray
    thresholds: dict[str, np.ndarray]
    limit: np.ndarray = field(repr=False)
    failed: int

    @property
    def null_thresholds(self) -> dict[str, float]:
        """The `q_null` that rejects no interaction, by confidence level."""
        return {name: float(np.nanquantile(self.q_null, p)) for name, p in LEVELS.items()}


def toys(result: Profile, count: int = 200, *, seed: int = 0, progress: bool = False) -> Toys:
    """Throw `count` toys without interactions, and as many at points along the limit.

    Toys fluctuate the counts and the centres of the constraints, around the nuisance parameters
    that fit the data there.
    """
    whole_number("the number of toys", count, 10)
    analysis, rng = result.best.analysis, np.random.default_rng(seed)
    space, wilks = analysis.space, result.limit(0.9)
    limited = np.flatnonzero(np.isfinite(wilks))
    along = limited[_thin(limited.size, _CURVE_POINTS)]
    curve = np.stack([result.masses[along], wilks[along]], axis=1)
    bar = tqdm(total=2 + along.size, desc="toys", disable=not progress)

    # The data go first, so that they meet the same search for the minimum as the toys.
    free = result.null.analysis
    truth = analysis.nominal | result.null.values
    base = np.array([truth[name] for name in space.names])
    thrown = throw(analysis, truth, count, rng, counted_by=free)
    data = jax.tree.map(lambda *x: np.concatenate(x), problems(analysis, 1), thrown)
    kept = space.index(free.space.names)
    null_data = data._replace(centre=data.centre[:, kept], held=data.held[:, kept])
    null = _deviance(free, null_data, base[kept][None])
    minimum = np.minimum(null, _deviance(analysis, data, restarts(analysis, base, _STARTS)))
    observed, q_null = (null - minimum)[0], (null - minimum)[1:]
    valid = np.isfinite(q_null)
    reached = np.sum(q_null >= observed - 1e-6)
    p_value = (1 + reached) / (1 + valid.sum()) if np.isfinite(observed) else np.nan
    bar.update()

    masses = result.masses[_thin(result.masses.size, _BAND_GRID[0])]
    couplings = result.couplings[_thin(result.couplings.size, _BAND_GRID[1])]
    grid = on_grid(thrown, analysis, result.names, masses, couplings)
    on_it = _deviance(analysis, grid, restarts(analysis, base, 2, held=result.names))
    on_it = on_it.reshape(count, masses.size, couplings.size)
    q = on_it - np.minimum(minimum[1:], on_it.min((1, 2)))[:, None, None]
    whole = np.isfinite(q).all((1, 2))
    threshold = result.threshold(0.9)
    # A toy that rejects no interaction gives a closed region, not an upper limit.
    limiting = whole & (q_null < threshold)
    q = q[limiting if limiting.any() else whole]
    # A toy with no crossing either allows every coupling at that mass, or excludes the lowest.
    limits = first_rise(couplings, q, threshold)
    limits = np.where(
        np.isnan(limits), np.where(q[..., 0] < threshold, np.inf, couplings[0]), limits
    )
    band = {s: np.quantile(limits, norm.cdf(s), axis=0, method="nearest") for s in range(-2, 3)}
    bar.update()

    q_curve = np.empty((along.size, count))
    for row, (i, point) in enumerate(zip(along, curve, strict=True)):
        j = np.searchsorted(result.couplings, point[1])
        held = dict(zip(result.names, point, strict=True))
        nuisances = {name: values[i, j] for name, values in result.values.items()}
        q_curve[row] = statistic_at(analysis, nuisances, held, count, rng)
        bar.update()
    bar.close()
    thresholds = {name: np.nanquantile(q_curve, p, axis=1).ravel() for name, p in LEVELS.items()}
    limit = wilks
    if along.size:
        threshold = np.interp(np.arange(wilks.size), along, thresholds["90%"])
        limit = first_rise(result.couplings, result.q, threshold[:, None])
    failed = int(np.sum(~valid | ~whole) + np.isnan(q_curve).sum())
    return Toys(q_null, float(p_value), masses, band, curve, thresholds, limit, failed)


def statistic_at(
    analysis: Analysis,
    nuisances: Mapping[str, float],
    held: Mapping[str, float],
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """q at the true values of the `held` parameters, in each of `count` toys."""
    truth = {**analysis.nominal, **nuisances, **held}
    base = np.array([truth[name] for name in analysis.space.names])
    data = throw(analysis, truth, count, rng)
    pinned = data._replace(held=problems(analysis, count, held).held)
    at_truth = _deviance(analysis, pinned, restarts(analysis, base, 4, held=list(held)))
    return np.maximum(at_truth - _deviance(analysis, data, restarts(analysis, base, _STARTS)), 0)


def throw(
    analysis: Analysis,
    truth: Mapping[str, float],
    count: int,
    rng: np.random.Generator,
    counted_by: Analysis | None = None,
) -> Problems:
    """Toy data sets: Poisson counts, and constraints measured anew."""
    space, todo = analysis.space, problems(analysis, count)
    lanes = {name: np.array([value], float) for name, value in truth.items()}
    means = map_lanes(Analysis.expected, counted_by or analysis, lanes, width=1)
    counts = {k: rng.poisson(mean[0], (count, mean.shape[1])) * 1.0 for k, mean in means.items()}
    pulls = rng.standard_normal((count, space.size))
    true = space.working(np.array([truth[name] for name in space.names]))
    centre = true - pulls * np.where(pulls < 0, space.down, space.up)
    return todo._replace(counts=counts, centre=np.where(space.normal, centre, todo.centre))


def _deviance(analysis: Analysis, todo: Problems, starts: np.ndarray) -> Any:
    found = lowest(descend(analysis, todo, starts))
    return np.where(found.status == Status.CONVERGED, found.deviance, np.nan)


def _thin(size: int, most: int) -> np.ndarray:
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)
