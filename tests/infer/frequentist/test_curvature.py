"""The Hessian from differences, against autodiff's."""

import jax
import numpy as np
import pytest
from mocks import dip

import nusi_jax as nusi
from nusi_jax.infer.analysis.likelihood import total_deviance
from nusi_jax.infer.frequentist.curvature import hessian


@jax.jit
def exact(analysis, at):
    def deviance(x):
        space, values = analysis.space, at * (1 + x)
        predicted = analysis.predictions(space.named(values))
        return total_deviance(analysis.counts, predicted) + space.penalty(values, space.centre)

    return jax.hessian(deviance)(0 * at)


def relative(analysis, at):
    return hessian(analysis, at, np.arange(at.size)) * np.outer(at, at)


def misfit(found, right):
    scale = np.sqrt(np.abs(np.diag(right)))
    return np.max(np.abs(found - right) / np.outer(scale, scale))


@pytest.mark.slow
def test_differences_match_at_high_counts_and_beside_a_bound_or_a_kink():
    analysis = dip().replace(norm=nusi.Prior.uniform(0, 1e-12, value=dip().nominal["norm"]))
    analysis = analysis.mock(seed=1)
    for brighter in (1, 1e3):
        at = analysis.space.nominal * np.where(analysis.space.index(["norm"]), brighter, 1)
        bright = analysis.mock({"norm": analysis.nominal["norm"] * brighter}, seed=1)
        assert misfit(relative(bright, at), exact(bright, at)) < 1e-4

    at, index = analysis.space.nominal, analysis.nominal["index"]
    cramped = analysis.replace(index=nusi.Prior.uniform(index - 3e-5, 3.5))
    assert misfit(relative(cramped, at), exact(analysis, at)) < 1e-3

    # The mass that puts a resonance on a bin's edge, where the deviance has two slopes.
    edges = np.asarray(analysis.datasets[0].response.edges)
    lines = np.ravel(analysis.models()["mock"].resonance_energies)
    line = lines[(lines > edges[0]) & (lines < edges[-1])][0]
    mass, at = analysis.space.index(["m_phi"]), analysis.space.nominal
    at = at * np.where(mass, np.sqrt(edges[np.abs(edges - line).argmin()] / line), 1)
    found = relative(analysis, at)
    assert min(misfit(found, exact(analysis, at * (1 + k * mass))) for k in (-1e-9, 1e-9)) < 0.02
