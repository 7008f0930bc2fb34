"""The profile likelihood along the coupling at one mass, for the data and for Asimov data.

Nodes are added to `Surrogate.coupling_axis` where the limit may lie, until the table interpolates
well.
"""

import math
from collections.abc import Callable

import jax
import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtri
from scipy.stats import qmc

from ..runtime.lanes import take
from ..surrogates.axes import STENCIL
from ..surrogates.surrogate import Surrogate, Table
from . import cls
from .fits import Data, Ends, Fits

_STEP, _MOST_NODES, _HALVINGS = 0.9, 64, 5
# An interval is halved again if its middle was foreseen worse than this, in σ of the counts. Its
# halves are then sixteen times as good.
_MISS = 0.25
# No curve crosses between two nodes that are both excluded by this many σ more than the level, or
# where Asimov data give less than this q.
_SAFE, _BLIND = 2.0, 0.1
_NULL_STARTS, _SOURCE_STARTS, _PASSES = 16, 2, 6
# A fit that improves by this share of 1 + q starts its neighbours again.
_GAIN = 0.03

# From positions and the curves' excess there, (curve, position), to a better excess.
Correction = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Column:
    """`ends` has the best fit of each of `data`, the observed and the Asimov set, at each node."""

    def __init__(self, surrogate: Surrogate, mass: float, level: float) -> None:
        self.surrogate, self.mass, self.level = surrogate, mass, level
        analysis, self.space = surrogate.analysis, surrogate.space
        self.scale, end = surrogate.coupling_axis(mass)
        self.nodes = np.linspace(0, end, max(math.ceil(end / _STEP), STENCIL) + 1)
        self.signals = self._solve(self.nodes)
        self.fits = Fits(surrogate, self._table(), self.space.nominal)
        observed = {name: np.asarray(n)[None] for name, n in analysis.counts.items()}
        data = Data(
            observed, {k: np.ones_like(n) for k, n in observed.items()}, self.space.centre[None]
        )
        starts = np.vstack([self.space.nominal, self._spread(_NULL_STARTS)])
        self.null = take(self.fits(data, 0, 0, 0, starts[None]).lowest(1), 0)
        self.fits = Fits(surrogate, self.fits.table, self.null.values)
        asimov = self.fits.asimov(data, 0, self.null.values[None])
        self.data = jax.tree.map(lambda *x: np.concatenate(x), data, asimov)
        self.ends = self._first_fits(self.nodes)
        self._sweep(np.ones(self.nodes.size, bool))
        self.resolved = self._refine()
        self.minima = self._minima()

    def coupling(self, position: np.ndarray) -> np.ndarray:
        return self.scale * np.sinh(position)

    def at(self, positions: np.ndarray) -> Ends:
        """The best fits, as (data set, position), from those at the two nodes around each."""
        above = np.clip(np.searchsorted(self.nodes, positions), 1, self.nodes.size - 1)
        starts = self.ends.values[:, np.stack([above - 1, above], axis=1)]
        held = positions[None, :, None]
        return self.fits(self.data, held, held, held, starts).lowest(2)

    def floor(self, positions: np.ndarray) -> Ends:
        """The best fit to the observed data with a coupling up to each of these."""
        known = self.minima
        hidden = known.position[None] > positions[:, None]
        return take(known, np.where(hidden, np.inf, known.deviance[None]).argmin(1))

    def statistics(self, ends: Ends) -> np.ndarray:
        """q̃ of the observed and of the Asimov data, as (data set, position)."""
        floors = [self.floor(ends.position[0]).deviance, 0 * ends.position[0]]
        return np.maximum(ends.deviance - floors, 0)

    def excess(self, ends: Ends) -> np.ndarray:
        """(curve, position), as `cls.curves` orders them."""
        with np.errstate(invalid="ignore"):
            return cls.excess(cls.curves(*self.statistics(ends)), self.level)

    def excluded(
        self, corrected: Correction = lambda positions, excess: excess
    ) -> list[np.ndarray]:
        """For each curve, the positions from and to which it excludes: (interval, 2)."""
        known = corrected(self.nodes, self.excess(self.ends))
        known[:, 0] = np.minimum(known[:, 0], -1e-9)
        curve, cell = np.nonzero((known[:, 1:] > 0) != (known[:, :-1] > 0))

        def excess(t: np.ndarray, k: np.ndarray) -> np.ndarray:
            row, low = curve[k.astype(int)], cell[k.astype(int)]
            if np.all((t == 0) | (t == 1)):
                return known[row, low + t.astype(int)]
            there = self.nodes[low] + t * np.diff(self.nodes)[low]
            return corrected(there, self.excess(self.at(there)))[row, np.arange(t.size)]

        roots = np.zeros(0)
        if cell.size:
            close = {"xatol": 1e-4, "fatol": 1e-3}
            found = find_root(excess, (0.0, 1.0), args=(np.arange(cell.size),), tolerances=close)
            roots = (
                self.nodes[cell]
                + np.where(found.success, found.x, np.nan) * np.diff(self.nodes)[cell]
            )
        each = (roots[curve == k] for k in range(len(known)))
        return [np.append(x, [np.inf] * (x.size % 2)).reshape(-1, 2) for x in each]

    def axis_starts(self, values: np.ndarray) -> np.ndarray:
        """`values`, (..., nuisance), with the table's other axes at about every second node."""
        count = max((max(len(grid) // 2, 3) for grid in self.surrogate.grids), default=1)
        starts = np.repeat(self.space.working(values)[..., None, :], count, -2)
        shares = (np.arange(count) + 0.5) / count
        for name, grid in zip(self.surrogate.axes, self.surrogate.grids, strict=True):
            at = np.interp(shares, np.linspace(0, 1, len(grid)), grid)
            starts[..., self.space.names.index(name)] = at
        return self.space.physical(starts)

    def _spread(self, count: int) -> np.ndarray:
        """Starts across the flat priors. The constrained nuisances stay at their centres."""
        if not self.space.size:
            return np.zeros((count, 0))
        cube = qmc.Sobol(self.space.size, rng=0).random(count)
        return self.space.from_scores(ndtri(0.1 + 0.8 * cube) * ~self.space.normal)

    def _solve(self, positions: np.ndarray) -> np.ndarray:
        return self.surrogate.solve(self.mass, self.coupling(positions))

    def _table(self) -> Table:
        """Padded, so that every table of an analysis runs in one compiled program."""
        spare = _MOST_NODES - self.nodes.size
        nodes = np.pad(self.nodes, (0, spare), constant_values=np.inf)
        signals = np.pad(self.signals, [(0, spare)] + [(0, 0)] * (self.signals.ndim - 1))
        return Table((nodes, *self.surrogate.nodes()), signals)

    def _first_fits(self, positions: np.ndarray) -> Ends:
        starts = np.vstack([self.axis_starts(self.null.values), self._spread(_SOURCE_STARTS)])
        held = np.tile(positions[None, :, None], (2, 1, 1))
        return self.fits(self.data, held, held, held, starts).lowest(2)

    def _sweep(self, moved: np.ndarray) -> None:
        """Start again from neighbours that have `moved`, and from the other data set's fit."""
        last = self.nodes.size - 1
        for _ in range(_PASSES):
            near = np.flatnonzero(np.convolve(moved, [1, 1, 1], "same"))
            if not near.size:
                return
            values = self.ends.values
            starts = [
                values[:, np.maximum(near - 1, 0)],
                values[:, np.minimum(near + 1, last)],
                values[::-1, near],
            ]
            held = self.nodes[None, near, None]
            new = self.fits(self.data, held, held, held, np.stack(starts, 2)).lowest(2)
            old, moved = self.ends.deviance[:, near], np.zeros_like(moved)
            q = np.clip(old - self.ends.deviance[:, :1], 0, 1e3)
            moved[near] = (new.deviance < old - _GAIN * (1 + q)).any(0)
            sets, k = np.nonzero(new.deviance < old)
            for whole, part in zip(self.ends, new, strict=True):
                whole[sets, near[k]] = part[sets, k]

    def _refine(self) -> bool:
        """Whether the table came to interpolate well wherever it matters."""
        rough = np.ones(self.nodes.size - 1, bool)
        for halvings in range(_HALVINGS + 1):
            self.minima = take(self.ends, 0)
            safe = self.excess(self.ends).min(0) > _SAFE
            # Where the data are fitted better than without a coupling, q̃ may have its floor.
            gain = self.ends.deviance[0, 0] - self.ends.deviance[0]
            blind = (self.statistics(self.ends)[1] < _BLIND) & (gain < 3 * _BLIND)
            cells = np.flatnonzero(rough & ~(safe[1:] & safe[:-1]) & ~(blind[1:] & blind[:-1]))
            if not cells.size:
                return True
            if halvings == _HALVINGS or self.nodes.size + cells.size > _MOST_NODES:
                break
            middles = (self.nodes[cells] + self.nodes[cells + 1]) / 2
            before = self.fits
            self.nodes = np.insert(self.nodes, cells + 1, middles)
            self.signals = np.insert(self.signals, cells + 1, self._solve(middles), 0)
            self.fits = Fits(self.surrogate, self._table(), self.null.values, before.metric)
            new = self._first_fits(middles)
            self.ends = Ends(
                *(np.insert(a, cells + 1, b, 1) for a, b in zip(self.ends, new, strict=True))
            )
            self._sweep(np.isin(self.nodes, middles))
            missed = self.fits.distance(before, middles, new.values[0]) > _MISS
            rough = np.insert(np.zeros_like(rough), cells, missed)
            rough[cells + np.arange(cells.size) + 1] = missed
        return False

    def _minima(self) -> Ends:
        """The observed data's fits at the nodes, and between them where those dip."""
        nodes, height = take(self.ends, 0), np.pad(self.ends.deviance[0], 1, constant_values=np.inf)
        lowest = np.minimum.accumulate(nodes.deviance)
        dips = np.flatnonzero(
            (height[1:-1] <= np.minimum(height[2:], height[:-2])) & (nodes.deviance < lowest + 4)
        )
        if not dips.size:
            return nodes
        low, high = (self.nodes[np.clip(dips + k, 0, self.nodes.size - 1)] for k in (-1, 1))
        # Not from the node itself, where the table has a kink.
        starts = (np.stack([low, high]) + self.nodes[dips]) / 2
        between = self.fits(take(self.data, [0]), low, high, starts[None], nodes.values[dips])
        between = between.lowest(1)
        return Ends(*(np.concatenate([a, b[0]]) for a, b in zip(nodes, between, strict=True)))
