"""A uniform grid in u = ln(1 + z), with the quadrature that goes with it."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import roots_legendre

POINTS_PER_CELL = 3


@dataclass(frozen=True)
class Grid:
    """`cells` equal steps from today to `horizon`. All of it is NumPy, so it costs no run time.

    Each use gets new arrays: JAX remembers the precision in which it first saw an array.
    """

    horizon: float
    cells: int

    @property
    def step(self) -> float:
        return self.horizon / self.cells

    @property
    def nodes(self) -> np.ndarray:
        return np.linspace(0, self.horizon, self.cells + 1)

    @property
    def gauss(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights of a Gauss rule in each cell, flattened."""
        x, w = gauss_legendre(POINTS_PER_CELL, self.step)
        return (self.nodes[:-1, None] + x).ravel(), np.tile(w, self.cells)

    @property
    def running(self) -> np.ndarray:
        """`values @ running` integrates from 0 to each node, through local quintics."""
        return self.step * _running(self.cells)


def redshift_grid(horizon: float, cells: int) -> Grid:
    """A grid with `cells` cells up to z = 5, and more in proportion if the sources go farther."""
    return Grid(horizon, max(cells, math.ceil(cells * horizon / math.log(6) - 1e-9)))


def gauss_legendre(points: int, length: float) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights on [0, length]."""
    # NumPy takes a time as the cube of the points.
    x, w = (np.polynomial.legendre.leggauss if points <= 1024 else roots_legendre)(points)
    return length * (x + 1) / 2, length * w / 2


@cache
def _running(cells: int) -> np.ndarray:
    per_cell, powers = np.zeros((cells + 1, cells + 1)), np.arange(6)
    for cell in range(cells):
        stencil = np.clip(cell - 2, 0, cells - 5) + powers
        vandermonde = (stencil - cell)[None] ** powers[:, None]
        per_cell[stencil, cell + 1] = np.linalg.solve(vandermonde, 1 / (powers + 1))
    return per_cell.cumsum(axis=1)
