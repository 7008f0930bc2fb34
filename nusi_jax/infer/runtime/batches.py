"""An analysis at many points."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from ...transport.validity import Validity
from ..analysis.analysis import Analysis
from .lanes import map_lanes


def validity_at(analysis: Analysis, values: Mapping[str, Any]) -> Validity:
    """At each point of these arrays of free parameters, which have one shape."""
    if not values:
        return analysis.validity()
    shape = np.shape(next(iter(values.values())))
    flat = {name: np.ravel(x).astype(float) for name, x in values.items()}
    found = map_lanes(Analysis.validity, analysis, flat, width=64)
    return jax.tree.map(lambda x: x.reshape(shape), found)


def worst_warnings(validity: Validity, where: str) -> list[str]:
    """The warnings of the worst points of a batch, as sentences that start with `where`."""
    worst = jax.tree.map(lambda x: np.max(x, initial=0), validity)
    return [f"{where}, {text[0].lower()}{text[1:]}" for text in worst.warnings()]
