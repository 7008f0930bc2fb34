"""What a posterior records of each of its points."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from ...detectors.response import Prediction
from ...transport.validity import Validity
from ..analysis.analysis import Analysis
from ..analysis.likelihood import log_likelihood_by_bin
from ..runtime.lanes import compile_ahead, map_lanes

_WIDTH = 32


class Evaluation(NamedTuple):
    predicted: dict[str, Prediction]
    validity: Validity
    log_density: Any
    by_bin: dict[str, Any]  # ln L


def evaluate(analysis: Analysis, scores: np.ndarray) -> Evaluation:
    """At `scores`, (..., parameter), with one compiled program for any number of them."""
    shape = scores.shape[:-1]
    flat = map_lanes(_one, analysis, scores.reshape(-1, scores.shape[-1]), width=_WIDTH)
    return jax.tree.map(lambda x: x.reshape(*shape, *x.shape[1:]), flat)


def prepare_evaluate(analysis: Analysis) -> None:
    compile_ahead(_one, analysis, np.zeros((1, analysis.space.size)), width=_WIDTH)


def _one(analysis: Analysis, scores: Array) -> Evaluation:
    values = analysis.from_scores(scores)
    predicted = analysis.predictions(values)
    by_bin = {k: log_likelihood_by_bin(n, predicted[k]) for k, n in analysis.counts.items()}
    density = jax.scipy.stats.norm.logpdf(scores).sum() + sum(x.sum() for x in by_bin.values())
    return Evaluation(predicted, analysis.validity(values), density, by_bin)
