"""A user's emission spectrum, from a table."""

import math
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...errors import InputError
from ..fields import UNITS
from .keys import Column, Columns, Factor, ValuesFile
from .points import curve
from .statements import SPECTRUM, Said, hold_convention
from .text import log
from .wording import ERG, Form, Unit, form_in, units_in

MAX_POINTS = 100_000
_PER_SUPERNOVA = 1e57  # the unit of `Source.spectrum`
_FORMS = {"dN/dE": Form(0), "E dN/dE": Form(1), "dN/dlog10E": Form(1, True), "E^2 dN/dE": Form(2)}
_UNITS = {
    "dN/dE": {f"1/{name}": 1 / size for name, size in UNITS["energy"].items()},
    "E dN/dE": {"1": 1.0},
    "dN/dlog10E": {"1": 1 / math.log(10)},
    "E^2 dN/dE": UNITS["energy"] | {"erg": ERG},
}
_SPECIES = {"one species": 1, "summed": 2, "six species": 6}


class SpectrumTable(ValuesFile):
    """What one source emits, in its own frame. It is not a flux at Earth."""

    energy: Column = Field(description="The column of the energies.")
    column: Columns | None = Field(None, description="The column of the spectrum of every flavor.")
    e: Columns | None = Field(None, description="Or the column for ν_e, with `mu` and `tau`.")
    mu: Columns | None = Field(None, description="The column for ν_μ.")
    tau: Columns | None = Field(None, description="The column for ν_τ.")
    form: Literal["dN/dE", "E dN/dE", "dN/dlog10E", "E^2 dN/dE"] = Field(
        description="What the values are."
    )
    unit: str = Field(
        description='"arbitrary" for a shape, or per supernova: "1/MeV", "1", "MeV" or "erg".'
    )
    convention: Literal["one species", "summed", "six species"] | None = Field(
        None, description="Unless arbitrary: one of ν and ν̄, their sum, or that of all flavors."
    )
    scale: Factor = Field(1.0, description="A factor on the values, such as 1e57.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        flavors = [self.e, self.mu, self.tau]
        if any(flavors) if self.column else not all(flavors):
            raise InputError("give the spectrum's `column`, or else all of e, mu and tau.")
        if self.shape_only:
            return self
        if self.unit not in _UNITS[self.form]:
            choices = ", ".join(["arbitrary", *_UNITS[self.form]])
            raise InputError(f"{self.unit!r} is no unit of an emitted {self.form}. Use {choices}.")
        if self.convention is None or (self.convention == "six species" and not self.column):
            raise InputError(
                'a spectrum with a unit needs convention = "one species", "summed" (ν + ν̄) or, '
                'with a single column, "six species".'
            )
        return self

    @property
    def shape_only(self) -> bool:
        """Whether the values are in arbitrary units, so that the source needs a `norm`."""
        return self.unit == "arbitrary"

    def load(self, folder: Path) -> tuple[np.ndarray, np.ndarray]:
        """The energies in GeV and the values, (n,) or (3, n), that `TabulatedSource` takes."""
        table = self.read(folder, MAX_POINTS)
        energies = self.energies(table, self.energy)
        for row in np.flatnonzero(energies == 0)[:1]:
            log.warning(
                table.error(row, "energy 0 is left out: the spectrum starts at the next row.")
            )
        table, energies = table.take(energies > 0), energies[energies > 0]
        if not energies.size:
            raise InputError(f"{table.path}: the spectrum has no energy above 0.")
        flavors = [self.column] if self.column else [self.e, self.mu, self.tau]
        for column in self.named(("column", "e", "mu", "tau")):
            self._hold(self.said(table, column, SPECTRUM))
        values = np.array([self.values(table, columns or [], SPECTRUM) for columns in flavors])
        energies, values = curve(table, energies, values[0] if self.column else values)
        values = values / energies ** _FORMS[self.form].power
        if not values.any():
            raise InputError(f"{table.path}: the spectrum is 0 at every energy.")
        if self.shape_only:
            return energies, values / values.max()  # within float32's range, whatever the unit
        assert self.convention
        unit = self.scale * _UNITS[self.form][self.unit] / _SPECIES[self.convention]
        return energies, values * (unit / _PER_SUPERNOVA)

    def _hold(self, said: Said) -> None:
        """Refuse another form than the declared one, be it said by a formula or by a unit."""
        form = _FORMS[self.form]

        def by_formula(text: str, own: bool) -> bool | None:
            found = form_in(text)
            if found is None:
                return None
            return found == form or (
                found.power == form.power and (self.shape_only or self.scale != 1)
            )

        def by_unit(text: str, own: bool) -> bool | None:
            # A bare energy may be that of the other column, unless this one is meant.
            found = [x for x in units_in(text) if x.marked and x.powers.keys() - {"share"}]
            found = [x for x in found if own or x.powers != {"energy": 1}]
            powers = [
                x.powers.get("energy", 0) + 1
                for x in found
                if "energy" in x.powers or (own and "length" in x.powers)
            ]
            return form.power in powers if powers else None

        def at_earth(text: str, own: bool) -> bool | None:
            return (
                False
                if any(
                    x.marked and x.powers.keys() & {"length", "time", "sr"} for x in units_in(text)
                )
                else None
            )

        for judge in (by_formula, by_unit):
            said.hold(judge, f'form is "{self.form}"')
        if self.shape_only:
            return
        claim = f'unit is "{self.unit}", for all that one source emits'
        if self.scale == 1:
            said.hold(at_earth, claim, 'A flux or a rate is only a shape: give unit = "arbitrary".')
            hold_convention(said, self.convention)
        if form.power != 1:
            unit = Unit(_UNITS[self.form][self.unit], {"energy": int(form.power) - 1})
            said.hold_unit(unit, claim, self.scale)
