"""Where the fits of many like data sets should start.

Noise puts a toy's lowest minimum anywhere in the table, and its q̃ is comparable with the data's
only if that is found. So the sets' mean is fitted in every cell, and one Newton step from there
tells how well each set would fit.
"""

from itertools import product

import jax
import numpy as np
from scipy.ndimage import minimum_filter

from ..analysis.likelihood import deviance_by_bin
from ..runtime.lanes import take
from .column import Column
from .fits import Data, Ends

_STARTS = 4
# A site beside a better one probably leads to the same minimum: it ranks as if so much higher.
_BESIDE = 1.0
_AT_ONCE = 500  # data sets, which bounds the memory


class Sites:
    """In the middle of each cell up to the coupling's position `top`, and at that position."""

    def __init__(self, column: Column, like: Data, top: float) -> None:
        self.space, surrogate = column.space, column.surrogate
        middles = _middles(column.nodes)
        positions = np.append(middles[middles < top], top)
        grids = [np.r_[x[0], _middles(x), x[-1]] for x in surrogate.nodes()]
        self.shape = (positions.size, *map(len, grids))
        held = self.space.index(surrogate.axes)
        starts = self.space.working(column.at(positions).values[0])[:, None]
        starts = np.repeat(starts, np.prod(self.shape[1:], dtype=int), axis=1)
        starts[..., held] = list(product(*grids))
        mean, at = jax.tree.map(lambda x: x.mean(0)[None], like), positions[None, :, None]
        ends = column.fits.holding(held)(mean, at, at, at, self.space.physical(starts)[None])
        self.position = ends.position.ravel()
        values = ends.values.reshape(self.position.size, self.space.size)
        self.points = self.space.to_unbounded(values, 0.1)
        self.tangent = column.fits.tangent(self.position, self.points, held)
        metric = self.tangent.metric()
        self.inverse = metric @ metric.swapaxes(1, 2)

    def starts(self, data: Data) -> tuple[Ends, Ends]:
        """The most promising for each set, as (set, start): at the top, and at any coupling."""
        count = len(data.centre)
        blocks = np.array_split(np.arange(count), -(-count // _AT_ONCE))
        each = [self._promising(take(data, block)) for block in blocks]
        return jax.tree.map(lambda *parts: np.concatenate(parts), *each)

    def _promising(self, data: Data) -> tuple[Ends, Ends]:
        count, sites = len(data.centre), np.arange(self.position.size)
        foreseen = np.stack([self._refit(data, k).deviance for k in sites[:, None]], axis=1)
        foreseen, sites = foreseen.reshape(count, *self.shape), sites.reshape(self.shape)
        chosen = sites[-1].ravel()[_lowest(foreseen[:, -1:])], _lowest(foreseen)
        at_top, below = (
            jax.tree.map(lambda *x: np.stack(x, axis=1), *(self._refit(data, k) for k in each.T))
            for each in chosen
        )
        return at_top, below

    @np.errstate(all="ignore")
    def _refit(self, data: Data, site: np.ndarray) -> Ends:
        """After one Newton step from one site for all sets, or from one for each."""
        tangent, points = take((self.tangent, self.points), site)
        counts, simulated = (np.hstack(list(x.values())) for x in (data.counts, data.simulated))
        deviance = deviance_by_bin(counts, tangent.counts, simulated).sum(1)
        deviance += self.space.penalty(self.space.from_unbounded(points), data.centre)
        residuals = tangent.residuals(self.space, counts / simulated, data.centre)
        force = 2 * (tangent.slopes @ residuals[..., None])[..., 0]
        step = np.nan_to_num((self.inverse[site] @ force[..., None])[..., 0])
        deviance = np.nan_to_num(deviance - (force * step).sum(1) / 2, nan=np.inf)
        position = np.broadcast_to(self.position[site], deviance.shape)
        return Ends(position, self.space.from_unbounded(points + step), deviance)


def _middles(nodes: np.ndarray) -> np.ndarray:
    """Not the nodes themselves, where the table has kinks."""
    return (nodes[1:] + nodes[:-1]) / 2


def _lowest(foreseen: np.ndarray) -> np.ndarray:
    """For each set, the flat indices of the best sites."""
    around = minimum_filter(foreseen, size=3, mode="nearest", axes=range(1, foreseen.ndim))
    rank = foreseen + _BESIDE * (foreseen > around)
    return rank.reshape(len(rank), -1).argsort(1)[:, :_STARTS]
