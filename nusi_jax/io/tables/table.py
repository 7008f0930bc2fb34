"""A table of numbers that remembers where in its file each of them stood."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, unknown
from .text import log, why_not_a_number

MAX_COLUMNS = 2_000
MAX_ROWS = 10_000_000
MAX_CELLS = 50_000_000

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_BRACKETS = re.compile(r"\[[^\[\]]*\]|\([^()]*\)")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def fold(name: str) -> str:
    """A name without its letter case, and with spaces and underscores alike."""
    return " ".join(name.casefold().replace("_", " ").split())


def bare(name: str) -> str:
    """A name without what it has in brackets."""
    return _BRACKETS.sub("", name).strip()


def matches(column: str, names: Sequence[str]) -> list[int]:
    """The names that answer to `column`, in the strictest way in which any does."""
    for form in (str, fold, lambda name: fold(bare(name))):
        wanted = form(column)
        if found := [i for i, name in enumerate(names) if name and wanted and form(name) == wanted]:
            return found
    return []


def check_size(path: Path, rows: int, columns: int, most: int = MAX_ROWS) -> None:
    sizes = [(rows, most, "rows"), (columns, MAX_COLUMNS, "columns")]
    for size, limit, what in [*sizes, (rows * columns, MAX_CELLS, "cells")]:
        if size > limit:
            raise InputError(f"{path}: the table has {size:,} {what}; the limit is {limit:,}.")


@dataclass(frozen=True)
class Request:
    """What is wanted of a file, which may hold several tables.

    Attributes:
        columns: Those that will be asked for.
        part: The number of a block of text, or the name of an array or of a group of them.
        array: The name of one array, in that group or anywhere else.
        rows: The first and last, counted from 1.
        limit: The most rows that the result may have.
        closing: Whether the last row may hold one edge of a bin and nothing else.
        matrix: Whether a matrix is wanted, if the file has one beside other arrays.
    """

    decimal: str | None = None
    columns: Sequence[str | int] = ()
    part: str | int | None = None
    array: str | None = None
    rows: tuple[int, int] | None = None
    limit: int = MAX_ROWS
    closing: bool = False
    matrix: bool = False

    @property
    def names(self) -> list[str]:
        return [column for column in self.columns if isinstance(column, str)]

    def cut(self, table: "Table") -> "Table":
        """The rows that are asked for."""
        if self.rows is not None:
            first, last = self.rows
            if not 1 <= first <= last <= len(table):
                raise InputError(
                    f"{table.path}: rows = [{first}, {last}] is not a range within the table's "
                    f"rows, 1 to {len(table)}."
                )
            table = table.take(slice(first - 1, last))
        return table


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of a file. A cell that is no number is a fault only once its column is asked for.

    Attributes:
        names: One for each column; "" where the file gives none.
        cells: (row, column), NaN where the cell is no number.
        lines: The line of each row, from 1; in JSON, its entry.
        words: By column index, the text of the cells that are no numbers, and None elsewhere.
        stated: By column index, what the file says of it besides its name, such as a unit.
        notes: The file's other comments and metadata.
        aliases: Other names of columns, such as their paths in an HDF5 file.
        arrays: The shape of each named array in the file, be it in this table or not.
    """

    path: Path
    names: tuple[str, ...]
    cells: np.ndarray
    lines: np.ndarray
    words: Mapping[int, np.ndarray] = field(default_factory=dict)
    place: str = "line"
    stated: Mapping[int, Sequence[str]] = field(default_factory=dict)
    notes: Sequence[str] = ()
    aliases: Mapping[str, int] = field(default_factory=dict)
    arrays: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    _warned: set[str] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int, cause: str, column: str | int | None = None) -> InputError:
        """An error that names the file, the line of `row` (counted from 0) and the column."""
        where = f"{self.path}, {self.place} {self.lines[row]}"
        if column is not None:
            index = self.index(column)
            where += f", column {self.names[index] or index + 1!r}"
        return InputError(f"{where}: {cause}")

    def warn(self, cause: str) -> None:
        """Once, however many bands and flavors of this table have the cause."""
        if cause not in self._warned:
            log.warning(f"{self.path}: {cause}")
        self._warned.add(cause)

    def require(self, good: np.ndarray, demand: str, column: str | int) -> None:
        """Raise for the first row that is not `good`; `demand` follows the cell's value."""
        if not good.all():
            row = int(np.argmin(good))
            raise self.error(row, f"{self.cells[row, self.index(column)]:g} {demand}", column)

    def index(self, column: str | int) -> int:
        """The index in `cells` of a column given by name, or by position counted from 1."""
        width = len(self.names)
        if not isinstance(column, str):
            if not 1 <= column <= width:
                raise self.error(0, f"no column {column}: the columns are 1 to {width}.")
            return column - 1
        if column in self.aliases:
            return self.aliases[column]
        if not any(self.names):
            raise self.error(
                0,
                f"no column {column!r}: no header with {width} names stands above this row. "
                f"Add one, or give the column's position, 1 to {width}.",
            )
        found = matches(column, self.names)
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{self.path}: columns {found[0] + 1} and {found[1] + 1} both answer to "
                f"{column!r}. Give the position of the one you mean."
            )
        raise InputError(f"{self.path}: {unknown('column', column, filter(None, self.names))}")

    def column(
        self, column: str | int, *, allow_missing: bool = False, log_of_zero: bool = False
    ) -> np.ndarray:
        """Finite numbers, but for NaN with `allow_missing` and −∞ with `log_of_zero`."""
        index = self.index(column)
        values = self.cells[:, index].copy()
        for row in map(int, np.flatnonzero(~np.isfinite(values))):
            word = self.words[index][row] if index in self.words else None
            word = str(values[row]) if word is None else word
            if allow_missing and is_missing(word):
                continue
            if log_of_zero and word.lower() in ("-inf", "-infinity"):
                values[row] = -np.inf
                continue
            if word and (is_missing(word) or np.isinf(values[row])):
                raise self.error(row, f"{word!r} stands where a finite number is needed.", column)
            raise self.error(row, why_not_a_number(word), column)
        return values

    def gaps(self, row: int) -> np.ndarray:
        """Which cells of a row are empty, or say that they have no value."""
        gaps = np.isnan(self.cells[row])
        for index, words in self.words.items():
            gaps[index] &= is_missing(words[row] or "")
        return gaps

    def take(self, rows: Any) -> "Table":
        """The rows that a slice, a mask or an array of indices picks."""
        words = {index: column[rows] for index, column in self.words.items()}
        return replace(self, cells=self.cells[rows], lines=self.lines[rows], words=words)
