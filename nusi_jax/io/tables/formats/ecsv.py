"""The YAML in which astropy describes a table, in an ECSV or an HDF5 file."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ....errors import InputError
from .layout import Layout

MAX_YAML = 2 * 2**20
MAX_NOTES = 1_000
# The keys of lists with one text for each column, or for each axis, of a matrix.
LABELS = re.compile(r"header|columns|col(?:umn)?_?names|axes|dims", re.IGNORECASE)


class Described(NamedTuple):
    layout: Layout
    names: list[str]
    stated: dict[int, list[str]]
    notes: list[str]


def load_yaml(path: Path, text: str) -> Any:
    """Lists, mappings and strings alone: no tag builds an object."""
    if len(text) > MAX_YAML:
        raise InputError(f"{path}: the limit for YAML is {MAX_YAML >> 20} MiB. Save it as CSV.")
    try:
        return yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: not valid YAML: {' '.join(str(error).split())}.") from None


def header(path: Path, lines: Sequence[str]) -> Described | None:
    """What the comments at the top of an ECSV file say. None for any other file."""
    if not (lines and lines[0].startswith("# %ECSV")):
        return None
    return described(path, "\n".join(line[2:] for line in lines[1:] if line[:2] == "# "))


def described(path: Path, text: str) -> Described:
    content = load_yaml(path, text)
    try:
        columns = content["datatype"]
        names = [str(column["name"]) for column in columns]
        stated = [[str(x[key]) for key in ("unit", "description") if key in x] for x in columns]
        layout = Layout("," if content.get("delimiter") == "," else None, len(names), 1)
    except (KeyError, TypeError):
        raise InputError(f"{path}: astropy's header lists no columns: write it anew.") from None
    return Described(layout, names, dict(enumerate(stated)), notes_of(content.get("meta")))


def notes_of(metadata: Any, key: str = "") -> list[str]:
    """Nested metadata as lines of "keys: text"."""

    def walk(item: Any, keys: str, depth: int) -> Iterator[str]:
        if item is True:  # a flag, such as log10
            item = keys.rpartition(" ")[2]
            keys = f"{keys.removesuffix(item)}values" if item in ("log", "log10") else ""
        # Every node yields, so that YAML which refers to itself is cut short too.
        yield f"{keys}: {item}".lstrip(": ") if isinstance(item, str) else ""
        if isinstance(item, dict) and depth:
            name = item.get("name") if isinstance(item.get("name"), str) else ""
            for own, value in item.items():
                if own not in ("__serialized_columns__", "comments"):
                    yield from walk(value, f"{keys} {name} {own}".strip(), depth - 1)
            yield from walk(item.get("comments"), "", depth - 1)
        elif isinstance(item, list) and depth:
            key = keys.rpartition(" ")[2]
            for k, value in enumerate(item):
                if LABELS.fullmatch(key) and isinstance(value, str):
                    is_axis = key in ("axes", "dims") and len(item) == 2
                    keys = ("rows", "columns")[k] if is_axis else f"column {k + 1}"
                yield from walk(value, keys, depth - 1)

    return list(filter(None, islice(walk(metadata, key, 5), MAX_NOTES)))
