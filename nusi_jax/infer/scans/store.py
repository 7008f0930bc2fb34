"""A scan's netCDF file, which a kill at any moment leaves readable and resumable.

All of it is laid out once, uncompressed. After that only the bytes of values are overwritten, and
never HDF5's own structures. A block's status is written last, after its values are on the disk.
"""

import math
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import h5py
import numpy as np

from ...errors import InputError
from ...files import atomic
from .points import Points

FORMAT = 1
STATUS_MEANINGS = "pending done not_finite not_converged"


class Variable(NamedTuple):
    """What is stored for each point."""

    dtype: Any
    dimensions: dict[str, int]


class Store:
    def __init__(self, path: Path, identity: str, size: int) -> None:
        self.path = path
        try:
            with h5py.File(path, "r") as file:
                version, found = file.attrs["format"], file.attrs["identity"]
                self.layout = {
                    name: (data.id.get_offset(), data.dtype, data.nbytes // size)
                    for name, data in file.items()
                }
        except (OSError, KeyError):
            raise InputError(f"{path} exists and is not a scan: choose another path.") from None
        if version > FORMAT:
            raise InputError(f"{path} is from a newer release: upgrade nusi-jax.")
        if found != identity:
            raise InputError(
                f"{path} holds another scan: its analysis, points or quantity differ. "
                "Choose another path, or delete it."
            )

    @staticmethod
    def create(
        path: Path,
        points: Points,
        variables: Mapping[str, Variable],
        coordinates: Mapping[str, tuple[str, np.ndarray]],
        attributes: Mapping[str, Any],
    ) -> None:
        row = sum(np.dtype(t).itemsize * math.prod(d.values()) for t, d in variables.values())
        path.parent.mkdir(parents=True, exist_ok=True)
        if (needed := row * points.size) > (free := shutil.disk_usage(path.parent).free):
            raise InputError(
                f"{points.size:,} points need {needed / 1e9:,.1f} GB in {path}, and "
                f"{free / 1e9:,.1f} GB are free. Scan fewer points, or use float32."
            )
        with atomic(path) as temporary, h5netcdf.File(temporary, "w") as file:
            file.attrs.update({"format": FORMAT, **attributes})
            extra = {name: n for _, each in variables.values() for name, n in each.items()}
            file.dimensions = points.dimensions | extra
            for name, (dimension, values) in coordinates.items():
                dtype = h5py.string_dtype() if values.dtype == object else values.dtype
                file.create_variable(name, (dimension,), dtype, data=values)
            labels = [name for name in coordinates if name not in file.dimensions]
            labels += [name for name in points.names if name not in points.axes]
            file.attrs["coordinates"] = " ".join(labels)
            for name, (dtype, dimensions) in variables.items():
                fill = np.nan if np.dtype(dtype).kind == "f" else None
                data = file.create_variable(
                    name, (*points.dimensions, *dimensions), dtype, fillvalue=fill
                )
                data[(0,) * data.ndim] = 0 if fill is None else fill  # allocates all of it
            file["status"].attrs.update(flag_values=np.arange(4), flag_meanings=STATUS_MEANINGS)

    def is_done(self, start: int, stop: int) -> bool:
        offset, dtype, _ = self.layout["status"]
        return bool(np.fromfile(self.path, dtype, stop - start, offset=offset + start).all())

    def write(self, start: int, block: Mapping[str, np.ndarray]) -> None:
        with self.path.open("rb+") as file:
            for name in sorted(block, key=lambda name: name == "status"):
                if name == "status":
                    file.flush()
                    os.fsync(file.fileno())
                offset, dtype, row = self.layout[name]
                file.seek(offset + start * row)
                file.write(np.ascontiguousarray(block[name], dtype).data)


def read_flat(path: Path, name: str, start: int, stop: int) -> np.ndarray:
    """A variable with one value a point, from `start` to `stop` in the order of the scan."""
    with h5py.File(path, "r") as file:
        offset, dtype = file[name].id.get_offset(), file[name].dtype
    return np.fromfile(path, dtype, stop - start, offset=offset + start * dtype.itemsize)
