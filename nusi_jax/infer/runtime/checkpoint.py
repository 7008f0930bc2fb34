"""A sampler's state on disk, so that a run goes on from where it was stopped."""

import hashlib
import time
import zipfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ...errors import InputError
from ...files import atomic
from ..analysis.analysis import Analysis

FORMAT = 1
_SECONDS_BETWEEN_SAVES = 2.0


class Checkpoint:
    """Named arrays in one .npz file, tied to the run that wrote them. With no path, nothing."""

    def __init__(self, path: Path | None, identity: str) -> None:
        self.path, self.identity = path, identity
        self.saved = -np.inf

    def load(self) -> dict[str, np.ndarray] | None:
        if self.path is None or not self.path.exists():
            return None
        try:
            with np.load(self.path) as file:
                arrays = dict(file)
            version, identity = arrays.pop("format"), arrays.pop("identity")
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{self.path} is not a checkpoint: move or delete it.") from None
        if version > FORMAT:
            raise InputError(f"{self.path} is from a newer release: upgrade nusi-jax.")
        if identity != self.identity:
            raise InputError(
                f"{self.path} belongs to another analysis, or to other settings of the sampler. "
                "Use another path, or delete it to start again."
            )
        return arrays

    def save(self, arrays: dict[str, Any], *, force: bool = False) -> None:
        if self.path is None:
            return
        if force or time.monotonic() - self.saved > _SECONDS_BETWEEN_SAVES:
            content: dict[str, Any] = {"format": FORMAT, "identity": self.identity, **arrays}
            with atomic(self.path) as temporary, temporary.open("wb") as file:
                np.savez(file, **content)
            self.saved = time.monotonic()


def identity(analysis: Analysis, *settings: Any) -> str:
    """A digest of what decides a run's numbers: parameters, data, solver, models and settings."""
    digest = hashlib.sha256()
    space = analysis.space
    # The model is a function, so it is known by what it builds at two points.
    probe = space.named(space.from_scores(np.sin(1.0 + np.arange(space.size))))
    models = [analysis.models(), analysis.models({k: float(v) for k, v in probe.items()})]
    kinds = [
        (type(m.source).__name__, m.neutrinos.cold, [mediator.basis for mediator in m.mediators])
        for m in models[0].values()
    ]
    reach = [model.cosmology.max_redshift for model in models[0].values()]
    solver = (type(analysis.solver).__name__, sorted(vars(analysis.solver).items()))
    priors = {k: (p.low, p.high, p.log, p.mean, p.sigmas) for k, p in analysis.priors.items()}
    described = (analysis.nominal, priors, solver, kinds, reach, settings)
    digest.update(repr(described).encode())
    for leaf in jax.tree.leaves((analysis.datasets, models)):
        # To seven digits of the largest entry: the last bits differ between machines, and even
        # with the number of threads.
        values = np.ravel(leaf).astype(complex).view(float)
        size = np.abs(values).max(initial=0) or 1.0
        digest.update(f"{size:.6e}".encode() + np.rint(1e7 * values / size).astype("<i8").tobytes())
    return digest.hexdigest()


def to_arrays(tree: Any) -> dict[str, np.ndarray]:
    paths = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path): np.asarray(leaf) for path, leaf in paths}


def from_arrays(arrays: dict[str, np.ndarray], like: Any) -> Any:
    """The inverse of `to_arrays`, for a tree with the structure of `like`."""
    return jax.tree.map_with_path(lambda path, _: arrays[jax.tree_util.keystr(path)], like)
