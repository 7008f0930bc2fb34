"""An analysis's priors and fixed values: as they were given, or as arguments of compiled code.

As constants they would be part of each program, and every edit of one would compile it again.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ...checks import is_traced
from ...errors import InputError
from ...physics.model import Model
from .priors import Prior
from .space import Space

Values = Mapping[str, Any]
Builder = Callable[[Values], Model | Mapping[str, Model]]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Given:
    """Priors and plain numbers, by name."""

    items: tuple[tuple[str, Prior | float], ...]
    _arguments: dict[bool, "Arguments"] = field(default_factory=dict, compare=False, repr=False)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.items)

    @property
    def priors(self) -> dict[str, Prior]:
        return {name: p for name, p in self.items if isinstance(p, Prior)}

    @property
    def nominal(self) -> dict[str, Any]:
        return {name: p.nominal if isinstance(p, Prior) else p for name, p in self.items}

    @property
    def space(self) -> Space:
        return Space(self.priors)

    def build(self, builder: Builder, values: Values) -> Any:
        return builder(_Complete({**self.nominal, **values}))

    def arguments(self, builder: Builder) -> "Arguments":
        """Worked out once, for the function of the analysis that this belongs to."""
        if (float64 := jax.enable_x64.value) not in self._arguments:
            # In single precision fixed values stay constants, which NumPy works out in double.
            known, key = (float64 and _traceable(builder, self)) or ((), self.items)
            nominal = self.nominal
            constants = () if known else tuple(x for x in self.items if x[0] not in self.priors)
            vector = np.array(list(nominal.values()), float)
            found = Arguments(self.space, self.names, vector, constants, known, key)
            self._arguments[float64] = found
        return self._arguments[float64]


class Arguments(eqx.Module):
    """The same as leaves. It has no `priors`, so no program can keep those of another analysis."""

    space: Space
    names: tuple[str, ...] = eqx.field(static=True)
    vector: Any  # of their nominal values
    # Fixed values that the model's function needs as plain numbers.
    constants: tuple[tuple[str, Any], ...] = eqx.field(static=True)
    # The model's leaves that follow from fixed values alone, such as the mixing; None for others.
    known: tuple[Any, ...]
    # What the function does. Equal functions may differ in that, through a global variable.
    key: Any = eqx.field(static=True)

    @property
    def nominal(self) -> dict[str, Any]:
        return dict(zip(self.names, jnp.unstack(self.vector), strict=True)) | dict(self.constants)

    def build(self, builder: Builder, values: Values) -> Any:
        built = builder(_Complete({**self.nominal, **values}))
        if not self.known or values.keys() - set(self.space.names):
            return built
        leaves, structure = jax.tree.flatten(built)
        pairs = zip(leaves, self.known, strict=True)
        return jax.tree.unflatten(structure, [x if known is None else known for x, known in pairs])


class _Trace(NamedTuple):
    concrete: list[Any]  # the model's leaves, with None for those that are traced
    structure: Any
    program: Any


def _traceable(builder: Builder, given: Given) -> tuple[tuple[Any, ...], Any] | None:
    """`Arguments.known` and `key`, or None if the function cannot be traced in its fixed values."""
    try:
        fixed, moving = (_trace(builder, given, x) for x in (tuple(given.priors), given.names))
        text = moving.program.lower().as_text()
    except Exception:  # a user's function may do anything with a plain number
        return None
    pairs = list(zip(fixed.concrete, moving.concrete, strict=False))
    if fixed.structure != moving.structure or not all(
        constant is None or np.array_equal(x, constant) for x, constant in pairs
    ):
        return None
    known = tuple(x if constant is None else None for x, constant in pairs)
    # As text, so that it can be pickled: with its functions' addresses, if it holds any.
    return known, hashlib.sha256(f"{moving.structure}{text}".encode()).hexdigest()


def _trace(builder: Builder, given: Given, names: Sequence[str]) -> _Trace:
    found = []

    def probe(values: Values) -> list[Any]:
        leaves, structure = jax.tree.flatten(given.build(builder, values))
        found.append(([None if is_traced(x) else np.asarray(x) for x in leaves], structure))
        return leaves

    program = jax.jit(probe).trace(dict.fromkeys(names, np.float64(0)))
    return _Trace(*found[0], program)


class _Complete(dict[str, Any]):
    def __missing__(self, name: str) -> None:
        raise InputError(f"the model reads a parameter {name!r} that is not among {list(self)}.")
