"""Refusing a run that cannot fit in memory or on the disk, before it starts."""

import math
import os
import shutil
from pathlib import Path

from ...errors import InputError

_ASSUMED = 64e9  # where the system does not say


def require_memory(numbers: float, what: str, cure: str) -> None:
    """Raise unless this many float64 `numbers` fit. `what` is the plural that needs them."""
    try:
        have = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, ValueError, OSError):
        have = _ASSUMED
    have = min(have, _limit("RLIMIT_AS"))
    if 8 * numbers > have:
        raise InputError(
            f"{what} need about {_gigabytes(8 * numbers)} of memory, and this machine has "
            f"{_gigabytes(have)}. {cure}"
        )


def require_disk(size: float, path: Path, what: str, cure: str) -> None:
    """Raise unless a file of `size` bytes fits at `path`, whose folder exists."""
    have = min(shutil.disk_usage(path.parent).free, _limit("RLIMIT_FSIZE"))
    if size > have:
        raise InputError(
            f"{what} need {_gigabytes(size)} in {path}, and there is room for "
            f"{_gigabytes(have)}. {cure}"
        )


def _limit(name: str) -> float:
    """What `ulimit` or a batch queue allows this process, in bytes."""
    try:
        import resource
    except ImportError:  # Windows
        return math.inf
    soft, _ = resource.getrlimit(getattr(resource, name))
    return math.inf if soft == resource.RLIM_INFINITY else soft


def _gigabytes(size: float) -> str:
    gigabytes = min(size, 1e300) / 1e9  # a product of sizes can be too large for a float
    return f"{gigabytes:,.1f} GB" if 0.1 < gigabytes < 1e12 else f"{gigabytes:.2g} GB"
