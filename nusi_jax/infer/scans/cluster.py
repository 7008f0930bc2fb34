"""A scan's blocks on a Dask cluster. Only the client writes, so workers need no shared disk."""

import pickle
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import islice
from typing import Any

import jax

from ...errors import InputError
from ..runtime.versions import Versions, source_digest, versions
from .quantities import Task
from .store import Block

_SECONDS_BETWEEN_LOOKS = 1


def on_cluster(
    client: Any, task: Task, blocks: Iterator[tuple[int, Block]]
) -> Iterator[tuple[int, Block, Block, Versions]]:
    """Each block's start, points, results and worker's versions. Dask redoes a lost worker's."""
    import cloudpickle

    parcel, remote = cloudpickle.dumps(task), _if_same_code(versions()["nusi-jax"], source_digest())
    running: dict[Any, tuple[int, Block]] = {}
    staffed = True
    try:
        while True:
            with _reaching(client):
                # Asked each time, since a batch queue adds workers as it goes.
                threads = sum(client.nthreads().values())
                for start, points in islice(blocks, max(2 * max(threads, 1) - len(running), 0)):
                    running[client.submit(remote, parcel, points, pure=False)] = (start, points)
                if not running:
                    return
                if staffed and not threads:
                    text = f"the Dask cluster at {client.scheduler.address} has no workers"
                    warnings.warn(f"{text}: waiting for one.", RuntimeWarning, stacklevel=1)
                staffed, done = threads > 0, [(x, x.result()) for x in _finished(running)]
            for future, answer in done:
                if isinstance(answer, str):
                    raise InputError(answer)
                result, installed = answer
                yield *running.pop(future), result, installed
    finally:
        with suppress(Exception):  # a cluster that is lost has nothing to cancel
            if running and client.status == "running":
                client.cancel(list(running))


def _finished(futures: Any) -> set[Any]:
    from distributed import wait

    try:
        return wait(list(futures), _SECONDS_BETWEEN_LOOKS, return_when="FIRST_COMPLETED").done
    except TimeoutError:
        return set()


@contextmanager
def _reaching(client: Any) -> Iterator[None]:
    """Turns the many ways in which Dask reports a lost cluster into one."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    resume = "Finished blocks are kept: to resume, run the same scan again, without --overwrite."
    try:
        yield
    except KilledWorker:
        raise InputError(
            f"one block outlived several Dask workers: give them more memory or time. {resume}"
        ) from None
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise InputError(f"the Dask cluster was lost. {resume}") from None


def _if_same_code(version: str, digest: str) -> Callable[[bytes, Block], Any]:
    """`evaluate`, or why a worker may not. A closure travels whole, so any worker can run it."""

    def remote(parcel: bytes, points: Block) -> Any:
        import importlib

        try:
            theirs = importlib.import_module("nusi_jax").__version__
        except ImportError as error:
            found = f"cannot import nusi-jax ({error})"
        else:
            found = f"has nusi-jax {theirs}"
            if theirs == version:
                from nusi_jax.infer.runtime import versions

                if getattr(versions, "source_digest", str)() == digest:
                    from nusi_jax.infer.scans.cluster import evaluate

                    return evaluate(parcel, points)
                found = f"has other source files of nusi-jax {theirs}"
        return (
            f"a Dask worker {found}, and this process has {version}: their numbers could differ. "
            "Install the same on all, and restart the workers."
        )

    return remote


def evaluate(parcel: bytes, points: Block) -> tuple[Block, Versions]:
    task, installed = _unpack(parcel)
    return task(points), installed


@lru_cache(maxsize=4)
def _unpack(parcel: bytes) -> tuple[Task, Versions]:
    """Once for each worker: a new copy of the model's function would be compiled anew."""
    with jax.enable_x64(True):
        return pickle.loads(parcel), versions()
