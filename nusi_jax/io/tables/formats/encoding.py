"""From a file's bytes to text."""

import codecs
import re
from pathlib import Path

from ....errors import InputError
from .packing import ZIP

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY = {
    ZIP: "a spreadsheet, or a zip archive of several files",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x80\x04\x95": "a pickle, which could run code",
    b"\x80\x05\x95": "a pickle, which could run code",
    b"PAR1\x15": "a Parquet file",
    b"root\x00": "a ROOT file",
    b"SIMPLE  =": "a FITS file",
    b"%PDF-": "a PDF document",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_LOOKALIKES = {
    **dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060", ""),
    **dict.fromkeys("\u00a0\u2009\u202f", " "),
    **dict.fromkeys("\u2212\u2013", "-"),
}


def as_text(path: Path, data: bytes, cut: bool = False) -> str:
    """The text with plain newlines, spaces and minus signs. If `cut`, the file goes on."""
    for start, kind in _BINARY.items():
        if data.startswith(start):
            raise InputError(f"{path}: this is {kind}. Save the table as CSV or plain text.")
    text = _decode(path, data, cut).rstrip("\x1a").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if found := _CONTROL.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{path}, line {line}: binary data. Save the table as CSV or plain text.")
    if not text.isascii():
        for odd, plain in _LOOKALIKES.items():
            text = text.replace(odd, plain)
    return text


def is_unicode(data: bytes) -> bool:
    """Whether the encoding is known. If not, `as_text` takes it for Windows-1252."""
    return _wide_encoding(data) is not None or data.decode(errors="ignore").encode() == data


def _wide_encoding(data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def _decode(path: Path, data: bytes, cut: bool) -> str:
    encoding = _wide_encoding(data)
    try:
        return codecs.getincrementaldecoder(encoding or "utf-8")().decode(data, not cut)
    except UnicodeError:
        if encoding is None:
            return _not_all_utf8(data.removeprefix(codecs.BOM_UTF8))
        raise InputError(
            f"{path}: this is not {encoding} text: the file is binary or cut short."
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
