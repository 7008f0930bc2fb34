"""From a file to text, and from a cell's text to a number."""

import codecs
import logging
import re
import stat
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError

MAX_BYTES = 256 * 2**20

# What is left out or filled in is said here; Python prints it unless logging is set up.
log = logging.getLogger("nusi_jax.tables")

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BINARY = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "compressed with gzip",
    b"\x93NUMPY": "a NumPy array",
    b"\x89HDF": "an HDF5 file",
    b"%PDF-": "a PDF document",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_LOOKALIKES = {
    **dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060", ""),
    **dict.fromkeys("\u00a0\u2009\u202f", " "),
    **dict.fromkeys("\u2212\u2013", "-"),
}


def read_text(path: Path) -> str:
    """The file's text with plain newlines, spaces and minus signs, whatever its encoding."""
    data = _read_bytes(path)
    for start, kind in _BINARY.items():
        if data.startswith(start):
            raise InputError(f"{path}: this is {kind}. Save the table as CSV or plain text.")
    text = _decode(path, data).rstrip("\x1a").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if found := _CONTROL.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{path}, line {line}: binary data. Save the table as CSV or plain text.")
    if not text.isascii():
        for odd, plain in _LOOKALIKES.items():
            text = text.replace(odd, plain)
    return text


def _read_bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # a pipe or a device may never end
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path}: this is {kind}, not a file.")
        if status.st_size > MAX_BYTES:
            raise InputError(
                f"{path}: the file has {status.st_size:,} bytes, "
                f"and the limit for a table is {MAX_BYTES >> 20} MiB."
            )
        return path.read_bytes()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}.") from None


def _decode(path: Path, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding in (None, "utf-8"):
            return _not_all_utf8(data.removeprefix(codecs.BOM_UTF8))
        raise InputError(
            f"{path}: byte {error.start} is not {encoding} text: the file is binary or cut short."
        ) from None


def _not_all_utf8(data: bytes) -> str:
    """A code page, or UTF-8 with a few bytes pasted from one. A wrong guess only spoils a name."""
    text = data.decode("utf-8", errors="surrogateescape")
    strays = len(data) - len(text.encode("utf-8", errors="ignore"))
    if len(data) - len(text) <= strays:  # few sequences of several bytes, so they are chance
        return data.decode("cp1252", errors="replace")
    return text.translate(
        {0xDC00 + k: bytes([k]).decode("cp1252", errors="replace") for k in range(128, 256)}
    )


def _grammar(point: str, groups: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+|\d+" if groups else r"\d+"
    bare = r"|\." if point == "." else ""  # "1." is a number, but "1," is a cell and its comma
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{point}]?\d)(?P<whole>{whole})?(?:[{point}](?P<part>\d+){bare})?"
        # Fortran writes D or Q for E, and leaves the letter out before three digits.
        r"(?:(?:[edq]|\s?[x×*·]\s?10\^|(?<=\d{4})(?=[-+]\d{3}$))(?P<power>[-+]?\d+))?",
        re.IGNORECASE | re.ASCII,
    )


_GRAMMARS = {
    (".", False): _grammar(".", " '’"),
    (",", False): _grammar(",", " '’"),
    (".", True): _grammar(".", ", '’"),
    (",", True): _grammar(",", ". '’"),
}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Notation(NamedTuple):
    """How a table writes numbers. With no `decimal` mark known, only whole numbers are read."""

    decimal: str | None
    grouped: bool = False

    def read(self, cell: str) -> float | None:
        if self.decimal is None and ("." in cell or "," in cell):
            return None
        match = _GRAMMARS[self.decimal or ".", self.grouped].fullmatch(cell)
        if match is None:
            return None
        whole = re.sub(r"\D", "", match["whole"] or "0")
        return float(f"{match['sign']}{whole}.{match['part'] or 0}e{match['power'] or 0}")


def is_number(cell: str) -> bool:
    """Whether the cell is a number in any notation."""
    return any(_GRAMMARS[mark, True].fullmatch(cell) for mark in ".,")


def notation_of(path: Path, cells: Iterable[str], delimiter: str | None) -> Notation:
    """The notation that the cells prove. 1,234 proves nothing: it may be a thousand or one."""
    numbers = [cell for cell in cells if is_number(cell)]
    clear = [cell for cell in numbers if not _EITHER_WAY.fullmatch(cell)]
    proofs = {
        mark: [c for c in clear if Notation(other, True).read(c) is None]
        for mark, other in (".,", ",.")
    }
    if not proofs["."] and not proofs[","]:
        doubtful = next((cell for cell in numbers if "." in cell), None)
        # Points group thousands only in countries whose spreadsheets save semicolons or tabs.
        if doubtful and delimiter == "\t":
            log.warning(f'{path}: {doubtful} is read with a decimal point. Confirm: decimal = ".".')
        return Notation(None if doubtful and delimiter == ";" else ".")
    mark = max(proofs, key=lambda mark: len(proofs[mark]))
    return Notation(mark, any(Notation(mark).read(cell) is None for cell in proofs[mark]))


def why_not_a_number(cell: str) -> str:
    shown = repr(cell if len(cell) <= 40 else cell[:40] + "…")
    if not cell:
        return "the cell is empty. Write a number there, 0 if that is meant."
    if is_number(cell):
        return (
            f"{shown} is ambiguous, or is not written like the table's other numbers. "
            'Use one decimal mark throughout, and declare it: decimal = "." or ",".'
        )
    return f"{shown} is not a number. Correct it, or start the line with # if it is a remark."
