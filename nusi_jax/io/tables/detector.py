"""A user's detector and its data, from tables."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from ...detectors import custom
from ...detectors.dataset import Dataset
from ...detectors.response import Response
from ...errors import InputError
from ..fields import Energy, Strict, Time
from .areas import AreaTable, Patch
from .bands import Band
from .bins import Bins
from .efficiency import EfficiencyTable
from .keys import Factor, TableFile, listed, span
from .migration import MigrationTable, Smearing
from .observed import (
    BackgroundTable,
    CountsTable,
    EventsTable,
    ShapeTable,
    Uncertainty,
)
from .text import log

# Ranges of true energy that differ by less than this factor differ by rounding.
_ROUNDED = 1.002


class DetectorTables(Strict):
    """A detector that is described by the user's own tables."""

    livetime: Time = Field(gt=0, description='The exposure, such as "2635 days".')
    bins: Bins | None = Field(
        None, description="The observed bins. By default, those of the `counts` file."
    )
    counts: CountsTable | None = Field(None, description="The data as counts in bins.")
    events: EventsTable | None = Field(
        None, description="Or the data as a list of events. With neither, this is a forecast."
    )
    areas: Annotated[list[AreaTable], BeforeValidator(listed)] = Field(
        min_length=1, description="A table of effective areas, or a list of tables to be added."
    )
    migration: MigrationTable | None = Field(
        None, description="A table of P(observed bin | true bin)."
    )
    resolution: float = Field(
        0.0, ge=0, le=1, description="Or the σ/E of a Gaussian. With neither, energies are exact."
    )
    energy_shift: Energy = Field(
        0.0, description="Without a migration: the observed energy less the neutrino's."
    )
    efficiency: EfficiencyTable | None = Field(
        None, description="A table of the signal's efficiency against observed energy."
    )
    livetime_factors: list[Factor] | None = Field(
        None, description="For each observed bin, the share of the livetime that its signal has."
    )
    true_range: tuple[Energy, Energy] | None = Field(
        None, description="Count only neutrinos between these two true energies."
    )
    backgrounds: dict[str, BackgroundTable] = Field(
        default_factory=dict,
        description="Tables by name. One without a `file` is a column of the `counts` file.",
    )
    efficiency_uncertainty: Uncertainty | None = Field(
        None, description="The signal's fractional 1σ error. It adds DATASET_efficiency."
    )
    energy_scale_uncertainty: Uncertainty | None = Field(
        None, description="That of the signal's observed energy. It adds DATASET_energy_scale."
    )
    shapes: dict[str, ShapeTable] = Field(
        default_factory=dict, description="Parameters that bend the signal, by name."
    )
    simulation_error: Uncertainty | None = Field(
        None, description="The signal's relative statistical error in each bin."
    )
    observable: str = Field("Observed energy", description="The energy's name on plots.")
    point_source: StrictBool | None = Field(
        None, description="Whether the areas are for one source, or else for the whole sky."
    )

    @model_validator(mode="before")
    @classmethod
    def _share_counts_file(cls, given: Any) -> Any:
        keys = ("counts", "backgrounds")
        if not (isinstance(given, dict) and all(isinstance(given.get(k), dict) for k in keys)):
            return given
        shared = {key: value for key, value in given["counts"].items() if key != "column"}
        backgrounds = {
            name: shared | own if isinstance(own, dict) and "file" not in own else own
            for name, own in given["backgrounds"].items()
        }
        return given | {"backgrounds": backgrounds}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.counts and self.events:
            raise InputError("give the data as counts or as events, not both.")
        if not (self.bins or self.counts):
            raise InputError("give the observed `bins`; only a `counts` file brings its own.")
        if self.migration and (self.resolution or self.energy_shift):
            raise InputError(
                "a migration includes the resolution and energy_shift: leave them out."
            )
        if self.true_range and not 0 < self.true_range[0] < self.true_range[1]:
            raise InputError("true_range must be two positive energies, the lower one first.")
        return self

    def files(self, folder: Path) -> list[Path]:
        """The files that `load` reads, each once."""
        tables: list[TableFile | None] = [self.counts, self.events, *self.areas, self.migration]
        tables += [self.efficiency, *self.backgrounds.values()]
        return list(dict.fromkeys(path for t in tables if t for path in t.files(folder)))

    def load(self, name: str, folder: Path) -> Dataset:
        """Read the tables, whose relative paths start at `folder`."""
        if self.bins:
            observed = self.bins.array()
        else:
            assert self.counts
            observed = self.counts.own_edges(folder)
        counts = self.events.load(folder, observed) if self.events else None
        if self.counts:
            counts = self.counts.load(folder, observed, self.livetime)
        backgrounds = [
            x.background(key, folder, observed, self.livetime)
            for key, x in self.backgrounds.items()
        ]
        patches = [patch for table in self.areas for patch in table.load(folder)]
        fine, efficiency = observed, np.ones(1)
        if self.efficiency:
            fine, efficiency = self.efficiency.load(folder, observed)
        edges, matrix = self._areas_by_observed_bin(folder, patches, fine)
        matrix = np.add.reduceat(matrix * efficiency, np.searchsorted(fine, observed[:-1]), axis=2)
        edges, matrix = custom.trim(edges, matrix * self._exposure(observed))
        response = Response(
            edges,
            matrix,
            observed,
            backgrounds,
            self.observable,
            efficiency=self.efficiency_uncertainty,
            energy_scale=self.energy_scale_uncertainty,
            shapes=[table.shape(key, observed) for key, table in self.shapes.items()],
            simulation_error=None
            if self.simulation_error is None
            else np.full(observed.size - 1, self.simulation_error),
            point_source=self._is_point_source(patches),
        )
        return Dataset(name, response, counts)

    def _exposure(self, observed: np.ndarray) -> np.ndarray:
        bins = observed.size - 1
        factors = np.ones(bins) if self.livetime_factors is None else self.livetime_factors
        if len(factors) != bins:
            raise InputError(f"livetime_factors lists {len(factors)} numbers for {bins} bins.")
        return self.livetime * np.asarray(factors)

    def _is_point_source(self, patches: list[Patch]) -> bool | None:
        """Areas in bands say so themselves."""
        found = {bool(x.band.low == x.band.high) for x in patches if x.kind} | {self.point_source}
        if found >= {True, False}:
            raise InputError(
                "areas in bands are for one source with bands.at, and for the sky without it. All "
                "of them, and point_source, must agree."
            )
        return next(iter(found - {None}), None)

    def _areas_by_observed_bin(
        self, folder: Path, patches: list[Patch], observed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        step, folds = custom.TRUE_STEP, []
        if self.migration:
            smearings = self.migration.load(folder, observed)
            self._check_bands(folder, patches, smearings)
            knots = np.concatenate([smearing.true for smearing in smearings])
            for band, true, chances in smearings:
                areas = _added(patches, band)
                self._check_migration_covers(folder, [area for _, area in areas], true, chances)
                feeds = np.flatnonzero(chances.any(axis=1))
                needed = true[[feeds[0], feeds[-1] + 1]] if feeds.size else true[[0, -1]]
                folds.append((areas, custom.tabulated(true, chances), needed))
        else:
            knots = observed - self.energy_shift
            migration = custom.gaussian(observed, self.resolution, self.energy_shift)
            folds.append((_added(patches, Band()), migration, knots[[0, -1]]))
            if self.resolution:  # three true bins to a σ
                step = np.clip(self.resolution / np.log(10) / 3, step / 5, step)
        for areas, _, needed in folds:
            for path, area in areas:
                self._check_area_covers(path, area, needed, observed)
        knots = np.concatenate([knots, *(patch.area.energies for patch in patches)])
        # A table that starts at 0 has no lowest bin in log E.
        low, high = self.true_range or (knots[knots > 0].min() / 100, knots.max())
        edges = custom.true_edges(low, high, knots, step)
        each = (custom.fold(edges, [x for _, x in areas], how) for areas, how, _ in folds if areas)
        return edges, sum(each, np.zeros(()))

    def _check_bands(self, folder: Path, patches: list[Patch], smearings: list[Smearing]) -> None:
        """Each direction of the areas needs its migration, which they then weight."""
        assert self.migration
        bands = self.migration.bands
        for patch in patches if bands else ():
            assert bands
            covered = sum(patch.band.part_in(smearing.band) for smearing in smearings) > 0.99
            if bands.at is None and not (patch.kind == bands.kind and covered):
                raise InputError(
                    f"{self.migration.files(folder)[0]}: a migration in bands of {bands.kind} "
                    "needs areas in such bands, and must cover all of theirs, unlike those of "
                    f"{patch.path.name}. Give bands.at, or narrow the areas with bands.within."
                )

    def _cut(self, ends: np.ndarray) -> np.ndarray:
        return np.clip(ends, *(self.true_range or (0, np.inf)))

    def _lacks(self, have: np.ndarray, needed: np.ndarray) -> bool:
        (low, high), (first, last) = self._cut(have[[0, -1]]), self._cut(needed)
        return bool(low > first * _ROUNDED or high * _ROUNDED < last)

    def _check_area_covers(
        self, path: Path, area: custom.Area, needed: np.ndarray, observed: np.ndarray
    ) -> None:
        have = span(*area.energies[[0, -1]])
        if self._lacks(area.energies, needed):
            raise InputError(
                f"{path}: the areas cover {have}, but the observed bins are fed by neutrinos of "
                f"{span(*self._cut(needed))}. Nothing is extrapolated: check energy_unit, extend "
                "the table, or leave those neutrinos out with true_range."
            )
        tails = observed[[0, -1]] * (1 + np.array([-2, 2]) * self.resolution) - self.energy_shift
        if self.resolution and self._lacks(area.energies, tails):
            log.warning(
                f"{path}: the areas cover {have}, which ends within 2σ of the observed bins. "
                "Neutrinos from beyond are not counted."
            )

    def _check_migration_covers(
        self, folder: Path, areas: list[custom.Area], true: np.ndarray, chances: np.ndarray
    ) -> None:
        """Refuse areas beyond an end of the migration, if that end still feeds observed bins."""
        assert self.migration
        for area in areas:
            seen = np.flatnonzero(area.values.any(axis=0))
            if not seen.size:
                continue
            ends = area.energies[[seen[0], min(seen[-1] + 1, area.energies.size - 1)]]
            if self._lacks(true, np.where(chances[[0, -1]].any(axis=1), ends, true[[0, -1]])):
                raise InputError(
                    f"{self.migration.files(folder)[0]}: the migration covers true energies of "
                    f"{span(true[0], true[-1])}, but the areas reach from {span(*ends)}. Extend "
                    "it, or leave the neutrinos beyond it out with true_range."
                )


def _added(patches: list[Patch], band: Band) -> list[tuple[Path, custom.Area]]:
    """The areas within a band. Those of one file and the same bins are added at once."""
    found: dict[Any, tuple[Path, custom.Area]] = {}
    for k, (area, own, _, path) in enumerate(patches):
        if share := own.part_in(band):
            at_points = area.values.shape[1] == area.energies.size
            key = k if at_points else (path, area.energies.tobytes())
            before = found[key][1].values if key in found else 0
            found[key] = path, area._replace(values=before + share * area.values)
    return list(found.values())
