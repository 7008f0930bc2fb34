"""The function from parameters to models that an analysis file describes."""

import hashlib
from typing import Any

from ...errors import InputError
from ...infer.analysis.analysis import Values
from ...infer.analysis.priors import Prior
from ...physics.model import Model
from .document import at
from .parameters import UNITS, Kind, parameter
from .physics import Ask
from .schema import Schema


class Builder:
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
        return isinstance(other, Builder) and self.identity == other.identity

    def __call__(self, values: Values) -> dict[str, Model]:
        return self._walk(lambda name, kind, given: values[name])

    def parameters(self) -> tuple[dict[str, Any], dict[str, Kind]]:
        parameters: dict[str, Any] = {}
        kinds: dict[str, Kind] = {}

        def record(name: str, kind: Kind, given: Any) -> float:
            if name in kinds:
                raise InputError(f"two parameters are called {name}: rename a table.")
            parameters[name], kinds[name] = given, kind
            return self._nominal(name, kind, given)

        self._walk(record)
        return parameters, kinds

    def units(self) -> dict[str, str]:
        """Of the parameters that have one."""
        units = {name: UNITS[kind] for name, kind in self.parameters()[1].items() if kind in UNITS}
        units |= {"h0": "km s^-1 Mpc^-1", "relic_density": "cm^-3"}
        models = self._walk(self._nominal)
        for name, model in models.items():
            if not model.source.is_absolute:
                norm = f"{name}_norm" if self.schema.datasets[name].source else "norm"
                units[norm] = "GeV^-1 cm^-2 s^-1" + " sr^-1" * (not model.source.is_point)
        return units

    def _nominal(self, name: str, kind: Kind, given: Any) -> float:
        if name in self.schema.parameters and self.schema.parameters[name] != "nufit":
            with at(name):
                given = parameter(self.schema.parameters[name], kind)
        return given.nominal if isinstance(given, Prior) else given

    def _walk(self, ask: Ask) -> dict[str, Model]:
        schema = self.schema
        names = schema.mediator_names()
        mediators = [table.build(ask, names[key]) for key, table in schema.mediators.items()]
        neutrinos = schema.neutrinos.build(ask)
        common = schema.source.build(ask, "", self.spectra[""]) if schema.source else None
        cosmology = schema.cosmology.build(ask)
        models = {}
        for name, data in schema.datasets.items():
            own = data.source.build(ask, f"{name}_", self.spectra[name]) if data.source else common
            assert own is not None
            models[name] = Model(neutrinos, mediators, own, cosmology)
        return models
