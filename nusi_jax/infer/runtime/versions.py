"""Which versions of the packages made a result."""

import hashlib
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path

from ... import __version__

_PACKAGES = ("jax", "jaxlib", "equinox", "numpy", "scipy", "numpyro", "optax", "blackjax", "xarray")

Versions = Mapping[str, str]


def versions() -> dict[str, str]:
    own = {"nusi-jax": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _PACKAGES}


@cache
def source_digest() -> str:
    """Of this package's code and tables, which tells two commits of one version apart."""
    root = Path(__file__).parents[2]
    files = [path for path in root.rglob("[!.]*") if path.suffix in (".py", ".json")]
    # Editors and Jupyter leave hidden folders, and Git may give Windows other line ends.
    shown = (path for path in files if not any(x[0] == "." for x in path.relative_to(root).parts))
    texts = sorted(path.read_bytes().replace(b"\r", b"") for path in shown)
    return hashlib.sha256(b"".join(texts)).hexdigest()


def with_current(history: Sequence[Versions]) -> list[Versions]:
    """The `version_history` of a run that goes on now: each set of versions once, oldest first."""
    now = versions()
    return [*history] if now in history else [*history, now]
