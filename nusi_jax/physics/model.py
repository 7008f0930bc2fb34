"""Everything that decides a flux."""

from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Inexact

from ..checks import Checked, Rule, preset
from ..errors import InputError
from ..units import eV
from .cosmology import Cosmology
from .dark import DarkResonance
from .mediator import Boson, Mediator
from .mixing import squared
from .neutrinos import Neutrinos
from .sources import Source


class Model(Checked):
    """Neutrinos, their interactions, their source and the universe between.

    Args:
        neutrinos: Masses and mixing.
        mediators: Any number of `Mediator`, `VectorMediator` and `DarkResonance`. With none the
            neutrinos stream freely.
        source: What emits the neutrinos.
        cosmology: `Cosmology()` by default.
    """

    neutrinos: Neutrinos
    mediators: tuple[Boson | DarkResonance, ...]
    source: Source
    cosmology: Cosmology

    def __init__(
        self,
        neutrinos: Neutrinos,
        mediators: Sequence[Boson | DarkResonance],
        source: Source,
        cosmology: Cosmology | None = None,
    ) -> None:
        if not isinstance(mediators, list | tuple):
            raise InputError("mediators must be a list: [Mediator(...)], or [] to stream freely.")
        self.neutrinos = neutrinos
        self.mediators = tuple(mediators)
        self.source = source
        self.cosmology = preset(Cosmology) if cosmology is None else cosmology

    def rules(self) -> Iterator[Rule]:
        parts: list[tuple[str, Checked, type]] = [
            ("neutrinos", self.neutrinos, Neutrinos),
            ("source", self.source, Source),
            ("cosmology", self.cosmology, Cosmology),
        ]
        for name, part, kind in parts:
            if not isinstance(part, kind):
                raise InputError(f"{name} must be a {kind.__name__}, got {type(part).__name__}.")
            yield from part.rules()
        self.source.check_states(self.neutrinos.states)
        for mediator in self.mediators:
            if not isinstance(mediator, Boson | DarkResonance):
                raise InputError(
                    "each of mediators must be a Mediator, a VectorMediator or a DarkResonance, "
                    f"got {type(mediator).__name__}."
                )
            yield from mediator.rules()
            mediator.check_states(self.neutrinos.states)
            if isinstance(mediator, Mediator) and not (mediator.symmetric or self.neutrinos.dirac):
                raise InputError(
                    "a mediator with symmetric=False needs neutrinos with dirac=True: the "
                    "couplings of Majorana neutrinos are symmetric."
                )

    def without_interactions(self) -> "Model":
        """The same model, streaming freely."""
        return Model(self.neutrinos, [], self.source, self.cosmology)

    @property
    def bosons(self) -> tuple[Boson, ...]:
        """The mediators whose targets are the relics. The arrays of couplings are theirs."""
        return tuple(each for each in self.mediators if isinstance(each, Boson))

    @property
    def dark_resonances(self) -> tuple[DarkResonance, ...]:
        return tuple(each for each in self.mediators if isinstance(each, DarkResonance))

    @property
    def scatters_on_relics(self) -> bool:
        return bool(self.bosons and self.neutrinos.cold)

    @property
    def interacts(self) -> bool:
        return self.scatters_on_relics or bool(self.dark_resonances)

    @property
    def is_warm(self) -> bool:
        return self.cosmology.relic_temperature is not None

    @property
    def mediator_masses(self) -> Float[Array, " mediator"]:
        return jnp.array([boson.mass for boson in self.bosons])

    @property
    def target_masses(self) -> Float[Array, " state"]:
        """s/2E on a typical relic today: its mass, or about 4 T if that is more."""
        if not self.is_warm:
            return self.neutrinos.masses
        # In eV, whose squares float32 can hold.
        masses, thermal = self.neutrinos.masses / eV, 4 * self.cosmology.relic_temperature / eV
        return jnp.sqrt(masses**2 + thermal**2 + 1e-26) * eV

    @property
    def resonance_energies(self) -> Float[Array, "mediator state"]:
        """m_φ²/(2 m_k) in GeV, with `target_masses`; infinite for a massless state at rest.

        A dark resonance has its one energy in each column.
        """
        masses = self.target_masses
        rows = [
            each.mass**2 / (2 * masses) if isinstance(each, Boson) else each.energy + 0 * masses
            for each in self.mediators
        ]
        return jnp.reshape(jnp.array(rows), (-1, masses.size))

    def couplings(self) -> Inexact[Array, "mediator state state"]:
        """g_ij in the mass basis. Here and below, Dirac partners count as states."""
        return jnp.stack([boson.vertex(self.neutrinos) for boson in self.bosons])

    def coupling_products(self) -> Inexact[Array, "a b state state"]:
        """H^ab = g^a g^b†, for mediators a and b."""
        g = self.couplings()
        return (g[:, None, :, None] * g.conj()[None, :, None]).sum(-1)

    def squared_couplings(self) -> Float[Array, "mediator state state"]:
        """|g_ij|²."""
        return jnp.stack([squared(boson.vertex(self.neutrinos)) for boson in self.bosons])

    def decay_shares(self) -> Float[Array, "mediator state state"]:
        """|g_il|² / Σ|g_kl|², the share of each ordered pair of states in a mediator's decays."""
        return jnp.stack([self.shares_of(boson) for boson in self.bosons])

    def shares_of(self, mediator: Boson | DarkResonance) -> Array:
        """Its squared couplings over their sum.

        At g = 0 that is 0/0. It takes the limit of equal couplings there, which gives second
        derivatives their right values where a mediator has one coupling.
        """
        squares = squared(mediator.vertex(self.neutrinos))
        equal = jax.tree.map(lambda g: np.ones(g.shape), mediator).vertex(self.neutrinos)
        # Rescaled first, so that the quotient's derivatives do not underflow in float32.
        scale = jax.lax.stop_gradient(squares.max())
        coupled = scale > 1e3 * jnp.finfo(scale.dtype).tiny
        limit = jax.lax.stop_gradient(squared(equal))
        scaled = jnp.where(coupled, squares * jnp.where(coupled, 1 / scale, 0), limit)
        return scaled / scaled.sum()
