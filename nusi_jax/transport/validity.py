"""How far a model is outside what the solvers assume."""

import math
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..checks import Rule, enforce, nan_unless, numbers, positive
from ..errors import InputError
from ..physics.constants import DEPTH_UNIT, RELIC_MOMENTUM
from ..physics.model import Model
from .resolved.full_width import FullWidth
from .resolved.line_shape import WIDTHS, BreitWigner, breit_wigner
from .resonances import MASSLESS
from .solver import Solver

# The error in a bin, and the momentum over mass, above which a warning is due.
TOLERANCE = 0.01
WARM = 0.1
_BIN = 0.1 * math.log(10)


class Validity(eqx.Module):
    """Estimates of what the solvers leave out. Under `vmap` each is an array.

    Attributes:
        wings: The relative error of `Narrow` in its worst bin of 0.1 dex. Near 1% it is good to
            about a factor of two; above 1 it only says that the result is wrong.
        crossed_channels: The same for the t and u channels, which both solvers leave out.
        warmth: The largest momentum over mass, today, of the targets that are taken to be at rest.
    """

    wings: Array
    crossed_channels: Array
    warmth: Array
    # Whether the solver leaves the wings out.
    narrow: bool = eqx.field(static=True, default=True)

    # Each is written so that NaN, from a bad traced model, counts as outside.
    @property
    def opaque_wings(self) -> Array:
        return ~(self.wings <= TOLERANCE)

    @property
    def needs_crossed_channels(self) -> Array:
        return ~(self.crossed_channels <= TOLERANCE)

    @property
    def warm(self) -> Array:
        return ~(self.warmth <= WARM)

    @property
    def ok(self) -> Array:
        """Whether the solver can be trusted. `FullWidth` has no trouble with opaque wings."""
        return ~((self.opaque_wings & self.narrow) | self.needs_crossed_channels | self.warm)

    def warnings(self) -> list[str]:
        """What is wrong and what to do, in words; for a batch, also in what share of it."""
        found = [
            (
                self.opaque_wings & self.narrow,
                "the resonance's wings are opaque, so the narrow solution is off in its worst bin "
                f"by {_error(self.wings)}. Use the full-width solver: FullWidth(), or "
                'solver.kind = "full_width" in an analysis file.',
            ),
            (
                self.needs_crossed_channels,
                "t- and u-channel scattering, which both solvers leave out, would move the worst "
                f"bin by {_error(self.crossed_channels)}. Quote the result as s-channel only.",
            ),
            (
                self.warm,
                "a relic state that is treated as cold is massless, or so light that its momentum "
                f"is over {WARM:.0%} of its mass, and its thermal motion would smear its "
                "resonance. Raise its mass, or leave it out of the neutrinos' `cold` states to "
                "drop its resonance.",
            ),
        ]
        return [_sentence(np.asarray(flags), text) for flags, text in found if np.any(flags)]


def _error(estimates: Array) -> str:
    worst = np.max(np.asarray(estimates), initial=0)
    size = f"about {worst:.0%}" if worst < 0.5 else "50% or more"
    return f"up to {size}" if np.size(estimates) > 1 else size


def _sentence(flags: np.ndarray, text: str) -> str:
    if flags.size > 1:
        return f"In {100 * flags.mean():.3g}% of the models, {text}"
    return text if text.startswith("t-") else text[0].upper() + text[1:]


def validity(model: Model, solver: Solver | None = None, energies: Any = None) -> Validity:
    """Estimate what `solver` leaves out for this model. It costs far less than a flux.

    Args:
        model: The model.
        solver: `Narrow()` by default. `FullWidth` also sets the convention for the width.
        energies: (low, high) in GeV, to count only what shows in that range. By default, all.
    """
    if not isinstance(model, Model):
        raise InputError(f"model must be a Model, got {type(model).__name__}.")
    if not isinstance(solver, Solver | None):
        raise InputError(f"solver must be Narrow() or FullWidth(), got {solver!r}.")
    if energies is not None:
        energies = numbers("energies", energies)
        if energies.shape != (2,):
            raise InputError(f"energies must be (low, high), got shape {energies.shape}.")
    enforce(_rules(model, energies))
    convention = solver.width if isinstance(solver, FullWidth) else "majorana"
    wings, crossed, warmth = _estimates(model, energies, convention)
    return Validity(wings, crossed, warmth, not isinstance(solver, FullWidth))


def _rules(model: Model, energies: Array | None) -> list[Rule]:
    if energies is None:
        return list(model.rules())
    ordered = Rule("energies", energies, lambda xp, x: x[0] <= x[1], "be (low, high), in order")
    return [*model.rules(), positive("energies", energies), ordered]


@partial(jax.jit, static_argnames="convention")
def _estimates(model: Model, energies: Array | None, convention: str) -> tuple[Array, ...]:
    good = nan_unless(_rules(model, energies))
    if not model.mediators or not model.neutrinos.cold:
        return (0 * good,) * 3
    cold, squares = np.array(model.neutrinos.cold), model.squared_couplings()
    lines, column = breit_wigner(model, convention), model.cosmology.column(0.0)
    near, reach, fed = _relevance(model, lines.log_energy, energies)

    # A line's wings are opaque out to this distance in ln E today.
    depth = column * lines.strength
    extent = depth * lines.width[..., None] / math.pi
    seen = (extent * jnp.minimum(near + fed, 1)[..., None]).sum((0, 1)).max()
    # The Lorentzian's integral over a bin, with a factor fitted to FullWidth.
    wings = 13 * seen * (1 + jnp.log1p(_BIN / (seen + 1e-30)) / 2)
    wings += _overlap(lines, depth, jnp.minimum(near + fed, 1), model.decay_shares().sum(2))

    # σ ~ Σ_k |g_ik|² Σ_l |g_jl|² / 16π m² at s ~ m², with a factor fitted to nuSIprop.
    per_mass = column * (math.sqrt(DEPTH_UNIT) / model.mediator_masses) ** 2
    rows = squares.sum(2)
    targets = (rows[:, cold] * jnp.minimum(reach + fed, 1)).sum(1)
    crossed = 0.75 * ((per_mass * targets)[:, None] * rows).sum(0).max() / WIDTHS[convention]

    masses = jnp.maximum(model.neutrinos.masses[cold], MASSLESS)
    absorbs = math.pi * (per_mass[:, None] * rows[:, cold]).sum(0) > TOLERANCE / 100
    warmth = jnp.where(absorbs, RELIC_MOMENTUM / masses, 0).max()
    return good * wings, good * crossed, good * warmth


def _relevance(model: Model, y: Array, energies: Array | None) -> tuple[Array, Array, Array]:
    """Bounds on what shows of each line in a range: wings, crossed channels, regeneration."""
    if energies is None:
        return jnp.ones_like(y), jnp.ones_like(y), jnp.ones_like(y)
    low, high = jnp.log(energies)
    # Neutrinos that arrive in the range had higher energies on the way.
    gap = jnp.clip(jnp.maximum(low - y, y - high - model.cosmology.horizon), 0, 40)
    near = 1 / (1 + (8 * jnp.sinh(gap / 2)) ** 2)
    # These peak a few times above the resonance, and fall as E or as ln(E)/E.
    reach = jnp.minimum((1 + gap) * jnp.exp(1 - gap), 1)

    def emitted(energy: Array) -> Array:
        return jnp.reshape(model.source.spectrum(energy), (-1, energy.size)).sum(0)

    # What a higher line absorbs comes back flat in energy, to compete with what is emitted.
    faintest = emitted(energies).min() + jnp.finfo(y.dtype).tiny
    above = emitted(jnp.exp(jnp.minimum(y, high + 23)).ravel()).reshape(y.shape)
    return near, reach, jnp.where(y > high, jnp.minimum(3 * above, faintest) / faintest, 0)


def _overlap(lines: BreitWigner, depth: Array, relevance: Array, shares: Array) -> Array:
    """The error where two mediators compete for the same neutrinos, and decay differently."""
    mediators, targets, states = depth.shape
    y, width = lines.log_energy.ravel(), lines.width.ravel()
    depth = depth.reshape(-1, states)
    extent = width * (1 + depth.max(1) / math.pi)
    touch = extent[:, None] + extent[None] + 1e-30
    close = touch / (touch + jnp.abs(y[:, None] - y[None]))
    both = jnp.minimum(depth[:, None], 1) * jnp.minimum(depth[None], 1)
    shares = shares[np.repeat(np.arange(mediators), targets)]
    unlike = jnp.abs(shares[:, None] - shares[None]).max(2)
    return (relevance.reshape(-1, 1) * close * both.max(2) * unlike).max()
