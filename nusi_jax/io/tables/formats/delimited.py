"""One block of delimited text, as a table."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....errors import InputError
from ..table import MAX_ROWS, Request, Table, check_size
from ..text import Notation, notation_of
from . import ecsv
from .layout import (
    Layout,
    by_column,
    find_header,
    find_layout,
    may_be_one_column,
    split,
    uncommented,
)
from .lines import SAMPLE_LINES, Lines

DELIMITERS = [";", "\t", "|", ",", None]
_BLOCK = 10_000
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum|mean|average):?", re.IGNORECASE)


def from_lines(path: Path, lines: Lines, request: Request, most: int = MAX_ROWS) -> Table:
    sample, decimal = lines.sample(), request.decimal
    described = ecsv.header(path, lines.above(0)) if sample else None
    layout = _layout(path, lines, decimal) if described is None else described.layout
    kept = lines.kept[layout.start :]
    if not kept.size:
        raise InputError(f"{path}: the file holds no rows of numbers.")
    check_size(path, len(kept), layout.width, most)
    rows = [split(line, layout.delimiter) for line in sample[layout.start :]]
    stated: dict[int, list[str]] = {}
    if described is None:
        cells = (cell for row in rows for cell in row)
        notation = (
            Notation(decimal, True) if decimal else notation_of(path, cells, layout.delimiter)
        )
        fullest = max(rows, key=lambda row: sum(map(bool, row)))
        names, notes = find_header(lines.above(layout.start), layout, fullest)
        notes = notes[-SAMPLE_LINES:] + lines.remarks_below(layout.start)
        notes = [x for note in notes for x in by_column(uncommented(note), layout.width)]
    else:
        notation, (_, names, stated, notes) = Notation("."), described
    words: dict[int, np.ndarray] = {}
    values = np.empty((len(kept), layout.width))
    table = Table(path, tuple(names), values, kept + 1, words, stated=stated, notes=notes)
    for first in range(0, len(kept), _BLOCK):
        block = [lines.text[i] for i in kept[first : first + _BLOCK].tolist()]
        last = split(block[-1], layout.delimiter)
        if request.closing and first + _BLOCK >= len(kept) > 1 and not any(last[1:]):
            block[-1] = (layout.delimiter or " ").join(
                [f'"{last[0]}"'] + ['""'] * (layout.width - 1)
            )
        if not _fill_quickly(values[first : first + _BLOCK], block, layout, notation):
            _fill(table, words, first, block, layout, notation)
    # Its label may stand in a column that nobody reads, and its sum would pass for an event.
    if any(_TOTAL.fullmatch(column[-1] or "") for column in words.values()):
        raise table.error(-1, "this is a row of totals. Delete it, or start the line with #.")
    return _without_empty_columns(table)


def _layout(path: Path, lines: Lines, decimal: str | None) -> Layout:
    sample = lines.sample()
    layout = find_layout(sample, DELIMITERS)
    if layout is None:
        raise InputError(f"{path}: the file holds no rows of numbers.")
    if layout.delimiter == "," and decimal != "." and may_be_one_column(sample[layout.start :]):
        header = split(sample[layout.start - 1], ",") if layout.start else []
        if decimal == "," or len(header) == 1:
            return Layout(";", 1, layout.start)
        first = sample[layout.start]
        if not any(find_header(lines.above(layout.start), layout, split(first, ","))[0]):
            raise InputError(
                f"{path}, line {lines.kept[layout.start] + 1}: {first.strip()!r} may be "
                'one number or two. Add a header, or declare decimal = "," (one) or "." (two).'
            )
    return layout


def _fill_quickly(out: np.ndarray, block: list[str], layout: Layout, notation: Notation) -> bool:
    """Parse in C, which works if every cell is a plain number."""
    if notation.decimal is None:
        return False
    if notation.decimal == ",":
        if layout.delimiter == "," or any("." in line for line in block):
            return False
        block = [line.replace(",", ".") for line in block]
    try:
        values = np.loadtxt(block, delimiter=layout.delimiter, comments=None, ndmin=2)
    except ValueError:
        return False
    if values.shape == out.shape:
        out[:] = values
    return values.shape == out.shape


def _fill(
    table: Table,
    words: dict[int, np.ndarray],
    first: int,
    block: list[str],
    layout: Layout,
    notation: Notation,
) -> None:
    width = layout.width
    for row, line in enumerate(block, first):
        cells = split(line, layout.delimiter)
        if len(cells) < width or any(cells[width:]):
            raise table.error(
                row,
                f"the row has {len(cells)} cell(s), but the others have {width}. "
                "Give every cell a value, or start the line with # if it is a remark.",
            )
        values = [notation.read(cell) for cell in cells[:width]]
        table.cells[row] = values
        for index in (i for i, value in enumerate(values) if value is None):
            if index not in words:
                words[index] = np.full(len(table), None)
            words[index][row] = cells[index]


def _without_empty_columns(table: Table) -> Table:
    """Drop the columns that a delimiter at the end of each line leaves."""
    width = len(table.names)
    while not table.names[width - 1] and np.all(table.words.get(width - 1) == ""):
        width -= 1
    words = {index: column for index, column in table.words.items() if index < width}
    return replace(table, names=table.names[:width], cells=table.cells[:, :width], words=words)
