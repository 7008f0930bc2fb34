"""The lepton mixing matrix from angles and phases."""

from typing import Any

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..checks import Rule, enforce, leaf, namespace, nan_unless, numbers


def squared(z: Any) -> Any:
    """|z|², with the right second derivative at 0, which abs(z)**2 lacks."""
    return z.real**2 + z.imag**2 if np.iscomplexobj(z) else z**2


def mixing_matrix(
    *,
    theta12: ArrayLike,
    theta13: ArrayLike,
    theta23: ArrayLike,
    delta_cp: ArrayLike = 0.0,
    theta14: ArrayLike | None = None,
    theta24: ArrayLike | None = None,
    theta34: ArrayLike | None = None,
    delta14: ArrayLike | None = None,
    delta34: ArrayLike | None = None,
) -> Array:
    """U[flavor, state] from angles in radians: 3 × 3, or 4 × 4 if a sterile argument is given.

    U = R34(δ34) R24 R14(δ14) R23 R13(δ_CP) R12, as in arXiv:2005.05332.
    """
    active = active_mixing(theta12, theta13, theta23, delta_cp)
    sterile = (theta14, theta24, theta34, delta14, delta34)
    if any(angle is not None for angle in sterile):
        active = add_sterile(active, *(0.0 if angle is None else angle for angle in sterile))
    return leaf("mixing", active, complex_ok=True)


def active_mixing(theta12: Any, theta13: Any, theta23: Any, delta_cp: Any) -> Any:
    """The 3 × 3 matrix."""
    matrix = rotate(np.eye(3), 1, 2, theta12)
    return rotate(rotate(matrix, 1, 3, theta13, delta_cp, "delta_cp"), 2, 3, theta23)


def add_sterile(
    active: Any, theta14: Any, theta24: Any, theta34: Any, delta14: Any, delta34: Any
) -> Any:
    """The 4 × 4 matrix that extends a 3 × 3 one."""
    xp = namespace(active)
    matrix = xp.pad(xp.asarray(active), (0, 1)) + np.diag([0.0, 0.0, 0.0, 1.0])
    matrix = rotate(matrix, 1, 4, theta14, delta14, "delta14")
    matrix = rotate(matrix, 2, 4, theta24)
    return rotate(matrix, 3, 4, theta34, delta34, "delta34")


def rotate(matrix: Any, a: int, b: int, angle: Any, phase: Any = 0.0, phase_name: str = "") -> Any:
    """R(a, b) @ matrix, with a and b counted from 1."""
    rules = [_radians(f"theta{a}{b}", angle, np.pi), _radians(phase_name, phase, 4 * np.pi)]
    enforce(rules)
    xp = namespace(matrix, angle, phase)
    angle, phase = (rule.value for rule in rules)
    if xp is not np:
        angle = angle * nan_unless(rules)
    cos, sin = xp.cos(angle), xp.sin(angle) * (xp.cos(phase) - 1j * xp.sin(phase))
    rows = list(matrix)
    first, second = rows[a - 1], rows[b - 1]
    rows[a - 1], rows[b - 1] = cos * first + sin * second, cos * second - xp.conj(sin) * first
    return xp.stack(rows)


def _radians(name: str, value: Any, limit: float) -> Rule:
    return Rule(
        name,
        numbers(name, value),
        lambda xp, x: (abs(x) <= limit) & (x.ndim == 0),
        f"be one angle in radians, of size at most {limit:.3g}: convert degrees with np.radians",
    )
