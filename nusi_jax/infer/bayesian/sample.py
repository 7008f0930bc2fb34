"""Posteriors."""

from pathlib import Path
from typing import Literal

import numpy as np
from scipy.special import logsumexp

from ...checks import whole_number
from ...errors import InputError, unknown
from ..analysis.analysis import Analysis, require_float64
from ..runtime.checkpoint import Checkpoint, identity
from .evaluation import evaluate
from .posterior import Evidence, Posterior


def sample(
    analysis: Analysis,
    *,
    method: Literal["nuts", "smc"] = "nuts",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 300,
    target_accept: float = 0.8,
    max_tree_depth: int = 6,
    seed: int = 0,
    checkpoint: str | Path | None = None,
    progress: bool = False,
) -> Posterior:
    """Sample the posterior. Chains run side by side on all local devices.

    Args:
        analysis: What to sample.
        method: "nuts", or "smc": tempered sequential Monte Carlo, which also gives the evidence.
        chains: For SMC, independent populations. Their spread is the error of the evidence.
        draws: Kept in each chain; for SMC, the particles in each population.
        warmup: NUTS's adaptation steps.
        target_accept: NUTS's acceptance rate. A higher one takes smaller steps.
        max_tree_depth: A NUTS step takes fewer than 2 to this power gradients.
        seed: Decides the draws, with or without interruptions.
        checkpoint: A file to save the state in, and to resume from if it exists.
        progress: Show a progress bar.
    """
    require_float64(analysis)
    chains, draws = whole_number("chains", chains, 2), whole_number("draws", draws, 10)
    warmup, seed = whole_number("warmup", warmup, 0), whole_number("seed", seed, 0)
    if method not in ("nuts", "smc"):
        raise unknown("method", method, ("nuts", "smc"))
    if not 0 < target_accept < 1:
        raise InputError(f"target_accept must lie between 0 and 1, got {target_accept}.")
    if not analysis.priors:
        raise InputError("no parameter is free: give one a prior.")
    path = None if checkpoint is None else Path(checkpoint)
    tuning = (warmup, float(target_accept), whole_number("max_tree_depth", max_tree_depth, 1))
    run = "" if path is None else identity(analysis, method, chains, draws, tuning, seed)

    evidence = None
    # Each sampler's library takes a second to import, so only the chosen one is.
    if method == "nuts":
        from .nuts import Tuning, run_nuts

        settings = (chains, draws, Tuning(*tuning), seed)
        statistics = run_nuts(analysis, *settings, Checkpoint(path, run), progress)
    else:
        statistics, evidence = _temper(analysis, chains, draws, seed, path, run, progress)

    scores = statistics.pop("scores")
    expected, validity, density = evaluate(analysis, scores)
    rng = np.random.default_rng(seed)
    predicted = {name: rng.poisson(np.nan_to_num(mean)) for name, mean in expected.items()}
    space = analysis.space
    values = space.named(space.from_scores(scores))
    statistics["lp"] = density
    return Posterior(
        analysis, method, values, expected, predicted, validity, statistics, evidence, seed
    )


def _temper(
    analysis: Analysis, runs: int, size: int, seed: int, path: Path | None, run: str, progress: bool
) -> tuple[dict[str, np.ndarray], Evidence]:
    from .smc import run_smc

    full = run_smc(analysis, runs, size, seed, Checkpoint(path, run), progress)
    free, finished = analysis.without_interactions(), full.finished
    if free.priors:
        beside = Checkpoint(path and path.with_name(f"{path.stem}-null{path.suffix}"), run)
        null = run_smc(free, runs, size, seed + 1, beside, progress, "SMC, no interaction")
        base, finished = _mean_evidence(null.log_evidence), finished & null.finished
    else:
        base = (float(free.log_likelihood()), 0.0)
    value, error = _mean_evidence(full.log_evidence)
    evidence = Evidence(value, error, value - base[0], float(np.hypot(error, base[1])))
    return {"scores": full.scores, "finished": np.tile(finished[:, None], size)}, evidence


def _mean_evidence(logs: np.ndarray) -> tuple[float, float]:
    """Z itself is unbiased in each run, so it is Z that is averaged."""
    return float(logsumexp(logs, b=1 / logs.size)), float(logs.std(ddof=1) / np.sqrt(logs.size))
