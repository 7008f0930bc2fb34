"""Time and accuracy of the solvers, beside nuSIprop's where it can be imported."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from first_steps import turn
from timing import fastest, print_table

import nusi_jax as nusi
from nusi_jax.infer.runtime.lanes import map_lanes
from nusi_jax.units import MeV, eV, keV

try:
    import nuSIprop
except ImportError:
    nuSIprop = None

EDGES = np.geomspace(1e4, 1e7, 121)
WEAK, STRONG = 1e-3, 0.1
BASELINE, CROSSED = "nuSIprop, 300 bins", "nuSIprop with t and u, 300 bins"
MATRIX = "Narrow, the same with a complex matrix"
CHUNK, BATCH = 128, 8192
AS_A_SCAN = {"width": 64, "block": BATCH, "vmaps": 16, "bulk": True}
# nuSIprop's fixed choices, so that both codes solve one problem.
NEUTRINOS = {
    "mass_sum": 0.12 * eV,
    "sin2_theta12": np.sin(np.radians(33.44)) ** 2,
    "sin2_theta13": np.sin(np.radians(8.57)) ** 2,
    "sin2_theta23": np.sin(np.radians(49.0)) ** 2,
    "delta_cp": np.radians(195),
    "dm2_21": 7.42e-5 * eV**2,
    "dm2_3l": 2.514e-3 * eV**2,
}


def power_law(p: Any) -> nusi.Model:
    """`p` is the mediator's mass, g_ττ and the index."""
    return nusi.Model(
        nusi.Neutrinos.nufit(**NEUTRINOS),
        [nusi.Mediator(p[0], {"tautau": p[1]})],
        nusi.PowerLaw(1e-18, p[2], evolution=nusi.StarFormation.fiducial()),
        nusi.Cosmology(h0=70.3195, omega_m=0.308, relic_density=56.651),
    )


def spectrum(solver: Any, p: Any) -> Any:
    return nusi.binned_flux(power_law(p), EDGES, solver)


def matrix_spectrum(p: Any, couplings: Any) -> Any:
    plain = power_law(p)
    mediators = [nusi.Mediator(p[0], couplings, "flavor")]
    model = nusi.Model(plain.neutrinos, mediators, plain.source, plain.cosmology)
    return nusi.binned_flux(model, EDGES)


def supernova_spectrum(p: Any) -> Any:
    mediators = [nusi.Mediator(p[0], {"tautau": p[1]})]
    model = nusi.Model(nusi.Neutrinos.nufit(**NEUTRINOS), mediators, nusi.Supernovae(p[2]))
    return nusi.binned_flux(model, np.geomspace(0.1, 60, 121) * MeV)


def point(g: float) -> Any:
    return jnp.array([10 * MeV, g, 2.53])


def ours(solver: Any) -> Callable[[Any], Any]:
    return jax.jit(partial(spectrum, solver))


def gradient(solver: Any) -> Callable[[Any], Any]:
    return jax.jit(jax.grad(lambda p: spectrum(solver, p).sum()))


def theirs(g: float, bins: int = 300, crossed: bool = False) -> Any:
    options = {"non_resonant": crossed, "phiphi": False, "N_bins_E": bins}
    return nuSIprop.pyprop(mphi=1e7, g=g, mntot=0.12, si=2.53, **options)


def speed() -> dict[str, float]:
    narrow, hese = nusi.Narrow(), nusi.load("hese")
    batch = np.asarray(point(WEAK)) * np.random.default_rng(0).uniform(0.8, 1.2, (BATCH, 3))
    scores, model, edges = (
        jnp.zeros(len(hese.priors)) + 0.3,
        power_law(point(WEAK)),
        jnp.array(EDGES),
    )
    sharded = f"Narrow, a point of a batch on {jax.local_device_count()} cores"
    vmapped = jax.jit(jax.vmap(partial(spectrum, narrow)))
    entries = np.random.default_rng(1).normal(0, WEAK, (CHUNK, 3, 3, 2)) @ [1, 1j]
    matrices = jnp.array(entries + entries.swapaxes(1, 2))
    calls = {
        "Narrow, a turn of a plain loop": partial(turn, EDGES),
        "Narrow, one spectrum": partial(ours(narrow), point(WEAK)),
        "Narrow, every leaf an argument": partial(jax.jit(nusi.binned_flux), model, edges),
        "Narrow, a point of one vmap": partial(vmapped, jnp.array(batch[:CHUNK])),
        MATRIX: partial(jax.jit(jax.vmap(matrix_spectrum)), jnp.array(batch[:CHUNK]), matrices),
        sharded: partial(map_lanes, spectrum, narrow, batch, **AS_A_SCAN),
        "Narrow, supernovae": partial(jax.jit(supernova_spectrum), jnp.array([keV, 1e-7, 8 * MeV])),
        "FullWidth, one spectrum": partial(ours(nusi.FullWidth()), point(STRONG)),
        "FullWidth, a gradient": partial(gradient(nusi.FullWidth()), point(STRONG)),
        "HESE likelihood": partial(jax.jit(hese.log_density), scores),
        "HESE likelihood and gradient": partial(
            jax.jit(jax.value_and_grad(hese.log_density)), scores
        ),
    }
    if nuSIprop:
        calls[BASELINE] = theirs(STRONG).evolve
    times = fastest(calls)
    times["Narrow, a point of one vmap"] /= CHUNK
    times[MATRIX] /= CHUNK
    times[sharded] /= BATCH
    return times


def print_speed(usual: dict[str, float], inline: dict[str, float]) -> None:
    """Times with JAX's asynchronous dispatch on, as by default, and off."""

    def cells(times: dict[str, float], name: str) -> list[str]:
        ratio = f"{times[BASELINE] / times[name]:,.0f}" if BASELINE in times else "-"
        return [f"{1e6 * times[name]:,.1f}", ratio]

    rows = [[name, *cells(usual, name), *cells(inline, name)] for name in usual]
    for name, top, bottom in [
        ("Supernovae over power law", "Narrow, supernovae", "Narrow, one spectrum"),
        ("Gradient over likelihood", "HESE likelihood and gradient", "HESE likelihood"),
    ]:
        first, second = (f"{times[top] / times[bottom]:.1f}" for times in (usual, inline))
        rows.append([name, "", first, "", second])
    print_table(["Call", "µs", "Ratio", "µs, synchronous", "Ratio"], rows)


def our_ratio(function: Callable[[Any], Any], g: float) -> np.ndarray:
    """To the free flux, for each flavor in 0.1-dex bins."""
    flux, free = (np.reshape(function(point(x)), (3, 30, 4)).sum(-1) for x in (g, 0.0))
    return flux / free


def their_ratio(bins: int, g: float, crossed: bool = False) -> np.ndarray:
    def binned(coupling: float) -> np.ndarray:
        solver = theirs(coupling, bins, crossed)
        solver.evolve()
        counts = solver.get_flux_fla() * solver.get_energies()
        return counts.reshape(3, 50, -1).sum(-1)[:, 10:40]  # its bins span 1e3 to 1e8 GeV

    return binned(g) / binned(1e-9)


def tree_level() -> None:
    """A spectrum and its gradient, with the error against the same channels on a finer mesh."""
    calls, errors, exact = {}, {}, {}
    for pairs in (False, True):
        solver, name = nusi.TreeLevel(pairs), f"TreeLevel(pairs={pairs})"
        finer = nusi.TreeLevel(pairs, energy_cells=1600, redshift_nodes=40)
        exact[pairs], function = our_ratio(ours(finer), STRONG), ours(solver)
        calls[name] = partial(function, point(STRONG))
        calls[f"{name}, a gradient"] = partial(gradient(solver), point(STRONG))
        errors[name] = our_ratio(function, STRONG) - exact[pairs]
    if nuSIprop:
        calls[CROSSED] = theirs(STRONG, crossed=True).evolve
        errors[CROSSED] = their_ratio(300, STRONG, crossed=True) - exact[False]
    times = fastest(calls, rounds=15)
    rows = [
        [
            name,
            f"{1e3 * seconds:.3g}",
            f"{times[CROSSED] / seconds:.0f}" if nuSIprop else "-",
            f"{np.abs(errors[name]).max():.1e}" if name in errors else "",
        ]
        for name, seconds in times.items()
    ]
    print_table(["Call", "ms", "Ratio", "Error"], rows)


def accuracy() -> None:
    """The largest error in the ratio to the free flux, over flavors and 0.1-dex bins."""
    converged = ours(nusi.FullWidth(energy_cells=2048, redshift_nodes=48))
    exact = {g: our_ratio(converged, g) for g in (WEAK, STRONG)}
    solvers = {
        "Narrow()": nusi.Narrow(),
        "FullWidth(energy_cells=64)": nusi.FullWidth(energy_cells=64),
        "FullWidth()": nusi.FullWidth(),
        "FullWidth(energy_cells=512, redshift_nodes=32)": nusi.FullWidth(
            energy_cells=512, redshift_nodes=32
        ),
    }
    functions = {name: ours(solver) for name, solver in solvers.items()}
    calls = {name: partial(function, point(STRONG)) for name, function in functions.items()}
    ratios = {name: partial(our_ratio, function) for name, function in functions.items()}
    for bins in (100, 300, 1200) if nuSIprop else ():
        calls[f"nuSIprop, {bins} bins"] = theirs(STRONG, bins).evolve
        ratios[f"nuSIprop, {bins} bins"] = partial(their_ratio, bins)
    rows = [
        [
            name,
            f"{1e3 * seconds:.3g}",
            *(f"{np.abs(ratios[name](g) - x).max():.1e}" for g, x in exact.items()),
        ]
        for name, seconds in fastest(calls, rounds=15).items()
    ]
    print_table(["Solver", "ms", f"Error at g = {WEAK:g}", f"Error at g = {STRONG:g}"], rows)
