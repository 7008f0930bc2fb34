"""Tables of the efficiency against observed energy."""

import math
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...detectors.binning import bin_average
from ...detectors.custom import TRUE_STEP, Area, overlap
from ...errors import InputError
from .binned import BinnedFile
from .bins import MAX_BINS, around, require_cover, snap
from .keys import Column
from .points import curve
from .statements import EFFICIENCY
from .table import Table
from .text import log
from .wording import Unit


class EfficiencyTable(BinnedFile):
    """The share of signal events that pass the cuts, by observed energy."""

    energy: Column | None = Field(
        None, description="Or the column of the energies at which the values hold, interpolated."
    )
    column: Column = Field(description="The column of the efficiency.")
    unit: Literal["fraction", "percent"] = Field(description="How the efficiency is written.")

    @model_validator(mode="after")
    def _one_band(self) -> Self:
        if self.bands and (self.bands.at is None or self.bands.edges):
            raise InputError("an efficiency in bands needs bands.columns, and a direction `at`.")
        return self

    def load(self, folder: Path, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Edges that include the observed ones, and the mean efficiency between them."""
        [(_, table)] = self.by_band(self.whole(folder), self.bands)
        if self.centre is not None:
            table, energies = self.centres(table)
            if isinstance(around(energies), int):
                log.warning(
                    f"{table.path}: these energies are not evenly spaced, so they are read as "
                    "points of a curve. Give them as `energy`, not `centre`, if that is meant."
                )
                return self._at_points(table, energies, observed)
        if self.energy is not None:
            return self._at_points(table, self.energies(table, self.energy), observed)
        table, edges = self.within(table, observed)
        return observed, overlap(observed, edges) @ self._shares(table)

    def _shares(self, table: Table) -> np.ndarray:
        whole = 100 if self.unit == "percent" else 1
        claim = f'unit is "{self.unit}"'
        self.said(table, self.column, EFFICIENCY).hold_unit(Unit(1 / whole, {"share": 1}), claim)
        values = self.values(table, [self.column], EFFICIENCY)
        table.require(values <= whole, f'is above {whole}, with unit = "{self.unit}".', self.column)
        return values / whole

    def _at_points(
        self, table: Table, energies: np.ndarray, observed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        energies, shares = curve(table, energies, self._shares(table)[None])
        ends = np.where(
            np.isclose(energies[[0, -1]], observed[[0, -1]], rtol=2e-3, atol=0),
            observed[[0, -1]],
            energies[[0, -1]],
        )
        require_cover(table.path, ends, observed)
        energies[[0, -1]] = min(ends[0], energies[0]), max(ends[1], energies[-1])
        # Finer than the observed bins, since most events of a wide one lie at its low end.
        low = max(observed[0], observed[1] / 1e3)
        count = min(np.log10(observed[-1] / low) / TRUE_STEP, MAX_BINS)
        steps = np.geomspace(low, observed[-1], math.ceil(count) + 1)[1:-1]
        fine = np.union1d(observed, snap(steps, observed) if steps.size > 1 else [])
        return fine, bin_average(lambda x: Area(energies, shares)(x)[0], fine, nodes=8)
