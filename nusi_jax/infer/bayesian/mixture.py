"""Mixtures of Student's t, fitted to weighted points, as proposals for importance sampling."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

# Tails that are heavier than the posterior's keep the weights bounded.
_FREEDOM = 8
_EM_STEPS = 6


class Mixture(NamedTuple):
    shares: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    @classmethod
    def fitted(cls, points: np.ndarray, weights: np.ndarray, along: int, parts: int) -> Self:
        """By expectation and maximisation, from slices of equal weight along one coordinate."""
        weights, size = weights / weights.sum(), points.shape[1]
        effective, whole = 1 / np.sum(weights**2), covariance(points, weights)
        order = np.argsort(points[:, along])
        slices = np.empty(len(points), int)
        slices[order] = np.minimum(parts * np.cumsum(weights[order]), parts - 1)
        belongs = np.eye(parts)[slices].T
        for _ in range(_EM_STEPS):
            each = belongs * weights + 1e-9 * weights
            shares = each.sum(1)
            # A part with few points borrows the shape of the whole.
            trust = (shares * effective / (shares * effective + 2 * size))[:, None, None]
            own = np.array([covariance(points, w) for w in each])
            new = cls(shares, each @ points / shares[:, None], trust * own + (1 - trust) * whole)
            belongs = softmax(new._log_parts(points), axis=0)
        return new

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        """With `other` as this share of the whole."""
        mine, its = (m.shares / m.shares.sum() for m in (self, other))
        shapes = map(np.concatenate, zip(self[1:], other[1:], strict=True))
        return Mixture(np.append((1 - share) * mine, share * its), *shapes)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        part = rng.choice(self.shares.size, count, p=self.shares / self.shares.sum())
        steps = rng.standard_normal((count, self.means.shape[1]))
        steps /= np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        for k, root in enumerate(np.linalg.cholesky(self.covariances)):
            steps[part == k] = steps[part == k] @ root.T
        return self.means[part] + steps

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return logsumexp(self._log_parts(points), axis=0)

    def _log_parts(self, points: np.ndarray) -> np.ndarray:
        size, roots = points.shape[1], np.linalg.cholesky(self.covariances)
        pairs = zip(self.means, np.linalg.inv(roots), strict=True)
        distance = np.array([(((points - mean) @ white.T) ** 2).sum(1) for mean, white in pairs])
        scale = gammaln((_FREEDOM + size) / 2) - gammaln(_FREEDOM / 2)
        scale -= size / 2 * np.log(_FREEDOM * np.pi) + np.log(roots.diagonal(0, 1, 2)).sum(1)
        scale += np.log(self.shares / self.shares.sum())
        return scale[:, None] - (_FREEDOM + size) / 2 * np.log1p(distance / _FREEDOM)


def covariance(points: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Never singular, even of one point."""
    return np.cov(points.T, aweights=weights, bias=True) + 1e-8 * np.eye(points.shape[1])
