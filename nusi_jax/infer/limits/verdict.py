"""One mass's row of a limit: its intervals, and what may be wrong with them."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from ...errors import InputError
from ...transport.validity import Validity
from ..analysis.analysis import Analysis
from ..analysis.likelihood import total_deviance
from ..analysis.roles import prior_ends
from ..runtime.lanes import map_lanes, take
from ..surrogates.axes import SIGMAS
from .calibration import calibrate
from .column import Column
from .fits import Ends

# The solver's own q̃ may differ from the table's by this much, or by its rise over this share of g.
_EXACT, _EXACT_SHARE = 0.2, 0.03
# A limit rests on a bound if moving that by a quarter of the range would lower q̃ by this much.
_RESTS = 1.0
# At the ends of the source's priors the table may misplace this share of a data set's signal.
_MISPLACED = 0.05


class Row(NamedTuple):
    """In plain types, as a checkpoint holds it."""

    excluded: list[list[list[float]]]  # for each of `cls.curves`, the couplings from and to
    improvement: float  # of −2 ln L at the best coupling, over none
    values: dict[str, float]  # the fit at the observed limit, or failing that at an expected one
    null: dict[str, float]  # and without a coupling
    bounds: list[str]
    flags: list[str]


def judge(column: Column, toys: int, rng: np.random.Generator) -> Row:
    excluded, flags = column.excluded(), list[str]()
    crossings = np.unique(np.concatenate(excluded, axis=None))
    fitted = np.isfinite(column.ends.deviance).all()
    if toys and fitted and (crossings := crossings[np.isfinite(crossings)]).size:
        correction, flags = calibrate(column, crossings, toys, rng)
        excluded = column.excluded(correction)
    if not fitted or any(np.isnan(intervals).any() for intervals in excluded):
        flags = ["failed"]
    # The observed limit or, without one, the highest expected one that there is.
    edges = [x[-1:, 0] for x in (excluded[0], *excluded[:0:-1]) if len(x)]
    edge = np.nan_to_num(edges[0]) if edges else column.nodes[-1:]
    there, bounds = take(column.at(edge), 0), []
    if "failed" not in flags:
        bounds = _bounds(column, take(there, 0)) if len(excluded[0]) else []
        fits = [column.null, take(there, 0)] if edges else [column.null]
        exact_enough = all(_spans_sources(column, fit) for fit in fits)
        exact_enough &= not edges or _is_exact(column, there)
        flags += ["inexact"] * (not (exact_enough and column.resolved))
    return Row(
        [column.coupling(intervals).tolist() for intervals in excluded],
        float(column.ends.deviance[0, 0] - column.minima.deviance.min()),
        {name: float(x[0]) for name, x in _values(column, there).items()},
        {name: float(x) for name, x in _values(column, take(column.ends, (0, 0))).items()},
        bounds,
        flags,
    )


def exact(analysis: Analysis, values: dict[str, Array]) -> tuple[Array, Validity, Any]:
    """From the solver itself: the deviance without constraints, its validity and the counts."""
    predicted = analysis.predictions(values)
    return total_deviance(analysis.counts, predicted), analysis.validity(values), predicted


def _values(column: Column, ends: Ends) -> dict[str, np.ndarray]:
    mass, coupling = column.surrogate.names
    own = {mass: column.mass + 0 * ends.position, coupling: column.coupling(ends.position)}
    return own | column.space.named(ends.values)


def _exact_deviance(column: Column, ends: Ends) -> np.ndarray:
    deviance = map_lanes(exact, column.surrogate.analysis, _values(column, ends), width=1)[0]
    return deviance + column.space.penalty(ends.values, column.space.centre)


def _is_exact(column: Column, fit: Ends) -> bool:
    both = Ends(*map(np.concatenate, zip(fit, column.floor(fit.position), strict=True)))
    error = np.diff(_exact_deviance(column, both) - both.deviance).item()
    rise = np.diff(column.at(np.arcsinh(np.sinh(fit.position) * [1 - _EXACT_SHARE, 1])).deviance[0])
    return bool(abs(error) < max(_EXACT, rise.item()))


def _spans_sources(column: Column, fit: Ends) -> bool:
    """Whether the table holds wherever this fit may go. A wall in it would keep the fit away."""
    space, analysis = column.space, column.surrogate.analysis
    ends = np.array(list(prior_ends(space).values())).reshape(-1, 2).T
    of_model = ~space.index([name for d in analysis.datasets for name in d.parameters.values()])
    moved = (np.where(np.eye(space.size)[of_model], x, fit.values) for x in ends)
    points = np.vstack([fit.values, *moved])
    values = _values(column, Ends(np.full(len(points), fit.position), points, np.zeros(0)))
    solved = map_lanes(exact, analysis, values, width=1)[2]
    for name, found in column.fits.predictions(fit.position, points).items():
        right = solved[name].signal
        events = np.maximum(right.sum(1), right[0].sum())
        if not np.all(np.abs(found.signal - right).sum(1) < _MISPLACED * events + 0.1):
            return False
    return True


def _bounds(column: Column, fit: Ends) -> list[str]:
    """The nuisances that press against an end of their range. One at 0 has nowhere to go."""
    space, step = column.space, 1e-5
    low, high = space.reach(SIGMAS)
    place = (space.working(fit.values) - low) / (high - low)
    inward = np.diag(np.where(place < 0.5, step, -step) * (high - low))
    moved = space.physical(space.working(fit.values) + np.vstack([0 * low, inward, 2 * inward]))
    deviance = column.fits.deviance(take(column.data, [0]), fit.position, moved)
    one, two = (deviance[1:] - deviance[0]).reshape(2, -1)
    slope, curvature = (2 * one - two / 2) / step, (two - 2 * one) / step**2
    real = np.where(place < 0.5, low == space.low, high == space.high)  # not a normal prior's tail
    at_end = real & (np.abs(place - 0.5) > 0.49) & (np.where(place < 0.5, *space.bounds) != 0)
    # A sharp minimum just inside the end has a slope too, within the fit's tolerance.
    pressed = at_end & (slope / 4 > _RESTS) & (slope**2 > 0.01 * curvature)
    beyond = space.physical(np.where(place < 0.5, low, high) - 1e-3 * np.diag(inward) / step)
    each = zip(space.names, pressed, beyond.tolist(), strict=True)
    return [name for name, rests, x in each if rests and _has_a_model(column, name, x)]


def _has_a_model(column: Column, name: str, value: float) -> bool:
    """Not so below the least sum of masses, or any other bound that nature sets."""
    try:
        column.surrogate.analysis.models({name: value})
    except InputError:
        return False
    return True
