"""How far a model is outside what the solvers assume."""

from functools import partial, reduce
from operator import or_
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from ..checks import Rule, enforce, nan_unless, numbers, positive
from ..errors import InputError
from ..physics.model import Model
from .estimates import DarkEstimates, Estimates
from .narrow.solver import Narrow, beyond_closed_form
from .resolved.full_width import FullWidth
from .resolved.solver import FREE_CELLS, Resolved
from .resolved.tree_level import TreeLevel
from .sharpness import sharpness
from .solver import Solver, require_solver

# The error in a bin, and the momentum over mass, above which a warning is due.
TOLERANCE = 0.01
WARM = 0.1
_NUMBERS = ("wings", "crossed_channels", "warmth", "pairs", "overlap", "loops")
FLAGS = (
    "opaque_wings",
    "needs_crossed_channels",
    "warm",
    "needs_pairs",
    "overlapping",
    "too_strong",
    "sharp_source",
)

# For each flag, from the gravest: the cheapest solver that it does not concern, and its name.
_CURES: dict[str, tuple[Solver, str]] = {
    "needs_pairs": (
        TreeLevel(),
        'TreeLevel(), or solver.kind = "tree_level" with pairs = true in an analysis file',
    ),
    "needs_crossed_channels": (
        TreeLevel(pairs=False),
        'TreeLevel(pairs=False), or solver.kind = "tree_level" with pairs = false in an analysis '
        "file",
    ),
    "opaque_wings": (FullWidth(), 'FullWidth(), or solver.kind = "full_width" in an analysis file'),
    "none": (Narrow(), 'Narrow(), or solver.kind = "narrow" in an analysis file'),
}
_NO_CURE = "No solver has that for this model: lower the couplings, or quote the result without it."


class Validity(eqx.Module):
    """Estimates of what the solvers leave out. Under `vmap` each is an array.

    The numbers and their flags describe the model. `ok` and `warnings` count those that concern
    the solver.

    Attributes:
        wings: The relative error of `Narrow` in its worst bin of 0.1 dex. Near 1% it is good to
            about a factor of two; above 1 it only says that the result is wrong.
        crossed_channels: The same for all that `TreeLevel` adds to `FullWidth`: the t and u
            channels, interference, and pairs of mediators.
        warmth: The largest momentum over mass, today, of the targets that are taken to be at rest.
            For one source it is divided by the width of a dip in ln E, if that is under 1.
        pairs: The part of `crossed_channels` that `TreeLevel(pairs=False)` leaves out too.
        overlap: The error of `TreeLevel` where two mediators' lines overlap and mix.
        loops: Σ|g|²/16π, the relative size of the corrections to the tree level.
        sharpness: The error from a line or a step in the source, on the solver's grid.
    """

    wings: Array
    crossed_channels: Array
    warmth: Array
    # Whether the solver leaves the wings out.
    narrow: bool = eqx.field(static=True, default=True)
    pairs: Array = eqx.field(default_factory=np.float64, kw_only=True)
    overlap: Array = eqx.field(default_factory=np.float64, kw_only=True)
    loops: Array = eqx.field(default_factory=np.float64, kw_only=True)
    sharpness: Array = eqx.field(default_factory=np.float64, kw_only=True)
    # The solver, if it is a `TreeLevel`.
    tree_level: TreeLevel | None = eqx.field(static=True, default=None, kw_only=True)
    # The flags whose cure is a solver that does not take the model.
    refused: tuple[str, ...] = eqx.field(static=True, default=(), kw_only=True)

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
    def needs_pairs(self) -> Array:
        return ~(self.pairs <= TOLERANCE)

    @property
    def overlapping(self) -> Array:
        return ~(self.overlap <= TOLERANCE)

    @property
    def too_strong(self) -> Array:
        return ~(self.loops <= TOLERANCE)

    @property
    def sharp_source(self) -> Array:
        return ~(self.sharpness <= TOLERANCE)

    @property
    def ok(self) -> Array:
        """Whether the solver can be trusted."""
        return ~reduce(or_, self._faults().values())

    def warnings(self) -> list[str]:
        """What is wrong and what to do, in words; for a batch, also in what share of it."""
        cheapest = self._cheapest()
        cure = f"Use {cheapest}." if cheapest else _NO_CURE
        texts = {
            "opaque_wings": "the resonance's wings are opaque, so the narrow solution is off in "
            f"its worst bin by {_error(self.wings)}. {cure}",
            "needs_crossed_channels": "t- and u-channel scattering, interference and pairs of "
            "mediators, which this solver leaves out, may move the worst bin by "
            f"{_error(self.crossed_channels)}. {cure}",
            "needs_pairs": "pairs of mediators, which this solver leaves out, may move the "
            f"worst bin by {_error(self.pairs)}. {cure}",
            "overlapping": "two mediators that share decays lie within a few widths of each other. "
            "They mix, which TreeLevel leaves out, so its lines are off by "
            f"{_error(self.overlap)}. Move their masses apart; at equal masses, give the "
            "combinations of them that have Re tr(g_a g_b†) = 0."
            + (
                f" Or use {cheapest}."
                if cheapest and not np.any(self.needs_crossed_channels)
                else ""
            ),
            "warm": "a relic state that is treated as cold is massless, or so light that its "
            f"momentum is over {WARM:.0%} of its mass, or far less for the narrow dips of a nearby "
            "source, and its thermal motion would smear its resonance. Give the cosmology a "
            "relic_temperature of 1.95 K (not with Dirac neutrinos), raise its mass, or leave it "
            "out of the neutrinos' `cold` states to drop its resonance.",
            "too_strong": "the couplings are too large for tree level: loops, which no solver has, "
            f"would change the cross sections by {_error(self.loops)}. Keep Σ|g|² below "
            f"{16 * np.pi * TOLERANCE:.1f}, or quote the result as tree level only.",
            "sharp_source": "the source's spectrum has a line or a step, such as the end of a "
            "table, that is too sharp for the solver's grid: the flux is off in its worst bin by "
            f"{_error(self.sharpness)}. Use Narrow(redshift_cells=400), or solver.redshift_cells = "
            '400 with kind = "narrow" in an analysis file, and raise that until this warning goes; '
            "or smooth the spectrum.",
        }
        faults = {name: np.asarray(flags) for name, flags in self._faults().items()}
        return [_sentence(flags, texts[name]) for name, flags in faults.items() if flags.any()]

    def _faults(self) -> dict[str, Array]:
        """The flags that concern the solver."""
        if self.tree_level is None:
            own = ["opaque_wings"] * self.narrow + ["needs_crossed_channels"]
        else:
            own = ["needs_pairs"] * (not self.tree_level.pairs) + ["overlapping"]
        return {name: getattr(self, name) for name in (*own, "warm", "too_strong", "sharp_source")}

    def _cheapest(self) -> str | None:
        """The solver with all the channels that any of the models needs, if it takes them."""
        flag = next(k for k in _CURES if k == "none" or np.any(getattr(self, k)))
        if flag not in self.refused:
            return _CURES[flag][1]
        # Without pairs it is still the best there is.
        lesser = "needs_crossed_channels"
        if flag == "needs_pairs" and lesser not in self.refused and self.tree_level is None:
            return _CURES[lesser][1]
        return None


def _error(estimates: Array) -> str:
    worst = np.max(np.asarray(estimates), initial=0)
    size = f"about {worst:.0%}" if worst < 0.5 else "50% or more"
    return f"up to {size}" if np.size(estimates) > 1 else size


def _sentence(flags: np.ndarray, text: str) -> str:
    if flags.size > 1:
        return f"In {100 * flags.mean():.3g}% of the models, {text}"
    return text if text.startswith("t-") else text[0].upper() + text[1:]


def validity(model: Model, solver: Solver | None = None, energies: Any = None) -> Validity:
    """Estimate what `solver` leaves out for this model.

    Args:
        model: The model.
        solver: `Narrow()` by default. `FullWidth` also sets the convention for the width.
        energies: (low, high) in GeV, to count only what shows in that range. By default, all.
    """
    if not isinstance(model, Model):
        raise InputError(f"model must be a Model, got {type(model).__name__}.")
    if solver is not None:
        require_solver(solver)
    if energies is not None:
        energies = numbers("energies", energies)
        if energies.shape != (2,):
            raise InputError(f"energies must be (low, high), got shape {energies.shape}.")
    enforce(_rules(model, energies))
    convention = solver.width if isinstance(solver, FullWidth) else "majorana"
    cells = solver.redshift_cells if isinstance(solver, Narrow) else FREE_CELLS
    on_mesh = isinstance(solver, Resolved) or bool(beyond_closed_form(model))
    return Validity(
        **_estimates(model, energies, convention, cells, on_mesh),
        narrow=not isinstance(solver, Resolved),
        tree_level=solver if isinstance(solver, TreeLevel) else None,
        refused=tuple(flag for flag, (cure, _) in _CURES.items() if any(cure.unsupported(model))),
    )


def _rules(model: Model, energies: Array | None) -> list[Rule]:
    if energies is None:
        return list(model.rules())
    ordered = Rule("energies", energies, lambda xp, x: x[0] <= x[1], "be (low, high), in order")
    return [*model.rules(), positive("energies", energies), ordered]


@partial(jax.jit, static_argnames=("convention", "cells", "on_mesh"))
def _estimates(
    model: Model, energies: Array | None, convention: str, cells: int, on_mesh: bool
) -> dict[str, Array]:
    good = nan_unless(_rules(model, energies))
    found = dict.fromkeys(_NUMBERS, 0 * good)
    if model.scatters_on_relics:
        estimates = Estimates(model, energies, convention)
        found = {name: good * getattr(estimates, name)() for name in _NUMBERS}
    if model.dark_resonances:
        dark = DarkEstimates(model, energies)
        found |= {"wings": found["wings"] + dark.wings(), "loops": found["loops"] + dark.loops()}
    return found | {"sharpness": good * sharpness(model, cells, energies, on_mesh)}
