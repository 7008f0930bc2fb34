"""The error from a line or a step in a source, which the solvers' fixed grids do not follow."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..physics import spectra
from ..physics.model import Model
from ..physics.sources import NormedSource, Source
from ..units import MeV
from .emission import Emission, emission_of
from .grid import redshift_grid

# The detectors' true bins, in ln E; there are wider ones if so few do not span the range.
_BIN, _BINS = 0.025 * math.log(10), 128
_POINTS = 24
# How much finer the grids are that judge the binned flux and the flux at points.
_FINER_BINNED, _FINER = 3, 2
# A flux counts as at least this share of its neighbours', and its energy flux of the largest.
_NEARBY, _FAINT = 0.1, 1e-6
# A line is lost between the samples of even the finer grid if it is narrower than this in ln E.
_UNSEEN = 2e-3
# The error of a built-in shape is about this × (cell in redshift / its narrowest feature)².
_BUILT_IN = 0.01
# A diffuse cascade on the mesh is as coarse as a free flux with this share of the cells.
_MESH = 0.4


def sharpness(model: Model, cells: int, energies: Array | None, on_mesh: bool) -> Array:
    """The relative error with so many `cells` in redshift, in the worst bin or point."""
    if on_mesh and model.interacts and not model.source.is_point:
        cells = round(_MESH * cells)
    source, horizon = model.source, model.cosmology.horizon
    grid = redshift_grid(horizon, cells)
    if (bend := _bend(source)) is not None:
        return _BUILT_IN * grid.step**2 * bend
    low, high = jnp.log(_range(source, horizon) if energies is None else energies)
    width = jnp.maximum((high - low) / _BINS, _BIN)
    x = jnp.minimum(low + width * np.arange(_BINS + 1), jnp.maximum(high, low + _BIN))
    y = jnp.linspace(low, high, _POINTS)
    own, finer, finest = (
        emission_of(model, redshift_grid(horizon, k * cells)) for k in (1, _FINER, _FINER_BINNED)
    )
    binned = _error(own.binned(jnp.exp(x)), finest.binned(jnp.exp(x)), x[1:], 3)
    points = _error(own.today(jnp.exp(y)), finer.today(jnp.exp(y)), y, 1)
    return jnp.maximum(jnp.maximum(binned, points), _spikes(own, low, high + horizon))


def _bend(source: Source) -> Array | None:
    """1/σ², for the width σ in ln E of a built-in shape's narrowest feature; None for others."""
    own = type(source).spectrum
    if own in (spectra.PowerLaw.spectrum, spectra.CutoffPowerLaw.spectrum):
        return jnp.zeros(())
    if isinstance(source, spectra.Supernovae) and own is spectra.Supernovae.spectrum:
        return jnp.zeros(()) if source.pinching is None else jnp.max(source.pinching)
    if isinstance(source, spectra.LogParabola) and own is spectra.LogParabola.spectrum:
        return 2 * source.curvature / math.log(10)
    if isinstance(source, spectra.BrokenPowerLaw) and own is spectra.BrokenPowerLaw.spectrum:
        return (source.high_index - source.index) ** 2
    if isinstance(source, spectra.SplineSource) and own is spectra.SplineSource.spectrum:
        change = jnp.abs(jnp.diff(source.indices))
        return jnp.minimum(change**2, change / jnp.diff(jnp.log(source.knots))).max()
    return None


def _range(source: Source, horizon: float) -> Array:
    if isinstance(source, spectra.TabulatedSource):
        return source.energies[np.array([0, -1])] * np.exp([-horizon, 0])
    if isinstance(source, NormedSource) and not source.is_absolute:
        return source.pivot * jnp.array([1e-2, 1e2])
    return jnp.array([1, 100]) * MeV


def _error(found: Array, better: Array, x: Array, reach: int) -> Array:
    """Of fluxes (state, point) at ln E = x, beside the largest within `reach` points."""
    size = jnp.maximum(found, better)
    nearby = jax.lax.reduce_window(size, -jnp.inf, jax.lax.max, (1, 2 * reach + 1), (1, 1), "SAME")
    energy = jnp.exp(x - x[-1])[None]
    floor = jnp.maximum(_NEARBY * nearby, _FAINT * (size * energy).max() / energy)
    return jnp.max(jnp.abs(found - better) / (jnp.maximum(size, floor) + jnp.finfo(x.dtype).tiny))


def _spikes(emission: Emission, low: Array, high: Array) -> Array:
    """The share of a bin that a table's narrowest lines make. Its rows say where those are."""
    source = emission.model.source
    if not isinstance(source, spectra.TabulatedSource):
        return jnp.zeros(())
    y = jnp.log(source.energies)
    before, peak, after = (emission.spectra(jnp.exp(y + k * _UNSEEN)) for k in (-1, 0, 1))
    beside = jnp.maximum(before, after)
    line = (
        jnp.maximum(peak - 2 * beside, 0) * jnp.minimum(jnp.asarray(jnp.gradient(y)), _UNSEEN)[None]
    )
    share = line / (line + _BIN * beside + jnp.finfo(y.dtype).tiny)
    return jnp.where(((y > low) & (y < high))[None], share, 0).max()
