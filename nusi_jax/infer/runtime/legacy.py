"""The digest by which release 0.1.0 knew a run. It is frozen, and is for that release's files.

It alone holds their seeds, tuning and priors. It misses changes of the model, so it never decides
without recomputed points.
"""

import hashlib
from typing import Any

import jax
import numpy as np

from ..analysis.analysis import Analysis

VERSIONS = {"nusi-jax": "0.1.0"}
_SOLVER_OPTIONS = {
    "Narrow": ("as_printed", "redshift_cells"),
    "FullWidth": ("energy_cells", "redshift_nodes", "width"),
}


def digest(analysis: Analysis, *settings: Any) -> str:
    result = hashlib.sha256()
    space = analysis.space
    probe = space.named(space.from_scores(np.sin(1.0 + np.arange(space.size))))
    models = [analysis.models(), analysis.models({k: float(v) for k, v in probe.items()})]
    kinds = [
        (type(m.source).__name__, m.neutrinos.cold, [mediator.basis for mediator in m.mediators])
        for m in models[0].values()
    ]
    reach = [model.cosmology.max_redshift for model in models[0].values()]
    kind = type(analysis.solver).__name__
    options = _SOLVER_OPTIONS.get(kind) or sorted(vars(analysis.solver))
    solver = (kind, [(name, getattr(analysis.solver, name)) for name in options])
    priors = {k: (p.low, p.high, p.log, p.mean, p.sigmas) for k, p in analysis.priors.items()}
    described = (analysis.nominal, priors, solver, kinds, reach, settings)
    result.update(repr(described).encode())
    for leaf in jax.tree.leaves((analysis.datasets, models)):
        values = np.ravel(leaf).astype(complex).view(float)
        size = np.abs(values).max(initial=0) or 1.0
        result.update(f"{size:.6e}".encode() + np.rint(1e7 * values / size).astype("<i8").tobytes())
    return result.hexdigest()
