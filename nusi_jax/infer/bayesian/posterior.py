"""Draws from a posterior, with what is needed to judge and to publish them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr
from scipy.stats import norm

from ...checks import switch, whole_number
from ...errors import InputError, unknown
from ...transport.validity import FLAGS, Validity
from ..analysis.analysis import Analysis, plane
from ..runtime.versions import Versions
from .datatree import arviz_tree
from .diagnostics import bulk_ess, r_hat
from .limit import upper_limit

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENCES = 0.005


class Evidence(NamedTuple):
    """ln Z, and ln of the Bayes factor against no interaction, with their standard errors."""

    log_evidence: float
    log_evidence_error: float
    log_bayes_factor: float
    log_bayes_factor_error: float


@dataclass(frozen=True)
class Posterior:
    """The result of `sample`. Arrays are (chain, draw, ...); for SMC a chain is one population.

    Attributes:
        draws: Each free parameter's.
        expected: Each data set's expected counts at each draw. `predicted` are Poisson counts.
        validity: The `Validity` of each draw.
        statistics: The sampler's records, such as `diverging`.
        evidence: From SMC; None for NUTS.
        version_history: Each set of package versions that drew a part of it, oldest first.
        log_likelihood: Each data set's ln L in each bin, at each draw.
    """

    analysis: Analysis = field(repr=False)
    method: str
    draws: dict[str, np.ndarray] = field(repr=False)
    expected: dict[str, np.ndarray] = field(repr=False)
    predicted: dict[str, np.ndarray] = field(repr=False)
    validity: Validity = field(repr=False)
    statistics: dict[str, np.ndarray] = field(repr=False)
    evidence: Evidence | None = None
    seed: int = 0
    version_history: Sequence[Versions] = field(default=(), repr=False)
    _guide: Analysis | None = field(default=None, repr=False)
    log_likelihood: dict[str, np.ndarray] = field(default_factory=dict, repr=False)

    @cached_property
    def summary(self) -> dict[str, dict[str, float]]:
        """Each parameter's median `value`, 68% `lower` and `upper`, `r_hat` and `ess_bulk`."""
        table = {}
        for name, x in self.draws.items():
            value, lower, upper = np.quantile(x, norm.cdf([0, -1, 1])).tolist()
            table[name] = {"value": value, "lower": lower, "upper": upper}
            table[name] |= {"r_hat": r_hat(x), "ess_bulk": bulk_ess(x)}
        return table

    @property
    def divergences(self) -> int:
        return int(np.sum(self.statistics.get("diverging", 0)))

    @property
    def outside_validity(self) -> dict[str, float]:
        """The share of the draws that break each of the solvers' assumptions."""
        return {flag: float(np.mean(getattr(self.validity, flag))) for flag in FLAGS}

    @property
    def converged(self) -> bool:
        return not self._faults()

    def warnings(self) -> list[str]:
        """What is wrong with the sampling or the physics, and what to do about it."""
        return self._faults() + jax.tree.map(np.ravel, self.validity).warnings()

    def upper_limit(
        self, level: float = 0.95, bins: int = 12, names: tuple[str, str] | None = None
    ) -> dict[str, np.ndarray]:
        """The credible upper limit on a coupling, in bins of a mediator's mass.

        Each bin is sampled anew, until its limit is precise. For a coupling that can be negative
        the limit is on |g|.

        Columns: `mass_low`, `mass_high`; `limit`; `limit_error`, two of its Monte Carlo standard
        errors; `valid`, 0 where it lies outside the solver's range; `draws`, the posterior's in
        the bin; and `prior_limit`, what the prior alone gives. A limit near that one is not from
        the data.
        """
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level}.")
        mass, coupling = names or plane(self.analysis)
        for name in {mass, coupling} - self.draws.keys():
            raise unknown("free parameter", name, self.draws)
        if mass == coupling:
            raise InputError(f"names must be two different parameters, got {names!r}.")
        draws = np.stack([self.draws[name].ravel() for name in self.analysis.priors], axis=1)
        bins = whole_number("bins", bins, 1)
        return upper_limit(
            self.analysis, draws, (mass, coupling), level, bins, self.seed, self._guide
        )

    def to_datatree(self, *, log_likelihood: bool = False) -> xr.DataTree:
        """In ArviZ's layout. Write it with `.to_netcdf(path, engine="h5netcdf")`.

        `log_likelihood` adds the group of that name, which `arviz.loo` needs.
        """
        by_draw = {
            "sample_stats": self.statistics | {"valid": np.asarray(self.validity.ok)},
            "posterior_predictive": self.predicted,
        }
        if switch("log_likelihood", log_likelihood):
            by_draw["log_likelihood"] = self.log_likelihood
        tree = arviz_tree(self.analysis, self.draws, by_draw)
        tree.attrs["version_history"] = json.dumps(list(self.version_history))
        return tree

    def _faults(self) -> list[str]:
        faults = []
        apart = [name for name, row in self.summary.items() if not row["r_hat"] < MAX_R_HAT]
        few = [name for name, row in self.summary.items() if not row["ess_bulk"] > MIN_ESS]
        if apart:
            cure = (
                'They may sit in different modes: use method "smc", which weighs the modes, or '
                "draw longer chains."
                if self.method == "nuts"
                else "Raise draws, the number of particles."
            )
            faults.append(
                f"The chains disagree on {', '.join(apart)} (R-hat ≥ {MAX_R_HAT}). {cure}"
            )
        if few:
            faults.append(f"{', '.join(few)}: under {MIN_ESS} effective draws. Raise draws.")
        if (share := self.divergences / self.statistics["lp"].size) >= MAX_DIVERGENCES:
            faults.append(
                f"{share:.1%} of the steps diverged, so the posterior may be biased. Raise "
                'target_accept to 0.95, or use method "smc".'
            )
        if not np.all(self.statistics.get("finished", True)):
            faults.append("Tempering stalled before it reached the posterior. Narrow the priors.")
        return faults
