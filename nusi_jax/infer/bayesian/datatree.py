"""Draws in ArviZ's layout."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.analysis import Analysis
from ..analysis.names import check_posterior_names, netcdf_name
from ..analysis.roles import prior_ends

Arrays = Mapping[str, np.ndarray]

# ArviZ rounds to three decimals, and takes a range below 1e-15 for a constant.
_SMALL = 0.1
_ENERGIES = {-12: "meV", -9: "eV", -6: "keV", -3: "MeV"}


def arviz_tree(analysis: Analysis, draws: Arrays, by_draw: Mapping[str, Arrays]) -> xr.DataTree:
    """`by_draw` has further groups, whose arrays are (chain, draw) or (chain, draw, bin)."""
    check_posterior_names(analysis)
    chains, count = next(iter(draws.values())).shape

    def group(variables: Mapping[str, tuple[np.ndarray, dict[str, Any]]]) -> xr.Dataset:
        return xr.Dataset(
            {
                name: (("chain", "draw", f"{name}_bin")[: x.ndim], x, notes)
                for name, (x, notes) in variables.items()
            },
            {"chain": np.arange(chains), "draw": np.arange(count)},
        )

    groups = {"posterior": group(_parameters(analysis, draws))}
    for name, arrays in by_draw.items():
        groups[name] = group({key: (x, {}) for key, x in arrays.items()})
    counts = {name: (f"{name}_bin", np.asarray(n)) for name, n in analysis.counts.items()}
    edges = {
        f"{name}_edges": (f"{name}_edge", np.asarray(edges), {"units": "GeV"})
        for d in analysis.datasets
        for name, (_, edges) in d.parts().items()
    }
    groups |= {"observed_data": xr.Dataset(counts), "constant_data": xr.Dataset(edges)}
    return xr.DataTree.from_dict(groups)


def _parameters(analysis: Analysis, draws: Arrays) -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
    """Each in the package's units, and then the small ones again, in a unit of their own size."""
    units, plain, scaled = _units(analysis), {}, dict[str, Any]()
    for name, x in draws.items():
        notes = {"units": units[name]} if name in units else {}
        if (stored := netcdf_name(name)) != name:
            notes["long_name"] = name.replace("\0", "\\0")
        plain[stored] = (x, notes)
    for name, (stored, (x, _)) in zip(draws, plain.items(), strict=True):
        size = abs(analysis.nominal[name]) or np.abs(prior_ends(analysis.space)[name]).max()
        if size < _SMALL:
            power, key = 3 * math.floor(math.log10(size) / 3 + 1e-9), f"{stored}_scaled"
            while key in plain or key in scaled:
                key += "_"
            unit = units.get(name, "1")
            named = _ENERGIES.get(power) if unit == "GeV" else None
            unit = named or f"1e{power} {unit}".removesuffix(" 1")
            scaled[key] = (x / 10.0**power, {"units": unit, "scale": 10.0**power, "of": stored})
    return plain | scaled


def _units(analysis: Analysis) -> dict[str, str]:
    """Those that are known. A model's function may have a method `units`, as that of a file has."""
    nuisances = (name for d in analysis.datasets for name in d.parameters.values())
    if not callable(own := getattr(analysis.model, "units", None)):
        return dict.fromkeys(nuisances, "1")
    return dict.fromkeys(analysis.priors, "1") | own()
