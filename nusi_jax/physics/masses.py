"""Three neutrino masses from their splittings and either the lightest mass or the sum."""

from functools import partial, reduce
from typing import Any

import jax
import numpy as np

from ..checks import Rule, enforce, is_traced, namespace, nan_unless, not_negative, numbers
from ..errors import InputError
from ..units import eV, keV

_STEPS = 6


def mass_rules(name: str, value: Any) -> list[Rule]:
    light = "be below 10 keV, in GeV: write 0.05 * eV, with eV from nusi_jax.units"
    return [not_negative(name, value), Rule(name, value, lambda xp, x: x < 10 * keV, light)]


def mass_spectrum(ordering: str, dm2_21: Any, dm2_3l: Any, lightest: Any, mass_sum: Any) -> Any:
    """(m1, m2, m3) in GeV."""
    if (lightest is None) == (mass_sum is None):
        raise InputError("give exactly one of lightest and mass_sum, such as mass_sum=0.1 * eV.")
    name = "mass_sum" if lightest is None else "lightest"
    given = numbers(name, mass_sum if lightest is None else lightest)
    if given.ndim:
        raise InputError(f"{name} must be one number. For many models, use jax.vmap.")
    sign = 1 if ordering == "normal" else -1
    rules = [
        *mass_rules(name, given),
        _splitting("dm2_21", dm2_21, 1, "positive"),
        _splitting(
            "dm2_3l", dm2_3l, sign, f"{'positive' if sign > 0 else 'negative'} ({ordering})"
        ),
    ]
    enforce(rules)

    # In eV from here: squares of masses in GeV come close to float32's floor.
    xp = namespace(given, dm2_21, dm2_3l)
    solar, atmospheric = dm2_21 / eV**2, sign * dm2_3l / eV**2
    gaps = (solar, atmospheric) if sign > 0 else (atmospheric - solar, atmospheric)
    m = given / eV
    if lightest is None:
        least = sum(xp.sqrt(gap) for gap in gaps)
        if not is_traced(least, m) and m < least * (1 - 1e-6):
            raise InputError(
                f"mass_sum must be at least {least:.6g} eV in the {ordering} ordering, "
                f"got {m:.6g} eV. Raise it, or give lightest instead."
            )
        rules.append(not_negative(name, m - least * (1 - 1e-6)))
        m = (_lightest if xp is np else _traced_lightest)(m, gaps)
    heavier = [xp.sqrt(m**2 + gap) for gap in gaps]
    masses = xp.stack([m, *heavier] if sign > 0 else [*heavier, m]) * eV
    return masses if xp is np else masses * nan_unless(rules)


def _splitting(name: str, value: Any, sign: int, words: str) -> Rule:
    return Rule(
        name,
        numbers(name, value),
        lambda xp, x: (sign * x > 0) & (sign * x < eV**2),
        f"be {words} and in GeV²: multiply a value in eV² by eV**2",
    )


def _lightest(total: Any, gaps: tuple[Any, Any]) -> Any:
    """Newton's method from above, which cannot overshoot because the sum is convex in m."""

    def step(_: int, m: Any) -> Any:
        reached, slope = _sum(m, gaps)
        return m - (reached - total) / slope

    if is_traced(total, gaps):  # a loop compiles to one kernel
        return jax.lax.fori_loop(0, _STEPS, step, total / 3).clip(0)
    return np.maximum(reduce(lambda m, k: step(k, m), range(_STEPS), total / 3), 0)


_traced_lightest = jax.custom_jvp(_lightest)


@_traced_lightest.defjvp
def _lightest_jvp(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    m = _traced_lightest(*primals)
    (_, slope), (moved, _) = jax.jvp(partial(_sum, m), primals[1:], tangents[1:])
    return m, (tangents[0] - moved) / slope


def _sum(m: Any, gaps: tuple[Any, Any]) -> tuple[Any, Any]:
    """Of the masses, with its slope in the lightest."""
    a, b = (m * m + gaps[0]) ** 0.5, (m * m + gaps[1]) ** 0.5
    return m + a + b, 1 + m / a + m / b
