"""The arrays of NumPy and HDF5 files. Their sizes are known before they are read."""

import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.lib import format as npy

from ....errors import InputError
from . import ecsv
from .arrays import Contents, Entry, count_arrays
from .packing import check_bytes

_ASTROPY = ".__table_column_meta__"
_OF_A_COLUMN = ("unit", "units", "long_name", "description", "label", "title", "comment")
_LONGEST_TEXT = 1_000


def _entries(
    whole: str,
    shape: tuple[int, ...],
    dtype: np.dtype,
    load: Callable[[], Any],
    stated: Sequence[str] = (),
    ordered: bool = True,
) -> Iterator[Entry]:
    """The array, or each of its fields."""
    if dtype.names is None:
        group, _, name = whole.rpartition("/")
        yield Entry(group, name, shape, load, stated, dtype.itemsize, ordered=ordered)
        return
    load = cache(load)
    for name in dtype.names:
        field = partial(lambda name: load()[name], name)
        yield Entry(whole, name, shape + dtype[name].shape, field, (), dtype[name].base.itemsize)


def numpy_contents(path: Path, file: Any, archive: bool) -> Contents:
    openers: dict[str, Any]
    if archive:
        members = zipfile.ZipFile(file)
        count_arrays(path, len(members.namelist()))
        openers = {
            x[:-4]: partial(members.open, x) for x in members.namelist() if x.endswith(".npy")
        }
    else:
        openers = {"": partial(nullcontext, file)}
    entries: list[Entry] = []
    notes: list[str] = []
    for name, opener in openers.items():
        with opener() as stream:
            old = npy.read_magic(stream) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
                stream
            )
        load = partial(_load_numpy, path, opener, shape, dtype)
        if _is_note(name, shape, dtype) and dtype.kind != "O":
            notes += ecsv.notes_of(_texts(load()), name)
        else:
            entries += _entries(name, shape, dtype, load)
    return entries, {"": notes}


def _load_numpy(path: Path, opener: Any, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    if dtype.hasobject:
        raise InputError(
            f"{path}: this array holds pickled objects, which could run code and are never "
            "loaded. Save plain numbers, as with array.astype(float)."
        )
    check_bytes(path, dtype.itemsize * int(np.prod(shape, dtype=object)))
    with opener() as stream:
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def _is_note(name: str, shape: tuple[int, ...], dtype: np.dtype) -> bool:
    """Whether an array is one text, or a short list of units or of labels."""
    describes = "unit" in name.lower() or bool(ecsv.LABELS.fullmatch(name))
    few = not shape or (len(shape) == 1 and shape[0] < _LONGEST_TEXT and describes)
    return dtype.kind in "SUO" and few


def _texts(value: Any) -> list[Any]:
    """Its texts and flags."""
    items = np.ravel(value)[: 20 * _LONGEST_TEXT].tolist()
    texts = [x.decode(errors="replace") if isinstance(x, bytes) else x for x in items]
    return [text for text in texts if isinstance(text, str) or text is True]


def hdf5_contents(path: Path, file: h5py.File) -> Contents:
    items: dict[str, Any] = {"": file}

    def collect(name: str, item: Any) -> None:
        items[name] = item
        count_arrays(path, len(items))

    file.visititems(collect)  # which follows no link to another file
    entries: list[Entry] = []
    notes: dict[str, list[str]] = {name: [] for name in items}
    for name, item in items.items():
        said = {
            key: _texts(item.attrs[key])
            for key in item.attrs
            if not key.startswith("DIMENSION") and key != "REFERENCE_LIST"
        }
        is_column = getattr(item, "ndim", 0) == 1 and item.dtype.names is None
        notes[name] += ecsv.notes_of(said, name.rpartition("/")[2] if is_column else "")
        if not isinstance(item, h5py.Dataset) or item.shape is None or name.endswith(_ASTROPY):
            continue
        group, _, own = name.rpartition("/")
        load = partial(_load_hdf5, path, item)
        if _is_note(own, item.shape, item.dtype):
            notes[group] += ecsv.notes_of(_texts(load()), own)
        elif "pandas_type" in items[group].attrs and "axis0" in items[group]:
            entries += _pandas_block(path, name, items)
        elif name + _ASTROPY in items:
            meta = ecsv.described(path, "\n".join(_texts(_load_hdf5(path, items[name + _ASTROPY]))))
            stated = dict(zip(meta.names, meta.stated.values(), strict=True))
            notes[name] += meta.notes
            entries += [
                replace(x, stated=stated.get(x.name, ()))
                for x in _entries(name, item.shape, item.dtype, load)
            ]
        else:
            about = [str(x) for key in said if key.lower() in _OF_A_COLUMN for x in said[key][:1]]
            entries += _entries(
                name, item.shape, item.dtype, load, about * is_column, ordered=False
            )
    return entries, notes


def _pandas_block(path: Path, name: str, items: dict[str, Any]) -> Iterator[Entry]:
    """pandas keeps the columns of each type in one matrix, and their names beside it."""
    values, labels = items[name], items.get(name.removesuffix("_values") + "_items")
    if labels is None or values.ndim != 2:  # a block of text is a pickle, and has one axis
        return
    load = cache(partial(_load_hdf5, path, values))
    for k, label in enumerate(_load_hdf5(path, labels).tolist()):
        column = partial(lambda k: load()[:, k], k)
        label = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
        yield Entry(name.rpartition("/")[0], label, values.shape[:1], column, ordered=False)


def _load_hdf5(path: Path, dataset: h5py.Dataset) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{path}: {dataset.name!r} is kept in another file. Give that file.")
    # A chunk is unpacked whole, and may be larger than its array.
    cells = max(dataset.size, int(np.prod(dataset.chunks or (), dtype=object)))
    check_bytes(path, cells * dataset.dtype.itemsize)
    values, said = np.asarray(dataset[()]), dataset.attrs
    if values.dtype.kind not in "iuf":
        return values
    # netCDF packs numbers, and marks the missing ones.
    for key in said.keys() & {"_FillValue", "missing_value"}:
        values = np.where(np.isin(values, said[key]), np.nan, values)
    return values * np.float64(said.get("scale_factor", 1)) + np.float64(said.get("add_offset", 0))
