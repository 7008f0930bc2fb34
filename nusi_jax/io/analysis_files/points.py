"""The points that the [scan] table describes."""

import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...infer.scans.points import Points
from ..fields import quantity
from ..tables import Table, read_table
from ..tables.statements import close, said_of
from ..tables.table import bare, is_missing, matches
from ..tables.text import is_number
from ..tables.wording import Unit, has_factor, is_unit, plain, units_in
from .commands import Axis, ScanTable
from .document import at
from .parameters import UNITS, Kind, number

# More than a day of likelihoods on two cores, and 40 GB.
_MAX_GRID = 2**32

_POWERS = {
    "energy": {"energy": 1},
    "squared energy": {"energy": 2},
    "temperature": {"energy": 1},
    "angle": {"angle": 1},
}
_A_MASS = r"^(?!.*(?:neutrino|lightest|sum)).*\bmass"
_QUANTITY = re.compile(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?\s*(.+)")

KindOf = Callable[[str], Kind]


def grid_points(grid: Mapping[str, Any], kind_of: KindOf) -> Points:
    rules: dict[str, Any] = {}
    for name, given in grid.items():
        with at(f"grid.{name}"):
            if given == []:
                raise InputError("this list needs one or more values.")
            rules[name] = given if isinstance(given, list) else Axis.model_validate(given)
    size = math.prod(len(x) if isinstance(x, list) else x.count for x in rules.values())
    if size > _MAX_GRID:
        raise InputError(
            f"the grid has {size:,} points, and the limit is {_MAX_GRID:,}: lower its counts."
        )
    return Points.grid(**{name: _axis(name, rule, kind_of(name)) for name, rule in rules.items()})


def _axis(name: str, rule: Axis | list[Any], kind: Kind) -> np.ndarray:
    with at(f"grid.{name}"):
        if isinstance(rule, list):
            return np.array([number(value, kind) for value in rule])
        low, high = number(rule.low, kind), number(rule.high, kind)
        if rule.spacing == "log" and not min(low, high) > 0:
            raise InputError("log spacing needs positive ends.")
        return (np.geomspace if rule.spacing == "log" else np.linspace)(low, high, rule.count)


class Scale(NamedTuple):
    """What a column of points holds: values in a unit of this size, or their logarithms."""

    size: float = 1.0
    log10: bool = False


def column_units(units: Mapping[str, str], kind_of: KindOf) -> dict[str, Scale]:
    scales = {}
    for name, unit in units.items():
        with at(f"units.{name}"):
            logarithm = re.fullmatch(r"log10(?:\((.*)\))?", unit)
            unit = (logarithm[1] or "") if logarithm else unit
            if (kind := kind_of(name)) not in UNITS and (unit or not logarithm):
                raise InputError('this parameter takes no unit, but "log10" for its logarithm.')
            scales[name] = Scale(
                quantity(f"1 {unit}", kind) if kind in UNITS else 1, bool(logarithm)
            )
    return scales


def table_points(path: Path, scan: ScanTable, kinds: Mapping[str, Kind], kind_of: KindOf) -> Points:
    scales = column_units(scan.units, kind_of)
    table = read_table(path, part=scan.part, decimal=scan.decimal)
    columns: dict[str, int] = {}
    labels: dict[str, np.ndarray] = {}
    with at(path):
        for index, header in enumerate(table.names):
            name = _parameter(header, list(kinds))
            if name not in kinds and _is_text(table, index):
                key = re.sub(r"\W+", "_", header, flags=re.ASCII).strip("_")
                key = "label" if key.lower() == "label" else f"label_{key or index + 1}"
                labels[f"{key}_{index + 1}" if key in labels else key] = _texts(table, index)
                continue
            # An unnamed first column is a row index, as pandas writes one.
            if not header and index == 0 and any(table.names):
                continue
            if not header:
                raise InputError("each column needs a parameter's name in a header line.")
            if kind_of(name) in UNITS and name not in scales:
                raise InputError(f'declare the unit of {name}: scan.units.{name} = "...".')
            if name in columns:
                raise InputError(f"two columns are for {name}: remove one.")
            columns[name] = index + 1
        for name in scales.keys() - columns.keys():
            raise InputError(f"scan.units.{name} is for no column that takes a unit.")
    values = {}
    for name, column in columns.items():
        size, log10 = scales.get(name, Scale())
        claim = (
            f'scan.units.{name} is "{scan.units[name]}"'
            if name in scales
            else f"{name} is a plain number"
        )
        kin = {"m": f"|{_A_MASS}", "g": "|coupling"}.get(name.partition("_")[0], "")
        subject = rf"(?<!\w){re.escape(name)}|all values{kin}"
        said = said_of(table, column, subject, scan.check_units)
        if kinds[name] in UNITS:
            said.hold_unit(Unit(size, _POWERS[kinds[name]]), claim)
        else:
            factors = [text for text in said.general if has_factor(text, header=False)]
            said._replace(general=factors, other=[]).hold(_is_plain, claim)
        advice = f'A logarithm is declared as scan.units.{name} = "log10", or as in "log10(MeV)".'
        said.hold_logarithm(log10, claim, advice)
        given = table.column(column)
        table.require(np.abs(given) < (300 if log10 else np.inf), "is no logarithm.", column)
        values[name] = size * (10**given if log10 else given)
    points = Points.table(**values)
    points.labels = labels
    return points


def _is_plain(text: str, own: bool) -> bool | None:
    """A number has no factor, such as % or 1e-18, and a flux is per GeV and cm²."""
    found = [unit for unit in units_in(text) if unit.marked or (own and "share" in unit.powers)]
    for unit in found:
        is_flux = min(unit.powers.values(), default=0) < 0
        # In a comment, any other unit is that of something else.
        if not close(unit.size * unit.factor, 1) if is_flux else own:
            return False
    return False if has_factor(text, own) else None


def _parameter(header: str, known: list[str]) -> str:
    """The parameter that a header names, with or without a unit or a logarithm; else the header."""
    text = plain(header)
    inner = re.sub(r"^(?:log10|log|lg|ln)[ _]*(?:\((.*?)\)|(?=\w))", r"\1", text, flags=re.I)
    options = [header, bare(text), bare(inner)]
    for cut in re.finditer(r"\s*/\s*|\s+in\s+|[ _]", options[-1]):
        if is_unit(options[2][cut.end() :]):
            options.append(options[2][: cut.start()])
    for option in options:
        if len(found := matches(option, known) if option == bare(option) else []) == 1:
            return known[found[0]]
    return header


def _is_text(table: Table, index: int) -> bool:
    """Whether most of a column is words. Numbers with units are not."""
    words = [x for x in table.words.get(index, ()) if x and not (is_missing(x) or is_number(x))]
    words = [x for x in words if not ((unit := _QUANTITY.fullmatch(x)) and is_unit(unit[1]))]
    numbers = np.isfinite(table.cells[:, index]).sum()
    return len(words) >= max(numbers, 1) or (not numbers and not any(table.words.get(index, [1])))


def _texts(table: Table, index: int) -> np.ndarray:
    pairs = zip(table.words[index], table.cells[:, index], strict=True)
    return np.array([f"{x:.15g}" if word is None else word for word, x in pairs], object)
