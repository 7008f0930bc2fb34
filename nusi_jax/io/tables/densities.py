"""From values per energy, time or solid angle to events in each bin."""

import math
import re
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from ...errors import InputError
from ..fields import UNITS
from .keys import listed
from .statements import ENERGY, EVENTS, Said
from .wording import Unit, form_in, has_factor, units_in

_PER = {
    **{
        name: Unit(1 / size, {kind: -1})
        for kind in ("energy", "time")
        for name, size in UNITS[kind].items()
    },
    "log10(E)": Unit(1.0, {"dex": -1}),
    "ln(E)": Unit(math.log(10), {"dex": -1}),
    "sr": Unit(1.0, {"sr": -1}),
}
_BY_WIDTH = re.compile(r"(?:per|/|divided by)\s*(?:the )?bin.?width|(?<!d)N/[dΔ]E", re.IGNORECASE)
_PER_WIDTH = re.compile(r"(?:per|/)\s*\(?((?=[.0]*[1-9])\d*\.?\d+) ?([kMGTPE]?eV|dex)")
# A comment with one of these tells how the events were computed.
_DERIVED = re.compile(r"flux|phi|Φ|folded|integral of|E\^-|times (?:the )?bin", re.IGNORECASE)
_PER_BIN = re.compile(r"(?:per|/)\s*bin", re.IGNORECASE)


def _known(names: list[str]) -> list[str]:
    for name in names:
        if name not in _PER:
            raise InputError(f"values cannot be per {name!r}. Use {', '.join(_PER)}.")
    kinds = [next(iter(_PER[name].powers)).replace("dex", "energy") for name in names]
    if len(set(kinds)) < len(kinds):
        raise InputError(f"list one unit each of energy, time and solid angle, got {names}.")
    return names


Per = Annotated[list[str], BeforeValidator(listed), AfterValidator(_known)]


class Extent(NamedTuple):
    """What each row spans: energies in GeV, the livetime in s and a solid angle in sr."""

    low: np.ndarray
    high: np.ndarray
    livetime: float = math.nan
    solid_angle: float = math.nan

    def times(self, units: list[Unit]) -> np.ndarray:
        """The factor from values in the product of these units to events. NaN if there is none."""
        with np.errstate(all="ignore"):
            sizes = {"energy": self.high - self.low, "dex": np.log10(self.high / self.low)}
            sizes |= {"time": np.array(self.livetime), "sr": np.array(self.solid_angle)}
            factor = np.ones(self.low.shape)
            for unit in units:
                factor *= unit.size * unit.factor
                for kind, power in unit.powers.items():
                    factor *= sizes.get(kind, math.nan) if power == -1 else math.nan
        return factor

    def per(self, per: list[str]) -> np.ndarray:
        factor = self.times([_PER[name] for name in per])
        if not np.isfinite(factor).all():
            raise InputError(
                f"per = {per} does not fit this table: a bin from 0 has no width in log E, and a "
                "migration is per energy alone."
            )
        return factor


def hold_density(
    said: Said, per: list[str], extent: Extent, energy_unit: float, scale: float | None
) -> None:
    """Refuse what the file says is a density of another kind. With no `scale`, any will do."""
    declared = [_PER[name] for name in per]
    claim = (
        f"the analysis has per = {per}" if per else "the analysis takes it for events in each bin"
    )
    in_energy = [unit for unit in declared if unit.powers.keys() & {"energy", "dex"}]

    def judge(text: str, own: bool) -> bool | None:
        if scale == 1 and (has_factor(text, own) or (own and "[%]" in text)):
            return False
        if own and re.search(r"\(> ?E\w*\)", text):  # all events above an energy
            return False
        found = []
        if own and (width := _PER_WIDTH.search(text)):  # as on a histogram's axis
            unit = _PER.get(width[2], _PER["log10(E)"])._replace(factor=1 / float(width[1]))
            text = text.replace(width[0], "")
            if in_energy or not np.allclose(extent.times([unit]), 1, rtol=0.1):
                found.append(unit)
        found += [x for x in units_in(text) if x.marked and x.powers.keys() - {"share"}]
        found = [x for x in found if x.powers != {"angle": 1}]
        if (
            own
            and found
            and re.search(ENERGY, text, re.I)
            and not re.search(f"{EVENTS}|P|N", text, re.I)
        ):
            return False
        found = [
            x for x in found if min(x.powers.values()) < 0 and (own or "length" not in x.powers)
        ]
        form = form_in(text) if own or not _DERIVED.search(text) else None
        ours = declared if found else in_energy
        if form and not any(x.powers.keys() & {"energy", "dex"} for x in found):
            size = next((x.size for x in declared if "energy" in x.powers), 1 / energy_unit)
            by_log = _PER["log10(E)" if form.per_decade else "ln(E)"]
            found.append(by_log if form.power == 1 else Unit(size, {"energy": int(form.power) - 1}))
        if not found and (_BY_WIDTH.search(text) or (own and "density" in text.lower())):
            return bool(in_energy) if scale == 1 else None
        if not found:
            return False if in_energy and _PER_BIN.search(text) else None
        with np.errstate(all="ignore"):
            ratio = extent.times(found) / extent.times(ours)
        ratio = ratio[extent.high > extent.low]
        if any(np.allclose(ratio, x, rtol=1e-2, atol=0) for x in (1, scale or ratio[:1])):
            return True
        other_kind = {k for x in found for k in x.powers} != {k for x in ours for k in x.powers}
        if scale != 1 and other_kind and np.allclose(ratio, ratio[0], rtol=1e-2, atol=0):
            said.table.warn(
                f"it says {text.strip()!r}, and {claim}. That needs a factor of "
                f"{ratio[0]:.4g}, and `scale` is {scale:g}. Check that this is meant."
            )
            return True
        return False

    said.hold(
        judge, claim, 'Declare what the values are per, as in per = "GeV", "log10(E)" or "s".'
    )
