"""The cascade with the two slips of arXiv:2005.05332, for comparison with its figures.

The printed depth, Eq. (19) of docs/physics.md, depends on when the flux is looked at. So each
resonance sees its own cascade above it, and today's observer yet another.
"""

from collections.abc import Sequence

import numpy as np
from jax import Array

from ..emission import Emission
from ..resonances import Resonances, resonances
from .absorption import Column
from .cascade import Cascade
from .cubics import Table
from .lines import Lines


def printed_lines(emission: Emission) -> Lines:
    """The lines that today's observer sees."""
    model = emission.model
    printed = resonances(model, per_decay=1 + np.eye(model.neutrinos.states)[None])  # Eq. (20)
    known: list[Table] = []
    for r in range(printed.log_energy.size):
        _, returned = _Seen(emission, printed, tuple(known), observer=r).descend()
        known.append(returned[r])
    return _Seen(emission, printed, known, observer=None).descend()[0]


class _Seen(Cascade):
    """The cascade as the resonance `observer` sees it or, for None, as it is seen today.

    What a resonance returns is the same for all who look. `known` holds it for the highest ones.
    """

    def __init__(
        self, emission: Emission, printed: Resonances, known: Sequence[Table], observer: int | None
    ) -> None:
        super().__init__(emission, printed)
        self.known, self.observer = known, observer

    def column(self, stretch: Array | np.ndarray) -> Column:
        """Diluted by the redshift between the crossing and the observer: Eq. (19)."""
        if self.observer is None:
            return super().column(stretch) / stretch
        return super().column(stretch) * self.ratios[self.observer, :, None]

    def returned(self, r: int, absorbed: Table, of_kinks: Array) -> Table:
        return self.known[r] if r < len(self.known) else super().returned(r, absorbed, of_kinks)
