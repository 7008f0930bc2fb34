"""An override takes effect, or is refused."""

import pytest

import nusi_jax as nusi
from nusi_jax.analyses import FOLDER
from nusi_jax.units import MeV

NAMED = """
[parameters]
index = 2.87
m_phi = "7 MeV"
g_tautau = 1e-4
h0 = 70
superk_temperature = "5 MeV"
"""


@pytest.fixture
def named(tmp_path):
    (tmp_path / "a.toml").write_bytes((FOLDER / "joint.toml").read_bytes() + NAMED.encode())
    return tmp_path / "a.toml"


@pytest.mark.parametrize(
    ("overrides", "changed"),
    [
        ({"source.index": 2.2}, {"index": 2.2}),
        ({"source": {"kind": "power_law", "norm": 1e-18, "index": 2.2}}, {"index": 2.2}),
        ({"mediators.phi.mass": "3 MeV"}, {"m_phi": 3 * MeV}),
        ({"mediators.phi.couplings": {"tautau": 2e-4}}, {"g_tautau": 2e-4}),
        ({"cosmology.h0": 60}, {"h0": 60}),
        ({"cosmology": {"omega_m": 0.3}}, {}),
        ({"datasets.superk.source.temperature": "6 MeV"}, {"superk_temperature": 6 * MeV}),
        ({"source.index": 2.2, "index": 2.2}, {"index": 2.2}),
        ({"index": 2.5, "parameters.index": 2.2}, {"index": 2.2}),
    ],
)
def test_a_dotted_key_wins_over_the_files_parameters(named, overrides, changed):
    own = {"index": 2.87, "m_phi": 7 * MeV, "g_tautau": 1e-4, "h0": 70}
    expected = own | {"superk_temperature": 5 * MeV} | changed
    found = nusi.load(named, overrides).parameters
    assert {name: found[name] for name in expected} == expected


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"parameters.index": 2.5, "source.index": 2.2}, "source.index would have no effect"),
        ({"source.index.value": 2.2}, "source.index.value would have no effect"),
    ],
)
def test_contradictions_are_refused(named, overrides, message):
    with pytest.raises(nusi.InputError, match=message):
        nusi.load(named, overrides)
