"""The lines of a text, with one row on each."""

import re
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ..text import is_number, log
from .layout import is_remark

MAX_LINE = 100_000
SAMPLE_LINES, _SAMPLE_CHARACTERS = 500, 300_000
_OPENS = re.compile(r'(?:^|[\s,;|])"(?:[^"]|"")*+$')
_CLOSES = re.compile(r'(?:[^"]|"")*+"(?:$|[\s,;|])')
_DITTO = re.compile(r'(?:^|[\s,;|])"(?:$|[\s,;|])')
_WRAPPED = re.compile(r'\s*"((?:[^"]|"")*+)"\s*')
_PARTING = re.compile(r"[\s,;|]+")


class Lines(NamedTuple):
    """The lines from `start` to `stop` of a file's `text`. Those in `kept` are no remarks."""

    text: list[str]
    kept: np.ndarray
    start: int
    stop: int

    def sample(self) -> list[str]:
        """The first of the kept lines."""
        head = [self.text[i] for i in self.kept[:SAMPLE_LINES]]
        return head[: np.searchsorted(np.cumsum(list(map(len, head))), _SAMPLE_CHARACTERS, "right")]

    def above(self, row: int) -> list[str]:
        """What stands above a kept line."""
        return self.text[self.start : self.kept[row]][: 20 * SAMPLE_LINES]

    def remarks_below(self, row: int) -> list[str]:
        """The first comments among and after the rows."""
        is_note = np.ones(self.stop, bool)
        is_note[self.kept] = is_note[: self.kept[row]] = False
        return [self.text[i] for i in np.flatnonzero(is_note)[:SAMPLE_LINES] if self.text[i]]


def lines_of(path: Path, text: str) -> Lines:
    lines = text.split("\n")
    if '"' in text:
        _join_quoted(path, lines)
    lengths = np.fromiter(map(len, lines), int, len(lines))
    if lengths.max() > MAX_LINE:
        raise InputError(
            f"{path}, line {lengths.argmax() + 1}: the line has {lengths.max():,} characters; "
            f"the limit is {MAX_LINE:,}. A table has one row on each line."
        )
    kept = np.flatnonzero(~np.fromiter(map(is_remark, lines), bool, len(lines)))
    found = Lines(lines, kept, 0, len(lines))
    if _are_wrapped(found.sample()):
        for i, line in enumerate(lines):
            if inner := _WRAPPED.fullmatch(line):
                lines[i] = inner[1].replace('""', '"')
    return found


def _join_quoted(path: Path, lines: list[str]) -> None:
    """Move the rest of a quoted cell up to the line where it opens. Line numbers stay."""
    odd = [i for i, line in enumerate(lines) if line.count('"') % 2]
    joined = -1
    for first, last in pairwise(odd):
        line = lines[first]
        if first == joined or not _OPENS.search(line) or not _CLOSES.match(lines[last]):
            continue
        if (is_remark(line) and line[0] != '"') or (
            _DITTO.search(line) and _DITTO.search(lines[last])
        ):
            continue
        rest = lines[first + 1 : last + 1]
        if any(_shape(x) == _shape(line) and any(_shape(x)) for x in rest):
            log.warning(
                f"{path}: lines {first + 1} to {last + 1} are read as one row, since a quote "
                "opens in the first and closes in the last. If they are several, remove the quotes."
            )
        lines[first : last + 1] = [" ".join([line, *rest])] + [""] * len(rest)
        joined = last


def _shape(line: str) -> list[bool]:
    return [is_number(cell) for cell in _PARTING.split(line.strip(), 2)[:2]]


def _are_wrapped(sample: list[str]) -> bool:
    """Whether each row is one quoted cell, as Dataverse and spreadsheets save a table of spaces."""
    rows = [_WRAPPED.fullmatch(line) for line in sample[len(sample) // 2 :]]
    cells = [row[1].strip() for row in rows if row]
    several = (not is_number(x) and sum(map(is_number, _PARTING.split(x))) > 1 for x in cells)
    return len(cells) == len(rows) and any(several)
