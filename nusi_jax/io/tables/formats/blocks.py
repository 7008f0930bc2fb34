"""Text with several tables, each under its own header, as HEPData writes it."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....errors import InputError
from ..table import MAX_ROWS, Request, Table, check_size, matches
from ..text import is_number, log
from .delimited import DELIMITERS, from_lines
from .layout import find_layout, is_header, split, uncommented
from .lines import Lines

MAX_BLOCKS = 1_000
_NUMERIC = re.compile(r"\s*[-+.]?\d")


def from_text(path: Path, lines: Lines, request: Request) -> Table:
    if request.array is not None:
        raise InputError(
            f"{path}: {request.array!r} would be an array, which only JSON, NumPy and HDF5 files "
            "have. For text, list a column for each band, and edges in the analysis file."
        )
    blocks = _blocks(path, lines)
    if isinstance(request.part, str) or (request.part or 1) > len(blocks):
        raise InputError(
            f"{path}: part = {request.part!r} is no block of this text. Give a number from 1 "
            f"to {len(blocks)}."
        )
    if request.part or len(blocks) == 1:
        chosen = (request.part or 1) - 1
        most = MAX_ROWS if request.rows else request.limit
        table = from_lines(path, blocks[chosen], request, most)
        top = [uncommented(x) for x in lines.above(0) if chosen]
        return request.cut(replace(table, notes=[*top, *table.notes]))
    tables: list[Table] = []
    for block in blocks:
        tables.append(from_lines(path, block, request))
        check_size(path, sum(table.cells.size for table in tables) // 5, 5)
    # What stands above the first header is said of the whole file.
    tables[1:] = [replace(table, notes=[*tables[0].notes, *table.notes]) for table in tables[1:]]
    named = [k for k, x in enumerate(tables) if all(matches(n, x.names) for n in request.names)]
    if request.rows is not None:
        return _by_rows(tables, named, lines, request)
    if len(named) != 1:
        raise _which(tables, "several have the columns" if named else "none has all the columns")
    if any(table.names[0] != tables[0].names[0] for table in tables):
        log.warning(f"{path}: of its {len(tables)} blocks, only part = {named[0] + 1} is read.")
    return tables[named[0]]


def _blocks(path: Path, lines: Lines) -> list[Lines]:
    """A block starts at a header that follows a blank line or a comment, or repeats the first."""
    text, kept = lines.text, lines.kept
    layout = find_layout(lines.sample(), DELIMITERS)
    if layout is None:
        return [lines]
    apart = np.flatnonzero(np.diff(kept) > 1) + 1
    if layout.start:
        header = text[kept[layout.start - 1]]
        apart = np.union1d(apart, np.flatnonzero([text[i] == header for i in kept.tolist()]))

    def has_numbers(rows: np.ndarray) -> bool:
        return any(any(map(is_number, split(text[i], layout.delimiter))) for i in rows)

    starts = [0]
    for row in apart.tolist():
        line = text[kept[row]]
        if _NUMERIC.match(line) or not is_header(line, layout):
            continue
        before = kept[max(row - 2, starts[-1]) : row]
        is_row = before.size and (row > layout.start or _NUMERIC.match(text[before[-1]]))
        if is_row and has_numbers(before) and has_numbers(kept[row + 1 : row + 3]):
            starts.append(row)
        if len(starts) > MAX_BLOCKS:
            raise InputError(f"{path}: the limit is {MAX_BLOCKS:,} blocks in a file.")
    ends = [0, *(kept[row - 1] + 1 for row in starts[1:]), len(text)]
    parts = np.split(kept, starts[1:])
    return [Lines(text, part, ends[k], ends[k + 1]) for k, part in enumerate(parts)]


def _by_rows(tables: list[Table], named: list[int], lines: Lines, request: Request) -> Table:
    """`rows` count through the file, or within the one block that has the columns."""
    assert request.rows is not None
    first, last = request.rows

    def within(table: Table, offset: int) -> list[Table]:
        inside = 1 <= first - offset <= last - offset <= len(table)
        return [table.take(slice(first - offset - 1, last - offset))] if inside else []

    if 0 in named:
        if found := within(tables[0], 0):
            return found[0]
        # Released analyses count later headers as rows, and use the first header's names.
        for k, table in enumerate(tables[1:], 2):
            start, own = np.searchsorted(lines.kept, [tables[0].lines[0] - 1, table.lines[0] - 1])
            if len(table.names) == len(tables[0].names) and (found := within(table, own - start)):
                log.warning(
                    f"{table.path}: rows = [{first}, {last}] are taken to be lines "
                    f"{found[0].lines[0]} to {found[0].lines[-1]}. Set part = {k}, and count rows "
                    "within that block."
                )
                return replace(found[0], aliases={n: tables[0].index(n) for n in request.names})
    offsets = np.cumsum([0, *map(len, tables)])
    found = [x for k in named for x in within(tables[k], offsets[k])]
    if len(named) == 1 and named[0]:
        found += within(tables[named[0]], 0)
    if len(found) != 1:
        raise _which(tables, f"rows = [{first}, {last}] and the columns do not single one out")
    return found[0]


def _which(tables: list[Table], cause: str) -> InputError:
    listed = "; ".join(
        f"{k}, from line {table.lines[0]}: {', '.join(table.names[:8])}"
        for k, table in enumerate(tables[:6], 1)
    )
    return InputError(
        f"{tables[0].path}: the file has {len(tables)} blocks, each with a header, and {cause}. "
        f"Choose one with part = NUMBER: {listed}."
    )
