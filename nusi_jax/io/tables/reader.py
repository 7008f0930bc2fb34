"""The one way in for every table. A file's kind is told from its content."""

import re
import zipfile
from pathlib import Path
from typing import Any

import h5py

from ...errors import InputError
from .formats.arrays import from_arrays
from .formats.binary import hdf5_contents, numpy_contents
from .formats.blocks import from_text
from .formats.delimited import DELIMITERS
from .formats.ecsv import load_yaml
from .formats.encoding import as_text
from .formats.layout import find_layout
from .formats.lines import lines_of
from .formats.packing import ZIP, Survey, survey, unpacked
from .formats.trees import MAX_JSON, load_json, tree_contents
from .table import MAX_CELLS, MAX_ROWS, Request, Table, check_size

_JSON = re.compile(r'\s*(?:\{\s*["}]|\[\s*[-\d\[\]{])')
_HEPDATA_YAML = re.compile(r"^(?:in)?dependent_variables:", re.MULTILINE)
_HDF5 = b"\x89HDF\r\n\x1a\n"
# A text with fewer lines is cheap to split, and then its rows are counted exactly.
_FEW_LINES = 1_000_000


def read_table(path: str | Path, **wanted: Any) -> Table:
    """Read a table from delimited text, JSON, NumPy or HDF5, compressed or not.

    Args:
        path: The file, of at most 256 MiB, 10 million rows and 50 million cells once unpacked.
        wanted: The fields of a `Request`, such as `decimal`: "." or ",", for a file that leaves
            it open, as 1,234 does.
    """
    path, request = Path(path), Request(**wanted)
    if request.decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", got {request.decimal!r}.')
    table = _read(path, request)
    if len(table) > request.limit:
        cause = f"this kind of table may have at most {request.limit:,} rows."
        raise table.error(request.limit, cause)
    return table


def _read(path: Path, request: Request) -> Table:
    with unpacked(path) as file:
        found = survey(path, file)
        if _HDF5 in (found.head[:8], found.head[512:520]):  # MATLAB puts a block of its own first
            with h5py.File(file) as hdf5:
                return from_arrays(path, hdf5_contents(path, hdf5), request)
        archive = found.head.startswith(ZIP) and _is_npz(file)
        file.seek(0)
        if archive or found.head.startswith(b"\x93NUMPY"):
            return from_arrays(path, numpy_contents(path, file, archive), request)
        whole = found.size == len(found.head)
        head = as_text(path, found.head, cut=not whole)
        is_json = bool(head) and (
            ".json" in map(str.lower, path.suffixes[-2:]) or _JSON.match(head)
        )
        if is_json and found.size > MAX_JSON:
            raise InputError(f"{path}: the limit for JSON is {MAX_JSON >> 20} MiB. Save it as CSV.")
        if not is_json:
            _refuse_a_large_text(path, found, head, request)
        text = head if whole else as_text(path, file.read())
    if is_json or _HEPDATA_YAML.search(head):
        content = (load_json if is_json else load_yaml)(path, text)
        return from_arrays(path, tree_contents(path, content, request.names), request)
    lines = lines_of(path, text)
    del text
    return from_text(path, lines, request)


def _is_npz(file: Any) -> bool:
    names = zipfile.ZipFile(file).namelist() if zipfile.is_zipfile(file) else []
    return any(name.endswith(".npy") for name in names)


def _refuse_a_large_text(path: Path, found: Survey, head: str, request: Request) -> None:
    """From its first lines and their number, before it takes any memory."""
    if found.lines > 2 * MAX_ROWS:
        check_size(path, found.lines, 1)
    if found.rows > _FEW_LINES or found.size > MAX_CELLS:
        layout = find_layout(lines_of(path, head).sample(), DELIMITERS)
        rows = found.rows - (layout.start if layout else 0)
        picks = request.rows or request.part or rows <= _FEW_LINES
        check_size(path, rows, layout.width if layout else 1, MAX_ROWS if picks else request.limit)
