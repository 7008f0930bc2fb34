"""Mock data hold the interactions that their truth shows, and no others."""

import numpy as np
import pytest
from cases import ROOT

import nusi_jax as nusi
from nusi_jax.io.analysis_files.loading import AnalysisFile
from nusi_jax.io.analysis_files.truth import find_truth

FILE = ROOT / "tests" / "stored" / "0.1.0" / "analysis.toml"
FREE = {"log_uniform": [1e-5, 1e-3], "value": 2e-4}
FACTOR = {"uniform": [0, 4]}


def truth(given, **mediators):
    """Each mediator's couplings in the model behind the mock data, and what is said of them."""
    tables = {name: {"mass": "5 MeV"} | table for name, table in mediators.items()}
    file = AnalysisFile(FILE, {"mediators": tables})
    found = find_truth(file.analysis, file.schema.mediator_names(), given)
    acting = file.analysis.models(found.values)["mine"].mediators
    return [{k: abs(complex(g)) for k, g in m.couplings.items() if g} for m in acting], found


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        {"mock": {}, "g_tautau": 2e-3},
        {"datasets.mine.counts": None, "datasets.mine.backgrounds": None, "g_tautau": 2e-3}
        | {"datasets.mine.bins": ["100 TeV", "300 TeV", "1 PeV"]},
    ],
)
def test_mock_counts_have_no_fixed_coupling_in_them(overrides):
    file = AnalysisFile(FILE, overrides)
    free = file.analysis.without_interactions().expected()["mine"]
    np.testing.assert_allclose(file.analysis.counts["mine"], free, rtol=1e-12)
    assert file.truth["g_tautau"] == 0
    assert not np.allclose(file.analysis.expected()["mine"], free, rtol=0.05)


@pytest.mark.parametrize(
    ("table", "given", "acting"),
    [
        ({"couplings": {"ee": 1e-3, "tautau": FREE}}, {}, {}),
        ({"couplings": {"ee": 1}, "strength": 1e-3}, {}, {}),
        ({"couplings": {"ee": 1e-3, "tautau": FREE}}, {"m_a": 0.004}, {"ee": 1e-3}),
        ({"couplings": {"ee": 1e-3}, "phases": {"ee": 0}}, {"phase_ee": 0}, {"ee": 1e-3}),
        ({"couplings": {"ee": 1e-3, "emu": FREE}}, {"g_emu": 5e-4}, {"ee": 1e-3, "emu": 5e-4}),
        ({"couplings": {"ee": 2, "emu": FACTOR}, "strength": FREE}, {"g": 1e-3}, {"ee": 2e-3}),
        ({"couplings": {"ee": FACTOR}, "strength": FREE}, {"g": 1e-3}, {"ee": 2e-3}),
        ({"couplings": {"ee": FACTOR}, "strength": FREE}, {"g_ee": 3}, {"ee": 6e-4}),
        ({"couplings": {"ee": FACTOR}, "strength": FREE}, {"g_ee": 3, "g": 0}, {}),
    ],
)
def test_a_mediator_acts_only_if_it_is_named(table, given, acting):
    couplings, found = truth(given, a=table)
    assert couplings == [pytest.approx(acting)]
    assert (found.interacting, found.warnings) == (bool(acting), [])
    assert {f"g_{pair}" for pair in acting} <= found.values.keys()


def test_other_mediators_stay_off():
    fixed = {"couplings": {"ee": 1e-3}}
    couplings, found = truth({"m_b": 0.004}, a=fixed, b=fixed)
    assert couplings == [{}, {"ee": 1e-3}]
    assert (found.values["g_ee_a"], found.values["g_ee_b"]) == (0, 1e-3)


def test_a_free_phase_stays_nominal():
    table = {"couplings": {"emu": 1e-3}, "phases": {"emu": {"uniform": [0, "180 deg"]}}}
    assert truth({}, a=table)[1].values["phase_emu"] == pytest.approx(np.pi / 2)


def test_a_signal_never_vanishes_silently():
    with pytest.raises(nusi.InputError, match="no signal of a, as g_ee is 0"):
        truth({"g": 1e-3}, a={"couplings": {"ee": {"normal": [0, 1]}}, "strength": FREE})
    (warning,) = truth({"m_a": 0.004}, a={"couplings": {"ee": FREE}})[1].warnings
    assert "no signal of a" in warning
