"""An analysis file, turned into an `Analysis`."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import InputError, unknown
from ...infer.analysis.analysis import Analysis
from ...infer.analysis.priors import Prior
from ...infer.scans.points import Points
from ...physics.mediator import COUPLING_NAMES
from .builder import Builder
from .document import at, locate, read_toml
from .overrides import Keys, keys_of, overridden
from .parameters import Kind, number, parameter
from .points import grid_points, table_points
from .schema import Schema
from .settings import CHECKS
from .truth import Truth, find_truth

_MODEL = {"neutrinos", "mediators", "source", "cosmology", "datasets", "parameters"}
_DEFAULT_SOBOL = 4096


def load(analysis: str | Path, overrides: Mapping[str, Any] | None = None) -> Analysis:
    """A bundled analysis by name, or a TOML file.

    Args:
        analysis: Such as "hese" or "mine.toml".
        overrides: Entries to replace, by dotted key or by a parameter's name, with values as in
            the file: `{"neutrinos.ordering": "inverted", "m_phi": "10 MeV"}`. None removes one.
    """
    return AnalysisFile(analysis, overrides).analysis


class AnalysisFile:
    """An analysis with all else that its file says.

    Attributes:
        content: The file's tables, overrides included. `schema` is their checked form.
        kinds: What each parameter is measured in.
        files: The SHA-256 of each table that was read.
        origins: For each data set, "observed", or the kind of its mock counts.
        mock: What is behind the mock counts; None where all counts are real.
    """

    def __init__(self, name: str | Path, overrides: Mapping[str, Any] | None = None) -> None:
        self.name, self.path = str(name), locate(name)
        self.content = overridden(read_toml(self.path), overrides or {})
        folder = self.path.parent
        with at(self.name):
            self.schema = schema = Schema.model_validate(self.content)
        sources = schema.sources()
        spectra = {k: source.load(folder) for k, source in sources.items() if source}
        datasets = [data.dataset(key, folder) for key, data in schema.datasets.items()]
        tables = [*filter(None, sources.values()), *schema.datasets.values()]
        paths = [path for table in tables for path in table.files(folder)]
        self.files = {path: _sha256(path) for path in paths}

        with at(self.name):
            builder = Builder(schema, spectra)
            given, self.kinds = builder.parameters()
            nuisances = [name for dataset in datasets for name in dataset.parameters.values()]
            for name in self.kinds.keys() & nuisances:
                raise InputError(f"two parameters are called {name}: rename a background.")
            self.kinds |= dict.fromkeys(nuisances, "number")
            for key, value in schema.parameters.items():
                kind = self.kind(key)
                with at(key):
                    given[key] = self._measured(key) if value == "nufit" else parameter(value, kind)
            for prefix, source in sources.items():
                norm = f"{prefix}_norm".lstrip("_")
                _check_norm(norm, given, getattr(source, "pivot", 0.0), norm in self.point_norms())
            self.mock: Truth | None = None
            self.analysis = self._filled(Analysis(builder, given, datasets, schema.solver.build()))
        changed = {keys_of(key)[0] for key in overrides or ()}
        for table in CHECKS:
            # Overrides may fix or remove what the file's settings for another command name.
            if table in changed or not changed & _MODEL:
                self.check(table)

    @property
    def truth(self) -> dict[str, float] | None:
        return self.mock.values if self.mock else None

    def check(self, table: str) -> None:
        """Raise unless the settings in this table fit the analysis."""
        with at(f"{self.name}: {table}"):
            CHECKS[table](self)

    def kind(self, name: str) -> Kind:
        if name not in self.kinds and name.removeprefix("g_") in COUPLING_NAMES["flavor"]:
            raise InputError(
                f"{name} is not in this analysis: add mediators.NAME.couplings.{name[2:]}."
            )
        if name not in self.kinds:
            raise unknown("parameter", name, self.kinds)
        return self.kinds[name]

    def point_norms(self) -> set[str]:
        """The parameters that are the flux of one source, and so not per sr."""
        sources = self.schema.sources().items()
        return {f"{k}_norm".lstrip("_") for k, x in sources if x and x.redshift is not None}

    def points(self) -> Points:
        """Those of the [scan] table: by default, Sobol points over all free parameters."""
        self.check("scan")
        scan, priors = self.schema.scan, self.analysis.priors
        if scan.table:
            path = self.path.parent / scan.table
            points = table_points(path, scan, self.kinds, self.kind)
            self.files[path] = _sha256(path)
            return points
        if scan.grid:
            return grid_points(scan.grid, self.kind)
        # A profile over everything would leave nothing to fit.
        inner = self.analysis.free("mediator mass", "coupling")
        names = scan.parameters or (inner if scan.quantity == "profile" else list(priors))
        with at(f"{self.name}: scan"):
            chosen = {name: priors[name] for name in names}
            return Points.sobol(scan.sobol or _DEFAULT_SOBOL, chosen, self.schema.seed)

    def curves(self) -> dict[str, Any]:
        """Those of the [limit] table, for its figure."""
        return {name: x.load(self.path.parent) for name, x in self.schema.limit.curves.items()}

    def ordered(self) -> dict[Keys, list[str]]:
        """For each table, the keys whose order counts.

        That of the free parameters decides a forecast's plane, and with that of the data sets,
        what each random number is used for.
        """
        schema, free = self.schema, self.analysis.priors
        found: dict[Keys, list[str]] = {
            ("mediators",): list(schema.mediators),
            ("datasets",): list(schema.datasets),
        }
        for name, names in schema.mediator_names().items():
            for key in ("couplings", "phases"):
                pairs = zip(getattr(schema.mediators[name], key), getattr(names, key), strict=True)
                found["mediators", name, key] = [pair for pair, own in pairs if own in free]
        norms = set()
        for data in self.analysis.datasets:
            own, home = list(data.parameters), ("datasets", data.name)
            channels = [name for name, _ in data.response.channels]
            found[*home, "channels"] = channels
            for table in (home, *((*home, "channels", name) for name in channels)):
                found[*table, "backgrounds"] = found[*table, "shapes"] = own
                found |= {(*table, "backgrounds", name, "shapes"): own for name in own}
            norms |= set(data.parameters.values())
        found["parameters",] = [name for name in schema.parameters if name in norms & free.keys()]
        return found

    def _measured(self, name: str) -> Prior:
        return Prior.nufit(name, self.schema.neutrinos.nufit, self.schema.neutrinos.ordering)

    def _filled(self, analysis: Analysis) -> Analysis:
        """Mock counts where the file asks for them, and Asimov ones where it has none."""
        mock = self.schema.mock
        empty = [data.name for data in analysis.datasets if mock or data.counts is None]
        kind = mock.kind if mock else "asimov"
        self.origins = {d.name: kind if d.name in empty else "observed" for d in analysis.datasets}
        if not empty:
            return analysis
        given = {}
        for name, value in (mock.truth if mock else {}).items():
            with at(f"mock.truth.{name}"):
                given[name] = number(value, self.kind(name))
        self.mock = find_truth(analysis, self.schema.mediator_names(), given)
        seed = self.schema.seed if kind == "poisson" else None
        counts = analysis.mock(self.mock.values, seed).counts
        return analysis.with_counts({name: counts[name] for name in empty})


def _check_norm(name: str, given: Mapping[str, Any], pivot: float, point: bool) -> None:
    norm = given.get(name, 0.0)
    # E²Φ of 1 GeV/(cm² s sr) is 1e8 times IceCube's flux, and 100 times that of supernovae.
    if (norm.nominal if isinstance(norm, Prior) else norm) * pivot**2 > 1:
        unit = "1/(GeV cm² s)" if point else "1/(GeV cm² s sr)"
        raise InputError(f"{name} is a flux in {unit}: write 2.12e-18, not 2.12.")


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
