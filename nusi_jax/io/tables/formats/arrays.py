"""From the named arrays of a JSON, NumPy or HDF5 file to the table that is asked for."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import InputError, unknown
from ..table import MAX_ROWS, Request, Table, check_size, matches
from ..text import Notation
from .packing import check_bytes

MAX_ARRAYS = 10_000
# Arrays that nobody asked for are read too, if they have fewer cells than this in all.
_CHEAP = 1_000_000


@dataclass(frozen=True, eq=False)
class Entry:
    """An array that has not been read yet.

    Attributes:
        group: The path of what holds it; "" at the top.
        stated: What the file says of it, such as a unit.
        aside: Whether it is a column only for who names it, as pandas' index is.
        ordered: Whether its place among the others is that in which it was written.
    """

    group: str
    name: str
    shape: tuple[int, ...]
    load: Callable[[], Any]
    stated: Sequence[str] = ()
    itemsize: int = 0
    aside: bool = False
    ordered: bool = True

    @property
    def path(self) -> str:
        return joined(self.group, self.name)

    @property
    def is_matrix(self) -> bool:
        return len(self.shape) == 2 and self.shape[1] > 1


# The arrays of a file, and its metadata by the path of the group that it is said of.
Contents = tuple[list[Entry], dict[str, list[str]]]


def joined(*names: str) -> str:
    return "/".join(filter(None, names))


def count_arrays(path: Path, arrays: int) -> None:
    if arrays > MAX_ARRAYS:
        raise InputError(f"{path}: the limit is {MAX_ARRAYS:,} arrays in a file.")


def from_arrays(path: Path, contents: Contents, request: Request) -> Table:
    everything = [entry for entry in contents[0] if entry.shape and all(entry.shape)]
    if not everything:
        raise InputError(f"{path}: the file holds no table, nor any list of numbers.")
    entries = _part(path, everything, request)
    named = {name: _find(path, entries, name) for name in request.names}
    chosen = _columns(path, entries, list(named.values()), request)
    rows = max(entry.shape[0] for entry in chosen)
    spread = len(chosen) == 1 and chosen[0].is_matrix and not named
    width = chosen[0].shape[1] if spread else len(chosen)
    check_size(path, rows, width, MAX_ROWS if request.rows else request.limit)
    for entry in chosen if len(chosen) == 1 else named.values():
        if math.prod(entry.shape[1:]) > 1 and not spread:
            raise InputError(
                f"{path}: {entry.path!r} has the shape {entry.shape}, and is no column. A matrix "
                "is chosen with `part`, and its columns by position; one of areas needs `bands`."
            )
    check_bytes(path, sum(x.itemsize * math.prod(x.shape) for x in chosen if spread or _is_flat(x)))
    if spread:
        columns, owners = list(np.asarray(chosen[0].load()).T), chosen * width
    else:
        columns = [x.load() if _is_flat(x) else ["[…]"] * x.shape[0] for x in chosen]
        owners = chosen
    cells, words = np.full((rows, width), np.nan), {}
    for index, column in enumerate(columns):
        cells[: len(column), index], texts = _cells(column)
        if texts is not None:
            words[index] = np.append(texts, [None] * (rows - len(texts)))
    homes = {entry.group for entry in chosen} | {entry.path for entry in chosen}
    notes = [
        note
        for group, own in contents[1].items()
        if any(f"{home}/".startswith(f"{group}/") or not group for home in homes)
        for note in own
    ]
    table = Table(
        path,
        ("",) * width if spread else tuple(entry.name.strip() for entry in chosen),
        cells,
        np.arange(1, rows + 1),
        words,
        "entry",
        stated={k: [*x.stated, *[x.name] * spread] for k, x in enumerate(owners)},
        notes=notes,
        aliases={name: chosen.index(entry) for name, entry in named.items()},
        arrays={entry.path: entry.shape for entry in everything},
    )
    return request.cut(table)


def _is_flat(entry: Entry) -> bool:
    return math.prod(entry.shape[1:]) == 1


def _part(path: Path, entries: list[Entry], request: Request) -> list[Entry]:
    if request.array is not None:
        inside = [entry for entry in entries if entry.path == f"{request.part}/{request.array}"]
        return inside or [_find(path, entries, request.array)]
    if request.part is None:
        matrices = [entry for entry in entries if entry.is_matrix]
        return matrices if request.matrix and matrices else entries
    part = str(request.part).strip("/")
    inside = [entry for entry in entries if f"{entry.group}/".startswith(f"{part}/")]
    return inside or [_find(path, entries, part)]


def _find(path: Path, entries: list[Entry], name: str) -> Entry:
    paths = [entry.path for entry in entries]
    found = matches(name.removeprefix("/"), paths) or matches(name, [x.name for x in entries])
    found = [k for k in found if not entries[k].aside] or found
    if not found:
        raise InputError(f"{path}: {unknown('column', name, filter(None, paths[:100]))}")
    if len(found) > 1:
        raise InputError(
            f"{path}: {paths[found[0]]!r} and {paths[found[1]]!r} both answer to {name!r}. Give "
            "the whole name, or its group as `part`."
        )
    return entries[found[0]]


def _columns(path: Path, entries: list[Entry], named: list[Entry], request: Request) -> list[Entry]:
    """The arrays that are named, among those of their group that are as long."""
    by_position = len(request.names) < len(request.columns)
    entries = [entry for entry in entries if not entry.aside] or entries
    first = named[0] if named else min(entries, key=lambda x: (bool(x.group), x.group.count("/")))
    chosen = [entry for entry in entries if entry.group == first.group]
    if named:
        chosen = [x for x in chosen if x in named or (x.shape[0] == first.shape[0])]
        if not by_position and len(chosen) * first.shape[0] > _CHEAP:
            chosen = []
        chosen = list(dict.fromkeys(chosen + named))
    elif (first.group and any(entry.group != first.group for entry in entries)) or (
        len(chosen) > 1 and all(entry.is_matrix for entry in chosen)
    ):
        choices = ", ".join(entry.path for entry in entries[:20])
        raise InputError(f"{path}: choose one of its tables with `part`. It has {choices}.")
    if by_position and len(chosen) > 1 and not all(entry.ordered for entry in chosen):
        choices = ", ".join(entry.name for entry in chosen[:20])
        raise InputError(f"{path}: its arrays have no order. Give their names: {choices}.")
    longest = max(chosen, key=lambda entry: entry.shape[0])
    for entry in chosen:
        if longest.shape[0] - entry.shape[0] > request.closing:
            raise InputError(
                f"{path}: {entry.name!r} has {entry.shape[0]} entries, but {longest.name!r} has "
                f"{longest.shape[0]}."
            )
    return chosen


def _cells(column: Any) -> tuple[Any, np.ndarray | None]:
    """The numbers, and the text of the cells that are none."""
    if isinstance(column, np.ndarray):
        column = column.ravel()
        if column.dtype.kind in "iuf":
            return column, None
        column = column.tolist()
    if all(type(value) is float for value in column):
        return column, None
    values, texts = zip(*map(_cell, column), strict=True)
    return values, np.array(texts, object)


def _cell(value: Any) -> tuple[float, str | None]:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        number = Notation(".").read(value.strip())
        return (math.nan, value.strip()) if number is None else (number, None)
    if isinstance(value, float):
        return value, None
    return math.nan, json.dumps(value) if isinstance(value, bool | None) else "[…]"
