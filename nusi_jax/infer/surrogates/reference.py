"""The spectrum that a table's `Parts` are cut from. Any other is a smooth factor times it."""

from dataclasses import replace

import jax
import numpy as np
from jax import Array

from ...errors import InputError
from ..analysis.analysis import Analysis, as_arguments
from ..analysis.roles import prior_ends
from .parts import Parts

# No change of an index makes a ratio of spectra rise as fast as this in ln E. A longer tail does.
_TAIL, _BEND = 6.0, 0.05
# Above this slope of ln Φ the energy diverges, and would swamp each part's own counts.
_HARDEST, _MOST_TILT = -2.0, 2.5
_NOTHING = 1e-150


def cut_into_parts(
    analysis: Analysis, names: list[str]
) -> tuple[dict[str, float], tuple[Parts, ...], tuple[np.ndarray, ...]]:
    """For a source with these free parameters.

    Returns:
        The values of the reference that are not nominal. For each data set, its parts, and the
        matrix from `Parts.spectrum` to their weights.
    """
    parts = tuple(Parts.around(data.response) for data in analysis.datasets)
    ends = prior_ends(analysis.space)
    free = {name: analysis.nominal[name] for name in ends}
    moves = [{name: x} for name in names for x in ends[name].tolist()]

    def spectra(values: dict[str, float]) -> list[np.ndarray]:
        return list(map(np.asarray, _spectra(as_arguments(analysis), free | values, parts)))

    # A cut-off, temperature or curvature gives its longest tail: a ratio to a short one explodes.
    nominal, reference = spectra({}), dict[str, float]()
    for move in moves:
        if any(map(_has_longer_tail, parts, spectra(move), nominal)):
            reference |= move
    parts = tuple(map(_trimmed, parts, spectra(reference)))
    each = zip(*(spectra(reference | move) for move in [{}, *moves]), strict=True)
    tilted, fits = [], []
    for plain, (own, *others) in zip(parts, each, strict=True):
        tilted.append(replace(plain, tilt=_tilt(plain, own, others)))
        fits.append(_fit(tilted[-1], own))
    return reference, tuple(tilted), tuple(fits)


@jax.jit(static_argnums=2)
def _spectra(analysis: Analysis, values: dict[str, float], parts: tuple[Parts, ...]) -> list[Array]:
    return list(map(Parts.spectrum, parts, analysis.models(values).values()))


def _emits(spectrum: np.ndarray) -> np.ndarray:
    return spectrum > _NOTHING * spectrum.max()


def _slopes(parts: Parts, spectrum: np.ndarray) -> np.ndarray:
    """d ln Φ/d ln E between the samples, and NaN where next to nothing is emitted."""
    return np.diff(np.log(np.where(_emits(spectrum), spectrum, np.nan))) / np.diff(parts.samples)


def _has_longer_tail(parts: Parts, moved: np.ndarray, nominal: np.ndarray) -> bool:
    ours, theirs = _slopes(parts, moved), _slopes(parts, nominal)
    falls_slower = (theirs - ours) * np.sign(theirs) > _TAIL
    goes_on = np.isnan(theirs) & (np.abs(ours) < _TAIL)
    # No tilt follows a ratio that still bends upward at the far end, as of two log-parabolas.
    near, far = (ours - theirs)[[-4, -1]]
    return bool(np.any(falls_slower | goes_on) or far > max(near + _BEND, 0))


def _trimmed(parts: Parts, reference: np.ndarray) -> Parts:
    """To where the reference emits: a ratio has no value beyond, and a made-up one would ring."""
    emits = parts.samples[_emits(reference)]
    if not emits.size:
        raise InputError("the source emits nothing at its nominal values: give it a norm.")
    return replace(parts, low=float(emits[0]), high=float(emits[-1])) if emits.size > 1 else parts


def _tilt(parts: Parts, own: np.ndarray, others: list[np.ndarray]) -> float:
    """The most that one parameter hardens the spectrum's far end."""
    first, *rest = (_slopes(parts, spectrum)[-1] for spectrum in (own, *others))
    hardest = min(np.nan_to_num([first, *rest], nan=-np.inf).max(), _HARDEST)
    return round(float(np.clip(np.nan_to_num(hardest - first), 0, _MOST_TILT)), 3)


def _fit(parts: Parts, spectrum: np.ndarray) -> np.ndarray:
    """In a gap of the reference, a part goes by the nearest place where it emits."""
    emits = np.flatnonzero(_emits(spectrum))
    nearest = emits[np.abs(np.arange(spectrum.size)[:, None] - emits).argmin(1)]
    reference = spectrum * parts.hardening(parts.samples)
    return parts.fit() @ (np.eye(spectrum.size)[nearest] / reference[nearest, None])
