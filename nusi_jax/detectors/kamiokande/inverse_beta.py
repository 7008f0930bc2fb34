"""Inverse beta decay, ν̄e p → e⁺ n."""

from typing import Any

import numpy as np

from ...checks import Rule, enforce, namespace, nan_unless, not_negative, numbers
from ...errors import InputError
from ...units import MeV

ELECTRON, PROTON = 0.511 * MeV, 938.272 * MeV
MASS_GAP = 1.293 * MeV  # between the neutron and the proton
THRESHOLD = 1.806 * MeV


def ibd_cross_section(energy: Any) -> Any:
    """The cross section in cm² on a free proton, for a neutrino `energy` in GeV up to 300 MeV.

    This is Eq. (25) of Strumia and Vissani, astro-ph/0302055. Its values are too small for
    float32, so a concrete energy gives a NumPy float64.
    """
    energy = numbers("energy", energy)
    in_range = "be in GeV and at most 300 MeV: write 20 * MeV, with MeV from nusi_jax.units"
    rules = [
        not_negative("energy", energy),
        Rule("energy", energy, lambda xp, x: x <= 0.3, in_range),
    ]
    enforce(rules)
    xp = namespace(energy)
    if xp is not np and energy.dtype != np.float64:
        raise InputError(
            "a cross section in cm² underflows in float32: call ibd_cross_section outside jit, "
            'or first run jax.config.update("jax_enable_x64", True).'
        )
    energy = energy.astype(np.float64) if xp is np else energy * nan_unless(rules)
    closed = energy <= THRESHOLD
    e = xp.where(closed, 2 * THRESHOLD, energy) / MeV
    positron, log = e - MASS_GAP / MeV, xp.log(e)
    momentum = xp.sqrt(positron**2 - (ELECTRON / MeV) ** 2)
    correction = e ** (-0.07056 + 0.02018 * log - 0.001953 * log**3)
    return xp.where(closed, 0, 1e-43 * momentum * positron * correction)


def positron_energies(energy: np.ndarray, nodes: int = 8) -> tuple[np.ndarray, np.ndarray]:
    """The positron's total energies after the neutron's recoil, and their weights: (energy, node).

    The kinematics are exact. The angular distribution is linear in cos θ, with the mean of Vogel
    and Beacom, hep-ph/9903554.
    """
    cosine, weights = np.polynomial.legendre.leggauss(nodes)
    e = energy[:, None]
    available = e - ((PROTON + MASS_GAP) ** 2 - PROTON**2 - ELECTRON**2) / (2 * PROTON)
    boost = e / PROTON
    kappa = (1 + boost) ** 2 - (boost * cosine) ** 2
    root = np.sqrt(available**2 - ELECTRON**2 * kappa)
    positron = (available * (1 + boost) + boost * cosine * root) / kappa
    mean_cosine = -0.034 + 2.4 * boost
    return positron, weights / 2 * (1 + 3 * mean_cosine * cosine)
