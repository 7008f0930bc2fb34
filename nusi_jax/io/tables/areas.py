"""Tables of effective areas."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from ...detectors.custom import Area
from ...errors import InputError
from ..fields import quantity
from .bands import Band, Bands, named_bands
from .binned import BinnedFile
from .keys import AXIS_KEYS, Column, Columns, Factor
from .points import curve
from .statements import AREA, hold_convention
from .table import Table
from .text import log
from .wording import Unit


def _size(unit: str) -> float:
    return quantity(f"1 {unit}" if unit[:1].isalpha() else unit, "area")


def _area_unit(unit: str) -> str:
    if _size(unit) <= 0:
        raise InputError(f"a unit must be positive, got {unit!r}.")
    return unit


class Patch(NamedTuple):
    """What a band adds to the area. `kind` is its angle, or None if the table has no bands."""

    area: Area
    band: Band
    kind: str | None
    path: Path


class AreaTable(BinnedFile):
    """Effective areas against true energy: for the whole sky, one direction, or each band."""

    energy: Column | None = Field(
        None, description="Or the column of the energies at which the values hold, interpolated."
    )
    unit: Annotated[str, AfterValidator(_area_unit)] = Field(
        description='The unit of the values: "m^2", "cm^2", "km^2", or such as "1e-41 cm^2".'
    )
    convention: Literal["summed", "averaged", "neutrino", "antineutrino"] = Field(
        description="Whether the values are the sum or the mean of ν and ν̄, or for one alone."
    )
    e: Columns | None = Field(None, description="The column for ν_e, or several to be added.")
    mu: Columns | None = Field(None, description="The same for ν_μ.")
    tau: Columns | None = Field(None, description="The same for ν_τ.")
    each: Columns | None = Field(None, description="Or one area that holds for each flavor.")
    all_flavors: Columns | None = Field(None, description="Or the sum of the three flavors' areas.")
    scale: Factor = Field(
        1.0, description="A factor, such as targets × efficiency for a table of cross sections."
    )

    @model_validator(mode="after")
    def _flavors(self) -> Self:
        if sum(map(bool, (self.each, self.all_flavors, self.e or self.mu or self.tau))) != 1:
            raise InputError(
                "give the area's columns under e, mu and tau, or else under each or all_flavors."
            )
        return self

    @property
    def _by_flavor(self) -> list[list[str | int]]:
        return [self.each or self.all_flavors or own or [] for own in (self.e, self.mu, self.tau)]

    def load(self, folder: Path) -> list[Patch]:
        """Areas whose sum is the mean over the sky, or the area at a source."""
        bands, path = self.bands, self.files(folder)[0]
        if bands and bands.edges:
            found = self._side_by_side(folder, bands)
        else:
            whole = self.whole(folder)
            if bands is None and (bands := named_bands(whole)):
                log.warning(
                    f"{path}: its bands of {bands.kind} are averaged over the sky. Declare `bands` "
                    "to confirm that, or to take them at a source."
                )
            found = []
            for band, part in self.by_band(whole, bands):
                part, energies = self._axis(part)
                values = [self._areas(part, columns) for columns in self._by_flavor]
                found.append((band, self._area(part, energies, np.array(values))))
        if bands and bands.at is None:
            sky, seen = bands.sky(), sum(band.high - band.low for band, _ in found)
            if seen < 0.995 * (sky.high - sky.low):
                log.warning(
                    f"{path}: its bands cover {seen / 2:.1%} of the sky, and the area is taken to "
                    "be 0 elsewhere. Check bands.unit, or confirm it with bands.within."
                )
            found = [
                (x, area._replace(values=area.values * (x.high - x.low) / 2)) for x, area in found
            ]
        return [Patch(area, band, bands.kind if bands else None, path) for band, area in found]

    def _axis(self, table: Table) -> tuple[Table, np.ndarray]:
        return (
            self.binned(table)
            if self.energy is None
            else (table, self.energies(table, self.energy))
        )

    def _areas(self, table: Table, columns: list[str | int]) -> np.ndarray:
        base = _size(self.unit.split()[-1].lstrip("0123456789.e+-"))
        unit = Unit(base, {"length": 2}, _size(self.unit) / base)
        is_plain = self.scale == unit.factor == 1
        subject = AREA if is_plain else f"{AREA}|cross.section|sigma"
        for column in columns:
            said = self.said(table, column, subject)
            said.hold_unit(unit, f'unit is "{self.unit}"', self.scale)
            if self.scale == 1:
                hold_convention(said, self.convention)
        return self.values(table, columns, subject)

    def _area(self, table: Table, energies: np.ndarray, values: np.ndarray) -> Area:
        if self.energy is not None:
            energies, values = curve(table, energies, values)
        species = 2 if self.convention == "averaged" else 1
        factor = species * self.scale * _size(self.unit) / (3 if self.all_flavors else 1)
        return Area(energies, factor * values)

    def _side_by_side(self, folder: Path, bands: Bands) -> list[tuple[Band, Area]]:
        """With a column for each band, or an array of (energy, band) for each flavor."""
        edges = np.array(bands.edges)
        if isinstance(bands.edges, str):
            edges = bands.read(self, self.array(folder, bands.edges), 1)
        count, given = edges.size - 1, list(filter(None, self._by_flavor))
        arrays = count > 1 and all(len(x) == 1 and isinstance(x[0], str) for x in given)
        whole = self.whole(folder, columns=self.named(AXIS_KEYS)) if arrays else self.whole(folder)
        [(_, table)] = self.by_band(whole, None)
        table, energies = self._axis(table)
        if not (arrays or all(len(columns) == count for columns in given)):
            raise InputError(f"{table.path}: list one column for each of the {count} bands.")
        values = np.zeros((3, count, len(table)))
        for k, columns in enumerate(self._by_flavor):
            if columns and arrays:
                values[k] = self._grid(folder, str(columns[0]), bands, count, table)
            elif columns:
                values[k] = [self._areas(table, [column]) for column in columns]
        chosen = bands.chosen(table, edges[:-1], edges[1:])
        return [(band, self._area(table, energies, values[:, band.number])) for band in chosen]

    def _grid(self, folder: Path, name: str, bands: Bands, count: int, axis: Table) -> np.ndarray:
        """An array as (band, energy), in the order of the rows of `axis`."""
        array = self.array(folder, name)
        shapes = {"columns": (len(axis), count), "rows": (count, len(axis))}
        fits = [k for k, x in shapes.items() if x == array.cells.shape and bands.along in (None, k)]
        if len(fits) != 1:
            raise InputError(
                f"{array.path}: {name!r} has the shape {array.cells.shape}, for {len(axis)} "
                f"energies and {count} bands. Check their edges, and set bands.along = "
                '"rows" or "columns".'
            )
        values = np.array([self._areas(array, [k + 1]) for k in range(len(array.names))])
        return (values if fits == ["columns"] else values.T)[:, axis.lines - axis.lines.min()]
