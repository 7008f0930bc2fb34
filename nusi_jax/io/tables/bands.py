"""Tables in bands of declination or zenith angle.

A band is a range of sin(declination) or cos(zenith), in which solid angle is uniform.
"""

import math
import re
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ...errors import InputError
from ..fields import UNITS, Strict, quantity
from .keys import Column, Edges, TableFile, exactly_one, listed
from .statements import ANGLE
from .table import Table
from .wording import Unit, plain

MAX_BANDS = 1_000
Angle = Annotated[float, BeforeValidator(lambda text: quantity(text, "angle"))]
_KINDS = {
    "declination": r"(?<![a-z])(?:sin_?)?(?:dec(?:l\w*)?|delta|δ)(?![a-z])",
    "zenith": r"zen|theta|θ|(?<![a-z])cz",
}
_SINE = re.compile(r"(?<![a-z])(?:sin|cos|cz)", re.IGNORECASE)
_ROUNDING = 0.01


class Band(NamedTuple):
    """From `low` to `high`, which are equal for one direction, and which of the bands it is."""

    low: float = -1.0
    high: float = 1.0
    number: int = 0
    # The part of the file's band that this is.
    share: float = 1.0

    def part_in(self, other: "Band") -> float:
        if self.low == self.high:
            return float(other.low <= self.low < other.high or self.low == other.high == 1)
        return max(min(self.high, other.high) - max(self.low, other.low), 0) / (
            self.high - self.low
        )


class Bands(Strict):
    """How a table is divided by direction, and which directions count."""

    angle: Literal["declination", "sin(declination)", "zenith", "cos(zenith)"]
    unit: Literal["deg", "rad"] | None = Field(None, description="That of a plain angle.")
    columns: Edges | None = Field(
        None, description="The columns of each row's two edges, or the one of its band's centre."
    )
    edges: list[float] | str | None = Field(
        None, description="Or, with a column of areas for each band: the edges, or their array."
    )
    along: Literal["rows", "columns"] | None = Field(
        None, description="Where the bands lie in an array of areas, if its shape leaves it open."
    )
    at: Angle | None = Field(None, description="The direction of one source.")
    within: tuple[Angle, Angle] | None = Field(None, description="Or the part of the sky to use.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        exactly_one(self, "columns", "edges")
        if (self.unit is None) != ("(" in self.angle):
            raise InputError('an angle needs unit = "deg" or "rad", and its sine or cosine none.')
        if self.at is not None and self.within:
            raise InputError("give `at` for one source, or `within` for a part of the sky.")
        if not np.isfinite(self._of_angles(np.array([*(self.within or ()), self.at or 0]))).all():
            raise InputError(
                "a declination lies between -90 and 90 deg, a zenith between 0 and 180."
            )
        return self

    @property
    def kind(self) -> str:
        return "zenith" if "zenith" in self.angle else "declination"

    def _of_angles(self, angles: np.ndarray) -> np.ndarray:
        height = math.pi / 2 - angles if self.kind == "zenith" else angles
        return np.where(np.abs(height) < math.pi / 2 * 1.002, np.sin(height), np.nan)

    def sines(self, values: np.ndarray) -> np.ndarray:
        """NaN for a value that is off the sky."""
        if self.unit:
            return self._of_angles(values * UNITS["angle"][self.unit])
        return np.where(np.abs(values) < 1.002, values.clip(-1, 1), np.nan)

    def read(self, spec: TableFile, table: Table, column: Column) -> np.ndarray:
        """A column of the file's own numbers."""

        def judge(text: str, own: bool) -> bool | None:
            kinds = [kind for kind, words in _KINDS.items() if re.search(words, text, re.I)]
            is_sine = bool(_SINE.search(plain(text)))
            if not (own and (kinds or is_sine)):
                return None
            return self.kind in (kinds or _KINDS) and is_sine == (self.unit is None)

        said = spec.said(table, column, ANGLE)
        said.hold(judge, f'bands.angle is "{self.angle}"')
        if self.unit:
            size = Unit(UNITS["angle"][self.unit], {"angle": 1})
            said.hold_unit(size, f'bands.unit is "{self.unit}"')
        values = table.column(column)
        table.require(
            np.isfinite(self.sines(values)), f"is no {self.angle} {self._in_unit}.", column
        )
        return values

    @property
    def _in_unit(self) -> str:
        return f"in {self.unit}" if self.unit else "between -1 and 1"

    def of_rows(self, spec: TableFile, table: Table) -> list[tuple[Band, Table]]:
        """The bands that count, each with its rows."""
        if self.columns is None:
            raise InputError(f"{table.path}: this kind of table needs bands.columns, not edges.")
        values = [self.read(spec, table, column) for column in listed(self.columns)]
        distinct, index = np.unique(values[0] + 1j * values[-1], return_inverse=True)
        ends = [distinct.real, distinct.imag]
        if len(values) == 1:
            edges = self._around(table, distinct.real)
            ends = [edges[:-1], edges[1:]]
        rows = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
        return [(band, table.take(rows[band.number])) for band in self.chosen(table, *ends)]

    def _around(self, table: Table, centres: np.ndarray) -> np.ndarray:
        """The edges halfway between centres that are even in the angle or in its sine."""
        size = UNITS["angle"][self.unit] if self.unit else 1
        reach = np.array([0, math.pi] if self.kind == "zenith" else [-math.pi / 2, math.pi / 2])
        for x, by_sine in ((centres, False), (self.sines(centres), True)):
            steps = np.diff(x)
            if steps.size and np.allclose(steps, steps.mean(), rtol=0.05, atol=0):
                edges = np.concatenate(
                    [x[:1] - steps[0] / 2, x[:-1] + steps / 2, x[-1:] + steps[-1] / 2]
                )
                if not by_sine:
                    return edges.clip(*(reach / size if self.unit else (-1, 1)))
                return (np.arccos if self.kind == "zenith" else np.arcsin)(edges.clip(-1, 1)) / size
        raise InputError(
            f"{table.path}: the centres of bands fix them only if they are two or more, evenly "
            "spaced in the angle or in its sine. Give the columns of both edges."
        )

    def chosen(self, table: Table, first: np.ndarray, second: np.ndarray) -> list[Band]:
        """Those that count, of the bands between these numbers of the file."""
        low, high = np.sort([self.sines(first), self.sines(second)], axis=0)
        order = np.argsort(low)
        low, high = low[order], high[order]
        if not (0 < low.size <= MAX_BANDS and np.all(low < high)):
            raise InputError(
                f"{table.path}: there must be 1 to {MAX_BANDS:,} bands, each between two different "
                f"values of {self.angle} {self._in_unit}."
            )
        apart = (low[1:] - high[:-1]) / np.minimum((high - low)[1:], (high - low)[:-1])
        for k in order[1:][apart < -_ROUNDING][:1]:
            raise InputError(
                f"{table.path}: the band {first[k]:g} to {second[k]:g} overlaps another."
            )
        high[:-1] = np.where(apart < _ROUNDING, low[1:], high[:-1])
        bands = list(map(Band, low.tolist(), high.tolist(), order.tolist()))
        if self.at is not None:
            source = Band(*self._of_angles(np.full(2, self.at)))
            found = [source._replace(number=x.number) for x in bands if source.part_in(x)]
        else:
            sky = self.sky()
            found = [
                Band(max(x.low, sky.low), min(x.high, sky.high), x.number, x.part_in(sky))
                for x in bands
                if x.part_in(sky) > 1e-9
            ]
        if not found:
            raise InputError(
                f"{table.path}: no band holds the direction asked for. They reach from "
                f"{min(*first, *second):g} to {max(*first, *second):g} in {self.angle}."
            )
        return found

    def sky(self) -> Band:
        return Band(*np.sort(self._of_angles(np.array(self.within)))) if self.within else Band()


def named_bands(table: Table) -> Bands | None:
    """The bands that a header names beyond doubt, if there are several and they span the sky."""
    for kind, words in _KINDS.items():
        named = [k for k, name in enumerate(table.names) if re.search(words, name, re.IGNORECASE)]
        named = [k for k in named if not re.search("cent|mid|mean", table.names[k], re.IGNORECASE)]
        if len(named) != 2 or not np.isfinite(values := table.cells[:, named]).all():
            continue
        if np.ptp(values[:, 0]) == 0:
            continue
        sine = "cos(zenith)" if kind == "zenith" else "sin(declination)"
        options = [(sine, None, 2)]
        if not _SINE.search(plain(table.names[named[0]])):
            options = [(kind, "deg", 180), (kind, "rad", math.pi)]  # type: ignore[list-item, assignment]
        for angle, unit, whole in options:
            if math.isclose(np.ptp(values), whole, rel_tol=2e-3):
                columns = [k + 1 for k in named]
                return Bands.model_validate({"angle": angle, "unit": unit, "columns": columns})
    return None
