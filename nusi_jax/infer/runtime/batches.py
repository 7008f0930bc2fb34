"""An analysis at many points."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from ...detectors.response import Prediction
from ...transport.validity import Validity
from ..analysis.analysis import Analysis, Values
from .lanes import compile_ahead, map_lanes

_PREDICTIONS, _VALIDITY = (128, 8), 128


def lanes_for(analysis: Analysis, width: int, in_turn: int) -> dict[str, Any]:
    """`map_lanes`' arguments: `width` closed forms under one vmap, or so many marches `in_turn`."""
    if analysis._marches:
        return {"width": in_turn, "in_turn": True}
    return {"width": width, "in_turn": analysis._fills_cache}


def predictions_at(
    analysis: Analysis, values: np.ndarray, changed: Values | None = None, devices: Any = None
) -> dict[str, Prediction]:
    """At each row of free parameters, with arrays for any fixed ones that are `changed`."""
    how = lanes_for(analysis, *_PREDICTIONS)
    return map_lanes(_predictions, analysis, (values, dict(changed or {})), devices=devices, **how)


def _predictions(analysis: Analysis, lane: tuple[Array, Values]) -> dict[str, Prediction]:
    return analysis.predictions(analysis.space.named(lane[0]) | dict(lane[1]))


def validity_at(analysis: Analysis, values: Mapping[str, Any]) -> Validity:
    """At each point of these arrays of free parameters, which have one shape."""
    if not values:
        return analysis.validity()
    shape = np.shape(next(iter(values.values())))
    flat = {name: np.ravel(x).astype(float) for name, x in values.items()}
    found = map_lanes(Analysis.validity, analysis, flat, width=_VALIDITY)
    return jax.tree.map(lambda x: x.reshape(shape), found)


def prepare_batches(analysis: Analysis) -> None:
    """Compile `predictions_at` and `validity_at` on another core."""
    lanes = (np.ones((1, analysis.space.size)), dict[str, Any]())
    compile_ahead(_predictions, analysis, lanes, **lanes_for(analysis, *_PREDICTIONS))
    if values := dict.fromkeys(analysis.space.names, np.ones(1)):
        compile_ahead(Analysis.validity, analysis, values, width=_VALIDITY)


def worst_warnings(validity: Validity, where: str) -> list[str]:
    """The warnings of the worst points of a batch, as sentences that start with `where`."""
    worst = jax.tree.map(lambda x: np.max(x, initial=0), validity)
    return [f"{where}, {text[0].lower()}{text[1:]}" for text in worst.warnings()]
