"""What a posterior records of each of its points."""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.stats import norm

from ...detectors.response import Prediction
from ...transport.validity import Validity
from ..analysis.analysis import Analysis
from ..analysis.likelihood import log_likelihood_by_bin
from ..runtime.batches import predictions_at, validity_at


class Evaluation(NamedTuple):
    predicted: dict[str, Prediction]
    validity: Validity
    log_density: Any
    by_bin: dict[str, Any]  # ln L


def evaluate(analysis: Analysis, scores: np.ndarray) -> Evaluation:
    """At `scores`, (..., parameter), with the programs that fits use too."""
    shape, space = scores.shape[:-1], analysis.space
    scores = np.reshape(scores, (-1, space.size))
    values = space.from_scores(scores)
    predicted, counts = predictions_at(analysis, values), analysis.counts.items()
    by_bin = {k: log_likelihood_by_bin(np.asarray(n), predicted[k]) for k, n in counts}
    density = norm.logpdf(scores).sum(1) + sum(x.sum(1) for x in by_bin.values())
    flat = Evaluation(predicted, validity_at(analysis, space.named(values)), density, by_bin)
    return jax.tree.map(lambda x: x.reshape(*shape, *x.shape[1:]), flat)
