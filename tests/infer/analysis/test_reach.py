"""A source must emit where its detector can see it, however faintly."""

import pytest
from mocks import DETECTOR

import nusi_jax as nusi
from nusi_jax import Prior
from nusi_jax.units import MeV, PeV, TeV, eV

ONE = nusi.Neutrinos([0.05 * eV], [[1.0]])


def analysis(source, x=1.0, mediators=(), response=DETECTOR):
    def model(p):
        return nusi.Model(ONE, mediators, source(p["x"]))

    return nusi.Analysis(model, {"x": x}, [nusi.Dataset("mine", response)])


def line(energy):
    return nusi.TabulatedSource([energy, 1.001 * energy], [1e-9, 1e-9])


def cut_off(cutoff):
    return nusi.CutoffPowerLaw(1e-14, 2, cutoff, pivot=TeV)


def test_supernovae_give_hese_no_events():
    source = {"kind": "supernovae", "temperature": "6 MeV", "norm": {"normal": [1.0, 0.3]}}
    with pytest.raises(nusi.InputError, match="gives data set 'hese' no events"):
        nusi.load("hese", {"source": source})


@pytest.mark.parametrize(
    ("source", "x"),
    [
        (nusi.Supernovae, Prior.uniform(4 * MeV, 8 * MeV)),
        (line, 50 * TeV),
        (line, 10 * PeV),  # the farthest sources shift it to 1.7 PeV
        (cut_off, Prior.log_uniform(0.5 * TeV, 2 * TeV)),
    ],
)
def test_a_source_out_of_range_is_refused(source, x):
    with pytest.raises(nusi.InputError, match="gives data set 'mine' no events"):
        analysis(source, x)


@pytest.mark.parametrize(
    ("source", "x"),
    [
        (lambda x: nusi.PowerLaw(x, 2.5), 0.0),
        (lambda x: nusi.PowerLaw(x, 2.5), 1e-40),
        (lambda x: nusi.CustomSource(lambda e, x: x * e**-3.5, {"x": x}), 1e-30),
        (line, 5 * PeV),
        (cut_off, Prior.log_uniform(0.5 * TeV, PeV, value=TeV)),
    ],
)
def test_a_faint_or_redshifted_source_is_accepted(source, x):
    assert "x" in analysis(source, x).parameters


def test_a_cascade_can_bring_a_source_into_range():
    made = analysis(line, 10 * PeV, [nusi.Mediator(20 * MeV, [[1e-3]])])
    assert made.without_interactions().models()["mine"].mediators == ()


def test_a_blind_detector_is_refused():
    blind = nusi.Response([1e5, 2e5], [[[0.0]]], [1e5, 2e5])
    with pytest.raises(nusi.InputError, match="response is 0 everywhere"):
        analysis(lambda x: nusi.PowerLaw(1e-18, x), response=blind)
