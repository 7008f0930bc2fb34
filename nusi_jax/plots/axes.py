"""Axes that several figures set up in the same way."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from .labels import Label, energy_unit
from .text import drawable


def parameter_axis(axes: Axes, which: str, label: Label, values: np.ndarray) -> None:
    """Label and scale the "x" or "y" axis for `values`, which are in the package's units."""
    low, high = np.nanmin(values) / label.scale, np.nanmax(values) / label.scale
    axes.set(**{f"{which}label": label.axis})
    # Values that crowd at the low end were spaced by their logarithms.
    if low > 0 and (label.log or np.nanmedian(values) / label.scale < low + (high - low) / 5):
        log_axis(axes, which, low, high)
    if low < high:
        axes.set(**{f"{which}lim": (low - 1e-9 * abs(low), high + 1e-9 * abs(high))})


def energy_axis(axes: Axes, name: str, edges: np.ndarray) -> np.ndarray:
    """Set up x for these edges in GeV, and return them in the axis's unit."""
    unit, scale = energy_unit(edges[edges > 0][0])
    parameter_axis(axes, "x", Label(name, scale, unit, log=False), edges)
    axes.set_xlabel(f"{drawable(name)} [{unit}]")
    return edges / scale


def log_axis(axes: Axes, which: str, low: float, high: float) -> None:
    axes.set(**{f"{which}scale": "log"})
    if high < 100 * low and 0.01 <= low <= 1000:  # too short for powers of ten alone
        axis = getattr(axes, f"{which}axis")
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
        axis.set_minor_formatter(NullFormatter())
