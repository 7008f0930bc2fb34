"""Scans of many models, streamed to a file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from filelock import FileLock, Timeout
from tqdm import tqdm

from ... import __version__
from ...errors import InputError, unknown
from ..analysis.analysis import Analysis, require_float64
from ..runtime.checkpoint import identity
from .points import Points
from .quantities import QUANTITIES, Task
from .store import Store, Variable

# Points between two writes, which is the most that a kill can cost.
_BLOCK = {"spectrum": 2048, "counts": 8192, "likelihood": 8192, "profile": 256}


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
        path: The netCDF file to fill.
        quantity: Each data set's binned "spectrum" or expected "counts", or the Poisson
            "likelihood", with the other parameters nominal; or "profile", with them refitted.
        float32: Compute and store in single precision.
        client: A Dask client to send blocks to. By default all local devices share the work.
        progress: Show a progress bar.
        attributes: Notes to store in the file.

    Returns:
        The file, opened lazily. Each point has a `status` (1 done, 2 not finite, 3 not
        converged) and `valid`, which is 0 outside the solver's assumptions.
    """
    if quantity not in QUANTITIES:
        raise unknown("quantity", quantity, QUANTITIES)
    if not isinstance(points, Points):
        raise InputError("points must come from Points.grid, Points.sobol or Points.table.")
    for name in set(points.names) - analysis.parameters.keys():
        raise unknown("parameter", name, analysis.parameters)
    if float32 and quantity == "profile":
        raise InputError("a profile's fits need float64: leave float32 off.")
    if not float32:
        require_float64(analysis)
    if quantity in ("likelihood", "profile"):
        _ = analysis.counts  # refuse before a file is made
    path, task = Path(path), Task(analysis, quantity, points.names, float32)
    run = identity(analysis, quantity, float32, points.identity())

    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(path.with_name(f".{path.name}.lock"), timeout=0):
            if not path.exists():
                notes = {"identity": run, "quantity": quantity, "nusi_jax": __version__}
                _create(path, task, points, (attributes or {}) | notes)
            _fill(Store(path, run, points.size), task, points, client, progress)
    except Timeout:
        raise InputError(f"another scan is writing {path}: wait for it, or stop it.") from None
    return xr.open_dataset(path, engine="h5netcdf")


def _create(path: Path, task: Task, points: Points, attributes: dict[str, str]) -> None:
    listed = [name for name in points.names if name not in points.axes]
    variables = task.variables() | dict.fromkeys(listed, Variable(np.float64, {}))
    coordinates = {name: (name, values) for name, values in points.axes.items()}
    for name, edges in task.edges().items():
        coordinates[f"{name}_low"] = (f"{name}_bin", edges[:-1])
        coordinates[f"{name}_high"] = (f"{name}_bin", edges[1:])
    if task.quantity == "spectrum":
        coordinates["flavor"] = ("flavor", np.array(task.flavors(), object))
    Store.create(path, points, variables, coordinates, attributes | {"unit_system": "GeV, cm, s"})


def _fill(store: Store, task: Task, points: Points, client: Any, progress: bool) -> None:
    step = _BLOCK[task.quantity]
    spans = [(start, min(start + step, points.size)) for start in range(0, points.size, step)]
    todo = [span for span in spans if not store.is_done(*span)]
    blocks = ((start, points.block(start, stop)) for start, stop in todo)
    results: Iterator[tuple[int, dict[str, np.ndarray], dict[str, np.ndarray]]]
    if client is None:
        results = ((start, block, task(block)) for start, block in blocks)
    else:
        from .cluster import on_cluster

        results = on_cluster(client, task, blocks)
    done = points.size - sum(stop - start for start, stop in todo)
    with tqdm(total=points.size, initial=done, desc="scan", disable=not progress) as bar:
        for start, block, result in results:
            store.write(start, result | {k: x for k, x in block.items() if k not in points.axes})
            bar.update(len(result["status"]))
