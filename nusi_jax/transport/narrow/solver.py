"""The cascade through resonances of zero width, in closed form (arXiv:2005.05332).

Equations: docs/physics.md. `Cascade.descend` is the place to start reading.
"""

import math
from collections.abc import Iterator

import equinox as eqx
import numpy as np
from jax import Array

from ...checks import whole_number
from ...physics.mediator import Mediator
from ...physics.model import Model
from ..emission import Emission, emission_of
from ..grid import redshift_grid
from ..resolved.zero_width import ZeroWidth
from ..resonances import resonances
from ..solver import Solver
from .as_printed import printed_lines
from .cascade import Cascade
from .lines import Lines


class Narrow(Solver):
    """The narrow-resonance solution. `validity` tells whether a model is within its reach.

    It is in closed form for scalars, relics at rest and a diffuse source. Any other model has the
    same lines of zero width, on the mesh of `FullWidth`.

    Args:
        as_printed: Use the paper's equations as printed, which do not conserve energy.
        redshift_cells: Cells in ln(1 + z) up to z = 5. The error falls as about their cube.
            The mesh grows in proportion.
    """

    as_printed: bool = eqx.field(static=True, default=False, kw_only=True)
    redshift_cells: int = eqx.field(static=True, default=56, kw_only=True)

    def __check_init__(self) -> None:
        whole_number("redshift_cells", self.redshift_cells, 8)

    def unsupported(self, model: Model) -> Iterator[str]:
        yield from super().unsupported(model)
        if self.as_printed and model.neutrinos.dirac:
            yield (
                "as_printed=True does not go with dirac=True: the paper's equations are for "
                "Majorana neutrinos. Drop one of the two."
            )
        for name in beyond_closed_form(model) if self.as_printed else ():
            yield f"as_printed=True does not go with {name}, which the paper has not: drop one."

    def flux(self, model: Model, energies: Array) -> Array:
        if beyond_closed_form(model):
            return self._on_mesh().flux(model, energies)
        emission, lines = self._solve(model)
        number = emission.today(energies)
        if lines:
            number += lines.at(emission.grid, energies)
        return emission.amplitude * (number / energies[None])  # Eq. (11)

    def binned_flux(self, model: Model, edges: Array) -> Array:
        if beyond_closed_form(model):
            return self._on_mesh().binned_flux(model, edges)
        emission, lines = self._solve(model)
        number = emission.binned(edges)
        if lines:
            number += lines.binned(emission.grid, edges, self._density())  # Eq. (17)
        return emission.amplitude * number

    def marches(self, model: Model) -> bool:
        return bool(beyond_closed_form(model))

    def for_edges(self, edges: np.ndarray) -> "Narrow":
        if type(self) is not Narrow:
            return self
        # Rounded up, so that like edges share a compiled program.
        with np.errstate(divide="ignore"):
            density = np.ceil(1 / np.abs(np.diff(np.log(edges.astype(float)))).min())
        return _ForEdges(**vars(self), density=float(density))

    def _density(self) -> float:
        """At least the number of edges in a unit of ln E."""
        return math.inf

    def _on_mesh(self) -> ZeroWidth:
        return ZeroWidth(7 * self.redshift_cells, max(5 * self.redshift_cells // 14, 4))

    def _solve(self, model: Model) -> tuple[Emission, Lines | None]:
        emission = emission_of(model, redshift_grid(model.cosmology.horizon, self.redshift_cells))
        if not model.scatters_on_relics:
            return emission, None
        if self.as_printed:
            return emission, printed_lines(emission)
        return emission, Cascade(emission, resonances(model)).descend()[0]


class _ForEdges(Narrow):
    density: float = eqx.field(static=True, kw_only=True)

    def _density(self) -> float:
        return self.density


def beyond_closed_form(model: Model) -> list[str]:
    """The closed form is for scalars, relics at rest and a diffuse source."""
    if not model.interacts:
        return []
    found = {"relic_temperature": model.is_warm and model.scatters_on_relics}
    found |= {type(each).__name__: not isinstance(each, Mediator) for each in model.mediators}
    return [
        name for name, there in (found | {"AtRedshift": model.source.is_point}).items() if there
    ]
