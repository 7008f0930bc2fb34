"""Neutrino masses and mixing, and which relic states are targets."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Inexact

from ..checks import Checked, Rule, enforce, leaf, namespace, numbers, switch
from ..errors import InputError, unknown
from .masses import mass_rules, mass_spectrum
from .mixing import active_mixing, add_sterile, squared
from .nufit import PARAMETERS, measurements

_OPTIONS = ("lightest", "mass_sum", "cold", "dirac")
_ANGLES = ("sin2_theta12", "sin2_theta13", "sin2_theta23", "delta_cp")


class Neutrinos(Checked):
    """Any number of neutrino states.

    Args:
        masses: One for each state, in GeV.
        mixing: The unitary matrix U[flavor, state]. Flavors are e, μ, τ, then sterile ones.
        cold: Indices, from 0, of the relic states that act as targets. All by default. They are
            at rest, unless the cosmology has a `relic_temperature`.
        dirac: Dirac neutrinos, in place of Majorana ones. Each state then has a right-handed
            partner, which the solvers carry along and no detector sees.
    """

    masses: Float[Array, " state"]
    mixing: Inexact[Array, "flavor state"]
    cold: tuple[int, ...] = eqx.field(static=True)
    dirac: bool = eqx.field(static=True)

    def __init__(
        self, masses: Any, mixing: Any, cold: Sequence[int] | None = None, *, dirac: bool = False
    ) -> None:
        self.dirac = switch("dirac", dirac)
        self.masses = leaf("masses", masses)
        self.mixing = leaf("mixing", mixing, complex_ok=True)
        if self.masses.ndim != 1 or not self.masses.size:
            raise InputError(f"masses must list one mass a state, got shape {self.masses.shape}.")
        states = range(self.masses.size)
        chosen = list(states) if cold is None else np.atleast_1d(cold).tolist()
        if any(type(k) is not int or k not in states for k in chosen):
            raise InputError(f"cold must list state indices from 0 to {states[-1]}, got {cold!r}.")
        self.cold = tuple(sorted(set(chosen)))

    @classmethod
    def nufit(
        cls,
        release: str = "6.1",
        ordering: str = "normal",
        *,
        lightest: ArrayLike | None = None,
        mass_sum: ArrayLike | None = None,
        cold: Sequence[int] | None = None,
        dirac: bool = False,
        **changes: ArrayLike,
    ) -> Self:
        """Three states at NuFIT's best fit, with masses from the `lightest` or the `mass_sum`.

        `changes` replace any of sin2_theta12, sin2_theta13, sin2_theta23, delta_cp (radians),
        dm2_21 and dm2_3l (GeV²).
        """
        values: dict[str, Any] = {k: m.value for k, m in measurements(release, ordering).items()}
        for name, value in changes.items():
            if name not in PARAMETERS:
                raise unknown("argument", name, (*PARAMETERS, *_OPTIONS))
            values[name] = numbers(name, value)
        angles = tuple(values[name] for name in _ANGLES)
        if all(type(x) in (float, np.ndarray) and not np.ndim(x) for x in angles):
            mixing = _remembered_mixing(*map(float, angles))
        else:
            mixing = _mixing(*angles)
        masses = mass_spectrum(ordering, values["dm2_21"], values["dm2_3l"], lightest, mass_sum)
        return cls(masses, mixing, cold, dirac=dirac)

    def with_sterile(
        self,
        mass: ArrayLike,
        *,
        theta14: ArrayLike = 0.0,
        theta24: ArrayLike = 0.0,
        theta34: ArrayLike = 0.0,
        delta14: ArrayLike = 0.0,
        delta34: ArrayLike = 0.0,
    ) -> "Neutrinos":
        """These three states and a fourth, cold one. Angles are in radians."""
        if self.states != 3:
            raise InputError(f"with_sterile extends three states, and there are {self.states}.")
        xp = namespace(self.masses, mass)
        masses = xp.append(xp.asarray(self.masses), numbers("mass", mass))
        mixing = add_sterile(self.mixing, theta14, theta24, theta34, delta14, delta34)
        return Neutrinos(masses, mixing, (*self.cold, 3), dirac=self.dirac)

    @property
    def states(self) -> int:
        return self.masses.shape[-1]

    @property
    def partners(self) -> int:
        """How many right-handed states follow the visible ones in the solvers' arrays."""
        return self.states if self.dirac else 0

    def on_targets(self, values: Array, axis: int) -> Array:
        """`values`, with an axis over all states and partners reduced to the cold relics."""
        if self.dirac:  # seen along the beam, a slow relic has either chirality with equal odds
            left, right = jnp.split(values, 2, axis)
            values = (left + right) / 2
        return self.of_cold(values, axis)

    def of_cold(self, values: Array, axis: int = 0) -> Array:
        """The entries of the cold states."""
        every = len(self.cold) == self.states  # then no gather is needed
        return values if every else jnp.take(values, np.array(self.cold), axis)

    @property
    def flavor_content(self) -> Float[Array, "flavor state"]:
        """|U|²."""
        return squared(self.mixing)

    def rules(self) -> Iterator[Rule]:
        n = self.states
        if np.shape(self.mixing) != (n, n):
            raise InputError(
                f"mixing must have shape ({n}, {n}) for {n} masses, got {np.shape(self.mixing)}."
            )
        yield from mass_rules("masses", self.masses)
        yield Rule(
            "mixing",
            self.mixing,
            lambda xp, u: squared((u[:, None] * u[None].conj()).sum(-1) - xp.eye(n)) < 1e-10,
            "be unitary to 1e-5: build it with mixing_matrix or Neutrinos.nufit",
        )


def _mixing(*values: Any) -> Any:
    """From the values of `_ANGLES`."""
    theta12, theta13, theta23 = map(_angle, _ANGLES, values[:3])
    return active_mixing(theta12, theta13, theta23, values[3])


# A loop over models seldom changes them.
_remembered_mixing = lru_cache(16)(_mixing)


def _angle(name: str, square: Any) -> Any:
    enforce([Rule(name, square, lambda xp, x: (x >= 0) & (x <= 1), "lie in [0, 1]")])
    xp = namespace(square)
    return xp.arcsin(xp.sqrt(square))
