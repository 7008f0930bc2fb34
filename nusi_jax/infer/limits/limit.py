"""The limit on a coupling at each mass of its mediator."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from ...checks import whole_number
from ...transport.validity import Validity
from ..analysis.analysis import Analysis, require_float64
from ..analysis.space import Space
from ..frequentist.goodness import Goodness, goodness_of_fit
from ..runtime.batches import worst_warnings
from ..runtime.lanes import compile_ahead, map_lanes, take
from ..surrogates.surrogate import Surrogate
from .cls import BANDS
from .column import Column
from .resuming import Rows
from .settings import limit_settings
from .verdict import Row, exact, judge

COLUMNS = {
    0: "expected",
    -1: "expected_minus_1",
    1: "expected_plus_1",
    -2: "expected_minus_2",
    2: "expected_plus_2",
}


@dataclass(frozen=True)
class Limit:
    """CLs limits. Each is the coupling above which all are excluded, up to its prior's top.

    It is infinite where the top itself is not excluded, and NaN where a fit failed.

    Attributes:
        names: Of the mass and the coupling.
        observed: The limit at each of `masses`.
        expected: The same for data without a signal, by quantile in σ from −2 to 2.
        excluded: At each mass, the observed intervals of the coupling as (interval, 2). Any but
            the last, or one with a finite end, is an island.
        status: At each mass "ok", or what is wrong, joined by "+": see docs/limits.md.
        bounds: At each mass, the nuisances on whose bound the observed limit rests.
        improvement: At each mass, how far the best coupling lowers −2 ln L.
        values: The parameters of the fit at each observed limit.
        null: Those of the fit without the coupling, at the first mass, and its `goodness`.
        validity: The solver's, at each observed limit.
    """

    analysis: Analysis = field(repr=False)
    names: tuple[str, str]
    level: float
    toys: int
    masses: np.ndarray
    observed: np.ndarray
    expected: dict[int, np.ndarray]
    excluded: list[np.ndarray] = field(repr=False)
    status: list[str]
    bounds: list[list[str]] = field(repr=False)
    improvement: np.ndarray = field(repr=False)
    values: dict[str, np.ndarray] = field(repr=False)
    null: dict[str, float] = field(repr=False)
    goodness: Goodness
    validity: Validity = field(repr=False)

    @property
    def converged(self) -> bool:
        return not self._flagged("failed")

    def table(self) -> dict[str, Any]:
        """The columns of limit.csv."""
        bands = {name: self.expected[sigmas] for sigmas, name in COLUMNS.items()}
        return {"mass_GeV": self.masses, "observed": self.observed, **bands, "status": self.status}

    def warnings(self) -> list[str]:
        """What is wrong with the limit, and what to do about it."""
        bounds = ", ".join(dict.fromkeys(name for each in self.bounds for name in each))
        texts = {
            "failed": "a fit did not converge, so there is no limit. Does a bin with events expect "
            "none, or do the bounds allow an invalid model?",
            "bound": f"the limit rests on a bound of {bounds}. Widen that prior, or quote the "
            "limit with it.",
            "inexact": "the table of signals does not match the solver, so the limit may be off by "
            "3% or far more. Narrow the priors of the source and of the relics.",
            "few_toys": "too few toys reached the tail of the observed or the median limit, which "
            "then has a neighbouring curve's correction, or none. Throw more.",
            "islands": "some excluded couplings lie below allowed ones. The limit is above those "
            "islands: see `excluded`, or excluded.csv.",
        }
        found = [
            f"At {count} of {self.masses.size} masses {text}"
            for flag, text in texts.items()
            if (count := self._flagged(flag))
        ]
        if self.analysis.priors[self.names[1]].low < 0 and len(self.analysis.free("coupling")) > 1:
            found.append(f"Only positive {self.names[1]} are tested, and its sign may matter.")
        return (
            found
            + worst_warnings(self.validity, "At some of the limits")
            + self.goodness.warnings()
        )

    def _flagged(self, flag: str) -> int:
        return sum(flag in status.split("+") for status in self.status)


def limit(
    analysis: Analysis,
    masses: Any = 21,
    *,
    names: tuple[str, str] | None = None,
    level: float = 0.95,
    toys: int = 0,
    seed: int = 0,
    checkpoint: str | Path | None = None,
    progress: bool = False,
) -> Limit:
    """The CLs limit on a coupling at each mass, with all else profiled, and its expected bands.

    Args:
        analysis: Its coupling must be free. Couplings from 0 to the top of that prior are tested.
        masses: In GeV, or how many to spread over the mass's prior.
        names: The mass and the coupling. By default the first free ones.
        level: The confidence level.
        toys: Calibrate each mass with so many toys, in place of the asymptotic formulas.
        seed: Decides the toys, with or without interruptions.
        checkpoint: A file to save each mass in, and to resume from if it exists. One of another
            run is refused.
        progress: Show a progress bar.
    """
    require_float64(analysis)
    masses, names, level, toys = limit_settings(analysis, masses, names, level, toys)
    seed = whole_number("seed", seed, 0)
    surrogate = Surrogate.of(analysis, names)
    settings = {
        "names": list(names),
        "masses": masses.tolist(),
        "level": level,
        "toys": toys,
        "seed": seed,
    }
    rows = Rows(None if checkpoint is None else Path(checkpoint), analysis, settings)
    bar = tqdm(
        total=masses.size,
        initial=len(rows.done),
        desc="limit",
        unit=" masses",
        disable=not progress,
    )
    with bar:
        if len(rows.done) < masses.size:
            compile_ahead(exact, analysis, dict.fromkeys(analysis.priors, np.ones(1)), width=1)
        for k in range(len(rows.done), masses.size):
            column = Column(surrogate, float(masses[k]), level)
            rows.add(judge(column, toys, np.random.default_rng([seed, k])))
            bar.update()
    return _collected(analysis, names, level, toys, masses, rows.done)


def _collected(
    analysis: Analysis,
    names: tuple[str, str],
    level: float,
    toys: int,
    masses: np.ndarray,
    rows: list[Row],
) -> Limit:
    def upper(row: Row, curve: int) -> float:
        start, end = row.excluded[curve][-1] if row.excluded[curve] else (np.inf, np.inf)
        return np.nan if "failed" in row.flags else start if end == np.inf else np.inf

    observed, *bands = np.array([[upper(row, k) for row in rows] for k in range(len(BANDS) + 1)])
    values = {name: np.array([row.values[name] for row in rows]) for name in analysis.priors}
    points = {name: np.append(x, rows[0].null[name]) for name, x in values.items()}
    deviance, validity, predicted = map_lanes(exact, analysis, points, width=1)
    seen = np.array([bool(row.excluded[0]) for row in rows])
    validity = jax.tree.map(lambda x: np.where(seen, x[:-1], 0), validity)
    status = []
    for row, value, valid in zip(rows, observed, np.asarray(validity.ok), strict=True):
        islands = len(row.excluded[0]) > np.isfinite(value)
        flags = {
            "none": value == np.inf,
            "islands": islands and not np.isnan(value),
            "bound": row.bounds,
            "invalid": not valid,
        }
        status.append("+".join(row.flags + [k for k, x in flags.items() if x]) or "ok")
    null = rows[0].null
    space = Space({name: prior for name, prior in analysis.priors.items() if name not in names})
    pulls = space.penalty(np.array([null[name] for name in space.names]), space.centre)
    idle = analysis.free("mediator mass", "relics") if len(analysis.free("coupling")) == 1 else []
    fitted = [name for name in space.names if name not in idle]
    return Limit(
        analysis,
        names,
        level,
        toys,
        masses,
        observed,
        dict(zip(BANDS, bands, strict=True)),
        [np.reshape(row.excluded[0], (-1, 2)) for row in rows],
        status,
        [row.bounds for row in rows],
        np.array([row.improvement for row in rows]),
        values,
        null,
        goodness_of_fit(analysis, float(deviance[-1] + pulls), take(predicted, -1), fitted),
        validity,
    )
