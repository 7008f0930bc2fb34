"""The keys that all kinds of table share: the file, its rows and columns, and energy units."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, StrictBool

from ...errors import InputError
from ..fields import UNITS, Strict
from .reader import read_table
from .statements import ENERGY, Said, said_of
from .table import MAX_ROWS, Table
from .wording import Unit

# The keys that name columns, with those of the energy first.
AXIS_KEYS = ("edges", "centre", "energy", "true_edges", "observed_edges", "mass")
VALUE_KEYS = ("column", "e", "mu", "tau", "each", "all_flavors", "minus", "error", "coupling")


def _column(value: Any) -> str | int:
    if (isinstance(value, str) and value.strip()) or (type(value) is int and value >= 1):
        return value
    raise InputError(f"a column is a name, or a position counted from 1; got {value!r}.")


def listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


def _edges(value: Any) -> str | int | tuple[str | int, ...]:
    if not isinstance(value, list | tuple):
        return _column(value)
    if len(value) not in (1, 2):
        raise InputError(f"give one column, or the two of the lower and upper edge; got {value}.")
    return tuple(map(_column, value)) if len(value) == 2 else _column(value[0])


def _part(value: Any) -> str | int:
    if (isinstance(value, str) and value.strip()) or (type(value) is int and value >= 1):
        return value
    raise InputError(f"a part is a name, or a block's number counted from 1; got {value!r}.")


def _distinct(columns: list[str | int]) -> list[str | int]:
    if not columns or len(set(columns)) < len(columns):
        raise InputError(f"name one column, or list different ones to be added; got {columns}.")
    return columns


def _energy_unit(text: str) -> str:
    if _plain_unit(text) not in UNITS["energy"]:
        choices = ", ".join(UNITS["energy"])
        raise InputError(f'{text!r} is no unit of energy. Use {choices}, or "log10(GeV)".')
    return text


def _plain_unit(text: str) -> str:
    return re.sub(r"^log10\((.*)\)$", r"\1", text)


def size_of(energy_unit: str) -> float:
    return UNITS["energy"][_plain_unit(energy_unit)]


Column = Annotated[str | int, PlainValidator(_column)]
Columns = Annotated[list[Column], BeforeValidator(listed), AfterValidator(_distinct)]
Edges = Annotated[str | int | tuple[str | int, ...], PlainValidator(_edges)]
Part = Annotated[str | int, PlainValidator(_part)]
EnergyUnit = Annotated[str, AfterValidator(_energy_unit)]
Factor = Annotated[float, Field(gt=0, strict=True)]


def span(low: float, high: float) -> str:
    """A range of energies for a message."""
    return f"{show(low)} to {show(high)}"


def show(energy: float) -> str:
    units = [(name, size) for name, size in UNITS["energy"].items() if size <= abs(energy) * 1.0001]
    name, size = units[-1] if units else ("GeV", 1.0)
    return f"{energy / size:.5g} {name}"


def exactly_one(spec: Strict, *keys: str) -> None:
    given = [key for key in keys if getattr(spec, key) is not None]
    if len(given) != 1:
        found = f", not {' and '.join(given)}" if given else ""
        raise InputError(f"give one of the keys {', '.join(keys)}{found}.")


def amounts(
    table: Table, columns: list[str | int], *, allow_missing: bool = False, log10: bool = False
) -> np.ndarray:
    """The sum of columns that may not be negative, or of 10 to their power."""
    total = np.zeros(len(table))
    for column in columns:
        values = table.column(column, allow_missing=allow_missing, log_of_zero=log10)
        values = 10 ** values.clip(None, 101) if log10 else values
        table.require(~(values < 0), "is negative, which this quantity cannot be.", column)
        table.require(~(values > 1e100), "is too large.", column)
        total += np.nan_to_num(values)
    return total


class TableFile(Strict):
    """A file with energies in it."""

    file: str = Field(description="The table's path, relative to the analysis file.")
    energy_unit: EnergyUnit = Field(
        description='The unit of the file\'s energies, such as "GeV", or "log10(GeV)".'
    )
    rows: tuple[int, int] | None = Field(
        None, description="The first and last row to use, from 1, not counting the header."
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark, for a file that leaves it open, as 1,234 does."
    )

    part: Part | None = Field(
        None, description="In a file of several tables: a block's number, an array or a group."
    )
    check_units: StrictBool = Field(
        True, description="Whether what the file says of its units and form must agree."
    )

    def files(self, folder: Path) -> list[Path]:
        """The files that `load` reads."""
        path = Path(self.file)
        return [
            Path.home().joinpath(*path.parts[1:]) if path.parts[:1] == ("~",) else folder / path
        ]

    def named(self, keys: tuple[str, ...] = AXIS_KEYS + VALUE_KEYS) -> list[str | int]:
        """The columns that these keys name."""
        return [column for key in keys for column in listed(getattr(self, key, None) or [])]

    def read(self, folder: Path, limit: int = MAX_ROWS, **wanted: Any) -> Table:
        own = {"decimal": self.decimal, "part": self.part, "rows": self.rows}
        wanted = own | {"columns": self.named(), "limit": limit} | wanted
        return read_table(self.files(folder)[0], **wanted)

    def array(self, folder: Path, name: str) -> Table:
        """A named array, which need not be as long as the others."""
        return self.read(folder, columns=(), rows=None, array=name)

    def said(self, table: Table, column: str | int, subject: str) -> Said:
        return said_of(table, column, subject, self.check_units)

    def energies(
        self, table: Table, column: str | int, unit: str | None = None, subject: str = ENERGY
    ) -> np.ndarray:
        """A column of energies in GeV."""
        values, unit = table.column(column), unit or self.energy_unit
        said, claim = self.said(table, column, subject), f'the energy unit is "{unit}"'
        advice = f'Correct one of them; logarithms are "log10({_plain_unit(unit)})".'
        said.hold_unit(Unit(size_of(unit), {"energy": 1}), claim)
        said.hold_logarithm(unit != _plain_unit(unit), claim, advice)
        with np.errstate(over="ignore"):
            energies = (values if unit == _plain_unit(unit) else 10**values) * size_of(unit)
        table.require(energies >= 0, "is negative, which an energy cannot be.", column)
        sane = (energies < 1e20) & ((energies > 1e-20) | (energies == 0))
        table.require(sane, f"is out of range for an energy in {unit}.", column)
        return energies


class ValuesFile(TableFile):
    """A file with amounts of something against energy."""

    log10: StrictBool = Field(False, description="Whether the values are base-10 logarithms.")

    def values(
        self, table: Table, columns: list[str | int], subject: str, *, allow_missing: bool = False
    ) -> np.ndarray:
        """The sum of columns that may not be negative."""
        claim = f"log10 is {str(self.log10).lower()}"
        advice = "Set log10 = true for base-10 logarithms, and only for those."
        for column in columns:
            self.said(table, column, subject).hold_logarithm(self.log10, claim, advice)
        return amounts(table, columns, allow_missing=allow_missing, log10=self.log10)
