"""How many cores this process may use. A batch job or a container sees more than it has."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# Each gives a quota of time, and then its period: Linux's cgroups of version 2, and of version 1.
_QUOTAS = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    visible = len(affinity(0)) if affinity else os.cpu_count() or 1
    return min([visible, *map(math.ceil, _quotas())])


def _quotas() -> Iterator[float]:
    for folder in _groups():
        for names in _QUOTAS:
            with suppress(OSError, ValueError):  # "max" is no quota, and nor is -1
                words = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(int, words)
                if quota > 0:
                    yield quota / period


def _groups() -> Iterator[Path]:
    """This process's, and all that hold them. A container has its own at the root."""
    lines = ["0::/", "0:cpu:/"]
    with suppress(OSError):
        lines += _OWN_GROUPS.read_text().splitlines()
    for _, controllers, name in (line.split(":", 2) for line in lines):
        if not controllers or "cpu" in controllers.split(","):
            group = PurePosixPath(name.lstrip("/"))
            yield from (_GROUPS / controllers / each for each in (group, *group.parents))
