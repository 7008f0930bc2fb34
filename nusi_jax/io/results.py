"""A folder of results, which belongs to one run and is never taken over unasked."""

import json
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..errors import InputError
from ..files import plain, write_json
from ..infer.runtime.versions import versions

FORMAT = 1
MARKER, SUMMARY = "run.json", "summary.json"
# What makes two runs the same. Package versions do not: an upgrade may resume a run.
_IDENTITY = ("command", "analysis", "input_files", "seed")


def provenance(command: str, analysis: Any, files: Mapping[str, str], seed: int) -> dict[str, Any]:
    record = dict(zip(_IDENTITY, (command, analysis, files, seed), strict=True))
    return plain({"format": FORMAT, **record, "versions": versions()})


@contextmanager
def claim(
    folder: Path,
    record: Mapping[str, Any],
    outputs: Sequence[str],
    overwrite: bool,
    inputs: Collection[Path] = (),
) -> Iterator[None]:
    """Hold `folder` for the run that `record` describes, which will write the files `outputs`."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out {folder} is a file: name a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"another run is writing to {folder}: wait, or use another --out."
        ) from None
    aside = folder / ".replaced"
    try:
        shutil.rmtree(aside, ignore_errors=True)
        names = [SUMMARY, *outputs]
        old = _in_the_way(folder, record, names, overwrite, {path.resolve() for path in inputs})
        # Kept until the new run is past refusing its input.
        for path in old:
            aside.mkdir(exist_ok=True)
            path.replace(aside / path.name)
        write_json(folder / MARKER, {**record, "outputs": names})
        try:
            yield
        except InputError:
            for name in names if old else ():
                (folder / name).unlink(missing_ok=True)
            for path in old:
                (aside / path.name).replace(path)
            raise
    finally:
        shutil.rmtree(aside, ignore_errors=True)
        lock.release()


def _in_the_way(
    folder: Path, record: Mapping[str, Any], names: list[str], overwrite: bool, inputs: set[Path]
) -> list[Path]:
    """The files to remove. Without `overwrite` there are none, or this raises."""
    earlier = _read_marker(folder / MARKER)
    candidates = {*names, *(Path(str(name)).name for name in earlier.get("outputs", ()))}
    if not earlier:
        candidates.add(MARKER)
    present = sorted(folder / name for name in candidates if (folder / name).is_file())
    for path in present:
        if path.resolve() in inputs:
            raise InputError(f"the results would replace the input {path}: use another --out.")
    if overwrite:
        return [*present, folder / MARKER] if earlier else present
    if present:
        cure = "Use another --out, or add --overwrite to replace them."
        if not earlier:
            raise InputError(f"{folder} already holds results, such as {present[0].name}. {cure}")
        if earlier["format"] > FORMAT:
            raise InputError(f"{folder} holds results of a newer release of nusi-jax. {cure}")
        if changed := [key for name in _IDENTITY for key in _changes(name, earlier, record)]:
            raise InputError(
                f"{folder} holds the results of another run, which differs in "
                f"{', '.join(changed[:4])}. {cure}"
            )
    return []


def _read_marker(path: Path) -> dict[str, Any]:
    try:
        marker = json.loads(path.read_text(encoding="utf-8"))
        ours = isinstance(marker["format"], int) and isinstance(marker["outputs"], list)
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    return marker if ours else {}


def _changes(key: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """The dotted keys under `key` whose values differ."""
    before, after = old.get(key), new.get(key)
    if isinstance(before, dict) and isinstance(after, dict):
        for inner in before | after:
            yield from (f"{key}.{rest}" for rest in _changes(inner, before, after))
    elif before != after:
        yield key
