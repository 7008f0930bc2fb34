"""Remarks that must not stop an analysis, and rarer ways to state a unit that must."""

import io
import json

import numpy as np
import pytest
from table_cases import AREAS, DECADES, EVENTS, YEAR, detector, events, flux_between

from nusi_jax.errors import InputError
from nusi_jax.io.analysis_files.commands import ScanTable
from nusi_jax.io.analysis_files.points import table_points
from nusi_jax.io.tables import SpectrumTable

ROWS = "\n1e3,1\n1e8,1\n"
BINS = "\n10,30,2\n30,1000,3\n"
BINNED = {"file": "b", "edges": [1, 2], "column": 3, "energy_unit": "TeV"}
CHANCES = [[0.9, 0.1], [0.2, 0.8]]
MIGRATED = 3e4 * YEAR / 2 * flux_between(np.array([1e4, 1e5]), np.array([1e5, 1e6])) @ CHANCES
PAIRS = "\n1e4,1e5,1e4,1e5,.9\n1e4,1e5,1e5,1e6,.1\n1e5,1e6,1e4,1e5,.2\n1e5,1e6,1e5,1e6,.8\n"
LONG = {"true_edges": [1, 2], "observed_edges": [3, 4], "column": 5}
MATRIX = {"rows_are": "true", "true_bins": DECADES, "observed_bins": DECADES}


def background(folder, text, **keys):
    keys = {"bins": ["10 TeV", "30 TeV", "1 PeV"], "backgrounds": {"b": BINNED | keys}}
    return detector(folder, {"b": text}, **keys).response.backgrounds[0].counts.tolist()


def migrated(folder, text, keys):
    keys = {"file": "m", "energy_unit": "GeV"} | keys
    return events(
        detector(folder, {"m": text}, bins=DECADES, true_range=DECADES[::2], migration=keys)
    )


def spectrum(folder, head, **keys):
    (folder / "s").write_text(head + "\n1.0,1\n2.0,3\n", encoding="utf-8")
    own = {"file": "s", "energy": 1, "column": 2, "energy_unit": "MeV", "form": "dN/dE"}
    own |= {"unit": "1/MeV", "convention": "one species"}
    return SpectrumTable(**own | keys).load(folder)[1] * 1e54


@pytest.mark.parametrize(
    "remark",
    [
        "High-energy (TeV) starting events",
        "Cross sections (cm^2) from Gandhi et al.",
        "The paper gives the area in cm^2; here it is in m^2",
        "To get the energy in TeV, divide by 1000",
        "Exposure = area x livetime [m^2 s]",
        "Energies: 20 points per decade in log10(E)",
        "Energy binning is logarithmic",
        "Log file: area.log",
        "Muon energy threshold [TeV]: 1",
        "E_min [TeV] = 1",
        "weighted with (E/PeV)^-2",
        "M. Mueller, K. Smith",
        "nu and nubar averaged, times 2",
        "https://example.org/area?e=tev",
        "Area (not in cm^2)",
        "E_mu in TeV",
        "HESE (TeV)",
        "Energy range: TeV - PeV",
    ],
)
def test_remarks_on_an_area(tmp_path, remark):
    files = {"flat": f"# {remark}\nE,A,E_mu\n1e3,1,0\n1e8,1,0\n"}
    assert events(detector(tmp_path, files)) == pytest.approx([EVENTS])


@pytest.mark.parametrize(
    "head",
    [
        "# Trigger rate [Hz]: 2700\nlo,hi,n",
        "# counts = integral of dN/dE over the bin\nlo,hi,n",
        "# Background: dN/dE ~ E^-3.7\nlo,hi,n",
        "# Events for E^2 Phi = 1e-8 GeV/cm2/s/sr\nlo,hi,n",
        "# Counts in log10(E) bins\nlo,hi,n",
        "# counts (not divided by bin width)\nlo,hi,n",
        "# events per energy bin\nlo,hi,n",
        "lo,hi,conv (pi/K)",
        "lo,hi,n\nTeV,TeV,events/bin",
        "lo,hi,n\nTeV,TeV,dimensionless",
    ],
)
def test_remarks_on_a_background(tmp_path, head):
    assert background(tmp_path, head + BINS, edges=["lo", "hi"]) == [2, 3]


def test_remarks_on_a_migration_and_a_spectrum(tmp_path):
    for remark in ("Gaussian in log10(E)", "probability: log-normal smearing"):
        assert migrated(tmp_path, f"# {remark}\na,b,c,d,p{PAIRS}", LONG) == pytest.approx(MIGRATED)
    for head in ("# Total energy [erg]: 3e53\nE,y", "# E dN/dE\n# made in 2020"):
        assert spectrum(tmp_path, head) == pytest.approx([1, 3])


def npz(**arrays):
    np.savez(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


@pytest.mark.parametrize(
    "head",
    [
        "E,A [1e4 cm2 sr]",
        "E,10^4 A [m2]",
        "E,A (x100)",
        "E,A [dex]",
        "E/100TeV,A",
        "E [teraelectronvolt],A",
        "ETEV,A",
        "# Effective area - cm^2",
        "# The second column is in cm^2",
        "# TUNIT1 = 'TeV'",
        '# area_unit: "cm2"',
        '# {"units": {"E": "GeV", "A": "cm2"}}\nE,A',
        "# Effective areas are expressed as cm^2",
        "# Effective area in cm^2 for 1000000 simulated events",
        "# Original effective area in cm^2 up to 100 PeV",
        "# Effective area above the threshold in cm^2",
        "# Effective area (x 1e4)",
        "# (nu + nubar)/2",
        "# High-energy effective area in cm^2",
        "# Zero-threshold effective area in cm^2",
        "# Mean energy of each bin in TeV",
        "# column 2: Aeff_cm2",
        "# both columns are log10",
        "E,area grid [log10 m2]",
    ],
)
def test_statements_on_an_area(tmp_path, head):
    with pytest.raises(InputError, match="says"):
        detector(tmp_path, {"flat": head + ROWS})


@pytest.mark.parametrize("key", ["header", "columns", "units"])
def test_a_list_says_what_each_column_of_a_matrix_is(tmp_path, key):
    for write in (npz, lambda **arrays: json.dumps(arrays)):
        right, wrong = (
            {"flat": write(**{key: ["E [GeV]", f"A [{unit}]"], "table": [[1e3, 1], [1e8, 1]]})}
            for unit in ("m2", "cm2")
        )
        areas = AREAS | {"part": "table"}
        assert events(detector(tmp_path, right, areas=areas)) == pytest.approx([EVENTS])
        with pytest.raises(InputError, match="says"):
            detector(tmp_path, wrong, areas=areas)


@pytest.mark.parametrize(
    "name",
    [
        "EventsPerTeV",
        "N/ΔE",
        "Events / 20 TeV",
        "Events/(0.1 dex)",
        "rate [mHz]",
        "events per hour",
        "events/month",
        "events/deg2",
        "N(>E)",
    ],
)
def test_densities_are_no_events(tmp_path, name):
    with pytest.raises(InputError, match="says"):
        background(tmp_path, f"lo,hi,{name}{BINS}")


def test_events_per_width_of_bins_that_are_so_wide(tmp_path):
    keys = {"bins": ["10 TeV", "30 TeV", "50 TeV"], "counts": BINNED}
    found = detector(tmp_path, {"b": "lo,hi,Events / 20 TeV\n10,30,2\n30,50,3"}, **keys)
    assert found.counts.tolist() == [2, 3]
    with pytest.raises(InputError, match="says"):
        detector(tmp_path, {"b": "lo,hi,Events / 20 TeV / day\n10,30,2\n30,50,3"}, **keys)
    head = "lo,hi,Events / 20 TeV"
    assert background(tmp_path, head + BINS, per="TeV", scale=0.05) == pytest.approx([2, 145.5])


def test_the_top_of_a_file_holds_for_a_later_part(tmp_path):
    text = f"# energies in GeV\nlo,hi,a{BINS}\nlo,hi,b{BINS}"
    with pytest.raises(InputError, match="says"):
        background(tmp_path, text, part=2)


@pytest.mark.parametrize(
    "head", ["E,dN/dE*E^2", "E,E^2 J(E)", "E,nuFnu", "# sum of nu and nubar\nE,y"]
)
def test_statements_on_a_spectrum(tmp_path, head):
    with pytest.raises(InputError, match="says"):
        spectrum(tmp_path, head)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("# true energy in GeV, reconstructed energy in MeV\na,b,c,d,p" + PAIRS, LONG),
        ("a,b,c,d,P(Etrue|Ereco)" + PAIRS, LONG),
        (json.dumps({"m": CHANCES, "true_edges": [10, 100, 1e3], "energy_unit": "GeV"}), MATRIX),
        (json.dumps({"m": CHANCES, "edges": [1e3, 2e3, 4e3]}), MATRIX),
        (json.dumps({"m": CHANCES, "axes": ["reco", "true"]}), MATRIX),
    ],
)
def test_statements_on_a_migration(tmp_path, text, keys):
    with pytest.raises(InputError, match="check_units = false"):
        migrated(tmp_path, text, keys)


def test_a_percent_sign_and_a_cosine_in_a_name(tmp_path):
    with pytest.raises(InputError, match="says"):
        detector(tmp_path, {"b": "lo,hi,eff%\n10,1e3,.5"}, efficiency=BINNED | {"unit": "fraction"})
    bands = {"angle": "declination", "unit": "rad", "columns": [3, 4]}
    files = {"flat": "E,A,sin_lo,sin_hi\n1e3,1,-1,1\n1e8,1,-1,1"}
    with pytest.raises(InputError, match="says"):
        detector(tmp_path, files, areas=AREAS | {"bands": bands})


def test_a_short_closing_row_and_the_numbered_header_of_pandas(tmp_path):
    assert background(tmp_path, "e,x,n\n10,1,2\n30,1,3\n1000,", edges=1) == [2, 3]
    assert migrated(tmp_path, "0,1\n0.9,0.1\n0.2,0.8\n", MATRIX) == pytest.approx(MIGRATED)


def test_a_log_scale_may_mean_logarithms(tmp_path, caplog):
    detector(tmp_path, {"flat": "E (log scale),A (log scale)" + ROWS})
    assert "A (log scale)" in caplog.text
    assert "E (log scale)" not in caplog.text


@pytest.mark.parametrize("remark", ["couplings in units of 1e-3", "couplings are log10"])
def test_statements_on_the_couplings_of_a_scan(tmp_path, remark):
    (path := tmp_path / "p").write_text(f"# {remark}\ng_tautau\n1\n2\n", encoding="utf-8")
    kinds = {"g_tautau": "number"}
    with pytest.raises(InputError, match="says"):
        table_points(path, ScanTable(table="p"), kinds, kinds.get)
