"""Rank-normalised convergence diagnostics (Vehtari et al. 2021), on NumPyro's estimators."""

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri
from scipy.stats import rankdata


def r_hat(draws: np.ndarray) -> float:
    """The larger of the split R-hats of the bulk and of the tails, for (chain, draw)."""
    folded = np.abs(draws - np.median(draws))
    with np.errstate(all="ignore"):
        return float(np.max([gelman_rubin(_normal_scores(x)) for x in (draws, folded)]))


def bulk_ess(draws: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        size = float(effective_sample_size(_normal_scores(draws)))
    return min(size, draws.size * np.log10(draws.size)) if size > 0 else 0.0


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    return ndtri((rankdata(split).reshape(split.shape) - 3 / 8) / (split.size + 1 / 4))
