"""The public entry to the solvers: checks, compilation and the turn to flavors."""

from collections.abc import Iterator
from functools import partial
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..checks import Rule, enforce, increasing, is_traced, nan_unless, numbers, positive
from ..errors import InputError
from ..physics.model import Model
from .fusion import row_sum, stored
from .narrow.solver import Narrow
from .solver import Solver, require_solver

_DEFAULT = Narrow()


def flux(model: Model, energies: Any, solver: Solver | None = None) -> Float[Array, "flavor ..."]:
    """The flux today of each flavor, for one of ν and ν̄, over the whole sky, in 1/(GeV cm² s).

    For one source with an absolute spectrum it is the fluence, without the 1/s. It jumps at each
    resonance, so a sum over fixed energies has the wrong gradient in the masses. For counts use
    `binned_flux`.

    Args:
        model: The model.
        energies: In GeV, in any order and shape.
        solver: `Narrow()` by default, `FullWidth()` or `TreeLevel()`.
    """
    energies = numbers("energies", energies)
    if not energies.size:
        raise InputError("energies is empty: give at least one.")
    return _solve(model, energies, solver, binned=False)


def binned_flux(
    model: Model, edges: Any, solver: Solver | None = None
) -> Float[Array, "flavor bin"]:
    """`flux` integrated over each bin, in 1/(cm² s). The jumps at resonances are exact.

    Args:
        model: The model.
        edges: Of the bins, in GeV, increasing.
        solver: `Narrow()` by default, `FullWidth()` or `TreeLevel()`.
    """
    edges = numbers("edges", edges)
    if edges.ndim != 1 or edges.size < 2:
        raise InputError(f"edges must list two or more energies, got shape {edges.shape}.")
    return _solve(model, edges, solver, binned=True)


def _solve(model: Model, energies: Array, solver: Solver | None, binned: bool) -> Array:
    solver = _DEFAULT if solver is None else solver
    if not isinstance(model, Model):
        raise InputError(f"model must be a Model, got {type(model).__name__}.")
    require_solver(solver)
    solver.require_support(model)
    if is_traced(model, energies):
        # Concrete values are checked here, once, and only traced ones in the program.
        rules = list(_rules(model, energies, binned))
        enforce(rules)
        if binned and not is_traced(energies):
            solver = solver.for_edges(np.asarray(energies))
        return _checked_flux(
            model, energies, solver, binned, tuple(is_traced(r.value) for r in rules)
        )
    # A broken rule gives NaN, so a good call need not check each rule on the host.
    result = _checked_flux(model, energies, solver, binned, None)
    if is_traced(result) or not np.isfinite(np.asarray(result)).all():
        enforce(_rules(model, energies, binned))
        if not is_traced(result):
            raise InputError(
                "the flux is not finite: the source's spectrum or evolution is negative, NaN or "
                f"too large for {result.dtype} at some energy, or is zero at its pivot."
            )
    return result


def _rules(model: Model, energies: Array, binned: bool) -> Iterator[Rule]:
    yield from model.rules()
    yield positive("edges" if binned else "energies", energies)
    if binned:
        yield increasing("edges", energies)


@partial(jax.jit, static_argnums=(3, 4))
def _checked_flux(
    model: Model, energies: Array, solver: Solver, binned: bool, unchecked: tuple[bool, ...] | None
) -> Array:
    rules = _rules(model, energies, binned)
    good = nan_unless(rules if unchecked is None else compress(rules, unchecked))
    return flavor_flux(model, energies, solver, binned, good)


def flavor_flux(
    model: Model, energies: Array, solver: Solver, binned: bool, good: Any = 1.0
) -> Array:
    """Unchecked. `good` is 1, or NaN for a bad model."""
    # GPUs would otherwise round float32 products to 10 bits.
    with jax.default_matmul_precision("highest"):
        states = (solver.binned_flux if binned else solver.flux)(model, energies.ravel())
    states = states[: model.neutrinos.states]  # the partners of Dirac neutrinos are not seen
    # Where a line absorbs everything, what is left is the solver's error, of either sign.
    states = stored(jnp.where(states < 0, 0, states))
    content = stored(good * model.neutrinos.flavor_content)
    flavors = stored(row_sum(content.T[:, :, None] * states[:, None]))
    return flavors if binned else flavors.reshape(-1, *energies.shape)
