"""Input rules, stated once: they raise on concrete values and mark a traced lane as bad."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from types import MethodType, ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from .errors import InputError

# A field that is given as numbers of any kind, and holds them as a JAX array.
Numbers = Any

_SMALL = 9
_CHECKS = {"rules", "check_states", "_take", "require_support", "unsupported"}
_copied = jax.jit(lambda tree: tree)


def is_traced(*values: Any) -> bool:
    for leaf in jax.tree_util.tree_leaves(values):  # noqa: SIM110  `any` takes twice as long
        if isinstance(leaf, Tracer):
            return True
    return False


def namespace(*values: Any) -> ModuleType:
    """NumPy for concrete values, so that fixed inputs are worked out once and never compiled."""
    return jnp if is_traced(*values) else np


def numbers(name: str, value: Any, *, complex_ok: bool = False) -> Any:
    """`value` as an inexact array: NumPy if it is concrete, JAX if it is traced."""
    if type(value) in (float, np.float64) or (type(value) is np.ndarray and value.dtype == float):
        return np.array(value)
    if any(hasattr(leaf, "unit") or hasattr(leaf, "units") for leaf in jax.tree.leaves(value)):
        raise InputError(
            f"{name} is a quantity with units, but plain numbers in GeV, cm and s are needed: "
            "write 10 * nusi_jax.units.MeV, or convert with quantity.to_value('GeV')."
        )
    try:
        array = jnp.asarray(value) if is_traced(value) else np.array(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must be a number or a regular array of numbers, got {value!r}.")
    if array.dtype.kind == "c" and not complex_ok:
        raise InputError(f"{name} must be real, got complex values.")
    return array.astype(float) if array.dtype.kind in "iu" else array


def leaf(name: str, value: Any, *, complex_ok: bool = False) -> Array:
    """`value` as a JAX array that stays concrete inside `jit`, where its rules can still raise."""
    array = numbers(name, value, complex_ok=complex_ok)
    if isinstance(array, Tracer):
        return array
    # Five times faster than `device_put`. It compiles for each shape, and within a `jit` it traces.
    if array.size <= _SMALL and not isinstance(copy := _copied(array), Tracer | np.ndarray):
        return copy
    with jax.ensure_compile_time_eval():
        return jax.device_put(array)


def preset(kind: Callable[..., Any], *arguments: float) -> Any:
    """`kind(*arguments)`, checked once. Each has its own arrays, which a user may donate."""
    if not kind.__module__.startswith(f"{__package__}."):  # a user's subclass may do anything
        return kind(*arguments)
    copy = _copied(_built(kind, arguments, jax.enable_x64.value))
    uncopied = is_traced(copy) or jax.config.jax_disable_jit  # type: ignore[attr-defined]
    return kind(*arguments) if uncopied else copy


@cache
def _built(kind: Callable[..., Any], arguments: tuple[float, ...], float64: bool) -> Any:
    return kind(*arguments)


def scalar(name: str, value: Any, *, complex_ok: bool = False) -> Array:
    array = leaf(name, value, complex_ok=complex_ok)
    if array.ndim:
        raise InputError(
            f"{name} must be one number, got shape {array.shape}. For many models, use jax.vmap."
        )
    return array


def converted_field(name: str, convert: Callable[[str, Any], Any], **options: Any) -> Any:
    """A module field that holds `convert(name, value)`, or None if that is its default."""
    optional = options.get("default", 0) is None
    return eqx.field(
        converter=lambda x: None if optional and x is None else convert(name, x), **options
    )


scalar_field = partial(converted_field, convert=scalar)
array_field = partial(converted_field, convert=leaf)


class Rule(NamedTuple):
    """`holds(xp, value)` must be true everywhere; `demand` completes "NAME must ..."."""

    name: str
    value: Any
    holds: Callable[[Any, Any], Any]
    demand: str


def finite(name: str, value: Any) -> Rule:
    return Rule(name, value, lambda xp, x: xp.isfinite(x), "be finite")


def positive(name: str, value: Any) -> Rule:
    return Rule(name, value, lambda xp, x: (x > 0) & (x < xp.inf), "be positive and finite")


def not_negative(name: str, value: Any) -> Rule:
    return Rule(name, value, lambda xp, x: (x >= 0) & (x < xp.inf), "be finite and not negative")


def increasing(name: str, value: Any) -> Rule:
    return Rule(name, value, lambda xp, x: x[1:] > x[:-1], "increase strictly: sort them")


@np.errstate(all="ignore")
def enforce(rules: Iterable[Rule]) -> None:
    """Raise for the first concrete value that breaks its rule."""
    for name, value, holds, demand in rules:
        if isinstance(value, Tracer) or (not hasattr(value, "dtype") and is_traced(value)):
            continue
        array = np.asarray(value)
        # NumPy's scalars are far faster than its arrays of no axes.
        kept = holds(np, array[()])
        if kept is np.True_ or np.asarray(kept).all():
            continue
        shown = np.array2string(array, threshold=16, precision=6, separator=", ")
        raise InputError(f"{name} must {demand}. Got {' '.join(shown.split())}.")


def nan_unless(rules: Iterable[Rule]) -> Array:
    """1, or NaN where a rule is broken. As a factor it spoils a bad lane's gradient too."""
    good = jnp.asarray(True)
    for rule in rules:
        good &= jnp.all(rule.holds(jnp, jax.lax.stop_gradient(jnp.asarray(rule.value))))
    return jnp.where(good, 1.0, jnp.nan)


class Module(eqx.Module):
    """Equinox's, without its costs in a loop that builds models."""

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            # Equinox makes a new module of each method that is looked up. The checks need none.
            found = object.__getattribute__(self, name)
            plain = type(found) is not MethodType or name in _CHECKS
            return found if plain else super().__getattribute__(name)


class Checked(Module):
    """A module whose `rules` are enforced when it is built."""

    def rules(self) -> Iterator[Rule]:
        yield from ()

    def __check_init__(self) -> None:
        enforce(self.rules())


def text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be a string, got {value!r}.")
    return value


def names(name: str, values: Any) -> tuple[str, ...]:
    if not isinstance(values, list | tuple):
        raise InputError(f"{name} must be a list of names, got {values!r}.")
    return tuple(text(f"each of {name}", value) for value in values)


def switch(name: str, value: Any) -> bool:
    """An option that is on or off. It shapes the compiled program, so it is never traced."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def whole_number(name: str, value: Any, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, got {value!r}.")
    return int(value)
