"""A scan's blocks on a Dask cluster. Only the client writes, so workers need no shared disk."""

import pickle
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Any

import jax

from ..runtime.versions import Versions, versions
from .quantities import Task
from .store import Block


def on_cluster(
    client: Any, task: Task, blocks: Iterator[tuple[int, Block]]
) -> Iterator[tuple[int, Block, Block, Versions]]:
    """Each block's start, points, results and worker's versions. Dask redoes a lost worker's."""
    import cloudpickle
    from distributed import wait

    parcel = cloudpickle.dumps(task)
    running: dict[Any, tuple[int, Block]] = {}
    try:
        while True:
            # Asked each time, since a batch queue adds workers as it goes.
            room = 2 * max(sum(client.nthreads().values()), 1) - len(running)
            for start, points in islice(blocks, max(room, 0)):
                running[client.submit(_evaluate, parcel, points, pure=False)] = (start, points)
            if not running:
                return
            for future in wait(list(running), return_when="FIRST_COMPLETED").done:
                result, installed = future.result()
                yield *running.pop(future), result, installed
    finally:
        client.cancel(list(running))


def _evaluate(parcel: bytes, points: Block) -> tuple[Block, Versions]:
    task, installed = _unpack(parcel)
    return task(points), installed


@lru_cache(maxsize=4)
def _unpack(parcel: bytes) -> tuple[Task, Versions]:
    """Once for each worker: a new copy of the model's function would be compiled anew."""
    with jax.enable_x64(True):
        return pickle.loads(parcel), versions()
