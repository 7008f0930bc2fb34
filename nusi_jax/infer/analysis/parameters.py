"""An analysis's priors and fixed values: as they were given, or as arguments of compiled code.

As constants they would be part of each program, and every edit of one would compile it again.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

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


class Arguments(eqx.Module):
    """The same as leaves. It has no `priors`, so no program can keep those of another analysis."""

    space: Space
    names: tuple[str, ...] = eqx.field(static=True)
    vector: Any  # of their nominal values
    # Fixed values that the model's function needs as plain numbers.
    constants: tuple[tuple[str, float], ...] = eqx.field(static=True)
    # The model's leaves that follow from fixed values alone, such as the mixing; None for others.
    known: tuple[Any, ...]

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


@lru_cache(64)
def arguments(builder: Builder, given: Given, float64: bool) -> Arguments:
    """In single precision fixed values stay constants, which NumPy then works out in double."""
    nominal, free = given.nominal, given.priors
    known = _known(builder, given) if float64 else None
    constants = () if known is not None else tuple(x for x in nominal.items() if x[0] not in free)
    vector = np.array(list(nominal.values()), float)
    return Arguments(given.space, tuple(nominal), vector, constants, known or ())


def _known(builder: Builder, given: Given) -> tuple[Any, ...] | None:
    """`Arguments.known`, or None if the function cannot be traced in its fixed values."""

    def traced(names: Any) -> tuple[list[Any], Any]:
        found = []

        def probe(values: Values) -> None:
            leaves, structure = jax.tree.flatten(given.build(builder, values))
            found.append(([None if is_traced(x) else np.asarray(x) for x in leaves], structure))

        jax.eval_shape(probe, dict.fromkeys(names, np.float64(0)))
        return found[0]

    try:
        (fixed, structure), (always, same) = traced(given.priors), traced(given.nominal)
    except Exception:  # a user's function may do anything with a plain number
        return None
    if structure != same:
        return None
    pairs = list(zip(fixed, always, strict=True))
    if not all(constant is None or np.array_equal(x, constant) for x, constant in pairs):
        return None
    return tuple(x if constant is None else None for x, constant in pairs)


class _Complete(dict[str, Any]):
    def __missing__(self, name: str) -> None:
        raise InputError(f"the model reads a parameter {name!r} that is not among {list(self)}.")
