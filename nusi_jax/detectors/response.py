"""A detector as one linear map from a flux to expected counts, with backgrounds and data."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from ..checks import (
    Checked,
    Rule,
    enforce,
    increasing,
    is_traced,
    leaf,
    nan_unless,
    not_negative,
    positive,
    text,
)
from ..errors import InputError, unknown


class Background(Checked):
    """Events that do not come from the source.

    Args:
        name: Its name, which becomes part of a parameter's name.
        counts: Expected in each observed bin.
        uncertainty: The fractional 1σ error of its norm. 0 fixes the norm at 1.
    """

    name: str = eqx.field(static=True)
    counts: Float[Array, " observed"]
    uncertainty: float = eqx.field(static=True)

    def __init__(self, name: str, counts: Any, uncertainty: float = 0.0) -> None:
        self.name = text("a background's name", name)
        self.counts = leaf(f"counts of background {name!r}", counts)
        self.uncertainty = float(uncertainty)

    def rules(self) -> Iterator[Rule]:
        yield not_negative(f"counts of background {self.name!r}", self.counts)
        yield not_negative(f"uncertainty of background {self.name!r}", self.uncertainty)


class Response(Checked):
    """What a detector counts, given the flux of each flavor in bins of true energy.

    Args:
        edges: Of the true-energy bins, in GeV.
        matrix: Counts in each observed bin per unit of `binned_flux`, in cm² s. That flux is of
            one of ν and ν̄ over the whole sky, so this is time × the sum of the ν and ν̄ areas.
            Flavors past its last row, such as sterile ones, are not seen.
        observed_edges: Of the observed bins, in GeV.
        backgrounds: Added to the signal, each with its own norm.
        observable: What the observed energy is, for the axes of plots.
    """

    edges: Float[Array, " true+1"]
    matrix: Float[Array, "flavor true observed"]
    observed_edges: Float[Array, " observed+1"]
    backgrounds: tuple[Background, ...]
    observable: str = eqx.field(static=True)

    def __init__(
        self,
        edges: Any,
        matrix: Any,
        observed_edges: Any,
        backgrounds: Sequence[Background] = (),
        observable: str = "Observed energy",
    ) -> None:
        self.edges = leaf("edges", edges)
        self.matrix = leaf("matrix", matrix)
        self.observed_edges = leaf("observed_edges", observed_edges)
        self.backgrounds = tuple(backgrounds)
        self.observable = text("observable", observable)

    def rules(self) -> Iterator[Rule]:
        bins = (self.edges.size - 1, self.observed_edges.size - 1)
        if self.matrix.shape[1:] != bins or self.edges.ndim != 1 or self.observed_edges.ndim != 1:
            raise InputError(
                f"matrix must have shape (flavors, {bins[0]}, {bins[1]}) to match edges and "
                f"observed_edges, got {self.matrix.shape}."
            )
        names = [background.name for background in self.backgrounds]
        if len(set(names)) < len(names):
            raise InputError(f"backgrounds need different names, got {names}.")
        for background in self.backgrounds:
            _check_bins(f"counts of background {background.name!r}", background.counts, bins[1])
        yield positive("edges", self.edges)
        yield increasing("edges", self.edges)
        yield not_negative("observed_edges", self.observed_edges)
        yield increasing("observed_edges", self.observed_edges)
        yield not_negative("matrix", self.matrix)

    def signal(self, binned_flux: Float[Array, "flavor true"]) -> Float[Array, " observed"]:
        """Expected counts from `binned_flux(model, self.edges)`."""
        flavors, true, observed = self.matrix.shape
        if binned_flux.ndim != 2 or binned_flux.shape[0] < flavors or binned_flux.shape[1] != true:
            raise InputError(
                f"this detector needs a flux of at least {flavors} flavors in its own {true} bins, "
                f"binned_flux(model, response.edges); got shape {binned_flux.shape}."
            )
        return binned_flux[:flavors].reshape(-1) @ self.matrix.reshape(-1, observed)

    def expected(
        self,
        binned_flux: Float[Array, "flavor true"],
        norms: Mapping[str, ArrayLike] | None = None,
    ) -> Float[Array, " observed"]:
        """Signal plus backgrounds. `norms` scales backgrounds by name; the others stay at 1."""
        norms = norms or {}
        names = [background.name for background in self.backgrounds]
        for name in norms.keys() - names:
            raise unknown("background", name, names)
        rules = [not_negative(f"the norm of background {k!r}", x) for k, x in norms.items()]
        enforce(rules)
        total = self.signal(binned_flux) * nan_unless(r for r in rules if is_traced(r.value))
        for background in self.backgrounds:
            total = total + norms.get(background.name, 1.0) * background.counts
        return total

    def scaled(self, factor: float) -> "Response":
        """The same detector with `factor` times the exposure."""
        enforce([positive("factor", factor)])
        backgrounds = [
            Background(b.name, factor * b.counts, b.uncertainty) for b in self.backgrounds
        ]
        matrix = factor * self.matrix
        return Response(self.edges, matrix, self.observed_edges, backgrounds, self.observable)


class Dataset(Checked):
    """A detector and what it saw.

    Args:
        name: Its name, which prefixes the names of its backgrounds' norms.
        response: The detector.
        counts: Events in each observed bin; they need not be whole. None for a forecast.
    """

    name: str = eqx.field(static=True)
    response: Response
    counts: Float[Array, " observed"] | None

    def __init__(self, name: str, response: Response, counts: Any = None) -> None:
        self.name = text("a data set's name", name)
        self.response = response
        self.counts = None if counts is None else leaf(f"counts of {name!r}", counts)

    def rules(self) -> Iterator[Rule]:
        if self.counts is not None:
            _check_bins(f"counts of {self.name!r}", self.counts, self.response.matrix.shape[-1])
            yield not_negative(f"counts of {self.name!r}", self.counts)


def _check_bins(name: str, counts: Array, bins: int) -> None:
    if np.shape(counts) != (bins,):
        raise InputError(f"{name} must have one entry for each of {bins} bins, got {counts.shape}.")
