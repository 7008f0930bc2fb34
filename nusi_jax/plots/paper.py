"""The paper's figures, drawn from the columns that are also written as CSV."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ..detectors.icecube import IDEAL_RANGE
from ..detectors.kamiokande.inverse_beta import THRESHOLD
from ..units import MeV, keV
from .style import COLORS, PAGE, style

Columns = Mapping[str, np.ndarray]

_SYMBOLS = {"tautau": r"g_{\tau\tau}", "ss": "g_{ss}"}
_LINES: dict[str, dict[str, Any]] = {
    "free": {"color": "black", "linewidth": 0.9},
    "tautau": {"color": COLORS[0]},
    "ss": {"color": COLORS[1], "linestyle": (0, (3.5, 1.2))},
}
_TITLES = {"superk": "Super-K, 10 years", "icecube": "IceCube, 988 days"}
_POINTS = {
    "superk": r"$m_\phi = 1$ keV, $T_\mathrm{SN} = 8$ MeV",
    "icecube": r"$m_\phi = 10$ MeV, $\gamma = 2.53$",
}


def spectrum(study: str, columns: Columns, opaque: Sequence[str]) -> Figure:
    """The electron flavor's flux, with and without interactions."""
    energy = columns["energy_GeV"]
    with style():
        figure = Figure()
        axes = figure.subplots()
        if study == "superk":
            x, factor, threshold = energy / MeV, np.full_like(energy, MeV), THRESHOLD / MeV
            axes.set_xlabel(r"Neutrino energy $E$ [MeV]")
            axes.set_ylabel(r"$\Phi_{\bar\nu_e}$ [MeV$^{-1}$ cm$^{-2}$ s$^{-1}$]")
            axes.set(xlim=(0.2, 60), ylim=(2e-4, 30))
        else:
            x, factor, threshold = energy, energy**2, IDEAL_RANGE[0]
            axes.set_xlabel(r"Neutrino energy $E$ [GeV]")
            axes.set_ylabel(
                r"$E^2\,\Phi_{\nu_e+\bar\nu_e}/4\pi$ [GeV cm$^{-2}$ s$^{-1}$ sr$^{-1}$]"
            )
            axes.set(xlim=(1e4, 1e7), ylim=(1e-10, 8e-7))
        for name, line in _LINES.items():
            axes.loglog(x, factor * columns[name], label=_label(name, opaque), **line)
        axes.axvline(threshold, ymax=0.86, color=COLORS[2], linewidth=0.8, linestyle=":")
        axes.annotate(
            "Threshold",
            (threshold, 0.05),
            xycoords=axes.get_xaxis_transform(),
            xytext=(3, 0),
            textcoords="offset points",
            color=COLORS[2],
            fontsize=8,
        )
        axes.set_title(_POINTS[study])
        axes.legend(loc="upper center", ncols=3, handlelength=1.5, columnspacing=1.2)
        _footnote(figure, opaque)
    return figure


def counts(study: str, columns: Columns, opaque: Sequence[str]) -> Figure:
    """Events in each bin, over the band from N₋ to N₊."""
    edges = np.append(columns["energy_low_GeV"], columns["energy_high_GeV"][-1])
    with style():
        figure = Figure()
        axes = figure.subplots()
        if study == "superk":
            edges = edges / MeV
            axes.set(xlabel="Positron energy [MeV]", ylabel="Events per 1 MeV")
        else:
            axes.set(xlabel="Cascade energy [GeV]", ylabel="Events per 0.1 dex", xscale="log")
        for name, line in _LINES.items():
            axes.stairs(columns[name], edges, baseline=None, label=_label(name, opaque), **line)
        high, low = columns["n_plus"], columns["n_minus"]
        axes.stairs(
            high, edges, baseline=low, fill=True, color="0.88", zorder=0, label="$N_-$ to $N_+$"
        )
        axes.set(xlim=edges[[0, -1]], ylim=(0, 1.35 * high.max()))
        axes.set_title(f"{_TITLES[study]}; {_POINTS[study]}")
        axes.legend(loc="upper center", ncols=2, handlelength=1.5)
        _footnote(figure, opaque)
    return figure


def regions(study: str, tables: Mapping[str, Columns]) -> Figure:
    """A panel for each coupling, with a 1σ region for each mass state."""
    unit, unit_name = (keV, "keV") if study == "superk" else (MeV, "MeV")
    span = (3e-8, 1e-2) if study == "superk" else (1e-4, 1.0)
    with style():
        figure = Figure(figsize=(PAGE, 3.0))
        panels = figure.subplots(1, len(tables))
        for letter, axes, (coupling, table) in zip("ab", panels, tables.items(), strict=True):
            _panel(axes, table, unit, span)
            axes.set_xlabel(rf"Mediator mass $m_\phi$ [{unit_name}]")
            axes.set_ylabel(f"Coupling ${_SYMBOLS[coupling]}$")
            axes.set_title(rf"({letter}) {_TITLES[study]}, $1\sigma$")
        figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def _panel(axes: Axes, table: Columns, unit: float, span: tuple[float, float]) -> None:
    masses, top = table["m_phi_GeV"][:, 0] / unit, 10 * span[1]
    for state, lower in enumerate(table["g_lower"].T):
        axes.fill_between(
            masses,
            lower,
            np.minimum(table["g_upper"][:, state], top),
            facecolor=(COLORS[state], 0.25),
            edgecolor=COLORS[state],
            linewidth=1.0,
            label=f"Resonance on $m_{state + 1}$",
        )
    axes.fill_between(
        masses,
        np.minimum(table["g_opaque_wings"][:, 0], top),
        top,
        facecolor="none",
        edgecolor="0.5",
        hatch="///",
        linewidth=0.6,
        label="Narrow limit fails",
    )
    reached = masses[np.isfinite(table["g_lower"]).any(1)]
    axes.set(xscale="log", yscale="log", xlim=(reached[0] / 1.3, reached[-1] * 1.3), ylim=span)
    wide = reached[-1] > 5 * reached[0]
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if wide else (1, 1.5, 2, 3, 4, 5, 6, 8)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _label(name: str, opaque: Sequence[str]) -> str:
    if name == "free":
        return "$g_{ij} = 0$"
    return f"${_SYMBOLS[name]} = 0.01$" + (r"$^\dagger$" if name in opaque else "")


def _footnote(figure: Figure, opaque: Sequence[str]) -> None:
    if opaque:
        note = r"$^\dagger$Opaque wings: outside the narrow limit"
        figure.supxlabel(note, x=0.99, ha="right", fontsize=7, color="0.3")
