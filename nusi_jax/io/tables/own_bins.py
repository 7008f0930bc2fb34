"""A migration whose true bins each have their own observed bins."""

import numpy as np

from .bins import ROUNDING
from .keys import span
from .table import Table


def gaps_between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The gaps between sorted bins, beyond rounding. An overlap is negative."""
    gaps, width = low[1:] - high[:-1], high - low
    return np.where(np.abs(gaps) > ROUNDING * np.minimum(width[1:], width[:-1]), gaps, 0)


def shared_out(
    table: Table, rows: np.ndarray, bins: np.ndarray, chances: np.ndarray, observed: np.ndarray
) -> tuple[np.ndarray, bool]:
    """One true bin's chances in the `observed` bins, from its own; and whether those have gaps."""
    low, high = bins.real, bins.imag
    for k in np.flatnonzero(high < low)[:1]:
        raise table.error(rows[k], f"the bin {span(low[k], high[k])} must end above its start.")
    wide = high > low
    # A bin of no width is one energy, as where all simulated events of a true bin were alike.
    shared = np.histogram(low[~wide], observed, weights=chances[~wide])[0]
    rows, low, high, chances = rows[wide], low[wide], high[wide], chances[wide]
    gaps = gaps_between(low, high)
    for k in np.flatnonzero(gaps < 0)[:1] + 1:
        cause = f"the observed bin {span(low[k], high[k])} overlaps another of the same true bin."
        raise table.error(rows[k], f"{cause} If they are for two directions, declare the `bands`.")
    if low.size:
        # The rule of `overlap`, in linear time. One bin alone is taken to be even in log E.
        even = low.size > 1 and np.allclose(high - low, high[0] - low[0], rtol=1e-2, atol=0)
        scale = np.asarray if even or low[0] == 0 else np.log
        ends = np.maximum.accumulate(np.c_[low, high].ravel())
        below = np.repeat(np.append(0, np.cumsum(chances)), 2)[1:-1]
        shared = shared + np.diff(
            np.interp(scale(observed.clip(ends[0], None)), scale(ends), below)
        )
    return shared, bool(gaps.any())
