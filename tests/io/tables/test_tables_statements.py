"""What a file says of its units and form is held against the analysis, and only that."""

import numpy as np
import pytest
from table_cases import AREAS, DECADES, EVENTS, YEAR, detector, events

from nusi_jax.errors import InputError
from nusi_jax.io.tables import SpectrumTable

ROWS = "\n1e3,1\n1e8,1\n"
# Each is right for GeV and m², and is refused with the words exchanged.
IN_UNITS = [
    "Energy [GeV],Aeff [m^2]",
    "E (GeV),A (m²)",
    "E_GeV,area_m2",
    "energyGeV,area in m**2",
    "E/GeV,Aeff/m^2",
    r"$E_\nu$ [GeV],$A_{\rm eff}$ [$\mathrm{m}^{2}$]",
    "E,A\nGeV,m2",
    "E,A\n[GeV],[m^2]",
    "E,A\n# GeV,m^2",
    "# E A\n# GeV m^2",
    "# units: GeV, m^2\nE,A",
    "# Energies are in GeV and effective areas in m^2.\nE,A",
    "# Column 1: neutrino energy (GeV)\n# Column 2: muon neutrinos, in m^2",
    "# E: GeV\n# A: m2\nE,A",
    "# energy_unit = GeV\n# area_unit = m^2\nE,A",
    "# E [GeV]  A [m^2]\n# made in 2020",
    "Effective area (m^2) against energy (GeV)\nE,A",
    "# Units: energy GeV, area m2\nE,A",
    "# units GeV m2\nE,A",
    "E,A  # energy in GeV, area in m^2",
    "# Energy originally in PeV, converted to GeV\n# area in m^2\nE,A",
]


@pytest.mark.parametrize("head", IN_UNITS)
def test_units_in_any_place(tmp_path, head, caplog):
    assert events(detector(tmp_path, {"flat": head + ROWS})) == pytest.approx([EVENTS])
    assert not caplog.text
    for slip in ({"unit": "cm^2"}, {"energy_unit": "MeV"}):
        with pytest.raises(InputError, match=r"says .*check_units = false"):
            detector(tmp_path, {"flat": head + ROWS}, areas=AREAS | slip)


@pytest.mark.parametrize(
    "text",
    [
        "E,A [1e4 m^2]" + ROWS,
        "E,A [$10^{-3}$ m$^2$]" + ROWS,
        "E,A [10000 m2]" + ROWS,
        "E,A/1e4" + ROWS,
        '{"E": [1e3, 1e8], "A": [1, 1], "info": {"units": {"A": "cm2"}}}',
        '{"E": [1e3, 1e8], "A": [1, 1], "log10": true}',
        "E,A [m^2 sr]" + ROWS,
        "E,A [cm2 s]" + ROWS,
        "E,A [square kilometres]" + ROWS,
        "E,Energy [GeV]" + ROWS,
        "E [meV],A" + ROWS,
        "E,log10(A/m^2)" + ROWS,
        "E,lgA" + ROWS,
        "E,LogAeff" + ROWS,
        "E,ln(A)" + ROWS,
        "logE,A" + ROWS,
        "E,A\nGeV,log10(m2)" + ROWS,
        "# The areas are log10 of the value in m^2\nE,A" + ROWS,
        "# column 2: log10(Aeff)" + ROWS,
        "# average of nu and nubar\nE,A" + ROWS,
        "E,A" + ROWS + "# areas in cm^2\n",
        "E,A,unit\n1e3,1,m2\n1e8,1,cm2\n",
    ],
)
def test_contradictions_are_refused_unless_the_check_is_off(tmp_path, text):
    with pytest.raises(InputError, match="says"):
        detector(tmp_path, {"flat": text})
    unchecked = detector(tmp_path, {"flat": text}, areas=AREAS | {"check_units": False})
    assert events(unchecked) == pytest.approx([EVENTS])


@pytest.mark.parametrize(
    "head",
    [
        "# Energies above 60 TeV, up to 1e2 PeV; 10 years\nE,A",
        "# TeV-PeV neutrinos in IceCube (1 km^3)\nE,A",
        "# for a flux in GeV^-1 cm^-2 s^-1 sr^-1\nE,A",
        "# log-spaced energies, 10 bins in log10(E/GeV)\nE,A",
        "# area as a function of log10(E)\nE,A",
        "# masses in MeV\nE [GeV],A",
        "# from the catalog, by m. s. logan\nE,A",
        "# sum of nu and nubar, averaged over the sky\nE,A",
        "E,A(E/GeV) [m2]",
        "E,area_60TeV_cut",
        "# Energy threshold: 1e3 TeV\nE,A",
        "# PeV events\nE,A",
        "# Aeff for an E^-2 flux in TeV/cm2/s/sr\nE,A",
        "# Energy resolution in log10(E) is 0.3\nE,A",
    ],
)
def test_what_is_no_statement_of_units(tmp_path, head, caplog):
    assert events(detector(tmp_path, {"flat": head + ROWS})) == pytest.approx([EVENTS])
    assert not caplog.text


def test_a_scale_may_convert_and_a_stray_unit_warns(tmp_path, caplog):
    files = {"flat": "# the threshold is in TeV\nE,A [cm^2]\n1e3,1e4\n1e8,1e4"}
    assert events(detector(tmp_path, files, areas=AREAS | {"scale": 1e-4})) == pytest.approx(
        [EVENTS]
    )
    assert "threshold is in TeV" in caplog.text
    with pytest.raises(InputError, match="says"):
        detector(tmp_path, files, areas=AREAS | {"scale": 0.5})


def test_logarithmic_values(tmp_path):
    keys = AREAS | {"energy_unit": "log10(GeV)", "unit": "cm^2", "log10": True}
    files = {"flat": "log10(E/GeV),log10(Aeff/cm^2)\n2,-inf\n3,4\n8,4\n"}
    assert events(detector(tmp_path, files, areas=keys)) == pytest.approx([EVENTS])
    with pytest.raises(InputError, match="speaks of no logarithm"):
        detector(tmp_path, {"flat": "lgE,A [cm^2]\n3,4\n8,4\n"}, areas=keys)


BACKGROUND = {"file": "b", "edges": [1, 2], "column": 3, "energy_unit": "TeV"}


@pytest.mark.parametrize(
    ("head", "per", "factors"),
    [
        ("lo,hi,Events/GeV", "GeV", [2e4, 9.7e5]),
        ("lo,hi,dN/dE [TeV$^{-1}$]", "TeV", [20, 970]),
        ("lo,hi,dN/dE", "TeV", [20, 970]),
        ("# background in events per TeV\nlo,hi,b", "TeV", [20, 970]),
        ("lo,hi,dN/dlog10(E/GeV)", "log10(E)", np.log10([3, 100 / 3])),
        ("lo,hi,events per decade", "log10(E)", np.log10([3, 100 / 3])),
        ("lo,hi,E dN/dE", "ln(E)", np.log([3, 100 / 3])),
        ("lo,hi,rate [Hz]", "s", [YEAR, YEAR]),
        (
            "lo,hi,b\nTeV,TeV,1/(TeV day sr)",
            ["TeV", "day", "sr"],
            4 * np.pi * 365.25 * np.array([20, 970]),
        ),
    ],
)
def test_densities(tmp_path, head, per, factors):
    def load(**keys):
        files = {"b": head + "\n10,30,2\n30,1000,3\n"}
        bins = ["10 TeV", "30 TeV", "1 PeV"]
        return detector(tmp_path, files, bins=bins, backgrounds={"b": BACKGROUND | keys})

    np.testing.assert_allclose(
        load(per=per).response.backgrounds[0].counts, np.multiply([2, 3], factors)
    )
    for wrong in ({}, {"per": ["ln(E)", "sr"] if "E dN" not in head else "GeV"}):
        with pytest.raises(InputError, match="Declare what the values are per"):
            load(**wrong)


def test_a_density_that_already_is_events_in_each_bin(tmp_path):
    files = {"b": "lo,hi,events/year,dN/dlog10E\n10,100,2,4\n100,1000,3,5\n"}
    keys = {"a": BACKGROUND, "b": BACKGROUND | {"column": 4}}
    found = detector(tmp_path, files, bins=DECADES, backgrounds=keys).response.backgrounds
    assert [b.counts.tolist() for b in found] == [[2, 3], [4, 5]]


@pytest.mark.parametrize(
    ("head", "keys", "right"),
    [
        ("E,E^2 dN/dE", {}, {"form": "E^2 dN/dE"}),
        ("E,E²Φ", {}, {"form": "E^2 dN/dE"}),
        ("E,E^2.flux (low) [TeVcm^(-2)s^(-1)]", {}, {"form": "E^2 dN/dE"}),
        ("E,flux [GeV cm-2 s-1 sr-1]", {}, {"form": "E^2 dN/dE"}),
        ("E,nu_e dN/dE", {"form": "E^2 dN/dE"}, {"form": "dN/dE"}),
        ("# the spectrum is dN/dlnE\nE,y", {}, {"form": "E dN/dE"}),
        ("E,dN/dE [1/MeV]", {"unit": "1/GeV"}, {"unit": "1/MeV"}),
        ("E,y [erg]", {"form": "E^2 dN/dE", "unit": "MeV"}, {"unit": "erg"}),
        ("E,dN/dlog10E", {"form": "E dN/dE", "unit": "1"}, {"form": "dN/dlog10E"}),
        ("E,y [1/(MeV cm2 s)]", {"unit": "1/MeV"}, {"unit": "arbitrary"}),
        ("E,log10(dN/dE)", {}, {"log10": True}),
    ],
)
def test_the_form_of_a_spectrum(tmp_path, head, keys, right):
    (tmp_path / "s").write_text(head + "\n1,1\n2,3\n", encoding="utf-8")
    keys = {
        "file": "s",
        "energy": 1,
        "column": 2,
        "energy_unit": "MeV",
        "form": "dN/dE",
        "unit": "arbitrary",
        "convention": "one species",
    } | keys
    with pytest.raises(InputError, match="says"):
        SpectrumTable(**keys).load(tmp_path)
    values = SpectrumTable(**keys | right).load(tmp_path)[1]
    power = {"dN/dE": 0, "E^2 dN/dE": 2}.get((keys | right)["form"], 1)
    assert values[1] / values[0] == pytest.approx((100 if "log10" in right else 3) / 2**power)
    if right.get("form") == "dN/dlog10E":
        assert values[0] == pytest.approx(1e3 / np.log(10) / 1e57, abs=0)


def test_percent_edges_and_axes_are_statements_too(tmp_path):
    matrix = {"file": "b", "energy_unit": "TeV", "true_bins": DECADES, "observed_bins": DECADES}
    cases = [
        (
            "# rows: reconstructed, columns: true\n1 0\n0 1",
            {"migration": matrix | {"rows_are": "true"}},
        ),
        ("lo,hi,b,rel_err\n10,1000,5,0.1", {"backgrounds": {"b": BACKGROUND | {"error": 4}}}),
        ("lo,hi,eff [%]\n10,1000,0.5", {"efficiency": BACKGROUND | {"unit": "fraction"}}),
        (
            "edge,x,n\n10,0,1\n100,0,1\n1000,0,1",
            {"counts": BACKGROUND | {"edges": None, "centre": 1}},
        ),
        (
            "reco_lo,reco_hi,true_lo,true_hi,p\n1,1e5,1,1e5,1",
            {
                "migration": {
                    "file": "b",
                    "energy_unit": "TeV",
                    "true_edges": [1, 2],
                    "observed_edges": [3, 4],
                    "column": 5,
                }
            },
        ),
    ]
    for text, keys in cases:
        with pytest.raises(InputError, match="says"):
            detector(tmp_path, {"b": text}, **keys)
