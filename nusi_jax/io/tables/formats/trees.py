"""The arrays in JSON and YAML: plain lists, pandas' layouts and HEPData's."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import InputError
from ..table import MAX_COLUMNS, check_size, matches
from ..text import is_number
from .arrays import Contents, Entry, count_arrays, joined
from .ecsv import LABELS, notes_of

MAX_JSON = 32 * 2**20
_VALUES = ("values", "value", "data")
_METADATA = re.compile(r"(?:.*[_ ])?units?|meta(?:data)?|comments?|notes?|attrs", re.IGNORECASE)


def load_json(path: Path, text: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(content := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path}: the key {key!r} stands twice in one object.")
        return content

    if re.match(r"\s*\{.*\}\s*\n\s*\{", text):  # one record on each line
        text = "[" + re.sub(r"\}(?=\s*\n\s*\{)", "},", text) + "]"
    try:
        return json.loads(text, parse_int=float, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, character {error.colno}"
        raise InputError(f"{path}, {where}: not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise InputError(f"{path}: this JSON is nested too deeply to be a table.") from None


def tree_contents(path: Path, content: Any, wanted: Sequence[str]) -> Contents:
    """`wanted` names tell the columns from the rows, where both have names."""
    tree = _Tree(path, wanted)
    try:
        tree.visit("", "", content)
    except RecursionError:
        raise InputError(f"{path}: this is nested too deeply to be a table.") from None
    return tree.entries, tree.notes


def _is_flat(item: Any) -> bool:
    """Whether it is an object of numbers and texts."""
    return (
        isinstance(item, dict)
        and bool(item)
        and not any(isinstance(x, list | dict) for x in item.values())
    )


def _describes(rows: list[Any]) -> bool:
    """Whether these are descriptions of columns."""
    return all(
        _is_flat(row) and "name" in row and float not in map(type, row.values()) for row in rows
    )


class _Tree:
    def __init__(self, path: Path, wanted: Sequence[str]) -> None:
        self.path, self.wanted, self.visits = path, wanted, 0
        self.entries: list[Entry] = []
        self.notes: dict[str, list[str]] = {}

    def visit(self, group: str, name: str, item: Any, stated: Sequence[str] = ()) -> None:
        self.visits += 1
        count_arrays(self.path, self.visits)
        before = len(self.entries)
        is_texts = isinstance(item, list) and all(isinstance(x, str) for x in item)
        is_metadata = _METADATA.fullmatch(name) or (is_texts and LABELS.fullmatch(name))
        if isinstance(item, dict) and not is_metadata:
            self._object(group, name, item)
        elif (
            isinstance(item, list) and item and not is_metadata and not (name and _describes(item))
        ):
            self._list(group, name, item, stated)
        if len(self.entries) == before:
            self.notes.setdefault(group, []).extend(notes_of(item, name))

    def _add(
        self,
        group: str,
        name: str,
        column: list[Any],
        stated: Sequence[str] = (),
        aside: bool = False,
    ) -> None:
        self.entries.append(Entry(group, name, (len(column),), lambda: column, stated, aside=aside))

    def _list(self, group: str, name: str, rows: list[Any], stated: Sequence[str]) -> None:
        if all(isinstance(row, dict) and row for row in rows):
            names = dict.fromkeys(key for row in rows for key in row)
            check_size(self.path, len(rows), len(names))
            for key in names:
                self._add(joined(group, name), key, [row.get(key, "") for row in rows])
        elif not (isinstance(rows[0], list) and rows[0]):
            self._add(group, name, rows, stated)
        else:
            shape = (len(rows), len(rows[0]))
            self.entries.append(Entry(group, name, shape, lambda: self._matrix(rows), stated))

    def _matrix(self, rows: list[Any], width: int = 0) -> np.ndarray:
        matrix = np.empty((len(rows), width or len(rows[0])), object)
        for k, row in enumerate(rows):
            if not isinstance(row, list) or len(row) != matrix.shape[1]:
                raise InputError(
                    f"{self.path}, entry {k + 1}: not a list of {matrix.shape[1]} cells."
                )
            matrix[k] = np.fromiter(row, object)
        return matrix

    def _object(self, group: str, name: str, item: dict[str, Any]) -> None:
        here, rest = joined(group, name), dict(item)
        lists = [key for key, x in item.items() if isinstance(x, list) and x]
        if "dependent_variables" in lists or {"headers", "values"} <= set(lists):
            try:
                for label, column in _hepdata(item):
                    self._add(here, label, column)
            except (KeyError, TypeError, IndexError, AttributeError):
                raise InputError(f"{self.path}: this is not as HEPData writes a table.") from None
            rest = {key: item.get(key) for key in ("name", "description")}
        elif {"columns", "data"} <= set(lists) and isinstance(item["data"][0], list):
            self._split(here, rest)
        elif "data" in lists and isinstance(item.get("schema"), dict):
            self._with_schema(here, rest)
        elif name and len(lists) == 1 and lists[0] in _VALUES:
            stated = [x for x in item.values() if isinstance(x, str)]
            self._list(group, name, rest.pop(lists[0]), stated)
            rest = {key: x for key, x in rest.items() if not isinstance(x, str)}
        elif _is_flat(item) and all(map(is_number, item)):  # one column of pandas
            self._add(group, name, list(item.values()))
            self._add(group, "index", list(item), aside=True)
            return
        else:
            self._indexed(here, rest, named_rows=not lists)
        flat = [key for key in lists if not isinstance(item[key][0], list)]
        lengths = {len(item[key]) for key in flat if not _METADATA.fullmatch(key)}
        for key, value in rest.items():
            if key in lists and _METADATA.fullmatch(key) and lengths == {len(value)}:
                self._add(here, key, value)  # a remark for each row keeps its position
            self.visit(here, str(key), value)

    def _split(self, here: str, rest: dict[str, Any]) -> None:
        labels, rows = rest.pop("columns"), rest.pop("data")
        check_size(self.path, len(rows), len(labels))
        units = rest.get("units")
        units = (
            units if isinstance(units, list) and len(units) == len(labels) else [""] * len(labels)
        )
        for label, unit, column in zip(
            labels, units, self._matrix(rows, len(labels)).T, strict=True
        ):
            if isinstance(label, dict):
                label = [label.get(key, "") for key in ("name", "unit", "units", "description")]
            label, *said = label if isinstance(label, list) and label else [label]
            self._add(here, _label(label), list(column), [str(x) for x in (unit, *said) if x])
        if isinstance(index := rest.pop("index", None), list):
            self._add(here, "index", index, aside=True)

    def _with_schema(self, here: str, rest: dict[str, Any]) -> None:
        first, schema = len(self.entries), rest.pop("schema")
        self._list(here, "", rest.pop("data"), ())
        self.notes.setdefault(here, []).extend(notes_of(schema.get("fields")))
        if schema.get("primaryKey") == ["index"]:
            self.entries[first:] = [
                replace(x, aside=x.name == "index") for x in self.entries[first:]
            ]

    def _indexed(self, here: str, rest: dict[str, Any], named_rows: bool) -> None:
        """pandas' objects of objects: by column and then by row, or the other way round."""
        flat = {k: x for k, x in rest.items() if _is_flat(x) and not _METADATA.fullmatch(k)}
        numeric = [x for x in flat.values() if any(isinstance(y, float) for y in x.values())]
        if not numeric:
            return
        inner = max(numeric, key=len)
        numbered = all(map(is_number, inner))
        flat = {key: x for key, x in flat.items() if x.keys() <= inner.keys()}
        if not numbered and not (named_rows and (len(flat) > 1 or len(rest) == 1)):
            return
        for key in flat:
            del rest[key]
        asked = any(matches(name, list(inner)[:MAX_COLUMNS]) for name in self.wanted)
        if not numbered and (asked or all(map(is_number, flat))):
            self._list(here, "", list(flat.values()), ())
            self._add(here, "index", list(flat), aside=True)
            return
        check_size(self.path, len(inner), len(flat))
        for key, column in flat.items():
            self._add(here, key, [column.get(row, "") for row in inner])
        self._add(here, "index", list(inner), aside=True)


def _label(name: Any) -> str:
    return f"{name:g}" if isinstance(name, float) else str(name)


def _hepdata(item: dict[str, Any]) -> Iterator[tuple[str, list[Any]]]:
    """The columns of a table as it is submitted (YAML) or served (JSON), named as in its CSV."""
    if "dependent_variables" in item:
        each = [*(item.get("independent_variables") or []), *item["dependent_variables"]]
        variables = [(x["header"]["name"], x["header"].get("units"), x["values"]) for x in each]
    else:
        names = [
            x["name"]
            for x in item["headers"]
            for _ in range(min(int(x.get("colspan", 1)), MAX_COLUMNS))
        ]
        rows = [row["x"] + row["y"] for row in item["values"]]
        variables = [(name, None, [row[k] for row in rows]) for k, name in enumerate(names)]
    for name, unit, cells in variables[:MAX_COLUMNS]:
        label = f"{name} [{unit}]" if unit else str(name)
        for key, suffix in (("value", ""), ("low", " LOW"), ("high", " HIGH")):
            if key == "value" or key in cells[0]:
                yield label + suffix, [cell.get(key, "") for cell in cells]
