"""What a newcomer waits for, in seconds, as JSON. It runs on every release."""

import json
import time

import jax
import numpy as np
from timing import fastest

import nusi_jax as nusi
from nusi_jax.units import MeV, PeV, TeV, eV

RANDOM = np.random.default_rng(0)


def model(factor: float = 1.0) -> nusi.Model:
    return nusi.Model(
        nusi.Neutrinos.nufit(mass_sum=factor * 0.1 * eV),
        [nusi.Mediator(factor * 10 * MeV, {"tautau": factor * 1e-3})],
        nusi.PowerLaw(2.12e-18, factor * 2.87),
    )


def turn(edges: np.ndarray) -> jax.Array:
    """Of a plain loop, without `jax.jit`."""
    return nusi.binned_flux(model(RANDOM.uniform(0.9, 1.1)), edges)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    coarse, fine = (np.geomspace(10 * TeV, 10 * PeV, count) for count in (31, 121))
    nusi.binned_flux(model(), coarse)
    start = time.perf_counter()
    jax.block_until_ready(jax.grad(lambda m: nusi.binned_flux(m, coarse)[0, 15])(model()))
    times = {"The README's first gradient": time.perf_counter() - start}
    print(json.dumps(times | fastest({"A turn of a plain loop": lambda: turn(fine)}, 200)))
