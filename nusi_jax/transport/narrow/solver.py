"""The cascade through resonances of zero width, in closed form (arXiv:2005.05332)."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...checks import whole_number
from ...physics.model import Model
from ..emission import Emission, emission_of
from ..fusion import row_sum, stored
from ..grid import redshift_grid
from ..resonances import resonances
from ..solver import Solver
from .lines import Line, Ramp, binned_change, ramp_sum


class Narrow(Solver):
    """The narrow-resonance solution. `validity` tells whether a model is within its reach.

    Args:
        as_printed: Use the paper's equations as printed, which do not conserve energy.
        redshift_cells: Cells in ln(1 + z) up to z = 5. The error falls as about their cube.
    """

    as_printed: bool = eqx.field(static=True, default=False, kw_only=True)
    redshift_cells: int = eqx.field(static=True, default=56, kw_only=True)

    def __check_init__(self) -> None:
        whole_number("redshift_cells", self.redshift_cells, 8)

    def flux(self, model: Model, energies: Array) -> Array:
        emission, lines = self._solve(model)
        number = sum((line.at(emission.grid, energies) for line in lines), emission.today(energies))
        return emission.amplitude * (number / energies[None])

    def binned_flux(self, model: Model, edges: Array) -> Array:
        emission, lines = self._solve(model)
        number = emission.binned(edges)
        if lines:
            number += binned_change(lines, emission.grid, edges)
        return emission.amplitude * number

    def _solve(self, model: Model) -> tuple[Emission, list[Line]]:
        emission = emission_of(model, redshift_grid(model.cosmology.horizon, self.redshift_cells))
        if not model.mediators or not model.neutrinos.cold:
            return emission, []
        cascade = _Cascade(model, emission, self.as_printed)
        count = cascade.y.size
        if not self.as_printed:
            return emission, cascade.descend(count)
        # The printed depth is diluted by the redshift between the crossing and the observer. So
        # each resonance sees its own cascade above it, and today's observer yet another.
        returned: list[Array] = []
        for r in range(count):
            returned.append(cascade.descend(r + 1, returned, observer=r)[r].returned)
        return emission, cascade.descend(count, returned, observer="today")


class _Cascade:
    """Resonances are fed by the source and by higher ones only, so one pass down solves them."""

    def __init__(self, model: Model, emission: Emission, as_printed: bool) -> None:
        self.model, self.grid = model, emission.grid
        self.y, self.strength, self.yields = resonances(model, as_printed)
        self.free = emission.history(self.y)
        # Near the horizon the flux that meets a resonance is this times (horizon − u).
        self.onset = emission.density(self.grid.nodes)[-1] * emission.rate(self.y)

    def descend(
        self, count: int, known: Sequence[Array] = (), observer: int | str | None = None
    ) -> list[Line]:
        """The highest `count` resonances. `known` fixes what the first of them return."""
        grid, y, u = self.grid, self.y[:count], self.grid.nodes[None]
        gaps = jnp.where(np.tri(count, k=-1, dtype=bool), y[None] - y[:, None], 0)
        # kinks[r, s]: the u at which resonance r meets the end of the dip of a higher one, s.
        kinks, ratios = jnp.maximum(grid.horizon - gaps, 0), jnp.exp(-gaps)
        at_kink, inverse_energy = jnp.maximum(np.exp(grid.horizon) * ratios, 1), jnp.exp(-y)
        absorbed = self._absorbed(np.exp(u), count, observer)
        at_kinks = self._absorbed(at_kink, count, observer)
        lines: list[Line] = []
        dips: list[Array] = []  # the slope that is left at the end of each
        for r in range(count):
            reaching = (lines[s].reaching(grid, gaps[r, s], ratios[r, s]) for s in range(r))
            incoming = sum(reaching, self.free[:, r])
            ramps = tuple(
                Ramp(kinks[r, s], stored(at_kinks[r, :, s, None] * dips[s])) for s in range(r)
            )
            dips = [dip - ramp.slope for dip, ramp in zip(dips, ramps, strict=True)]
            dips.append(absorbed[r, :, -1:] * self.onset[:, r, None])
            # What is lost is this, less the ramps, which are integrated exactly.
            lost = stored(absorbed[r] * incoming + ramp_sum(ramps, u))
            if r < len(known):
                returned = known[r]
            else:
                total = row_sum(lost)[None] @ (np.exp(u).T * grid.running)
                for s, (kink, slope) in enumerate(ramps):
                    below = jnp.where(u < kink, (kink - u + 1) * np.exp(u), at_kink[r, s])
                    total -= row_sum(slope)[0] * (below - kink - 1)
                returned = self.yields[r, :, None] * stored(total)
            lines.append(
                Line(y[r], inverse_energy[r], stored(returned * np.exp(-u) - lost), ramps, returned)
            )
        return lines

    def _absorbed(self, stretch: Any, count: int, observer: int | str | None) -> Array:
        """The share of each state that the highest resonances absorb at 1 + z = `stretch`."""
        y = self.y
        column = self.model.cosmology.column(stretch - 1)
        if observer == "today":
            column /= stretch
        elif observer is not None:
            column *= jnp.exp(y[observer] - y[:count, None])
        own = self.strength[:count, :, None]
        if len(self.model.mediators) == 1:
            return _opacity(own * column[:, None])

        # Coinciding resonances absorb as one, each in proportion to its depth. That matters when
        # their mediators decay differently. A line takes its part of what the earlier ones left.
        tied = jnp.abs(y[:count, None] - y[None]) < 100 * jnp.finfo(y.dtype).eps
        waiting = tied & (np.arange(y.size)[None] >= np.arange(count)[:, None])
        group, rest = (
            (mask.astype(y.dtype) @ self.strength)[..., None] for mask in (tied, waiting)
        )
        depth = group * column[:, None]
        shared = rest < group
        group = jnp.where(shared | (own < group), group, 1)
        opacity = _opacity(depth)
        left = jnp.where(shared, jnp.exp(-depth) + opacity * (rest / group), 1)
        part = jnp.where(shared | (own < rest), own / group, 1)
        return part * opacity / jnp.maximum(left, jnp.finfo(y.dtype).eps)


def _opacity(depth: Array) -> Array:
    """1 − e^(−τ). The library's expm1 is several times slower than exp on CPUs."""
    small = depth < 0.02
    t = jnp.where(small, depth, 0)
    series = t * (1 - t * (1 / 2 - t * (1 / 6 - t * (1 / 24 - t * (1 / 120 - t * (1 / 720))))))
    return jnp.where(small, series, 1 - jnp.exp(-depth))
