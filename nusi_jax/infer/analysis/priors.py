"""Priors, which are also the bounds and constraints of a fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...checks import numbers
from ...errors import InputError, unknown
from ...physics.nufit import measurements


@dataclass(frozen=True)
class Prior:
    """What is known of a free parameter. Build one with the class methods.

    A fit keeps the parameter between `low` and `high`, and adds the squared pull of a normal
    prior to −2 ln L. `value` is the nominal value, for mock data and spectra: the centre of the
    prior unless it is given.
    """

    low: float
    high: float
    log: bool = False
    mean: float | None = None
    sigmas: tuple[float, float] | None = None
    value: float | None = None

    @classmethod
    def uniform(cls, low: float, high: float, *, value: float | None = None) -> Self:
        low, high = _floats(low, high)
        return cls(low, high, value=value)

    @classmethod
    def log_uniform(cls, low: float, high: float, *, value: float | None = None) -> Self:
        low, high = _floats(low, high)
        return cls(low, high, log=True, value=value)

    @classmethod
    def normal(
        cls,
        mean: float,
        sigma: float | Sequence[float],
        *,
        low: float = -math.inf,
        high: float = math.inf,
        value: float | None = None,
    ) -> Self:
        """`sigma` is one width, or the two widths (below, above) of a split normal."""
        widths = numbers("sigma", sigma)
        if widths.shape not in [(), (2,)]:
            raise InputError(f"sigma must be one width, or two as (below, above); got {sigma!r}.")
        low, high, mean, down, up = _floats(low, high, mean, *np.broadcast_to(widths, 2))
        return cls(low, high, False, mean, (down, up), value)

    @classmethod
    def log_normal(cls, median: float, sigma: float, *, value: float | None = None) -> Self:
        """A normal prior of width `sigma` on the natural logarithm."""
        median, sigma = _floats(median, sigma)
        return cls(0.0, math.inf, True, median, (sigma, sigma), value)

    @classmethod
    def nufit(cls, name: str, release: str = "6.1", ordering: str = "normal") -> Self:
        """NuFIT's measurement of an argument of `Neutrinos.nufit`, as a split normal."""
        table = measurements(release, ordering)
        if name not in table:
            raise unknown("NuFIT parameter", name, table)
        mean, up, down = table[name]
        if up is None or down is None:
            raise InputError(
                f"the errors of NuFIT {release} for the {ordering} ordering are not in the "
                f"package: use release 6.1, or give {name} a normal prior."
            )
        if name == "delta_cp":
            low, high = mean - math.pi, mean + math.pi
        else:
            low, high = (0, 1) if name.startswith("sin2") else sorted((mean / 2, mean * 2))
        return cls.normal(mean, (down, up), low=low, high=high)

    def __post_init__(self) -> None:
        if not self.low < self.high:
            raise InputError(f"a prior needs low < high, got {self.low:g} and {self.high:g}.")
        if self.mean is None:
            if not math.isfinite(self.high - self.low):
                raise InputError("a flat prior needs finite bounds.")
        elif not (self.sigmas and all(0 < sigma < math.inf for sigma in self.sigmas)):
            raise InputError(f"a prior's width must be positive and finite, got {self.sigmas}.")
        if self.log and not (self.low if self.mean is None else self.mean) > 0:
            raise InputError("a prior on a logarithm needs positive values.")
        for name in ("mean", "value"):
            x = getattr(self, name)
            if x is not None and not (self.low <= x <= self.high and math.isfinite(x)):
                raise InputError(
                    f"a prior's {name}, {x:g}, must lie between {self.low:g} and {self.high:g}."
                )

    @property
    def nominal(self) -> float:
        if self.value is not None:
            return float(self.value)
        if self.mean is not None:
            return self.mean
        return math.sqrt(self.low * self.high) if self.log else (self.low + self.high) / 2


def as_prior(name: str, given: Any) -> Prior | float:
    """A number stays one; a NumPyro distribution becomes the same `Prior`."""
    if isinstance(given, Prior):
        return given
    if not hasattr(given, "log_prob"):
        value = numbers(name, given)
        if value.ndim or not np.isfinite(value):
            raise InputError(f"{name} must be one finite number or a prior, got {given!r}.")
        return float(value)

    import numpyro.distributions as dist

    if given.shape() == ():
        if isinstance(given, dist.LogUniform):
            return Prior.log_uniform(given.low, given.high)
        if isinstance(given, dist.Uniform):
            return Prior.uniform(given.low, given.high)
        if isinstance(given, dist.Normal):
            return Prior.normal(given.loc, given.scale)
        if isinstance(given, dist.HalfNormal):
            return Prior.normal(0, given.scale, low=0)
        if isinstance(given, dist.LogNormal):
            return Prior.log_normal(math.exp(given.loc), given.scale)
        base = getattr(given, "base_dist", None)
        if "Truncated" in type(given).__name__ and isinstance(base, dist.Normal):
            bounds = {k: float(getattr(given, k)) for k in ("low", "high") if hasattr(given, k)}
            return replace(Prior.normal(base.loc, base.scale), **bounds)  # type: ignore[arg-type]
    raise InputError(
        f"the prior of {name} must be a scalar Uniform, LogUniform, Normal, HalfNormal, "
        "TruncatedNormal or LogNormal. For any other, put Analysis.log_likelihood in your own "
        "NumPyro model."
    )


def _floats(*values: Any) -> Any:
    return tuple(float(numbers("a prior's argument", value)) for value in values)
