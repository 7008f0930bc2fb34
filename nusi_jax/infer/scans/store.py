"""A scan's netCDF file, which a kill at any moment leaves readable and resumable.

All of it is laid out once, uncompressed. After that only the bytes of values are overwritten, and
never HDF5's own structures. A block's status is written last, after its values are on the disk.
"""

import json
import math
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from ...errors import InputError
from ...files import atomic
from ...locks import hdf5
from ..runtime.memory import require_disk
from ..runtime.resume import read_description
from ..runtime.versions import Versions
from .points import Points

FORMAT = 1
STATUS_MEANINGS = "pending done not_finite not_converged unsure"
_FLAGS = {"flag_values": np.arange(len(STATUS_MEANINGS.split())), "flag_meanings": STATUS_MEANINGS}

Block = dict[str, np.ndarray]


class Variable(NamedTuple):
    """What is stored for each point."""

    dtype: Any
    dimensions: dict[str, int]


class Store:
    """An existing file. Only `write` and `amend` change it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._open()
        except InputError:
            raise
        except (OSError, KeyError, TypeError, ValueError):
            raise InputError(f"{path} exists and is not a scan: choose another path.") from None

    def _open(self) -> None:
        with hdf5(h5netcdf.File, self.path, "r") as file:
            self.attributes = notes = dict(file.attrs)
            if notes["format"] > FORMAT:
                raise InputError(f"{self.path} is from a newer release: upgrade nusi-jax.")
            status = file["status"]
            self.dimensions = dict(zip(status.dimensions, status.shape, strict=True))
            self.shapes = {name: data.shape for name, data in file.variables.items()}
        with hdf5(h5py.File, self.path, "r") as file:
            # A compressed copy has no offsets, and cannot be filled.
            self.layout = {k: (int(file[k].id.get_offset()), file[k].dtype) for k in self.shapes}
        self.description = read_description(notes["identity"])
        self.witnesses = None if self.description is None else json.loads(notes["witnesses"])
        self.history: list[Versions] = (
            _old_history(notes)
            if self.description is None
            else json.loads(notes["version_history"])
        )

    @staticmethod
    def create(
        path: Path,
        points: Points,
        variables: Mapping[str, Variable],
        coordinates: Mapping[str, tuple[str, np.ndarray]],
        attributes: Mapping[str, Any],
    ) -> None:
        with atomic(path) as temporary, hdf5(h5netcdf.File, temporary, "w") as file:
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
            file["status"].attrs.update(_FLAGS)

    def amend(self, attributes: Mapping[str, str], *, reopen: bool = False) -> None:
        """Set attributes, and with `reopen` mark all points as pending.

        Attributes are among HDF5's own structures, so this is done on a copy.
        """
        path = self.path.resolve()
        what = "the points, which are copied to record new versions,"
        require_disk(path.stat().st_size, path, what, "Make room, or go back to the old versions.")
        with atomic(path) as temporary:
            shutil.copy(path, temporary)
            with hdf5(h5netcdf.File, temporary, "r+") as file:
                file.attrs.update(attributes)
                file["status"].attrs.update(_FLAGS)
                if reopen:
                    file["status"][...] = 0
        self._open()

    def is_done(self, start: int, stop: int) -> bool:
        return bool(self.read("status", start, stop).all())

    def read(self, name: str, start: int, stop: int) -> np.ndarray:
        """From `start` to `stop`, in the order of the scan or along a coordinate."""
        offset, dtype = self.layout[name]
        row = self._row(name)
        count = math.prod(row)
        offset += start * count * dtype.itemsize
        return np.fromfile(self.path, dtype, (stop - start) * count, offset=offset).reshape(
            -1, *row
        )

    def take(self, name: str, index: np.ndarray) -> np.ndarray:
        return np.concatenate([self.read(name, k, k + 1) for k in index.tolist()])

    def write(self, start: int, block: Block) -> None:
        with self.path.open("rb+") as file:
            for name in sorted(block, key=lambda name: name == "status"):
                if name == "status":
                    file.flush()
                    os.fsync(file.fileno())
                offset, dtype = self.layout[name]
                file.seek(offset + start * math.prod(self._row(name)) * dtype.itemsize)
                file.write(np.ascontiguousarray(block[name], dtype).data)

    def _row(self, name: str) -> tuple[int, ...]:
        return self.shapes[name][len(self.dimensions) :]


def _old_history(attributes: Mapping[str, Any]) -> list[Versions]:
    """In release 0.1.0 only the command line recorded the other packages."""
    try:
        return [dict(json.loads(attributes["run"])["versions"])]
    except (KeyError, TypeError, ValueError):
        return [{"nusi-jax": attributes["nusi_jax"]}]


def open_scan(path: Path) -> xr.Dataset:
    """Lazily."""
    return hdf5(lambda **options: xr.open_dataset(path, engine="h5netcdf", driver_kwds=options))


def read_flat(path: Path, name: str, start: int, stop: int) -> np.ndarray:
    """A variable with one value a point, from `start` to `stop` in the order of the scan."""
    with hdf5(h5py.File, path, "r") as file:
        offset, dtype = file[name].id.get_offset(), file[name].dtype
    return np.fromfile(path, dtype, stop - start, offset=offset + start * dtype.itemsize)
