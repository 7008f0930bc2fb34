"""What a solver provides."""

import abc
from collections.abc import Iterator

import numpy as np
from jax import Array
from jaxtyping import Float

from ..checks import Module
from ..errors import InputError
from ..physics.model import Model


class Solver(Module):
    """A way to solve the transport equation. Its results are for mass states, and unchecked.

    The partners of Dirac neutrinos follow the visible states.
    """

    def unsupported(self, model: Model) -> Iterator[str]:
        """What it cannot solve of this model, and what to do. docs/solvers.md has the table."""
        if model.scatters_on_relics and model.is_warm and model.neutrinos.dirac:
            yield (
                "relic_temperature does not go with dirac=True: the chirality of moving Dirac "
                "relics is not covered. Drop one of the two."
            )

    def require_support(self, model: Model) -> None:
        for reason in self.unsupported(model):
            raise InputError(reason)

    def marches(self, model: Model) -> bool:
        """Whether it loops over a mesh. One solve then fills a core's cache, and a vmap loses."""
        return model.interacts

    def for_edges(self, edges: np.ndarray) -> "Solver":
        """One that gives the same `binned_flux`, perhaps faster, for these edges alone."""
        return self

    @abc.abstractmethod
    def flux(self, model: Model, energies: Float[Array, " energy"]) -> Float[Array, "state energy"]:
        """In 1/(GeV cm² s)."""

    @abc.abstractmethod
    def binned_flux(self, model: Model, edges: Float[Array, " edge"]) -> Float[Array, "state bin"]:
        """In 1/(cm² s)."""


def require_solver(solver: object) -> None:
    if not isinstance(solver, Solver):
        raise InputError(f"solver must be Narrow(), FullWidth() or TreeLevel(), got {solver!r}.")
