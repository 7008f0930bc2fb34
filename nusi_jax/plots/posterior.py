"""Figures of a posterior."""

import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from .axes import parameter_axis
from .labels import Label
from .style import COLORS, style

# Minor ticks on all of its panels would take as long to draw as everything else.
_CORNER: dict[Any, bool] = {
    "figure.constrained_layout.use": False,
    "xtick.minor.visible": False,
    "ytick.minor.visible": False,
}


def corner_figure(
    draws: Mapping[str, np.ndarray], labels: Mapping[str, Label], truth: Mapping[str, float] | None
) -> Figure:
    """Contours hold 68% and 95% of the posterior."""
    corner = _corner_without_arviz()

    def shown(name: str, values: np.ndarray | float) -> np.ndarray:
        scaled = np.ravel(values) / labels[name].scale
        with np.errstate(divide="ignore"):
            return np.log10(scaled) if labels[name].log else scaled

    columns = [shown(name, values) for name, values in draws.items()]
    marks = [shown(name, truth[name])[0] if truth else np.nan for name in draws]
    side = max(1.15 * len(draws) + 0.9, 3)
    with style(), rc_context(_CORNER):
        figure = Figure(figsize=(side, side))
        corner(
            np.stack(columns, axis=1),
            fig=figure,
            labels=[r"$\log_{10}$ " * labels[name].log + labels[name].axis for name in draws],
            # A chain that never moved has no range of its own.
            range=[(x.min(), x.max()) if np.ptp(x) else (x[0] - 1, x[0] + 1) for x in columns],
            truths=[mark if np.isfinite(mark) else None for mark in marks],
            truth_color=COLORS[1],
            color=COLORS[0],
            levels=(0.68, 0.95),
            smooth=1.0,
            max_n_ticks=4,
            labelpad=0.12,
            plot_datapoints=False,
            plot_density=False,
            fill_contours=True,
            contour_kwargs={"linewidths": 0.7},
            quiet=True,
        )
        edge, gap = (0.85 if len(draws) > 1 else 1.05) / side, 0.07
        figure.subplots_adjust(edge, edge, 1 - 0.1 / side, 1 - 0.1 / side, gap, gap)
    return figure


def _corner_without_arviz() -> Callable[..., Figure]:
    """ArviZ takes seconds to import, and fails to where it cannot write to the home folder."""
    hidden = "arviz" not in sys.modules
    sys.modules.setdefault("arviz", None)  # type: ignore[arg-type]
    try:
        from corner import corner
    finally:
        if hidden:
            del sys.modules["arviz"]
    return corner


def limit_figure(
    limit: Mapping[str, np.ndarray], mass: Label, coupling: Label, signed: bool
) -> Figure:
    edges = np.append(limit["mass_low"], limit["mass_high"][-1])
    with style():
        figure = Figure()
        axes = figure.subplots()
        curves = (("limit", "95% credible upper limit", "-"), ("prior_limit", "Prior alone", "--"))
        for (key, name, line), color in zip(curves, (COLORS[0], "0.4"), strict=True):
            values, x = limit[key] / coupling.scale, edges / mass.scale
            axes.stairs(values, x, baseline=None, color=color, ls=line, lw=1.2, label=name)
        low, high = ((limit["limit"] + s * limit["limit_error"]) / coupling.scale for s in (-1, 1))
        shade = (COLORS[0], 0.3)
        axes.stairs(high, x, baseline=low, fill=True, color=shade, lw=0, label="Monte Carlo error")
        if (outside := limit["valid"] == 0).any():
            middles = np.sqrt(x[1:] * x[:-1]) if mass.log else (x[1:] + x[:-1]) / 2
            at = (middles[outside], limit["limit"][outside] / coupling.scale)
            axes.plot(*at, "x", color=COLORS[1], label="Solver not valid")
        both = np.append(limit["limit"], limit["prior_limit"])
        parameter_axis(axes, "x", mass, edges)
        parameter_axis(axes, "y", coupling, np.array([np.nanmin(both) / 5, np.nanmax(both) * 2]))
        if signed:
            axes.set_ylabel(f"|{coupling.axis}|")
        figure.legend(loc="outside upper center", ncols=2)
    return figure
