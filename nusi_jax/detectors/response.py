"""A detector as one linear map from a flux to expected counts, with its nuisances."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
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
    names,
    nan_unless,
    not_negative,
    positive,
    text,
    whole_number,
)
from ..errors import InputError, unknown
from .nuisances import (
    Background,
    Nuisance,
    Shape,
    bendable,
    bending_rules,
    bent,
    check_bins,
    gathered,
    rescaled,
)


class Prediction(NamedTuple):
    """The counts that a detector expects in each observed bin."""

    signal: Array
    background: Array
    # The relative variance of their sum from the simulation's finite size; None if it has none.
    spread: Array | None

    @property
    def total(self) -> Array:
        return self.signal + self.background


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
        efficiency: The fractional 1σ error of the signal's efficiency. It adds that parameter.
        energy_scale: The same for the scale of the signal's observed energy.
        shapes: Parameters that bend the signal.
        simulation_error: The relative statistical error of the signal, in each observed bin.
        channels: The number of observed bins in each, by name. Their bins follow each other, and
            so do their `observed_edges`. `join_channels` fills all of this in.
        sample: The name of the real events that it describes.
        overlaps: The samples that have events in common with it. They are refused together.
        point_source: True if it looks at one source, with the areas in that direction, and False
            if at the whole sky. The other kind of source is then refused. None takes either.
    """

    edges: Float[Array, " true+1"]
    matrix: Float[Array, "flavor true observed"]
    observed_edges: Float[Array, " observed+channels"]
    backgrounds: tuple[Background, ...]
    observable: str = eqx.field(static=True)
    efficiency: float | None = eqx.field(static=True)
    energy_scale: float | None = eqx.field(static=True)
    shapes: tuple[Shape, ...]
    simulation_error: Float[Array, " observed"] | None
    channels: tuple[tuple[str, int], ...] = eqx.field(static=True)
    sample: str | None = eqx.field(static=True)
    overlaps: tuple[str, ...] = eqx.field(static=True)
    point_source: bool | None = eqx.field(static=True)

    def __init__(
        self,
        edges: Any,
        matrix: Any,
        observed_edges: Any,
        backgrounds: Sequence[Background] = (),
        observable: str = "Observed energy",
        *,
        efficiency: float | None = None,
        energy_scale: float | None = None,
        shapes: Sequence[Shape] = (),
        simulation_error: Any = None,
        channels: Mapping[str, int] | None = None,
        sample: str | None = None,
        overlaps: Sequence[str] = (),
        point_source: bool | None = None,
    ) -> None:
        self.edges = leaf("edges", edges)
        self.matrix = leaf("matrix", matrix)
        self.observed_edges = leaf("observed_edges", observed_edges)
        self.backgrounds = tuple(backgrounds)
        self.observable = text("observable", observable)
        self.efficiency = None if efficiency is None else float(efficiency)
        self.energy_scale = None if energy_scale is None else float(energy_scale)
        self.shapes, self.simulation_error = bendable(shapes, simulation_error)
        self.channels = tuple((text("a channel's name", k), n) for k, n in (channels or {}).items())
        self.sample = None if sample is None else text("sample", sample)
        self.overlaps = names("overlaps", overlaps)
        if not isinstance(point_source, bool | None):
            raise InputError(f"point_source must be True, False or None, got {point_source!r}.")
        self.point_source = point_source

    def rules(self) -> Iterator[Rule]:
        bins = (self.edges.size - 1, self.observed_edges.size - max(len(self.channels), 1))
        if self.matrix.shape[1:] != bins or self.edges.ndim != 1 or self.observed_edges.ndim != 1:
            raise InputError(
                f"matrix must have shape (flavors, {bins[0]}, {bins[1]}) to match edges and "
                f"observed_edges, got {self.matrix.shape}."
            )
        if self.channels and sum(whole_number(k, n, 1) for k, n in self.channels) != bins[1]:
            raise InputError(
                f"channels must have {bins[1]} bins in all, got {dict(self.channels)}."
            )
        given = [background.name for background in self.backgrounds]
        if len(set(given)) < len(given):
            raise InputError(f"backgrounds need different names, got {given}.")
        for background in self.backgrounds:
            check_bins(f"counts of background {background.name!r}", background.counts, bins[1])
        yield from bending_rules("the signal", self, bins[1])
        for name, nuisance in self.nuisances.items():
            if name not in given:  # a background checks its own, which may be infinite
                yield not_negative(f"the uncertainty of {name}", nuisance.uncertainty)
        yield positive("edges", self.edges)
        yield increasing("edges", self.edges)
        yield not_negative("observed_edges", self.observed_edges)
        for _, edges in self.parts().values():
            yield increasing("observed_edges", edges)
            if self.energy_scale is not None:
                if edges.size < 3:
                    raise InputError("an energy_scale needs two or more bins in each channel.")
                yield positive("with an energy_scale, observed_edges", edges)
        yield not_negative("matrix", self.matrix)

    def parts(self) -> dict[str, tuple[slice, Any]]:
        """The bins and the observed edges of each channel. An only channel has the name ""."""
        if not self.channels:
            return {"": (slice(None), self.observed_edges)}
        edges = self.observed_edges if is_traced(self) else np.asarray(self.observed_edges)
        ends = np.cumsum([bins for _, bins in self.channels]).tolist()
        return {
            name: (slice(end - bins, end), edges[end - bins + k : end + k + 1])
            for k, ((name, bins), end) in enumerate(zip(self.channels, ends, strict=True))
        }

    @property
    def observed_bins(self) -> Float[np.ndarray, "2 observed"]:
        """The lower and the upper edge of each."""
        each = [np.asarray(edges) for _, edges in self.parts().values()]
        return np.hstack([[edges[:-1], edges[1:]] for edges in each])

    @property
    def nuisances(self) -> dict[str, Nuisance]:
        """Its parameters by name: the backgrounds' norms, the signal's factors and the shapes."""
        factors = [(b.name, b.uncertainty) for b in self.backgrounds]
        own = [
            (k, x) for k in ("efficiency", "energy_scale") if (x := getattr(self, k)) is not None
        ]
        if twice := dict(factors).keys() & dict(own).keys():
            raise InputError(
                f"a background is called {twice.pop()!r}, as the signal's is: rename it."
            )
        shapes = [*(shape for b in self.backgrounds for shape in b.shapes), *self.shapes]
        named = [(name, Nuisance(1.0, x)) for name, x in factors + own]
        return gathered(named + [(x.name, Nuisance(0.0, x.uncertainty)) for x in shapes])

    def signal(self, binned_flux: Float[Array, "flavor true"]) -> Float[Array, " observed"]:
        """Expected counts from `binned_flux(model, self.edges)`."""
        flavors, true, observed = self.matrix.shape
        if binned_flux.ndim != 2 or binned_flux.shape[0] < flavors or binned_flux.shape[1] != true:
            raise InputError(
                f"this detector needs a flux of at least {flavors} flavors in its own {true} bins, "
                f"binned_flux(model, response.edges); got shape {binned_flux.shape}."
            )
        # GPUs would otherwise round float32 products to 10 bits.
        flat = binned_flux[:flavors].reshape(-1)
        return jnp.matmul(flat, self.matrix.reshape(-1, observed), precision="highest")

    def expected(
        self,
        binned_flux: Float[Array, "flavor true"],
        norms: Mapping[str, ArrayLike] | None = None,
    ) -> Float[Array, " observed"]:
        """Signal plus backgrounds. `norms` sets `nuisances` by name; the others are nominal."""
        return self.predict(self.signal(binned_flux), norms or {}).total

    def predict(self, signal: Float[Array, " observed"], values: Mapping[str, Any]) -> Prediction:
        """From the nominal `signal`, at these values of the `nuisances`."""
        known = self.nuisances
        for name in values.keys() - known.keys():
            raise unknown("background", name, known)
        rules = [
            not_negative(f"the norm of background {name!r}", x)
            for name, x in values.items()
            if known[name].centre
        ]
        enforce(rules)
        if self.energy_scale is not None and "energy_scale" in values:
            scale, parts = values["energy_scale"], self.parts().values()
            signal = jnp.concatenate(
                [rescaled(signal[bins], edges, scale) for bins, edges in parts]
            )
        if self.efficiency is not None:
            signal = signal * values.get("efficiency", 1.0)
        signal = bent(signal, self.shapes, values)
        signal *= nan_unless(rule for rule in rules if is_traced(rule.value))
        each = [
            bent(values.get(b.name, 1.0) * b.counts, b.shapes, values) for b in self.backgrounds
        ]
        background = sum(each, jnp.zeros_like(signal))
        errors = [self.simulation_error, *(b.simulation_error for b in self.backgrounds)]
        if all(error is None for error in errors):
            return Prediction(signal, background, None)
        total = jnp.where(signal + background > 0, signal + background, 1)
        pairs = zip(errors, [signal, *each], strict=True)
        spread = sum((error * n / total) ** 2 for error, n in pairs if error is not None)
        return Prediction(signal, background, jnp.asarray(spread))

    def scaled(self, factor: float) -> "Response":
        """The same detector with `factor` times the exposure, and the same simulation."""
        enforce([positive("factor", factor)])

        def exposed(response: Response) -> list[Array]:
            return [response.matrix, *(background.counts for background in response.backgrounds)]

        return eqx.tree_at(exposed, self, replace_fn=lambda counts: factor * counts)
