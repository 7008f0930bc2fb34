"""An analysis file, turned into an `Analysis`."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, unknown
from ...infer.analysis.analysis import Analysis, Values
from ...infer.analysis.priors import Prior
from ...infer.scans.points import Points
from ...physics.mediator import COUPLING_NAMES
from ...physics.model import Model
from ..fields import quantity
from ..tables import read_table
from .document import at, locate, overridden, read_toml
from .parameters import UNITS, Kind, number, parameter
from .physics import Ask
from .schema import Axis, Schema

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
        truth: The values behind mock counts; None where all counts are real.
    """

    def __init__(self, name: str | Path, overrides: Mapping[str, Any] | None = None) -> None:
        self.name, self.path = str(name), locate(name)
        self.content = overridden(read_toml(self.path), overrides or {})
        folder = self.path.parent
        with at(self.name):
            self.schema = schema = Schema.model_validate(self.content)
        sources = {"": schema.source} | {k: data.source for k, data in schema.datasets.items()}
        spectra = {k: source.load(folder) for k, source in sources.items() if source}
        datasets = [data.load(key, folder) for key, data in schema.datasets.items()]
        tables = [*filter(None, sources.values()), *schema.datasets.values()]
        paths = [path for table in tables for path in table.files(folder)]
        self.files = {path: _sha256(path) for path in paths}

        with at(self.name):
            builder = _Builder(schema, spectra)
            given, self.kinds = builder.parameters()
            for dataset in datasets:
                for background in dataset.response.backgrounds:
                    if (norm := f"{dataset.name}_{background.name}") in self.kinds:
                        raise InputError(f"two parameters are called {norm}: rename a background.")
                    self.kinds[norm] = "number"
            for key, value in schema.parameters.items():
                kind = self.kind(key)
                with at(key):
                    given[key] = self._measured(key) if value == "nufit" else parameter(value, kind)
            for prefix, source in sources.items():
                _check_norm(f"{prefix}_norm".lstrip("_"), given, getattr(source, "pivot", 0.0))
            self.truth: dict[str, float] | None = None
            self.analysis = self._filled(Analysis(builder, given, datasets, schema.solver.build()))

    def kind(self, name: str) -> Kind:
        if name not in self.kinds and name.removeprefix("g_") in COUPLING_NAMES["flavor"]:
            raise InputError(
                f"{name} is not in this analysis: add mediators.NAME.couplings.{name[2:]}."
            )
        if name not in self.kinds:
            raise unknown("parameter", name, self.kinds)
        return self.kinds[name]

    def points(self) -> Points:
        """Those of the [scan] table: by default, Sobol points over all free parameters."""
        scan, priors = self.schema.scan, self.analysis.priors
        if scan.table:
            return self._table_points(self.path.parent / scan.table)
        with at(f"{self.name}: scan"):
            if scan.grid:
                return Points.grid(**{k: self._axis(k, axis) for k, axis in scan.grid.items()})
            for name in set(scan.parameters or ()) - priors.keys():
                raise unknown("free parameter", name, priors)
            # A profile over everything would leave nothing to fit.
            inner = self.analysis.free("mediator mass", "coupling")
            names = scan.parameters or (inner if scan.quantity == "profile" else list(priors))
            chosen = {name: priors[name] for name in names}
            return Points.sobol(scan.sobol or _DEFAULT_SOBOL, chosen, self.schema.seed)

    def _axis(self, name: str, given: Any) -> np.ndarray:
        kind = self.kind(name)
        with at(f"grid.{name}"):
            if isinstance(given, list):
                return np.array([number(value, kind) for value in given])
            axis = Axis.model_validate(given)
            low, high = number(axis.low, kind), number(axis.high, kind)
            if axis.spacing == "log" and not min(low, high) > 0:
                raise InputError("log spacing needs positive ends.")
            return (np.geomspace if axis.spacing == "log" else np.linspace)(low, high, axis.count)

    def _table_points(self, path: Path) -> Points:
        table, units, columns = read_table(path), self.schema.scan.units, {}
        self.files[path] = _sha256(path)
        known = {name.lower(): name for name in self.kinds}
        names = {}
        with at(path):
            # An unnamed first column is a row index, as pandas writes one.
            if not any(table.names) or not all(table.names[1:]):
                raise InputError("each column needs a parameter's name in a header line.")
            for header in filter(None, table.names):
                name = known.get(header.lower(), header)
                if (kind := self.kind(name)) in UNITS and name not in units:
                    raise InputError(f'declare the unit of {name}: scan.units.{name} = "...".')
                names[header] = name, quantity(f"1 {units[name]}", kind) if kind in UNITS else 1
            for name in units.keys() - {n for n, _ in names.values() if self.kinds[n] in UNITS}:
                raise InputError(f"scan.units.{name} is for no column that takes a unit.")
        for header, (name, unit) in names.items():
            columns[name] = table.column(header) * unit
        return Points.table(**columns)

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
        truth = dict.fromkeys(analysis.free("coupling"), 0.0)
        for name, value in (mock.truth if mock else {}).items():
            with at(f"mock.truth.{name}"):
                truth[name] = number(value, self.kind(name))
        self.truth = {name: analysis.nominal[name] for name in analysis.priors} | truth
        seed = self.schema.seed if mock and mock.kind == "poisson" else None
        counts = analysis.mock(truth, seed).counts
        return analysis.with_counts({name: counts[name] for name in empty})


class _Builder:
    """The model of a file. Equal for equal physics, so that loading twice compiles once."""

    def __init__(self, schema: Schema, spectra: dict[str, Any]) -> None:
        self.schema, self.spectra = schema, spectra
        sources = {name: data.source for name, data in schema.datasets.items()}
        arrays = [hashlib.sha256(x.tobytes()).digest() for xs in spectra.values() for x in xs]
        physics = (schema.neutrinos, schema.mediators, schema.cosmology, schema.source, sources)
        self.identity = repr((physics, arrays))

    def __hash__(self) -> int:
        return hash(self.identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Builder) and self.identity == other.identity

    def __call__(self, values: Values) -> dict[str, Model]:
        return self._walk(lambda name, kind, given: values[name])

    def parameters(self) -> tuple[dict[str, Any], dict[str, Kind]]:
        parameters: dict[str, Any] = {}
        kinds: dict[str, Kind] = {}

        def record(name: str, kind: Kind, given: Any) -> float:
            if name in kinds:
                raise InputError(f"two parameters are called {name}: rename a table.")
            parameters[name], kinds[name] = given, kind
            if name in self.schema.parameters and self.schema.parameters[name] != "nufit":
                with at(name):
                    given = parameter(self.schema.parameters[name], kind)
            return given.nominal if isinstance(given, Prior) else given

        self._walk(record)
        return parameters, kinds

    def _walk(self, ask: Ask) -> dict[str, Model]:
        schema = self.schema
        mediators = [
            table.build(ask, name, f"_{name}" if len(schema.mediators) > 1 else "")
            for name, table in schema.mediators.items()
        ]
        neutrinos = schema.neutrinos.build(ask)
        common = schema.source.build(ask, "", self.spectra[""]) if schema.source else None
        cosmology = schema.cosmology.build(ask)
        models = {}
        for name, data in schema.datasets.items():
            own = data.source.build(ask, f"{name}_", self.spectra[name]) if data.source else common
            assert own is not None
            models[name] = Model(neutrinos, mediators, own, cosmology)
        return models


def _check_norm(name: str, given: Mapping[str, Any], pivot: float) -> None:
    norm = given.get(name, 0.0)
    # E²Φ of 1 GeV/(cm² s sr) is 1e8 times IceCube's flux, and 100 times that of supernovae.
    if (norm.nominal if isinstance(norm, Prior) else norm) * pivot**2 > 1:
        raise InputError(f"{name} is a flux in 1/(GeV cm² s sr): write 2.12e-18, not 2.12.")


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
