"""What made a run, as run.json holds it, and whether two runs are the same."""

import json
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from ...files import plain
from ...infer.runtime.versions import versions
from ..analysis_files.overrides import entry

FORMAT = 1
MARKER, SUMMARY = "run.json", "summary.json"
# What makes two runs the same. Package versions do not: an upgrade may resume a run.
_IDENTITY = ("command", "analysis", "input_files", "seed")

# For tables of the analysis, by their keys: the entries whose order changes the results.
Ordered = Mapping[tuple[str, ...], Collection[str]]


def provenance(command: str, analysis: Any, files: Mapping[str, str], seed: int) -> dict[str, Any]:
    record = dict(zip(_IDENTITY, (command, analysis, files, seed), strict=True))
    now = versions()
    return plain({"format": FORMAT, **record, "versions": now, "version_history": [now]})


def read_marker(folder: Path) -> dict[str, Any]:
    """The folder's run.json; empty if there is none of ours."""
    try:
        marker = json.loads((folder / MARKER).read_text(encoding="utf-8"))
        ours = isinstance(marker["format"], int) and isinstance(marker["outputs"], list)
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    return marker if ours else {}


def history(marker: Mapping[str, Any]) -> list[dict[str, str]]:
    """The versions that have worked on a run. Release 0.1.0 recorded only the last of them."""
    return list(marker.get("version_history") or filter(None, [marker.get("versions")]))


def differences(old: Mapping[str, Any], new: Mapping[str, Any], ordered: Ordered) -> list[str]:
    """Where two records differ in a way that can change the results."""
    found = []
    for keys, counted in ordered.items():
        before, after = (
            [key for key in entry(record, ("analysis", *keys)) or () if key in counted]
            for record in (old, new)
        )
        if before != after and set(before) == set(after):
            found.append(f"the order of analysis.{'.'.join(keys)}")
    return found + [key for name in _IDENTITY for key in _changes(name, old.get(name), new[name])]


def _changes(key: str, before: Any, after: Any) -> Iterator[str]:
    """The dotted keys under `key` whose values differ."""
    if isinstance(before, dict) and isinstance(after, dict):
        for inner in before | after:
            yield from _changes(f"{key}.{inner}", before.get(inner), after.get(inner))
    elif before != after:
        yield key
