"""The keys of a table with one bin of energy in each row."""

from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from .bands import Band, Bands
from .bins import around, cover, join
from .keys import VALUE_KEYS, Column, Edges, ValuesFile, exactly_one, listed
from .statements import ENERGY
from .table import Table
from .text import log

MAX_TABLE_BINS = 5_000
MAX_LONG_ROWS = 1_000_000
_EDGE = r"edge|(?<![a-z])e?(?:lo|low|lower|min|hi|high|upper|max)(?![a-z])"
_CENTRE = r"cent(?:er|re)|(?<![a-z])mid"


class BinnedFile(ValuesFile):
    """A file with one bin of energy in each row."""

    edges: Edges | None = Field(
        None, description="The columns of each bin's two edges, or one column of all the edges."
    )
    centre: Column | None = Field(
        None, description="Or the column of the bins' centres, evenly spaced in E or in log E."
    )
    bands: Bands | None = Field(None, description="Its bands of declination or zenith angle.")

    @model_validator(mode="after")
    def _one_axis(self) -> Self:
        exactly_one(self, *(k for k in ("edges", "centre", "energy") if hasattr(self, k)))
        return self

    def whole(self, folder: Path, **wanted: Any) -> Table:
        """The rows of all bands."""
        angles = listed(self.bands.columns or []) if self.bands else []
        closing = bool(self.edges or self.centre) and not isinstance(self.edges, tuple)
        wanted = {"columns": self.named() + angles, "closing": closing} | wanted
        return self.read(folder, MAX_LONG_ROWS, **wanted)

    def by_band(self, table: Table, bands: Bands | None) -> list[tuple[Band, Table]]:
        parts = bands.of_rows(self, table) if bands and bands.columns else [(Band(), table)]
        for _, part in parts:
            if len(part) > MAX_TABLE_BINS + bool(self.edges and not isinstance(self.edges, tuple)):
                raise part.error(
                    MAX_TABLE_BINS,
                    f"this kind of table may have at most {MAX_TABLE_BINS:,} rows, or as many in "
                    "each of its `bands`.",
                )
        return parts

    def binned(self, table: Table) -> tuple[Table, np.ndarray]:
        """The rows of one band in order of energy, and their edges in GeV."""
        if self.edges is None:
            return self._about_centres(table)
        for column in listed(self.edges):
            self.said(table, column, ENERGY).refuse_name(_CENTRE, "edge", "it is given as `edges`")
        if isinstance(self.edges, tuple):
            low, high = (self.energies(table, column) for column in self.edges)
        else:
            ends = self.energies(table, self.edges)
            table = self._without_closing_row(table)
            low, high = (ends[:-1], ends[1:])[:: 1 if ends[0] < ends[-1] else -1]
        order = np.argsort(low, kind="stable")
        table = table.take(order)
        return table, join(table, low[order], high[order])

    def _without_closing_row(self, table: Table) -> Table:
        """Of n + 1 rows of edges, the n that have values."""
        if len(table) < 2:
            raise table.error(0, "one column of edges needs two or more rows.")
        own = self._read_of(table, self.named(VALUE_KEYS))
        if table.gaps(-1)[own].all():
            return table.take(slice(-1))
        if table.gaps(0).sum() == len(table.names) - 1:
            return table.take(slice(1, None))
        before, last = table.cells[-2:, own]
        if np.array_equal(before, last) or not last.any():  # as a histogram is padded for a plot
            log.warning(
                table.error(-1, "this row only closes the last bin: its values are left out.")
            )
            return table.take(slice(-1))
        raise table.error(
            -1,
            "one column of `edges` needs a last row with the closing edge and no values. Add it, "
            "or give the columns of both edges.",
        )

    def _read_of(self, table: Table, columns: list[str | int]) -> list[int]:
        """The indices of these columns, but for arrays that are read on their own."""
        apart = [
            x for x in columns if table.arrays and isinstance(x, str) and x not in table.aliases
        ]
        return [table.index(x) for x in columns if x not in apart]

    def _about_centres(self, table: Table) -> tuple[Table, np.ndarray]:
        assert self.centre is not None
        self.said(table, self.centre, ENERGY).refuse_name(_EDGE, _CENTRE, "it is given as `centre`")
        table, centres = self.centres(table)
        edges = around(centres)
        if isinstance(edges, int):
            raise table.error(
                edges,
                "centres fix their bins only if there are three or more, evenly spaced in E or "
                "in log E. Look for a missing or a repeated row, declare any `bands`, or give the "
                "`edges`.",
                self.centre,
            )
        return table, edges

    def centres(self, table: Table) -> tuple[Table, np.ndarray]:
        assert self.centre is not None
        own = self._read_of(table, self.named())
        if len(table) > 1 and table.gaps(-1)[own].all():  # the closing row of a column of edges
            table = table.take(slice(-1))
        centres = self.energies(table, self.centre)
        order = np.argsort(centres, kind="stable")
        return table.take(order), centres[order]

    def within(self, table: Table, observed: np.ndarray) -> tuple[Table, np.ndarray]:
        """The rows of one band that reach into the observed bins, and their edges."""
        table, edges = self.binned(table)
        edges = cover(table.path, edges, observed)
        rows = np.flatnonzero((edges[1:] > observed[0]) & (edges[:-1] < observed[-1]))
        return table.take(rows), edges[rows[0] : rows[-1] + 2]
