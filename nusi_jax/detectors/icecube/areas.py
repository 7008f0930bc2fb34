"""The smooth forms that IceCube's effective areas and backgrounds are fitted with."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

W_MASS, W_WIDTH, ELECTRON_MASS = 80.37, 2.085, 0.51099895e-3
GLASHOW_ENERGY = W_MASS**2 / (2 * ELECTRON_MASS)


def smooth(energy: np.ndarray, coefficients: Sequence[float]) -> np.ndarray:
    """A power law with a threshold: ln f = c0 + c1 ln x + c2/√x + c3/x + ..., x = E/100 TeV."""
    x = energy / 1e5
    constant, slope, *threshold = coefficients
    return np.exp(constant + np.polynomial.polynomial.polyval(x**-0.5, [0, *threshold])) * x**slope


def glashow(energy: np.ndarray, fit: Mapping[str, Any]) -> np.ndarray:
    """The W's line shape times a smooth acceptance, with the peak shadowed by the Earth."""
    s, width = energy / GLASHOW_ENERGY, W_WIDTH / W_MASS
    line = s / ((s - 1) ** 2 + width**2)
    return smooth(energy, fit["acceptance"]) * line / (1 + fit["shadow"] * width**2 * line)
