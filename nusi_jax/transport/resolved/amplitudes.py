"""What the exchange of scalars and of vectors have in common: the couplings and the s channel."""

import abc
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..fusion import row_sum
from .channels import Channels, Powers
from .collisions import Collisions

# Re S is resolved down to the mesh's finest cells. Inside them it is odd, and adds nothing.
_CORE = 1e-5


class Amplitudes(Collisions, abc.ABC):
    """With r = s/m². Amplitudes are held over √r, so that a product of two has the 1/s of dσ/dx."""

    @abc.abstractmethod
    def s_channel(self) -> list[tuple[Array, dict[int, float]]]:
        """The terms in Re(S_a S_b*)/8πs: their couplings, and their energy in each power of x."""

    @cached_property
    def line_depth(self) -> Float[Array, "cell a i #u"]:
        return self.targets.depth(self.lines, self.nodes)

    def resonant(self, powers: Powers) -> Float[Array, "cell power k i #u"]:
        """The depth of the terms in S_a S_b*, integrated exactly."""
        bosons, shares = self.model.bosons, self.model.decay_shares().sum(2)
        energy = jnp.array([[x.returned.get(p, 0.0) for p in powers.exponents] for x in bosons])
        returned = energy[:, :, None] * shares[:, None]
        depth = row_sum(self.line_depth[:, :, None, None] * returned[None, ..., None, None], 1)
        if len(bosons) == 1:
            return depth
        others = (1 - np.eye(len(bosons)))[:, :, None, None]
        between = others * self.lines.interference(self.nodes)
        for tensor, shape in self.s_channel():
            energies = np.array([shape.get(p, 0.0) for p in powers.exponents])
            depth += jnp.einsum("abjc,abjkiu,p->cpkiu", between, self.weighted(tensor), energies)
        return depth

    def recoil_of(self, top: Float[Array, "a b j point cell"], energy: Array) -> Channels:
        """The target, thrown forward: Y_{jk;i} times a shape in E′ alone.

        The shape is `top` at x = 1, and its ∫ dx x is `energy` times that.
        """
        depth = self.integral(top * energy)
        beam = self.unit[:, :, None] * jnp.diagonal(self.H.real, axis1=2, axis2=3)
        shares = self.of_targets((self.g[:, None] * self.g.conj()[None]).real)
        depth = jnp.einsum("abjc,abi->cabji", depth, beam)
        fall = self.integral(1 / energy)
        return self.on_each(
            jax.lax.collapse(depth, 1, 3)[..., None, :],
            jax.lax.collapse(fall, 0, 2),
            jax.lax.collapse(shares, 0, 2)[:, :, None],
        )

    def Y(self, indices: str, part: Any = jnp.real) -> Float[Array, "a b j k i"]:
        """Y^ab_{pq;r} = Re(g^a_pq g^b*_pq) Re H^ab_rr, or the same of another `part`."""
        pair = part(self.g[:, None] * self.g.conj()[None])
        row = jnp.diagonal(part(self.H), axis1=2, axis2=3)
        return self._placed(pair[..., None] * row[:, :, None, None], indices)

    def X(self, indices: str) -> Float[Array, "a b j k i"]:
        """X^ab_{p;qr} = Re(g^a_qp g^b*_rp H^ab_rq)."""
        g = self.g.swapaxes(1, 2)
        pair = g[:, None, :, :, None] * g.conj()[None, :, :, None]
        return self._placed((pair * self.H.swapaxes(2, 3)[:, :, None]).real, indices)

    @cached_property
    def root(self) -> Float[Array, "a j point cell"]:
        return jnp.exp(self.log_r / 2)

    @cached_property
    def real_S(self) -> Float[Array, "a j point cell"]:
        below = 1 / self.root
        # (r − 1)/√r and γ/√r, whose squares stay within float32.
        excess, width = self.root - below, (self.lines.width[:, :1, None, None] + _CORE) * below
        real = excess / (excess**2 + width**2)
        if self.targets.blur is None:
            return real
        # Among moving relics the pole, which is odd, averages away.
        blur = jnp.repeat(self.targets.blur, self.copies)[None, :, None, None]
        near = jnp.minimum((excess / blur) ** 2, 1e8) ** 2
        return real * (near / (1 + near))

    def _placed(self, tensor: Array, indices: str) -> Array:
        """With its three states in the roles that `indices` names, as a depth."""
        tensor = jnp.einsum(f"ab{indices.replace(';', '')}->abjki", tensor)
        return self.unit[:, :, None, None, None] * self.of_targets(tensor)
