"""Scans of many models, streamed to a file."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from tqdm import tqdm

from ... import __version__
from ...errors import InputError, unknown
from ...locks import exclusive
from ..analysis.analysis import Analysis, require_float64
from ..analysis.names import check_scan_names
from ..runtime.memory import require_disk
from ..runtime.versions import Versions, versions, with_current
from .cluster import on_cluster
from .layout import contents
from .points import Points
from .quantities import QUANTITIES, Task
from .resuming import identify, verify
from .store import Block, Store, open_scan


def scan(
    analysis: Analysis,
    points: Points,
    path: str | Path,
    *,
    quantity: Literal["spectrum", "counts", "likelihood", "profile"] = "likelihood",
    float32: bool = False,
    client: Any = None,
    progress: bool = False,
    attributes: dict[str, str] | None = None,
) -> xr.Dataset:
    """Evaluate a quantity at many points, in bounded memory. The same call resumes a scan.

    Args:
        analysis: Any of its parameters can be scanned, fixed ones too.
        points: From `Points.grid`, `Points.sobol` or `Points.table`.
        path: The netCDF file to fill. One that holds another scan is refused.
        quantity: Each data set's binned "spectrum" or expected "counts", or the Poisson
            "likelihood", with the other parameters nominal; or "profile", with them refitted.
        float32: Compute and store in single precision.
        client: A Dask client to send blocks to. By default all local devices share the work.
        progress: Show a progress bar.
        attributes: Notes to store in the file.

    Returns:
        The file, opened lazily. Each point has a `status` (1 done, 2 not finite, 3 not
        converged, 4 unsure of the minimum) and `valid`, which is 0 outside the solver's
        assumptions.
    """
    if quantity not in QUANTITIES:
        raise unknown("quantity", quantity, QUANTITIES)
    if not isinstance(points, Points):
        raise InputError("points must come from Points.grid, Points.sobol or Points.table.")
    for name in set(points.names) - analysis.parameters.keys():
        raise unknown("parameter", name, analysis.parameters)
    check_scan_names(analysis, points.names, quantity)
    if float32 and quantity == "profile":
        raise InputError("a profile's fits need float64: leave float32 off.")
    if not float32:
        require_float64(analysis)
    if quantity in ("likelihood", "profile"):
        _ = analysis.counts  # refuse before a file is made
    path, task = Path(path), Task(analysis, quantity, points.names, float32)
    path.parent.mkdir(parents=True, exist_ok=True)
    busy = f"another scan is writing {path}: wait for it, or stop it."
    with exclusive(path.with_name(f".{path.name}.lock"), busy):
        store, points = _open(path, task, points, client, attributes or {})
        _fill(store, task, points, client, progress)
    return open_scan(path)


def _open(
    path: Path, task: Task, points: Points, client: Any, attributes: dict[str, str]
) -> tuple[Store, Points]:
    """A file that may be filled, and the points to fill it with."""

    def compute(task: Task, block: Block) -> Block:
        [(_, _, result, _)] = _results(task, iter([(0, block)]), client)
        return result

    def notes(history: list[Versions]) -> dict[str, str]:
        return identify(task, points, compute) | {"version_history": json.dumps(history)}

    if path.exists():
        store = Store(path)
        done = [span for span in _spans(task, store) if store.is_done(*span)]
        points = verify(store, task, points, done, compute)
        if done and store.description is None:
            # The search of 0.1.0 could miss a minimum and call it done.
            refit = task.quantity == "profile"
            if refit or sum(stop - start for start, stop in done) < points.size:
                store.amend(notes(with_current(store.history)), reopen=refit)
        if done:  # one with no results is made anew, so that its notes are this run's
            return store, points
    variables, coordinates = contents(task, points)
    row = sum(np.dtype(t).itemsize * math.prod(d.values()) for t, d in variables.values())
    cure = "Scan fewer points, or use float32."
    require_disk(row * points.size, path, f"{points.size:,} points", cure)
    own = {"quantity": task.quantity, "nusi_jax": __version__, "unit_system": "GeV, cm, s"}
    Store.create(path, points, variables, coordinates, attributes | own | notes([versions()]))
    return Store(path), points


def _fill(store: Store, task: Task, points: Points, client: Any, progress: bool) -> None:
    todo = [span for span in _spans(task, store) if not store.is_done(*span)]
    blocks = ((start, points.block(start, stop)) for start, stop in todo)
    done = points.size - sum(stop - start for start, stop in todo)
    with tqdm(total=points.size, initial=done, desc="scan", disable=not progress) as bar:
        for start, block, result, installed in _results(task, blocks, client):
            if installed not in store.history:
                store.amend({"version_history": json.dumps([*store.history, installed])})
            store.write(start, result | {k: x for k, x in block.items() if k not in points.axes})
            bar.update(len(result["status"]))


def _spans(task: Task, store: Store) -> Iterator[tuple[int, int]]:
    step, size = task.block, math.prod(store.dimensions.values())
    return ((start, min(start + step, size)) for start in range(0, size, step))


def _results(
    task: Task, blocks: Iterator[tuple[int, Block]], client: Any
) -> Iterator[tuple[int, Block, Block, Versions]]:
    """Each block's start, points and results, and the versions that made them."""
    if client is not None:
        return on_cluster(client, task, blocks)
    installed = versions()
    return ((start, block, task(block), installed) for start, block in blocks)
