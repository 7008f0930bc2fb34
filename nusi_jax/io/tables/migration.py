"""Tables of the chance that a true energy is observed in each bin."""

import re
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from ...detectors.custom import overlap
from ...errors import InputError
from ..fields import UNITS
from .bands import Band, Bands
from .bins import MAX_BINS, ROUNDING, BinRule, Bins, around, cover, join
from .densities import Extent, Per, hold_density
from .keys import Column, Edges, EnergyUnit, ValuesFile, listed, size_of, span
from .own_bins import gaps_between, shared_out
from .statements import ENERGY, EVENTS
from .table import MAX_ROWS, Table
from .text import log
from .wording import Unit

# What the rounding of printed probabilities can add to their sum.
_SUM_SLACK = 0.02
_WORDS = {
    "true": r"true|(?<![a-z])e?_?nu(?![a-z])|neutrino|ν",
    "observed": r"(?<![a-df-z])(?:rec|obs|dep|meas|proxy|vis)",
}
_OF_BOTH_AXES = re.compile(r"(?:log(?:10)?_?)?(?:e|energy)?_?(?:bin_?)?edges", re.IGNORECASE)
_AXIS = re.compile(r"\b(row|column)s?(?: are| is|\s*[:=])\s*(?:the |bins of )?(\w+)", re.IGNORECASE)


class Smearing(NamedTuple):
    """The chances (true, observed) in a band, and the true edges."""

    band: Band
    true: np.ndarray
    chances: np.ndarray


class _Grid(NamedTuple):
    """True edges, and for each bin: its chances in the observed bins, the sum of all its chances,
    whether it lacks rows, and its first row."""

    true: np.ndarray
    chances: np.ndarray
    total: np.ndarray
    lacking: np.ndarray
    rows: np.ndarray


class MigrationTable(ValuesFile):
    """P(observed bin | true bin): in long form, one pair of bins a row, or as a matrix."""

    true_edges: Edges | None = Field(
        None, description="The columns of the true bin's two edges, or a matrix's array of them."
    )
    observed_edges: Edges | None = Field(None, description="The same for the observed bin.")
    observed_unit: EnergyUnit | None = Field(
        None, description="The unit of the observed energies, if it is not `energy_unit`."
    )
    column: Column | None = Field(None, description="Long form: the column of the probability.")
    rows_are: Literal["true", "observed"] | None = Field(
        None, description="Matrix: which energy changes from row to row."
    )
    true_bins: Bins | None = Field(
        None, description="Matrix: its true bins, unless its first row and column hold centres."
    )
    observed_bins: Bins | None = Field(None, description="Matrix: the same for its observed bins.")
    normalize: bool = Field(
        False, description="Scale each true bin to sum to 1, as for a table of simulated events."
    )
    per: Per = Field([], description='For a density in observed energy: "GeV" or "log10(E)".')
    add_rows: StrictBool = Field(
        False, description="Long form: add the rows of one pair of bins, such as those by angle."
    )
    bands: Bands | None = Field(None, description="Long form: its bands of declination or zenith.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        edges, bins = [self.true_edges, self.observed_edges], [self.true_bins, self.observed_bins]
        is_long = self.column and all(isinstance(x, tuple) for x in edges) and not any(bins)
        axes = [bool(rule) + isinstance(name, str) for rule, name in zip(bins, edges, strict=True)]
        is_matrix = axes in ([0, 0], [1, 1]) and all(isinstance(x, str | None) for x in edges)
        if not (is_matrix and not (self.column or self.bands) if self.rows_are else is_long):
            raise InputError(
                "a migration in long form needs two columns each in true_edges and observed_edges, "
                "and column. A matrix needs rows_are instead and, unless it is labelled, true_bins "
                "and observed_bins, or the names of arrays as true_edges and observed_edges."
            )
        return self

    def load(self, folder: Path, observed: np.ndarray) -> list[Smearing]:
        """For each band, the chances of the bins `observed`."""
        if self.rows_are:
            table = self.read(folder, MAX_BINS + 1, columns=(), matrix=True)
            return [self._checked(Band(), table, self._matrix(folder, table, observed), observed)]
        angles = listed(self.bands.columns or []) if self.bands else []
        table = self.read(folder, MAX_ROWS, columns=self.named() + angles)
        parts = self.bands.of_rows(self, table) if self.bands else [(Band(), table)]
        if self.bands and self.bands.at is not None:
            parts = [(Band(), parts[0][1])]
        return [self._checked(band, x, self._long(x, observed), observed) for band, x in parts]

    def _checked(self, band: Band, table: Table, grid: _Grid, observed: np.ndarray) -> Smearing:
        true, chances, total, lacking, rows = grid
        if self.normalize:
            return Smearing(band, true, chances / np.where(total > 0, total, 1)[:, None])
        lacking = lacking & (total < 1 - _SUM_SLACK)
        for i in np.flatnonzero((total > 1 + _SUM_SLACK) | lacking)[:1]:
            fix = (
                "Check which axis is the true energy; for event counts, set normalize = true, and "
                "for densities, `per`."
            )
            if lacking[i]:
                fix = "Some of its observed bins have no row: add them, with 0 if that is meant."
            raise table.error(
                rows[i],
                f"the probabilities of the true bin {span(*true[i : i + 2])} add up to "
                f"{total[i]:.4g}. {fix}",
            )
        # At the ends of a table much is lost by right, so only bins that matter are counted.
        matters = (true[1:] > observed[0] * 1.001) & (true[:-1] < observed[-1] * 0.999)
        matters |= chances.sum(axis=1) > total / 2
        if (lossy := np.flatnonzero((matters | (total.max() < 0.5)) & (total < 0.5))).size:
            sums = ", ".join(f"{x:.3g}" for x in total[lossy[:5]]) + ", …" * (lossy.size > 5)
            log.warning(
                f"{table.path}: the migration loses most events in {lossy.size} of its true bins, "
                f"from {span(*true[lossy[0] : lossy[0] + 2])} on: their probabilities add up to "
                f"{sums}. Unless that loss is meant, set normalize = true, or `per` for densities."
            )
        return Smearing(band, true, chances)

    def _chances(self, table: Table, column: Column, extent: Extent) -> np.ndarray:
        """A column's values, once the file is known to agree with `per`."""
        unit = size_of(self.observed_unit or self.energy_unit)
        said = self.said(table, column, EVENTS)
        said.refuse_name(r"true[^|]*\|", r"\|.*true", "a migration is P(observed | true)")
        hold_density(said, self.per, extent, unit, None if self.normalize else 1.0)
        return self.values(table, [column], EVENTS)

    def _energies(self, table: Table, column: Column, axis: str) -> np.ndarray:
        [other] = _WORDS.keys() - {axis}
        said = self.said(table, column, ENERGY)
        if axis == "true" or re.search("true", table.names[said.column], re.IGNORECASE):
            right = _WORDS[axis] if axis == "observed" else "true"
            said.refuse_name(_WORDS[other], right, f"it is given as the {axis} energy")
        unit = self.observed_unit if axis == "observed" else None
        return self.energies(table, column, unit, _subject(axis))

    def _long(self, table: Table, observed: np.ndarray) -> _Grid:
        assert self.column
        low, high = (self._energies(table, x, "true") for x in listed(self.true_edges))
        _, rows, i = np.unique(low + 1j * high, return_index=True, return_inverse=True)
        _limit(table, rows)
        true = join(table.take(rows), low[rows], high[rows])
        low, high = (self._energies(table, x, "observed") for x in listed(self.observed_edges))
        extent = Extent(low, high)
        values = self._chances(table, self.column, extent) * extent.per(self.per)
        total = np.bincount(i, values)
        bins, first, j = np.unique(low + 1j * high, return_index=True, return_inverse=True)
        _, pairs, pair = np.unique(i * bins.size + j, return_index=True, return_inverse=True)
        if pairs.size < len(table):
            self._check_repeats(table, pairs, total)
        values, i, j = np.bincount(pair, values), i[pairs], j[pairs]
        if np.all(bins.imag > bins.real) and not gaps_between(bins.real, bins.imag).any():
            _limit(table, first)
            own = join(table.take(first), bins.real, bins.imag)
            chances = np.zeros((total.size, bins.size))
            chances[i, j] = values
            chances = chances @ overlap(cover(table.path, own, observed), observed)
            return _Grid(true, chances, total, np.bincount(i) < bins.size, rows)
        each = np.split(np.arange(i.size), np.cumsum(np.bincount(i))[:-1])
        shared = [shared_out(table, pairs[k], bins[j[k]], values[k], observed) for k in each]
        chances, lacking = map(np.array, zip(*shared, strict=True))
        return _Grid(true, chances, total, lacking, rows)

    def _check_repeats(self, table: Table, pairs: np.ndarray, total: np.ndarray) -> None:
        """Rows of one pair of bins are parts of it if, once added, they make probabilities."""
        whole = np.all((np.abs(total - 1) < _SUM_SLACK) | (total == 0))
        if not (self.add_rows or (whole and len(table.names) > 5)):
            raise table.error(
                int(np.setdiff1d(np.arange(len(table)), pairs)[0]),
                "this pair of bins has an earlier row too. If the rows are for several directions, "
                "declare their `bands`. If they are parts to be added, set add_rows = true.",
            )

    def _matrix(self, folder: Path, table: Table, observed: np.ndarray) -> _Grid:
        self._hold_axes(table)
        flip = slice(None, None, 1 if self.rows_are == "true" else -1)
        if self.true_bins or self.true_edges:
            true = self._edges(folder, table, "true", self.true_bins, self.true_edges)
            own = self._edges(folder, table, "observed", self.observed_bins, self.observed_edges)
            down, across = (true, own)[flip]
            if len(table) == down.size and np.array_equal(table.cells[0], range(across.size - 1)):
                table = table.take(slice(1, None))  # pandas numbers columns that have no names
            # An unnamed first column beside named ones is an index.
            first = 2 if len(table.names) == across.size and table.names[:2] == ("", "0") else 1
            if table.cells[:, first - 1 :].shape != (down.size - 1, across.size - 1):
                raise table.error(
                    0,
                    f"the matrix has {len(table)} rows and {len(table.names)} columns, but the "
                    f"bins given need {down.size - 1} and {across.size - 1}. If its first row and "
                    "column hold the bins' centres, leave true_bins and observed_bins out.",
                )
            body = table
        else:
            down, across = self._labels(table)
            body, first = table.take(slice(1, None)), 2
        true, own = (down, across)[flip]
        extent = Extent(own[:-1], own[1:])
        columns = range(first, len(table.names) + 1)
        chances = np.array([self._chances(body, k, extent) for k in columns])
        rows = (
            np.arange(len(table))[-len(body) :]
            if self.rows_are == "true"
            else np.zeros(true.size, int)
        )
        chances = (chances.T if self.rows_are == "true" else chances) * extent.per(self.per)
        shared = chances @ overlap(cover(table.path, own, observed), observed)
        return _Grid(true, shared, chances.sum(axis=1), np.zeros(true.size - 1, bool), rows)

    def _hold_axes(self, table: Table) -> None:
        """Refuse a matrix whose comments say that it is the other way round."""

        def judge(text: str, own: bool) -> bool | None:
            verdicts = [
                (axis == self.rows_are) == (found[1].lower() == "row")
                for found in _AXIS.finditer(text)
                for axis, words in _WORDS.items()
                if re.match(f"e?_?(?:{words})", found[2], re.IGNORECASE) and found[2] != "neutrino"
            ]
            return all(verdicts) if verdicts else None

        said = self.said(table, 1, EVENTS)._replace(named=[], other=[])
        said = said._replace(general=list(table.notes) * self.check_units)
        said.hold(judge, f'rows_are is "{self.rows_are}"')

    def _edges(
        self, folder: Path, table: Table, axis: str, rule: BinRule | None, name: Edges | None
    ) -> np.ndarray:
        """One axis of a matrix: from an array, or as declared if no array says otherwise."""
        if rule is None:
            array = self.array(folder, str(name))
            edges = self._energies(array, 1, axis)
            if not 1 < edges.size <= MAX_BINS + 1 or len(array.names) > 1:
                raise array.error(0, f"{name!r} must list 2 to {MAX_BINS + 1:,} edges.")
            return join(array, edges[:-1], edges[1:])
        edges = rule.array()
        lists = [
            x for x, n in table.arrays.items() if len(n) == 1 and re.search("(?i)edge|bins", x)
        ]
        named = [x for x in lists if [k for k in _WORDS if re.search(_WORDS[k], x, re.I)] == [axis]]
        if len(lists) == 1 and _OF_BOTH_AXES.fullmatch(lists[0]):
            named = lists
        if self.check_units and len(named) == 1 and table.arrays[named[0]] != (edges.size - 1,):
            array = self.array(folder, named[0])
            values = array.column(1)
            if (unit := _unit_of(values, edges)) is None:
                raise InputError(
                    f"{table.path}: its array {named[0]!r}, {values[0]:g} to {values[-1]:g}, is "
                    f"not {axis}_bins in any unit. Correct those, or set {axis}_edges = "
                    f'"{named[0]}" instead. If it is the file that errs, set check_units = false.'
                )
            self.said(array, 1, _subject(axis)).hold_unit(
                Unit(size_of(unit), {"energy": 1}), f"{axis}_bins are its numbers in {unit}"
            )
        return edges

    def _labels(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        """The edges down and across a matrix whose first column and row hold the bins' centres."""
        if not 3 < min(table.cells.shape) <= max(table.cells.shape) <= MAX_BINS + 1:
            raise table.error(0, f"a labelled matrix needs 3 to {MAX_BINS:,} bins on each axis.")
        top = table.take(slice(1))
        units = [self.energy_unit, self.observed_unit][:: 1 if self.rows_are == "true" else -1]
        centres = [self.energies(top, k, units[1])[0] for k in range(2, len(table.names) + 1)]
        down, across = (
            around(self.energies(table.take(slice(1, None)), 1, units[0])),
            around(np.array(centres)),
        )
        cause = (
            "the first row and column must hold the bins' centres, rising evenly in E or in "
            "log E. For a matrix without them, give true_bins and observed_bins."
        )
        if isinstance(across, int):
            raise table.error(0, cause)
        if isinstance(down, int):
            raise table.error(down + 1, cause)
        return down, across


def _limit(table: Table, rows: np.ndarray) -> None:
    if rows.size > MAX_BINS:
        raise table.error(rows[MAX_BINS], f"the limit is {MAX_BINS:,} bins on each axis.")


def _subject(axis: str) -> str:
    """A pattern for a comment on energy, unless it is on the other axis alone."""
    [other] = _WORDS.keys() - {axis}
    return f"^(?:(?=.*(?:{_WORDS[axis]}))|(?!.*(?:{_WORDS[other]}))).*(?:{ENERGY})"


def _unit_of(values: np.ndarray, edges: np.ndarray) -> str | None:
    """The unit of energy in which these numbers are the edges, or their logarithms."""
    slack = ROUNDING * np.gradient(edges)
    for x in (values, 10 ** values.clip(None, 99)) if values.size == edges.size else ():
        for unit, size in UNITS["energy"].items():
            if np.all(np.abs(x * size - edges) <= slack):
                return unit
    return None
