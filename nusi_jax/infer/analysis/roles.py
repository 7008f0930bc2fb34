"""What each free parameter does to the model, found by moving it across its prior."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import jax
import numpy as np

from ...errors import InputError
from ...physics.model import Model
from .space import Space

Role = Literal["mediator mass", "coupling", "relics", "other"]
# These place and size the dips, and so can give the likelihood several minima.
MODAL: tuple[Role, ...] = ("mediator mass", "coupling", "relics")

# Just inside a flat prior's bounds, and far into a normal one's tails.
_FAR = 4.5


def find_roles(
    models: Callable[[Mapping[str, Any]], Mapping[str, Model]],
    space: Space,
    nominal: Mapping[str, float],
) -> dict[str, Role]:
    """This also refuses a prior that reaches values which the model refuses."""
    centre = _parts(models(nominal))
    ends = space.from_scores(np.outer([-_FAR, _FAR], np.ones(space.size)))
    roles: dict[str, Role] = {}
    for name, values in space.named(ends).items():
        changed: set[Role] = set()
        for value in values:
            try:
                moved = _parts(models({name: float(value)}))
            except InputError as error:
                message = f"the prior of {name} reaches too far, so narrow or bound it: {error}"
                raise InputError(message) from None
            changed |= {role for role in centre if not np.array_equal(centre[role], moved[role])}
        order: list[Role] = ["other", "mediator mass", "coupling", "relics"]
        roles[name] = next((role for role in order if role in changed), "other")
    return roles


def _parts(models: Mapping[str, Model]) -> dict[Role, np.ndarray]:
    def flat(part: Callable[[Model], Any]) -> np.ndarray:
        leaves = jax.tree.leaves([part(model) for model in models.values()])
        return np.concatenate([[], *(np.ravel(np.asarray(leaf)) for leaf in leaves)])

    return {
        "mediator mass": flat(lambda m: [mediator.mass for mediator in m.mediators]),
        "coupling": flat(lambda m: [mediator.couplings for mediator in m.mediators]),
        "relics": flat(lambda m: (m.neutrinos.masses, m.cosmology.relic_density)),
        "other": flat(
            lambda m: (m.neutrinos.mixing, m.source, m.cosmology.h0, m.cosmology.omega_m)
        ),
    }
