"""File locks, where the file system has them. Many of a cluster's do not."""

import errno
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout

from .errors import InputError

# 524 is the kernel's own "not supported", which Cray's DVS and Lustre pass on.
_NO_LOCKS = {524, errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP}

File = TypeVar("File")


@contextmanager
def exclusive(path: Path, busy: str) -> Iterator[None]:
    """Hold the lock file `path`. `busy` is the error if another process has it."""
    # A soft lock would outlive a killed job, and keep it from resuming on another node.
    lock = FileLock(path, timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(busy) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        warnings.warn(
            "the file system of the results has no locks, so nothing keeps out a second run: "
            "start only one. To read .nc files there, set HDF5_USE_FILE_LOCKING=FALSE.",
            RuntimeWarning,
            stacklevel=1,
        )
    try:
        yield
    finally:
        lock.release()


def hdf5(opener: Callable[..., File], *arguments: object) -> File:
    """`opener(*arguments)`, with HDF5's own lock only if there can be one.

    It cannot always be off: HDF5 refuses a file that this process has open the other way.
    """
    try:
        return opener(*arguments)
    except OSError as error:
        if error.errno not in _NO_LOCKS and "locking flag" not in str(error):
            raise
    return opener(*arguments, locking=False)
