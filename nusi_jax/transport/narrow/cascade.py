"""One pass down the resonances, which solves them all. Equations: docs/physics.md."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..emission import Emission
from ..fusion import row_sum, stored
from ..resonances import Resonances
from .absorption import Column, Share, share_alone, share_with_ties
from .cubics import Table, shifted
from .lines import Lines
from .ramps import ramps_of_lines


class Cascade:
    """A resonance is fed only by the source and by higher ones, so each is solved in turn."""

    def __init__(self, emission: Emission, resonances: Resonances) -> None:
        self.model, self.grid = emission.model, emission.grid
        self.emission, self.resonances = emission, resonances
        y = resonances.log_energy
        # gaps[r, s] is d_rs of Eq. (10) for a higher resonance s, and 0 for the others.
        self.gaps = stored(jnp.where(np.tri(y.size, k=-1, dtype=bool), y[None] - y[:, None], 0))
        self.ratios = jnp.exp(-self.gaps)

    def descend(self) -> tuple[Lines, list[Table]]:
        """The lines, and the R of each. All that needs no higher line's table comes first."""
        y, u = self.resonances.log_energy, self.grid.nodes[None]
        share = stored(self.share(np.exp(u)))  # A, Eq. (4)
        dips = share[:, :, -1] * self.emission.onset(y).T  # Eq. (12)
        ramps, met = ramps_of_lines(self.grid.horizon, self.gaps, self.ratios, dips, self.share)
        # I of Eq. (5) for the lines to come: N⁰ of Eq. (2), and the ramps in Eq. (10).
        incoming = stored(self.emission.history(y).swapaxes(0, 1) + met.at(u))
        each = (share, stored(ramps.at(u)), stored(ramps.returned(self.grid.nodes)))
        smooth, returned = [], []
        for r, (absorbs, kinks, of_kinks) in enumerate(zip(*map(jnp.unstack, each), strict=True)):
            own, incoming = jnp.split(incoming, [1])
            absorbed = stored(absorbs * own[0] + kinks)  # L + K, Eq. (6)
            returned.append(self.returned(r, absorbed, of_kinks))  # R, Eq. (8)
            smooth.append(stored(returned[r] * np.exp(-u) - absorbed))  # D − K, Eq. (9)
            if len(incoming):
                incoming = stored(incoming + self._reaching(r, smooth[r], returned[r]))
        tails = jnp.stack(returned)[:, :, -1:]
        return Lines(y, jnp.stack(smooth), ramps, tails), returned

    def column(self, stretch: Array | np.ndarray) -> Column:
        """The factor of Eq. (3) that depends on 1 + z = `stretch`."""
        return self.model.cosmology.column(stretch - 1)

    def share(self, stretch: Array | np.ndarray) -> Share:
        """A at 1 + z = `stretch`: Eq. (4), or Eq. (18) where resonances coincide."""
        # All lines of one mediator return the same states, so their ties need no care.
        rule = share_alone if len(self.model.mediators) == 1 else share_with_ties
        return rule(self.resonances, self.column(stretch))

    def returned(self, r: int, absorbed: Table, of_kinks: Float[Array, " node"]) -> Table:
        """R of Eq. (8), from L + K. That is integrated on the grid, and K taken off exactly."""
        total = row_sum(absorbed) @ (np.exp(self.grid.nodes)[:, None] * self.grid.running)
        return self.resonances.yields[r, :, None] * stored(total - of_kinks)[None]

    def _reaching(self, s: int, smooth: Table, returned: Table) -> Float[Array, "lower state node"]:
        """Δ_rs of Eq. (10) for each lower line r, without its ramps."""
        gap, ratio, u = self.gaps[s + 1 :, s], self.ratios[s + 1 :, s], self.grid.nodes[None, None]
        decay, inside = ratio[:, None, None] * np.exp(-u), shifted(smooth, gap / self.grid.step)
        crosses = u + gap[:, None, None] < self.grid.horizon
        return jnp.where(crosses, inside, returned[None, :, -1:] * decay) - returned[None] * decay
