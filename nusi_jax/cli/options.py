"""Options that the commands share, and how they become overrides of the analysis file."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..analyses import bundled
from ..errors import InputError

Name = Annotated[
    str, Argument(metavar="ANALYSIS", help=f"A TOML file, or one of: {', '.join(bundled())}.")
]
Out = Annotated[Path, Option("--out", "-o", metavar="DIR", help="The folder for the results.")]
Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help='Override a dotted key or a parameter: m_phi="10 MeV". No value removes the key.',
    ),
]
Seed = Annotated[int | None, Option(help="Decides all random numbers.")]
Mock = Annotated[
    str | None, Option(metavar="asimov|poisson", help="Replace the counts by mock data.")
]
Inject = Annotated[
    list[str] | None,
    Option(metavar="NAME=VALUE", help="Use mock data with this true value: g_tautau=1e-3."),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace results that DIR already holds.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress bars.")]


def overrides(
    settings: list[str] | None, inject: list[str] | None, flags: dict[str, Any]
) -> dict[str, Any]:
    """Flags go into the analysis too, so that the stored one says all of it."""
    given = dict(assignment(text) for text in settings or ())
    given |= {f"mock.truth.{key}": value for key, value in map(assignment, inject or ())}
    return given | {key: value for key, value in flags.items() if value is not None}


def assignment(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError(f"{text!r} must look like KEY=VALUE, such as source.index=2.5.")
    return key, _value(value) if value else None


def grid_axis(text: str) -> tuple[str, dict[str, Any]]:
    name, _, span = text.partition("=")
    parts = span.split(":")
    if len(parts) not in (3, 4):
        raise InputError(
            f"--grid {text!r} must look like m_phi=2MeV:20MeV:100:log or index=2:3:11."
        )
    values = (_value(part) for part in parts)
    return name.strip(), dict(zip(("low", "high", "count", "spacing"), values, strict=False))


def _value(text: str) -> Any:
    """As TOML, or else as a string, which spares the shell a second pair of quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError as error:
        if text.startswith(("[", "{")):
            raise InputError(f"{text!r} is not valid TOML: {error}.") from None
        return text
