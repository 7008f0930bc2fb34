"""A file's bytes, unpacked and measured before any of them is kept."""

import bz2
import gzip
import lzma
import re
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np

from ....errors import InputError

MAX_BYTES = 256 * 2**20
ZIP = b"PK\x03\x04"
_CHUNK = 2**19
_PACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY": bz2, rb"\xfd7zXZ": lzma}
# What the unpackers, NumPy and h5py raise for a damaged file.
_DAMAGED = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    KeyError,
    TypeError,
    SyntaxError,
    TokenError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
_STARTS_NO_ROW = np.isin(np.arange(256), list(b"#%!/\r\n"))


class Survey(NamedTuple):
    """The first bytes, the numbers of bytes and lines, and about how many are no comments."""

    head: bytes
    size: int
    lines: int
    rows: int


@contextmanager
def unpacked(path: Path) -> Iterator[Any]:
    """The content as a stream. What goes wrong in reading it becomes an `InputError`."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # a pipe or a device may never end
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path}: this is {kind}, not a file.")
        check_bytes(path, status.st_size)
        with ExitStack() as stack:
            file: Any = stack.enter_context(path.open("rb"))
            start = file.peek(8)
            for mark, packer in _PACKERS.items():
                if re.match(mark, start):
                    file = stack.enter_context(packer.open(file))
            if start.startswith(ZIP) and (member := _only_member(file)):
                file = stack.enter_context(zipfile.ZipFile(file).open(member))
            file.seek(0)
            yield file
    except InputError:
        raise
    except _DAMAGED as error:
        cause = " ".join(str(getattr(error, "strerror", None) or error).split())
        raise InputError(f"{path}: cannot be read: {cause.rstrip('.')}.") from None


def _only_member(file: Any) -> str | None:
    """The one file in a zip archive, unless the archive is NumPy's."""
    names = zipfile.ZipFile(file).namelist() if zipfile.is_zipfile(file) else []
    names = [name for name in names if not name.endswith("/") and "__MACOSX" not in name]
    return names[0] if len(names) == 1 and not names[0].endswith(".npy") else None


def check_bytes(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{path}: the content is over the limit for a table, {MAX_BYTES >> 20} MiB once "
            "unpacked. Save only the rows and columns that you need."
        )


def survey(path: Path, file: Any) -> Survey:
    """One pass in constant memory, which stops at the limit."""
    head = chunk = file.read(_CHUNK)
    size, lines, rows = 0, 0, 0
    last = end = b"\n" if b"\n" in head else b"\r"
    while chunk:
        size += len(chunk)
        check_bytes(path, size)
        lines += chunk.count(end)
        codes = np.frombuffer(last + chunk, np.uint8)
        rows += int(np.count_nonzero(~_STARTS_NO_ROW[codes[1:][codes[:-1] == ord(end)]]))
        last, chunk = chunk[-1:], file.read(_CHUNK)
    file.seek(0)
    return Survey(head, size, lines, rows)
