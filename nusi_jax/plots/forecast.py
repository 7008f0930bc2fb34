"""The profile likelihood over mass and coupling."""

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..infer.frequentist.profile import LEVELS, Profile
from ..infer.frequentist.toys import Toys
from .axes import parameter_axis
from .labels import Label
from .style import COLORS, COLUMN, PAGE, style

_LINES = {"1sigma": (r"1$\sigma$", ":"), "90%": ("90% CL", "-"), "2sigma": (r"2$\sigma$", "--")}


def contour_lines(result: Profile) -> dict[str, list[np.ndarray]]:
    """For each level, lines of (mass, coupling), interpolated as `Profile.limit` does."""
    axes = (result.masses, result.couplings)
    log = np.array([axis[0] > 0 for axis in axes])
    x, y = (np.log(axis) if is_log else axis for axis, is_log in zip(axes, log, strict=True))
    height = np.ma.masked_invalid(np.sqrt(np.maximum(result.q.T, 0)))
    generator = contour_generator(x, y, height)
    return {
        name: [
            np.exp(line, out=np.array(line), where=log)  # type: ignore[arg-type]
            for line in generator.lines(np.sqrt(result.threshold(level)))
        ]
        for name, level in LEVELS.items()
    }


def forecast_figure(
    result: Profile,
    valid: np.ndarray,
    single_bin: np.ndarray,
    toys: Toys | None,
    mass: Label,
    coupling: Label,
) -> Figure:
    x, y = result.masses / mass.scale, result.couplings / coupling.scale
    with style():
        figure = Figure(figsize=(PAGE if toys else 1.25 * COLUMN, 3.6))
        panels = figure.subplots(1, 2 if toys else 1, squeeze=False)[0]
        for panel in panels:
            parameter_axis(panel, "x", mass, result.masses)
        axes = panels[0]
        parameter_axis(axes, "y", coupling, result.couplings)
        top = max(np.nanmax(result.q, initial=0), 1.0)
        shade = axes.pcolormesh(
            x, y, result.q.T, shading="gouraud", cmap="Blues", vmin=0, vmax=min(2 * top, 20)
        )
        shade.set_rasterized(True)
        bar = figure.colorbar(shade, label=r"$q = -2\,\Delta\ln L$ (2 d.o.f.)", pad=0.02)
        bar.ax.set_ylim(0, min(top, 20))
        for level, lines in contour_lines(result).items():
            name, dashes = _LINES[level]
            for k, line in enumerate(lines):
                points = (line / [mass.scale, coupling.scale]).T
                axes.plot(*points, color="k", linestyle=dashes, label=None if k else name)
        if top < result.threshold(LEVELS["1sigma"]):
            axes.text(
                0.5, 0.05, r"No point reaches 1$\sigma$", ha="center", transform=axes.transAxes
            )
        if result.q_null > 1:  # else the best fit is anywhere that the data cannot see
            best = [result.best.values[name] for name in result.names]
            star = (best[0] / mass.scale, best[1] / coupling.scale)
            axes.plot(*star, "*", color=COLORS[3], ms=9, mec="k", mew=0.5, label="Best fit")
        drawn = False
        for lower, upper in single_bin.transpose(1, 2, 0) / coupling.scale:
            if (lower < y[-1]).any():
                upper = np.nan_to_num(upper, nan=2 * y[-1], posinf=2 * y[-1])
                name = "_" if drawn else r"Paper's single bin, 1$\sigma$"
                axes.fill_between(x, lower, upper, fc="none", ec=COLORS[1], lw=1, label=name)
                drawn = True
        if toys is not None:
            sizes = result.by_size[0]
            parameter_axis(panels[1], "y", coupling, sizes)
            if result.signed:
                panels[1].set_ylabel(f"|{coupling.axis}|")
            beyond = (2 * sizes[-1] - sizes[0]) / coupling.scale
            _draw_toys(panels[1], toys, x, mass, coupling, beyond)
            panels[1].plot(x, result.limit(0.9) / coupling.scale, "k")
        if not valid.all():
            axes.contourf(x, y, 1.0 * ~valid.T, [0.5, 1.5], colors="none", hatches=["////"])
            axes.fill_between([], [], fc="none", hatch="////", lw=0, label="Solver not valid")
        if np.isnan(result.q).any():
            i, j = np.nonzero(np.isnan(result.q))
            axes.plot(x[i], y[j], "x", color=COLORS[4], label="Fit failed")
        if toys or axes.get_legend_handles_labels()[0]:
            figure.legend(loc="outside upper center", ncols=5 if toys else 3, columnspacing=1)
    return figure


def _draw_toys(
    axes: Axes, toys: Toys, x: np.ndarray, mass: Label, coupling: Label, beyond: float
) -> None:
    band = {s: np.minimum(limit / coupling.scale, beyond) for s, limit in toys.band.items()}
    at = toys.band_masses / mass.scale
    for sigma, color in ((2, COLORS[6]), (1, COLORS[2])):
        name = rf"Expected $\pm{sigma}\sigma$"
        axes.fill_between(at, band[-sigma], band[sigma], color=color, alpha=0.35, lw=0, label=name)
    if toys.rejecting:
        kept, count = toys.q_null.size - toys.rejecting, toys.q_null.size
        axes.set_title(f"Band: the {kept} of {count} toys that allow $g = 0$")
    axes.plot(at, band[0], color=COLORS[2], label="Expected 90% CL")
    axes.plot(x, toys.limit / coupling.scale, "--", color=COLORS[4], label="90% CL, toy thresholds")
