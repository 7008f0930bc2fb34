"""What the solvers on a mesh share: from a model's channels to its flux."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ...checks import whole_number
from ...physics.model import Model
from ..emission import Emission, emission_of
from ..grid import redshift_grid
from ..solver import Solver
from .channels import Channels
from .decays import dark_decay, dark_lines, decays
from .line_shape import BreitWigner, breit_wigner
from .mesh import THIN, mesh, widths
from .parabolas import Parabolas, negligible
from .paths import pairs_of, path_of
from .targets import AtRest, targets_of

# For the flux without interactions.
FREE_CELLS = 56


class _Piece(NamedTuple):
    """One kind of target: its lines in ln E, their half widths, and its channels on a mesh."""

    lines: Array
    widths: Array
    channels: Callable[[Array], Channels]


class Resolved(Solver):
    """A solver on the mesh in energy. A subclass may give its lines and its channels."""

    energy_cells: eqx.AbstractVar[int]
    redshift_nodes: eqx.AbstractVar[int]

    def __check_init__(self) -> None:
        whole_number("energy_cells", self.energy_cells, 32)
        whole_number("redshift_nodes", self.redshift_nodes, 4)

    def resolution(self, model: Model) -> tuple[int, float]:
        """The mesh's `pairs` and `stretch`."""
        return self.energy_cells // 2, 0.7

    def lines(self, model: Model) -> BreitWigner:
        return breit_wigner(model, "majorana")

    def channels(self, model: Model, lines: BreitWigner, nodes: Array, targets: AtRest) -> Channels:
        """On the relics, between decreasing `nodes` in ln E with the origin of `lines`."""
        return decays(model, targets.depth(lines, nodes), nodes)

    def unsupported(self, model: Model) -> Iterator[str]:
        yield from super().unsupported(model)
        if model.dark_resonances:
            yield (
                f"{type(self).__name__} does not take a DarkResonance, whose line has no width "
                'here. Use Narrow(), or solver.kind = "narrow" in an analysis file.'
            )

    def flux(self, model: Model, energies: Array) -> Array:
        emission = _emission(model)
        number = emission.today(energies)
        if model.interacts:
            y, spectra = self._solve(model, emission, jnp.log(energies))
            number = _anchored(spectra.at(y).T, number)
        return emission.amplitude * (number / energies[None])

    def binned_flux(self, model: Model, edges: Array) -> Array:
        emission = _emission(model)
        number = emission.binned(edges)
        if model.interacts:
            y, spectra = self._solve(model, emission, jnp.log(edges))
            number = _anchored(spectra.between(y).T, number)
        return emission.amplitude * number

    def _solve(self, model: Model, emission: Emission, x: Array) -> tuple[Array, Parabolas]:
        """Today's ln E = x on the mesh's axis, and there N of each state, then its free N."""
        origin = x.max() + model.cosmology.horizon / 2
        path = path_of(emission, self.redshift_nodes)
        pieces = list(self._pieces(model, origin, path.u))
        edges = [(y, piece.widths) for piece in pieces for y in path.edges(piece.lines)]
        lines, half_widths = (jnp.concatenate(each, None) for each in zip(*edges, strict=True))
        nodes = mesh(lines, half_widths, x.min() - origin, *self.resolution(model))
        channels = Channels.joined([piece.channels(nodes) for piece in pieces])
        energy, h = path.energy(origin, nodes, channels), widths(nodes)
        middles = jnp.concatenate([nodes[1:] + h / 2, (nodes[:-1:2] + nodes[2::2]) / 2])
        number = _extrapolated(energy * jnp.exp(-middles)[:, None], h)
        return x - origin, Parabolas.through(nodes, number)

    def _pieces(self, model: Model, origin: Array, u: Any) -> Iterator[_Piece]:
        if model.scatters_on_relics:
            lines = self.lines(model)
            lines = lines._replace(log_energy=lines.log_energy - origin)
            targets = targets_of(model, u, min(max(self.redshift_nodes // 4, 3), 9))
            channels = partial(self.channels, model, lines, targets=targets)
            yield _Piece(lines.log_energy, lines.width + targets.spread, channels)
        for resonance, line in zip(model.dark_resonances, dark_lines(model, origin), strict=True):
            yield _Piece(line.log_energy, line.width, partial(dark_decay, model, resonance, line))


def _emission(model: Model) -> Emission:
    return emission_of(model, redshift_grid(model.cosmology.horizon, FREE_CELLS))


def _extrapolated(means: Float[Array, "both row"], h: Float[Array, " cell"]) -> Array:
    """The fine cells' means, less the second-order error that the coarse ones reveal."""
    fine, coarse = pairs_of(means[: h.size]), means[h.size :, None]
    weights = pairs_of(h[:, None]) + THIN
    weights /= weights.sum(1, keepdims=True)
    error = (coarse - (weights * fine).sum(1, keepdims=True)) / 3
    # Shared in proportion: equal shares would leave a sawtooth on a steep spectrum.
    size = jnp.abs(fine) + negligible(fine)
    size *= jax.lax.stop_gradient(1 / size.sum(1, keepdims=True))
    return (fine - error * (size / (weights * size).sum(1, keepdims=True))).reshape(h.size, -1)


def _anchored(both: Float[Array, "row point"], exact: Float[Array, "state point"]) -> Array:
    """The mesh's flux, less its error in the free flux, in the share that is transmitted."""
    number, free = jnp.split(both, 2)
    scale = jax.lax.stop_gradient(jnp.abs(number) + jnp.abs(free))
    some = jnp.abs(free) > jnp.maximum(1e-6 * scale, negligible(scale))
    inverse = 1 / jnp.where(some, scale, 1)
    ratio = jnp.where(some, number * inverse, 1) / jnp.where(some, free * inverse, 1)
    # An excess over the free flux is regenerated, and shares none of that error.
    excess = jnp.maximum(ratio - 1, 0)
    share = jnp.maximum(ratio, 0) - excess**2 / (1 + excess)
    return number - share * free + share * exact
