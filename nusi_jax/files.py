"""Writing files so that a crash leaves either the old one or the new one."""

import csv
import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

PARTIAL = ".partial-"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A path to write to, which replaces `path` only if the block completes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(PARTIAL + path.name)
    try:
        yield temporary
        sync(temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def sync(path: Path) -> None:
    """Wait until the file is on the disk."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    """Columns of equal length under a header of their names, with floats in full."""
    rows = zip(*(np.ravel(column).tolist() for column in columns.values()), strict=True)
    # Before Python 3.13 a carriage return is not quoted, and would end its row.
    texts = [
        *columns,
        *(x for c in map(np.ravel, columns.values()) if c.dtype.kind == "U" for x in c),
    ]
    quoting: Any = csv.QUOTE_NONNUMERIC if any("\r" in x for x in texts) else csv.QUOTE_MINIMAL
    with atomic(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n", quoting=quoting)
        writer.writerow(columns)
        writer.writerows(rows)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    with atomic(path) as temporary:
        text = json.dumps(plain(content), indent=2, ensure_ascii=False)
        # A file's name may hold bytes that are not UTF-8. JSON has the same escapes for them.
        temporary.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def plain(value: Any) -> Any:
    """`value` in strict JSON's types: arrays become lists, and NaN and infinities None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
