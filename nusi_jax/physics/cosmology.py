"""The expanding universe, and how the density of sources evolves in it."""

import math
from collections.abc import Iterator
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..checks import (
    Checked,
    Numbers,
    Rule,
    finite,
    namespace,
    not_negative,
    positive,
    preset,
    scalar_field,
    switch,
)
from ..errors import InputError
from ..units import eV, km
from .constants import SPEED_OF_LIGHT


class Cosmology(Checked):
    """A flat ΛCDM universe with a relic neutrino background.

    Args:
        h0: Hubble constant in km/s/Mpc.
        omega_m: Matter fraction today.
        relic_density: Relic neutrinos of each mass state today, per cm³.
        max_redshift: Where the sources end. It sizes the solvers' grids, so it is never traced.
        relic_temperature: Today, in GeV: `1.95 * units.K`. The relics then have Fermi–Dirac
            momenta, and may be massless. By default they are at rest.
    """

    h0: Numbers = scalar_field("h0", default=67.36)
    omega_m: Numbers = scalar_field("omega_m", default=0.3153)
    relic_density: Numbers = scalar_field("relic_density", default=56.0)
    max_redshift: float = eqx.field(static=True, default=5.0)
    relic_temperature: Numbers = scalar_field("relic_temperature", default=None, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.max_redshift, int | float) or not 0 < self.max_redshift <= 100:
            raise InputError(
                f"max_redshift must be a plain number in (0, 100], got {self.max_redshift!r}."
            )

    def rules(self) -> Iterator[Rule]:
        yield positive("h0", self.h0)
        yield Rule("h0", self.h0, lambda xp, x: x > 2, "be in km/s/Mpc: 67.36, not 0.6736")
        yield Rule("omega_m", self.omega_m, lambda xp, x: (x >= 0) & (x <= 1), "lie in [0, 1]")
        yield not_negative("relic_density", self.relic_density)
        if (temperature := self.relic_temperature) is not None:
            yield not_negative("relic_temperature", temperature)
            in_gev = "be below 1 eV, in GeV: write 1.95 * K, with K from nusi_jax.units"
            yield Rule("relic_temperature", temperature, lambda xp, x: x < eV, in_gev)

    @property
    def horizon(self) -> float:
        """ln(1 + z) of the farthest source."""
        return math.log1p(self.max_redshift)

    def hubble(self, redshift: ArrayLike) -> Array:
        """H(z) in km/s/Mpc."""
        return self.h0 * jnp.sqrt(self.omega_m * (1 + redshift) ** 3 + 1 - self.omega_m)

    def distance(self, redshift: ArrayLike) -> Array:
        """The comoving distance in Mpc."""
        t, weights = np.polynomial.legendre.leggauss(24)
        u = jnp.log1p(redshift)
        stretch = jnp.exp(u * (t + 1) / 2)
        return SPEED_OF_LIGHT / km * u / 2 * (stretch / self.hubble(stretch - 1)) @ weights

    @property
    def counted_density(self) -> Array:
        """`relic_density`, but never 0: the dark matter's is counted in units of it."""
        return self.relic_density + 1e-20

    def column(self, redshift: ArrayLike) -> Array:
        """n (1+z)³/H(z), the targets met per unit of ln(1+z), in 1/cm³ over km/s/Mpc."""
        return self.counted_density * (1 + redshift) ** 3 / self.hubble(redshift)


class StarFormation(Checked):
    """The star-formation rate in M☉/yr/Mpc³: three smoothly joined powers of 1 + z.

    The slopes are `alpha` up to `z1`, `beta` up to `z2` and `gamma` beyond, and `eta` sets how
    sharp the joins are. `lower`, `fiducial` and `upper` are the fits of Horiuchi, Beacom and
    Dwek, arXiv:0812.3157.
    """

    rate: Numbers = scalar_field("rate")
    alpha: Numbers = scalar_field("alpha")
    beta: Numbers = scalar_field("beta")
    gamma: Numbers = scalar_field("gamma")
    z1: Numbers = scalar_field("z1", default=1.0)
    z2: Numbers = scalar_field("z2", default=4.0)
    eta: Numbers = scalar_field("eta", default=-10.0)

    @classmethod
    def lower(cls) -> Self:
        return preset(cls, 0.0142, 3.2, -0.5, -4.5)

    @classmethod
    def fiducial(cls) -> Self:
        return preset(cls, 0.0178, 3.4, -0.3, -3.5)

    @classmethod
    def upper(cls) -> Self:
        return preset(cls, 0.0213, 3.6, -0.1, -2.5)

    def rules(self) -> Iterator[Rule]:
        for name in ("rate", "z1", "z2"):
            yield positive(name, getattr(self, name))
        for name in ("alpha", "beta", "gamma"):
            yield finite(name, getattr(self, name))
        yield Rule("eta", self.eta, lambda xp, x: (x < 0) & (x > -xp.inf), "be negative")

    def __call__(self, redshift: ArrayLike) -> Array:
        # In logarithms: the fit's own constants, such as 2^37 to the power 10, overflow.
        u = namespace(redshift).log1p(redshift)
        u1, u2 = jnp.log1p(jnp.stack([self.z1, self.z2]))
        first = self.alpha * u
        second = self.alpha * u1 + self.beta * (u - u1)
        third = second + (self.gamma - self.beta) * (u - u2)
        least = jax.lax.stop_gradient(jnp.minimum(first, jnp.minimum(second, third)))
        joined = sum(jnp.exp(self.eta * (slope - least)) for slope in (first, second, third))
        return self.rate * jnp.exp(least + jnp.log(joined) / self.eta)


class AtRedshift(Checked):
    """One source, in place of an evolution.

    A source's `norm` is then a point source's, as IceCube quotes it: per flavor, ν + ν̄, in
    1/(GeV cm² s) and not per sr. An absolute spectrum gives the fluence of one burst.

    Args:
        redshift: The source's.
        scattered: Count the neutrinos that have scattered too. They still point back, but are
            late: turn this off for a time window shorter than that delay (docs/models.md).
    """

    redshift: Numbers = scalar_field("redshift")
    scattered: bool = eqx.field(static=True, default=True, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        switch("scattered", self.scattered)
        yield not_negative("redshift", self.redshift)
        yield Rule("redshift", self.redshift, lambda xp, x: x <= 100, "be at most 100")
