"""Finding and reading an analysis file, and saying where in it a fault is."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...analyses import FOLDER, bundled
from ...errors import InputError, unknown
from ..tables.text import read_text
from .schema import FORMAT

_MAX_CHARACTERS = 1_000_000


def locate(name: str | Path) -> Path:
    path = Path(name)
    if str(name) in bundled() and not path.is_file():
        return FOLDER / f"{name}.toml"
    if not path.exists() and not path.suffix and len(path.parts) == 1:
        raise unknown("file or bundled analysis", str(name), bundled())
    return path


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"{path}: an analysis file has at most {_MAX_CHARACTERS:,} characters.")
    try:
        content = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = 'Quantities need quotes, as in mass = "10 MeV", and decimals a point.'
        raise InputError(f"{path}: not valid TOML: {error}. {hint}") from None
    version = content.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{path}: format {version} is from a newer release: upgrade nusi-jax.")
    return content


@contextmanager
def at(place: object) -> Iterator[None]:
    """Puts the file or key in front of an error, and turns pydantic's into one message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except ValidationError as errors:
        first = errors.errors()[0]
        key = ".".join(str(part) for part in first["loc"] if part != "[key]")
        if first["type"] == "value_error":
            cause = str(first["ctx"]["error"])
        elif first["type"] == "missing":
            cause = "this key is missing."
        elif first["type"] in ("model_type", "dict_type"):
            cause = f"this must be a table, got {first['input']!r}."
        else:
            cause = f"{first['msg']}, got {first['input']!r}."
        raise InputError(": ".join(filter(None, (str(place), key, cause)))) from None
