"""Which device takes which lanes."""

from collections.abc import Sequence
from math import ceil
from typing import Any, NamedTuple

import jax
import numpy as np

# A CPU is fastest while its lanes stay in its cache. An accelerator needs this many times more.
_WIDER = 32
# Up to so many devices, a program that lets some of them idle gains too little.
_FEW = 2


class Sharing(NamedTuple):
    """Each of `devices` takes `width` lanes at once: under one vmap, or in turn."""

    devices: tuple[Any, ...]
    width: int
    vectorized: bool
    # Whether a short chunk goes to as few devices as can hold it, and not to all.
    compact: bool = False
    vmaps: int = 1  # that share the `width`, one after another

    @classmethod
    def of(
        cls,
        count: int,
        width: int | None,
        block: int | None = None,
        devices: Sequence[Any] | None = None,
        in_turn: bool = False,
        vmaps: int = 1,
    ) -> "Sharing":
        """For `count` lanes.

        Args:
            count: The number of lanes.
            width: The lanes of a CPU's vmap, so that any `count` compiles once. With None all
                lanes make one chunk, and a CPU takes its own in turn: unequal ones never wait.
            block: The usual `count`, if all devices are to share that evenly.
            devices: By default, all local ones.
            in_turn: A CPU takes its `width` lanes in turn, which is faster for large ones.
            vmaps: With a `block`, so many share the cost of one call.
        """
        devices, on_cpu = tuple(devices or jax.local_devices()), jax.default_backend() == "cpu"
        if width is None:
            each = ceil(count / len(devices))
            return cls(devices[: ceil(count / each)], each, not on_cpu)
        width, vectorized = (width, not in_turn) if on_cpu else (width * _WIDER, True)
        if block is None:
            # Cores that are visible need not be free, so padding may take time from real lanes.
            return cls(devices, width, vectorized, on_cpu and len(devices) > _FEW)
        chunks = ceil(block / (len(devices) * width * vmaps))
        each = ceil(block / (len(devices) * chunks * vmaps))
        return cls(devices, each * vmaps, vectorized, vmaps=vmaps)

    @property
    def may_idle(self) -> bool:
        """Whether a device without a lane of its own skips the work."""
        return len(self.devices) > _FEW

    @property
    def size(self) -> int:
        return len(self.devices) * self.width

    def deal(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Each device's lanes, filled up with copies, and which of those are no copies."""
        count = stop - start
        busy = ceil(count / self.width) if self.compact else len(self.devices)
        ends = start + -(-np.minimum(np.arange(len(self.devices) + 1), busy) * count // busy)
        index = ends[:-1, None] + np.arange(self.width)
        return np.minimum(index, ends[1:, None] - 1), index < ends[1:, None]

    @property
    def platform(self) -> str:
        return self.devices[0].platform

    @property
    def method(self) -> str:
        """In the words of NumPyro's `chain_method`."""
        if self.vectorized and self.width > 1:
            return "vectorized"
        return "parallel" if len(self.devices) > 1 else "sequential"

    def __str__(self) -> str:
        count, platform = len(self.devices), self.platform.upper()
        how = "under one vmap" if self.vectorized else "in turn"
        each = f", up to {self.width} {how} on each" if self.width > 1 else ", one on each"
        return (
            f"on {count} {platform} devices{each}" if count > 1 else f"{how} on 1 {platform} device"
        )
