"""A scan's blocks on a Dask cluster. Only the client writes, so workers need no shared disk."""

import pickle
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Any

import jax
import numpy as np

from .quantities import Task

Block = dict[str, np.ndarray]


def on_cluster(
    client: Any, task: Task, blocks: Iterator[tuple[int, Block]]
) -> Iterator[tuple[int, Block, Block]]:
    """Each block's start, points and results, as they finish. Dask redoes a lost worker's."""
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
                yield *running.pop(future), future.result()
    finally:
        client.cancel(list(running))


def _evaluate(parcel: bytes, points: Block) -> Block:
    return _unpack(parcel)(points)


@lru_cache(maxsize=4)
def _unpack(parcel: bytes) -> Task:
    """Once for each worker: a new copy of the model's function would be compiled anew."""
    with jax.enable_x64(True):
        return pickle.loads(parcel)
