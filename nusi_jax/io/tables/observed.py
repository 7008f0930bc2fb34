"""Tables in observed energy: counts, events and backgrounds."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...detectors.custom import overlap
from ...detectors.nuisances import Background, Shape
from ...errors import InputError
from ..fields import Energy, Strict
from .bands import Band
from .binned import BinnedFile
from .bins import MAX_BINS
from .densities import Extent, Per, hold_density
from .keys import Column, Columns, Factor, TableFile, amounts, exactly_one, show, size_of, span
from .statements import EVENTS
from .table import Table
from .text import log

Uncertainty = Annotated[float, Field(ge=0, strict=True)]


class EventsInBins(BinnedFile):
    """Numbers of events, or their densities. Those of several bands are added."""

    column: Columns = Field(description="The column of the events, or several to be added.")
    per: Per = Field([], description='What a density is per, such as "GeV", "log10(E)" or "s".')

    @model_validator(mode="after")
    def _whole_bands(self) -> Self:
        if self.bands and (self.bands.at is not None or self.bands.edges):
            raise InputError("events in bands need bands.columns, and take `within` but not `at`.")
        return self

    def parts(
        self, folder: Path, observed: np.ndarray, livetime: float
    ) -> Iterator[tuple[Band, Table, np.ndarray, np.ndarray]]:
        """Each band, its rows in the observed bins, their edges, and their factors to events."""
        scale = getattr(self, "scale", 1.0)
        for band, table in self.by_band(self.whole(folder), self.bands):
            table, edges = self.within(table, observed)
            solid_angle = 2 * math.pi * (band.high - band.low) / band.share
            extent = Extent(edges[:-1], edges[1:], livetime, solid_angle)
            factor = extent.per(self.per)
            for column in self.named(("column", "minus", "error")):
                said = self.said(table, column, EVENTS)
                hold_density(said, self.per, extent, size_of(self.energy_unit), scale)
            yield band, table, edges, scale * band.share * factor


class CountsTable(EventsInBins):
    """Observed events in bins."""

    def own_edges(self, folder: Path) -> np.ndarray:
        table, edges = self.binned(self.by_band(self.whole(folder), self.bands)[0][1])
        if len(table) > MAX_BINS:
            raise table.error(MAX_BINS, f"the limit is {MAX_BINS:,} bins. Merge them with `bins`.")
        return edges

    def load(self, folder: Path, observed: np.ndarray, livetime: float) -> np.ndarray:
        total = np.zeros(observed.size - 1)
        for band, table, edges, factor in self.parts(folder, observed, livetime):
            if band.share < 0.99:
                raise table.error(0, "bands.within cuts this band, and counts cannot be split.")
            for edge in np.setdiff1d(observed, edges)[:1]:
                row = int(np.searchsorted(edges, edge)) - 1
                raise table.error(
                    row,
                    f"the observed edge at {show(edge)} cuts the bin "
                    f"{span(*edges[row : row + 2])}, and counts cannot be split. Use edges of the "
                    "file, or leave `bins` out.",
                )
            counts = factor / band.share * self.values(table, self.column, EVENTS)
            if self.per or self.log10:  # which were rounded when they were printed
                counts = np.where(
                    np.isclose(counts, counts.round(), rtol=2e-3), counts.round(), counts
                )
            for row in np.flatnonzero(counts % 1)[:1]:
                log.warning(table.error(row, f"{counts[row]:g} events is not a whole number."))
            total += np.add.reduceat(counts, np.searchsorted(edges, observed[:-1]))
        return total


class EventsTable(TableFile):
    """Observed events, one in each row."""

    energy: Column | None = Field(
        None, description="The column of the observed energy, unless it is the only one."
    )

    def load(self, folder: Path, observed: np.ndarray) -> np.ndarray:
        table = self.read(folder)
        if self.energy is None and len(table.names) > 1:
            choices = ", ".join(name or str(i) for i, name in enumerate(table.names, 1))
            raise InputError(f"{table.path}: set `energy` to one of its columns: {choices}.")
        energies = self.energies(table, self.energy or 1)
        # An event on an edge belongs above it, whichever way the change of units rounded.
        counts = np.histogram(energies * (1 + 1e-12), observed)[0]
        window = span(observed[0], observed[-1])
        if not counts.any():
            raise InputError(
                f"{table.path}: its events, {span(energies.min(), energies.max())}, all miss the "
                f"bins, {window}. Check energy_unit. If none was seen, give counts of 0."
            )
        if counts.sum() < len(table):
            log.warning(
                f"{table.path}: {counts.sum()} of {len(table)} events lie in the bins, {window}; "
                "the others are left out."
            )
        return counts.astype(float)


class ShapeTable(Strict):
    """A parameter θ, centred on 0, that multiplies counts by exp(θ × slope)."""

    uncertainty: Uncertainty = Field(description="The 1σ error of θ. 0 fixes it.")
    slopes: float | list[float] | None = Field(
        None, description="One slope for all observed bins, or one for each."
    )
    pivot: Energy | None = Field(None, gt=0, description="Or a tilt, (E/pivot)^(−θ).")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        exactly_one(self, "slopes", "pivot")
        return self

    def shape(self, name: str, observed: np.ndarray) -> Shape:
        slopes: Any = self.slopes
        if self.pivot is not None:
            centres = np.sqrt(observed[1:] * observed[:-1])
            slopes = np.log(self.pivot / np.where(centres > 0, centres, observed[1:] / 2))
        elif not isinstance(slopes, list):
            slopes = np.full(observed.size - 1, slopes)
        return Shape(name, slopes, self.uncertainty)


class BackgroundTable(EventsInBins):
    """Expected events in each bin that do not come from the source."""

    minus: Columns | None = Field(
        None, description="A column to subtract: the layer below, in a cumulative stack."
    )
    missing: Literal["refuse", "zero"] = Field(
        "refuse", description="What an empty or nan cell within the observed bins means."
    )
    scale: Factor = Field(1.0, description="A factor that brings the file to this livetime.")
    uncertainty: Uncertainty = Field(
        0.0, description="The fractional 1σ error of the norm. 0 fixes it."
    )
    shapes: dict[str, ShapeTable] = Field(
        default_factory=dict, description="Parameters that bend it, by name."
    )
    error: Column | None = Field(
        None, description="The column of the simulation's statistical error, in events."
    )

    def background(
        self, name: str, folder: Path, observed: np.ndarray, livetime: float
    ) -> Background:
        counts, variance = np.zeros((2, observed.size - 1))
        for band, table, edges, factor in self.parts(folder, observed, livetime):
            shares = overlap(edges, observed)
            counts += factor * self._layer(table) @ shares
            if self.error is not None:
                said, claim = self.said(table, self.error, "error"), "`error` is a number of events"
                said.refuse_name(r"(?<![a-z])(?:rel|frac)|percent|%", "(?!)", claim)
                said.hold_logarithm(False, claim, "")
                error = factor * amounts(table, [self.error], allow_missing=self.missing == "zero")
                # The parts of a split bin each hold their share of its simulated events.
                variance += error**2 / band.share @ shares
        relative = np.sqrt(variance) / np.where(counts, counts, np.inf) if self.error else None
        shapes = [table.shape(key, observed) for key, table in self.shapes.items()]
        return Background(name, counts, self.uncertainty, shapes=shapes, simulation_error=relative)

    def _layer(self, table: Table) -> np.ndarray:
        for column in self.column + (self.minus or []):
            values = table.column(column, allow_missing=True, log_of_zero=self.log10)
            gaps = np.flatnonzero(np.isnan(values))
            if gaps.size and self.missing == "refuse":
                cause = 'the cell is empty or nan. Fill it, or set missing = "zero" if it means 0.'
                raise table.error(gaps[0], cause, column)
            if gaps.size:
                cause = f"{gaps.size} missing cell(s), from this one on, are read as 0."
                log.warning(table.error(gaps[0], cause, column))
        counts = self.values(table, self.column, EVENTS, allow_missing=True)
        counts -= self.values(table, self.minus or [], EVENTS, allow_missing=True)
        table.require(counts >= 0, "is less than the `minus` column.", self.column[0])
        return counts
