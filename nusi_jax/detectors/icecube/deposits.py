"""The energy that each kind of interaction leaves in IceCube: a smooth model.

Kinematics give the share of the neutrino's energy that shows as light. That is weighted by the
chance that an event so bright is selected, and smeared by the resolution.
"""

from typing import NamedTuple

import numpy as np

# Branching ratios, from the Particle Data Group.
TAU_TO_ELECTRON, TAU_TO_MUON, W_TO_LEPTON = 0.178, 0.174, 0.1086
TAU_TO_HADRONS = 1 - TAU_TO_ELECTRON - TAU_TO_MUON
TAU_RANGE = 49e-6  # its mean decay length, in m per GeV

# The grid in ln(deposited/true).
_STEP = 0.02
_GRID = np.arange(-400, 51) * _STEP


class Deposits(NamedTuple):
    """The model's parameters, which are fitted to the public migration matrix."""

    scale: float  # reconstructed over true energy of an electromagnetic shower
    resolution: float  # in ln E
    hadron_light: float  # of a hadronic shower, over an electromagnetic one's
    inelasticity_power: float  # α in dσ/dy ∝ y^(α − 1)
    muon_loss: float  # the mean share of its energy that a muon leaves inside
    tau_path: float  # in m, within which a tau must decay to be seen
    threshold: float  # in GeV; the selection is (1 + (threshold/E)^steepness)^(−tail/steepness)
    steepness: float
    tail: float

    def migration(self, energy: np.ndarray, edges: np.ndarray) -> dict[str, np.ndarray]:
        """P(deposited bin | true energy, selected) for each interaction: (energy, bin)."""
        shapes = self._shapes()
        escapes = np.exp(-self.tau_path / (TAU_RANGE * energy))[:, None]
        shapes["tau"] = (1 - escapes) * shapes["tau"] + escapes * shapes["nc"]
        deposited = energy[:, None] * np.exp(_GRID)
        selected = (1 + (self.threshold / deposited) ** self.steepness) ** (
            -self.tail / self.steepness
        )
        smearing = np.exp(-0.5 * ((_GRID[None] - _GRID[:, None]) / self.resolution) ** 2)
        smearing = np.cumsum(smearing, axis=1)
        # Each node stands for a cell, so the running sum ends half a step above it.
        place = (np.log(edges / (self.scale * energy[:, None])) - _GRID[0]) / _STEP - 0.5
        place = np.clip(place, 0, _GRID.size - 1.001)
        below, rows = place.astype(int), np.arange(energy.size)[:, None]
        result = {}
        for kind, shape in shapes.items():
            running = (shape * selected) @ smearing
            low, high = running[rows, below], running[rows, below + 1]
            shares = np.diff(low + (place - below) * (high - low)) / running[:, -1:]
            result[kind] = np.maximum(shares, 0)  # rounding leaves empty bins of either sign
        return result

    def _shapes(self) -> dict[str, np.ndarray]:
        """The distribution of ln(deposited/true) before the selection."""
        y, dy = (nodes[:, None] for nodes in _cells(np.geomspace(1e-5, 1, 400)))
        z, dz = (nodes[None] for nodes in _cells(np.linspace(0, 1, 81) ** 2))
        inelastic = dy * y ** (self.inelasticity_power - 1)
        hadrons = self.hadron_light * y

        def with_lepton(light: np.ndarray, density: np.ndarray) -> np.ndarray:
            return self._seen(hadrons + (1 - y) * light, inelastic * density * dz)

        # The muon's losses are stochastic. The tau's decays are those of an unpolarised one.
        muon = (1 - z) ** (1 / self.muon_loss - 2)
        tau = (
            TAU_TO_ELECTRON * with_lepton(z, 5 / 3 - 3 * z**2 + 4 / 3 * z**3)
            + TAU_TO_MUON * with_lepton(0.35 * z, muon)
            + TAU_TO_HADRONS * with_lepton(self.hadron_light * z, z)
        )
        # In ν̄e e → W → ν̄ l the lepton's share of the energy is distributed as 3 (1 − y)².
        lepton = dy * (1 - y) ** 2
        glashow = (1 - 3 * W_TO_LEPTON) * self._seen(np.full(1, self.hadron_light), np.ones(1))
        glashow += W_TO_LEPTON * (
            self._seen(y, lepton)
            + self._seen(y * z, lepton * muon * dz)
            + self._seen(y * z * self.hadron_light, lepton * dz)
        )
        return {
            "e": self._seen(hadrons + 1 - y, inelastic),
            "mu": with_lepton(z, muon),
            "tau": tau,
            "nc": self._seen(hadrons, inelastic),
            "glashow": glashow,
        }

    def _seen(self, light: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Weighted shares of the true energy, as a distribution on the grid."""
        place = np.maximum((np.log(light.ravel()) - _GRID[0]) / _STEP, 0)
        below, weights = place.astype(int), weights.ravel() / weights.sum()
        # Sharing each weight between two nodes keeps the result smooth in the parameters.
        lower = np.bincount(below, weights * (below + 1 - place), _GRID.size)
        return lower + np.bincount(below + 1, weights * (place - below), _GRID.size)


def _cells(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)
