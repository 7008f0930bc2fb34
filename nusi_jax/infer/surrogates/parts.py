"""A source as a sum of smooth parts in ln E, so that one solve serves any of its spectra."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ...checks import Numbers, namespace, scalar_field
from ...detectors.response import Response
from ...physics.model import Model
from ...physics.sources import NormedSource
from ...transport.emission import emission_of
from ...transport.fluxes import flavor_flux
from ...transport.grid import redshift_grid
from ...transport.solver import Solver

PARTS = 25
# The parts reach this far in ln E above a detector's range. The last one goes on from there.
_ABOVE = math.log(1e5)
# The share of the knots that crowd where the events are.
_CROWDED = 0.55
_SAMPLES, _CELLS = 3 * (PARTS - 3) + 1, 12


@dataclass(frozen=True)
class Parts:
    """Cubic B-splines from `low` to `high` in ln E, which add up to 1 everywhere."""

    low: float
    high: float
    centre: float
    width: float
    # How much harder than the reference a spectrum may be, far above the events.
    tilt: float = 0.0

    @classmethod
    def around(cls, response: Response) -> Self:
        """With their knots closest where the detector sees most of a spectrum of E^(−2.5)."""
        x = np.log(np.asarray(response.edges))
        middles = (x[1:] + x[:-1]) / 2
        events = np.asarray(response.matrix).sum((0, 2)) * np.diff(x) * np.exp(-1.5 * middles)
        centre = np.average(middles, weights=events)
        width = np.average((middles - centre) ** 2, weights=events) ** 0.5
        return cls(
            float(x[0]), float(x[-1]) + _ABOVE, float(centre) + 0.5, 0.7 * float(width) + 0.1
        )

    def splines(self, x: Any, part: Any) -> Any:
        xp = namespace(x, part)
        t = xp.abs(self._knot(x) - (part - 1))
        return (xp.maximum(2 - t, 0) ** 3 - 4 * xp.maximum(1 - t, 0) ** 3) / 6

    def hardening(self, x: Any) -> Any:
        """A factor on the reference, so that no ratio to it grows without end.

        A cascade brings down energy from far above the last knot.
        """
        return 1 + namespace(x).exp(self.tilt * (x - self.centre - 2 * self.width))

    @cached_property
    def samples(self) -> np.ndarray:
        x = np.linspace(self.low, self.high, 1000)
        return np.interp(np.linspace(0, PARTS - 3, _SAMPLES), self._knot(x), x)

    def fit(self) -> Float[np.ndarray, "part sample"]:
        """From a spectrum's ratio to the reference, to the weight of each part.

        Each is fitted nearby alone: the ratio spans decades, and a whole fit would ring.
        """
        splines = self.splines(self.samples[:, None], np.arange(PARTS)[None])
        knots, fit = self._knot(self.samples), np.zeros((PARTS, _SAMPLES))
        for k in range(PARTS):
            near = np.abs(knots - np.clip(k - 1, 2, PARTS - 5)) < 2.1
            fit[k, near] = np.linalg.pinv(splines[near], 1e-4)[k]
        return fit

    def signals(self, model: Model, response: Response, solver: Solver, part: Array) -> Array:
        """The counts of `model`'s source, hardened, times 1 + this part."""
        old = model.source

        def emits(energy: Array) -> Array:
            x = jnp.log(energy)
            return emitted(model, energy) * (self.hardening(x) * (1 + self.splines(x, part)))

        source = _Raised(
            norm=1.0,
            emits=emits,
            evolution=old.evolution,
            flavor_ratio=old.flavor_ratio,
            frame=getattr(old, "frame", "source"),
        )
        raised = Model(model.neutrinos, model.mediators, source, model.cosmology)
        # Not through `binned_flux`, whose own compiled program would capture `part`.
        return response.signal(flavor_flux(raised, response.edges, solver, binned=True))

    def spectrum(self, model: Model) -> Float[Array, " sample"]:
        """What `fit` takes the ratio of."""
        return emitted(model, jnp.exp(self.samples)).reshape(-1, _SAMPLES).sum(0)

    def _knot(self, x: Any) -> Any:
        """The count of knots below ln E = x."""
        xp = namespace(x)

        def crowd(x: Any) -> Any:
            return xp.tanh((x - self.centre) / (2 * self.width))

        x = xp.clip(x, self.low, self.high)
        even = (x - self.low) / (self.high - self.low)
        crowded = (crowd(x) - crowd(self.low)) / (crowd(self.high) - crowd(self.low))
        return (PARTS - 3) * (even + _CROWDED * (crowded - even))


class _Raised(NormedSource):
    """A source with its amplitude in its spectrum. A part alone would have zeros in its flux."""

    norm: Numbers = scalar_field("norm")
    emits: Callable[[Array], Array] = eqx.field(static=True, kw_only=True)

    def spectrum(self, energy: Array) -> Array:
        return self.emits(energy)

    def amplitude(self, free_flux: Callable[[Array], Array]) -> Array:
        return self.norm


def unraised(signals: np.ndarray) -> np.ndarray:
    """The counts of each part alone, from `Parts.signals` of each and of one past the last."""
    return signals[..., :-1, :] - signals[..., -1:, :]


def emitted(model: Model, energy: Array) -> Array:
    """The source's spectrum, times its amplitude."""
    emission = emission_of(model, redshift_grid(model.cosmology.horizon, _CELLS))
    return emission.amplitude * jnp.asarray(model.source.spectrum(energy))
