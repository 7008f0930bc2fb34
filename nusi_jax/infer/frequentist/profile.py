"""The profile likelihood over a mediator's mass and a coupling."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.stats import chi2
from tqdm import tqdm

from ...checks import enforce, finite, increasing, numbers, whole_number
from ...errors import InputError, unknown
from ..analysis.analysis import Analysis, require_float64
from ..runtime.lanes import take
from ..search.minimize import Status
from ..search.objective import Minima, Problems, descend, lowest, polish, problems, restarts
from .fit import Fit, fit, to_fit

LEVELS = {"1sigma": float(chi2.cdf(1, 1)), "90%": 0.9, "2sigma": float(chi2.cdf(4, 1))}
STATISTIC = "q = -2 ln[L(m, g, refitted nuisances) / L(best fit)], the profile likelihood ratio"
DEGREES_OF_FREEDOM = 2


@dataclass(frozen=True)
class Profile:
    """q(m, g) = −2 ln of the profile likelihood ratio, on a grid.

    Attributes:
        names: Of the two parameters.
        q: As (mass, coupling); NaN where the fit failed.
        status: Each point's: 1 converged, 2 not finite, 3 not converged.
        values: All free parameters at each point.
        best: The global fit. `null` is the fit without interactions.
        minimum: The lowest −2 ln L found anywhere, from which `q` is counted.
    """

    names: tuple[str, str]
    masses: np.ndarray
    couplings: np.ndarray
    q: np.ndarray = field(repr=False)
    status: np.ndarray = field(repr=False)
    values: dict[str, np.ndarray] = field(repr=False)
    best: Fit
    null: Fit
    minimum: float

    @property
    def converged(self) -> bool:
        fits = self.best.converged and self.null.converged
        return fits and bool(np.all(self.status == Status.CONVERGED))

    @property
    def q_null(self) -> float:
        """q without interactions. It has no χ² law, as the mass is then undefined: see `toys`."""
        return self.null.deviance - self.minimum

    def threshold(self, level: float = 0.9) -> float:
        """The q that bounds a confidence region by Wilks' theorem, for 2 degrees of freedom."""
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.9; got {level}.")
        return float(chi2.ppf(level, DEGREES_OF_FREEDOM))

    def limit(self, level: float = 0.9) -> np.ndarray:
        """At each mass, the coupling where q first rises through `threshold`; else NaN."""
        return first_rise(self.couplings, self.q, self.threshold(level))


def profile(
    analysis: Analysis,
    masses: Any = 40,
    couplings: Any = 40,
    *,
    names: tuple[str, str] | None = None,
    starts: int = 3,
    progress: bool = False,
) -> Profile:
    """Refit all other parameters at each (mass, coupling).

    Args:
        analysis: With observed counts, or Asimov ones from `Analysis.mock` for a forecast.
        masses: The grid in GeV, or a number of points across the prior. `couplings` likewise.
        names: The two parameters. By default, the first free mediator mass and coupling.
        starts: At each point, where another fitted mass or coupling can make a second minimum.
        progress: Show a progress bar.
    """
    require_float64(analysis)
    names = names or plane(analysis)
    axes = [_axis(analysis, name, x) for name, x in zip(names, (masses, couplings), strict=True)]
    space = analysis.space
    null = fit(analysis.without_interactions(), starts=8, intervals=False)
    best = fit(analysis, intervals=False)

    base = np.array([(analysis.nominal | null.values)[name] for name in space.names])
    tries = restarts(analysis, base, whole_number("starts", starts, 1), held=names)
    todo = on_grid(problems(analysis, 1), analysis, names, *axes)
    with tqdm(total=len(todo.held) * len(tries), desc="profile", disable=not progress) as bar:
        found = lowest(descend(analysis, todo, tries, progress=bar.update))
    shape = (axes[0].size, axes[1].size)
    found = polish(analysis, todo, found, shape, axes=[0, 1])
    good = found.status == Status.CONVERGED
    deviance = np.where(good, found.deviance, np.nan)
    if good.any() and not best.deviance <= np.nanmin(deviance) + 1e-6:
        best = _refit(analysis, best, take(found, np.nanargmin(deviance)))
    minimum = float(np.nanmin(np.append(deviance, [best.deviance, null.deviance])))

    values = space.named(found.values.reshape(*shape, -1))
    q, status = (deviance - minimum).reshape(shape), found.status.reshape(shape)
    return Profile(names, axes[0], axes[1], q, status, values, best, null, minimum)


def plane(analysis: Analysis) -> tuple[str, str]:
    """The first free mediator mass and the first free coupling."""
    masses, couplings = analysis.free("mediator mass"), analysis.free("coupling")
    if not masses or not couplings:
        raise InputError("a mediator's mass and one of its couplings must be free: give priors.")
    return masses[0], couplings[0]


def on_grid(
    data: Problems, analysis: Analysis, names: tuple[str, str], masses: Any, couplings: Any
) -> Problems:
    """Each of `data` held at each grid point, flattened from (data, mass, coupling)."""
    index, *points = np.meshgrid(np.arange(len(data.held)), masses, couplings, indexing="ij")
    todo = take(data, index.ravel())
    for name, values in zip(names, points, strict=True):
        todo.held[:, analysis.space.names.index(name)] = values.ravel()
    return todo


def first_rise(couplings: np.ndarray, q: np.ndarray, threshold: Any) -> np.ndarray:
    """Where `q` first rises through `threshold` along its last axis, or NaN."""
    excess = np.sqrt(np.maximum(q, 0)) - np.sqrt(threshold)
    rises = (excess[..., :-1] < 0) & (excess[..., 1:] >= 0)
    i = rises.argmax(-1)
    below, above = (np.take_along_axis(excess, i[..., None] + k, -1)[..., 0] for k in (0, 1))
    # A failed point before the crossing may hide an earlier one.
    known = rises.any(-1) & ~(np.isnan(q) & (np.arange(q.shape[-1]) < i[..., None])).any(-1)
    with np.errstate(all="ignore"):
        t, low, high = below / (below - above), couplings[i], couplings[i + 1]
        crossing = np.where(low > 0, low * (high / low) ** t, low + t * (high - low))
    return np.where(known, crossing, np.nan)


def _axis(analysis: Analysis, name: str, given: Any) -> np.ndarray:
    if name not in analysis.priors:
        raise unknown("free parameter", name, analysis.priors)
    if np.ndim(given) == 0:
        prior, count = analysis.priors[name], whole_number(f"the number of {name} points", given, 2)
        if prior.mean is not None:
            raise InputError(f"{name} has a normal prior, so give its grid as an array.")
        return (np.geomspace if prior.log else np.linspace)(prior.low, prior.high, count)
    axis = numbers(f"the grid of {name}", given)
    if axis.ndim != 1 or axis.size < 2:
        raise InputError(f"the grid of {name} must list two or more values.")
    enforce([finite(f"the grid of {name}", axis), increasing(f"the grid of {name}", axis)])
    return axis


def _refit(analysis: Analysis, best: Fit, point: Minima) -> Fit:
    """The global fit again, from a grid point that lies below it."""
    end = take(lowest(descend(analysis, problems(analysis, 1), point.values[None])), 0)
    lower = end.deviance < np.nan_to_num(best.deviance, nan=np.inf)
    return to_fit(analysis, end) if lower else best
