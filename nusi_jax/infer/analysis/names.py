"""The names of parameters and data sets, as netCDF files can hold them."""

from collections.abc import Collection

from ...errors import InputError
from .analysis import Analysis

# HDF5 takes the first for a path, and ends a name at the second. Look-alikes stand in.
_STAND_INS = str.maketrans({"/": "\N{DIVISION SLASH}", "\0": "\N{SYMBOL FOR NULL}"})
_CURE = "Rename it, or the data set or background that it is named for."


def netcdf_name(name: str) -> str:
    return name.translate(_STAND_INS)


def check_posterior_names(analysis: Analysis) -> None:
    """Raise unless a posterior's netCDF file can hold them, each as its `netcdf_name`."""
    data = [dataset.name for dataset in analysis.datasets]
    _check("parameter", [*map(netcdf_name, analysis.priors)], {"chain", "draw"})
    _check("data set", data, {"chain", "draw", *(f"{name}_bin" for name in data)})


def check_scan_names(analysis: Analysis, scanned: Collection[str], quantity: str) -> None:
    """Raise unless a scan's netCDF file can hold the parameters that it stores."""
    stored, taken = [*scanned], {"point", "status", "valid"}
    if quantity == "profile":
        stored += [name for name in analysis.priors if name not in scanned]
        taken.add("deviance")
    elif quantity == "likelihood":
        taken.add("log_likelihood")
    else:
        data = [dataset.name for dataset in analysis.datasets]
        _check("data set", data, ())
        taken |= {f"{name}_{end}" for name in data for end in (quantity, "bin", "low", "high")}
        taken |= {"flavor"} if quantity == "spectrum" else set()
    _check("parameter", stored, taken)


def _check(kind: str, names: list[str], taken: Collection[str]) -> None:
    for name in names:
        if name != netcdf_name(name) or name in ("", "."):
            raise InputError(f"a netCDF file cannot hold the name of the {kind} {name!r}. {_CURE}")
        if name in taken or names.count(name) > 1:
            raise InputError(
                f"the {kind} {name!r} has a name that the netCDF file needs for something else. "
                + _CURE
            )
