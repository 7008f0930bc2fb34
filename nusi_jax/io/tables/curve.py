"""A user's own curve of coupling against mass, for the figure of a limit."""

from pathlib import Path

import numpy as np
from pydantic import Field, StrictBool

from .keys import Column, TableFile

_MASS = r"\bmass|(?<![a-z])m(?![a-z])"


class CurveTable(TableFile):
    """Points in the order in which they are joined."""

    mass: Column = Field(1, description="The column of the mediator's mass, in `energy_unit`.")
    coupling: Column = Field(2, description="The column of the coupling.")
    log10: StrictBool = Field(False, description="Whether that column holds log10 of it.")

    def load(self, folder: Path) -> np.ndarray:
        table = self.read(folder)
        masses = self.energies(table, self.mass, subject=_MASS)
        # As in limit.csv, at a mass without a limit.
        words = table.words.get(table.index(self.coupling), [None] * len(table))
        finite = ~np.isposinf(table.cells[:, table.index(self.coupling)])
        finite &= np.array([word != "inf" for word in words])
        couplings = np.full(len(table), np.inf)
        couplings[finite] = table.take(finite).column(self.coupling)
        table.require(masses > 0, "is no positive mass.", self.mass)
        said = self.said(table, self.coupling, r"coupling|(?<![a-z])g(?![a-z])")
        said.hold_logarithm(self.log10, f"log10 is {str(self.log10).lower()}", "")
        if self.log10:
            sane = (np.abs(couplings) < 100) | ~finite
            table.require(sane, "is no log10 of a coupling.", self.coupling)
            return np.array([masses, 10**couplings])
        table.require(
            couplings > 0, "is not positive. For logarithms set log10 = true.", self.coupling
        )
        return np.array([masses, couplings])
