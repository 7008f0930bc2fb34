"""Hidden folders in which a run works while earlier results are in its way.

Renaming one to `.finished` commits it. What follows only deletes and renames, and can be repeated
from any point, so the next command completes a swap that was killed.
"""

import itertools
import json
import os
import shutil
from collections.abc import Collection
from pathlib import Path

from ...files import atomic, write_json
from .record import SUMMARY

_PREFIX, _FINISHED, _OBSOLETE = ".staging-", ".finished", ".obsolete.json"


def staged(folder: Path, kind: str = "") -> list[Path]:
    return sorted(folder.glob(f"{_PREFIX}{kind}*"))


def new_stage(folder: Path, kind: str) -> Path:
    paths = (folder / f"{_PREFIX}{kind}-{k}" for k in itertools.count(1))
    stage = next(path for path in paths if not path.exists())
    stage.mkdir()
    return stage


def discard(stage: Path) -> None:
    shutil.rmtree(stage, ignore_errors=True)


def lend(path: Path, stage: Path) -> None:
    """Put a file that will only be read or replaced into `stage` too, if possible as a link."""
    try:
        os.link(path.resolve(), stage / path.name)
    except OSError:
        with atomic(stage / path.name) as temporary:
            shutil.copyfile(path, temporary)


def swap(stage: Path, old: Collection[str]) -> None:
    """Replace the files named `old`, beside `stage`, by those in it."""
    obsolete = [name for name in old if not (stage / name).exists()]
    write_json(stage / _OBSOLETE, {"names": obsolete})
    stage.rename(stage.with_name(_FINISHED))
    try:
        complete_swap(stage.parent)
    except KeyboardInterrupt:  # too late to go back
        complete_swap(stage.parent)


def complete_swap(folder: Path) -> None:
    finished = folder / _FINISHED
    if not finished.is_dir():
        return
    # summary.json goes first and comes last, so it never stands beside another run's files.
    if (listing := finished / _OBSOLETE).exists():
        for name in (SUMMARY, *json.loads(listing.read_text(encoding="utf-8"))["names"]):
            (folder / Path(name).name).unlink(missing_ok=True)
        listing.unlink()
    for path in sorted(finished.glob("[!.]*"), key=lambda path: path.name == SUMMARY):
        path.replace(folder / path.name)
    shutil.rmtree(finished)
