"""Curves through points, as a digitiser gives them."""

import numpy as np

from .keys import show
from .table import Table
from .text import log

# Half the width of a step in ln E, which float32 can still tell from 0.
_STEP = 1e-5


def curve(table: Table, energies: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Increasing energies and the values (…, point) there, from rows in any order.

    Rows of one energy make a step if the file is in order of energy, and else give their mean.
    """
    order = np.arange(len(table))[:: 1 if energies[0] <= energies[-1] else -1]
    in_order = bool(np.all(np.diff(energies[order]) >= -1e-9 * energies[order][1:]))
    if not in_order:
        order = np.argsort(energies, kind="stable")
    energies, values = energies[order], values[..., order]
    first = np.flatnonzero(np.append(True, energies[1:] > energies[:-1] * (1 + 1e-9)))
    last = np.append(first[1:], energies.size) - 1
    if first.size < 2:
        raise table.error(0, "the table needs more than this one energy.")
    spread = np.maximum.reduceat(values, first, -1) - np.minimum.reduceat(values, first, -1)
    differ = spread.reshape(-1, first.size).any(axis=0)
    if not in_order and differ.any() and 2 * first.size <= energies.size:
        raise table.error(
            order[last[differ][0]],
            f"{show(energies[first[differ][0]])} stands in an earlier row too, as most energies "
            "do: these are several curves. Pick one with `rows`, or declare an area's `bands`.",
        )
    if (
        in_order
        and 2 * differ.sum() > max(first.size, 4)
        and not _is_staircase(values, first, last)
    ):
        raise table.error(
            order[last[differ][0]],
            "most energies stand in several rows with different values: these are several curves. "
            "Keep one of them, or declare an area's `bands`.",
        )
    if first.size < energies.size:
        row = last[differ if differ.any() else last > first][0]
        made = "a step" if in_order else "their mean"
        cause = f"{show(energies[row])} stands in another row too. Such rows are read as "
        log.warning(table.error(order[row], cause + (f"{made}." if differ.any() else "one.")))
    if not in_order:
        return energies[first], np.add.reduceat(values, first, -1) / (last - first + 1)
    at = energies[first]
    room = np.diff(at, prepend=0, append=np.inf)
    half = differ * np.minimum(_STEP * at, np.minimum(room[1:], room[:-1]) / 3)
    keep = np.c_[half > 0, np.ones(at.size, bool)].ravel()
    return np.c_[at - half, at + half].ravel()[keep], values[..., np.c_[first, last].ravel()[keep]]


def _is_staircase(values: np.ndarray, first: np.ndarray, last: np.ndarray) -> bool:
    """Whether the curve is level between its steps, as the outline of a histogram is."""
    return np.allclose(values[..., last[:-1]], values[..., first[1:]], rtol=0.05, atol=0)
