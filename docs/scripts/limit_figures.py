"""The figures of the README and of docs/other-limits.md.

python docs/scripts/limit_figures.py FOLDER

It runs `nusi limit` for each analysis that has no results in FOLDER yet.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from nusi_jax.plots.style import COLORS, PAGE, style
from nusi_jax.units import MeV, eV

FIGURES = Path(__file__).parents[1] / "figures"
PANELS = {
    "ngc1068": (r"$m_\phi$ [MeV]", MeV, r"$g_{\tau\tau}$", 0.7),
    "txs0506": (r"$m_\phi$ [MeV]", MeV, r"$g_{\tau\tau}$", 0.7),
    "icecube-joint": (r"$m_\phi$ [MeV]", MeV, r"$g_{\tau\tau}$", 0.7),
    "mese-vector": ("$m_Z$ [MeV]", MeV, "$g$", 0.3),
    "gen2-forecast": (r"$m_\phi$ [MeV]", MeV, r"$g_{\tau\tau}$", 0.7),
    "superk-spectral": (r"$m_\phi$ [eV]", eV, "Universal $g$", 1e-5),
}


def run(folder: Path, name: str, *settings: str) -> Path:
    if not (folder / name / "summary.json").exists():
        command = [sys.executable, "-m", "nusi_jax", "limit", name, "--out", folder / name]
        subprocess.run([*command, *settings], check=True)
    return folder / name


def draw(axes: Axes, results: Path, unit: float, top: float) -> None:
    table = np.genfromtxt(results / "limit.csv", None, delimiter=",", names=True, encoding="utf-8")
    mass, g = table["mass_GeV"] / unit, lambda name: np.minimum(table[name], 2 * top)
    for k, color in ((2, "#F7EFA1"), (1, "#93D6B0")):
        axes.fill_between(
            mass, g(f"expected_minus_{k}"), g(f"expected_plus_{k}"), color=color, lw=0
        )
    axes.plot(mass, g("expected"), "k:")
    axes.plot(mass, g("observed"), "o-", color=COLORS[0], ms=2)
    for flags, marker in ((["bound"], "s"), (["invalid", "inexact"], "x")):
        marked = [any(flag in status for flag in flags) for status in table["status"]]
        axes.plot(
            mass[marked], g("observed")[marked], marker, color=COLORS[1], mfc="none", ms=5, mew=0.6
        )
    low = min(g("expected_minus_2").min() / 2, top / 100)
    axes.set(xscale="log", yscale="log", xlim=mass[[0, -1]], ylim=(low, top))
    axes.yaxis.set_minor_formatter(NullFormatter())


def main(folder: Path) -> None:
    with style():
        figure = Figure(figsize=(PAGE, 4.6))
        for axes, (name, (x, unit, y, top)) in zip(
            figure.subplots(2, 3).flat, PANELS.items(), strict=True
        ):
            draw(axes, run(folder, name), unit, top)
            axes.set(title=name, xlabel=x, ylabel=y)
        figure.savefig(FIGURES / "other_limits.png", dpi=170)
    file = (folder / "gen2-forecast" / "limit.csv").resolve().as_posix()
    curve = f'{{ file = "{file}", energy_unit = "GeV", coupling = "expected" }}'
    mese = run(
        folder, "mese", "--set", f'limit.curves={{ "IceCube-Gen2: our forecast" = {curve} }}'
    )
    shutil.copy(mese / "limit.png", FIGURES / "mese_limit.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
