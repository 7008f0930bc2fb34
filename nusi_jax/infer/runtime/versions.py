"""Which versions of the packages made a result."""

import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version

from ... import __version__

_PACKAGES = ("jax", "jaxlib", "equinox", "numpy", "scipy", "numpyro", "optax", "blackjax", "xarray")

Versions = Mapping[str, str]


def versions() -> dict[str, str]:
    own = {"nusi-jax": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _PACKAGES}


def with_current(history: Sequence[Versions]) -> list[Versions]:
    """The `version_history` of a run that goes on now: each set of versions once, oldest first."""
    now = versions()
    return [*history] if now in history else [*history, now]
