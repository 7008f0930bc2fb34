"""Whole analysis files that were once misread or refused."""

import numpy as np
import pytest
import xarray as xr
from table_cases import FLAT, events

from nusi_jax.errors import InputError
from nusi_jax.infer.scans.layout import contents
from nusi_jax.infer.scans.quantities import Task
from nusi_jax.infer.scans.store import Store
from nusi_jax.io.analysis_files.loading import AnalysisFile

MASSES = '[neutrinos]\nmass_sum = "0.1 eV"\n'
MODEL = MASSES + '[source]\nkind = "power_law"\nnorm = 2e-18\nindex = 2.5\n'
DATA = '[datasets.d]\nlivetime = "1 year"\n'
ONE_BIN = 'bins = ["10 TeV", "1 PeV"]\n'
IN_RANGE = 'true_range = ["10 TeV", "1 PeV"]\n'
DECADES = '["10 TeV", "100 TeV", "1 PeV"]'
MATRIX = f"""bins = {DECADES}
{IN_RANGE}
[datasets.d.migration]
file = "t"
energy_unit = "GeV"
rows_are = "true"
true_bins = {DECADES}
observed_bins = {DECADES}
"""


def areas(file="flat", columns="energy = 1, each = 2", energy="GeV", unit="m^2"):
    units = f'energy_unit = "{energy}", unit = "{unit}", convention = "summed"'
    return f'areas = {{ file = "{file}", {columns}, {units} }}\n'


@pytest.fixture
def load(tmp_path):
    def load(text, table="", encoding="utf-8", overrides=None):
        (tmp_path / "flat").write_text(FLAT)
        (tmp_path / "t").write_text(table, encoding="utf-8")
        (tmp_path / "a.toml").write_text(text, encoding=encoding)
        # With counts given, no solver is compiled for mock ones.
        (tmp_path / "n").write_text("2e4\n")
        seen = {"file": "n", "energy_unit": "GeV"}
        needed = DATA in text and "counts" not in text
        return AnalysisFile(
            tmp_path / "a.toml", {"datasets.d.events": seen} if needed else overrides
        )

    return load


SOLVED = {
    "areas by zenith": (
        ONE_BIN + areas("t", "edges = [1, 2], each = 5", "log10(GeV)"),
        "# lgE_min lgE_max dec_min dec_max area\n"
        "4 5 -90 0 0.5\n5 6 -90 0 0.5\n4 5 0 90 1.5\n5 6 0 90 1.5\n",
        25.06,
        "averaged over the sky",
    ),
    "efficiency at points": (
        ONE_BIN + areas() + 'efficiency = { file = "t", centre = 1, column = 2, '
        'energy_unit = "TeV", unit = "fraction" }',
        "5 0.5\n6 0.5\n7 0.5\n50 0.5\n2000 0.5\n",
        12.53,
        "points of a curve",
    ),
    "JSON matrix": (
        areas() + MATRIX + "normalize = true",
        '{"matrix": [[9, 1], [2, 8]], "true_edges": [4, 5, 6], "reco_edges": [4, 5, 6]}',
        25.06,
        "",
    ),
    "lossy migration": (
        areas() + MATRIX,
        "0.09 0.01\n0.002 0.008\n",
        2.436,
        "add up to 0.1, 0.01",
    ),
    "pandas JSON": (
        ONE_BIN + areas("t", 'energy = "E", each = "A"'),
        '{"E":{"0":1000.0,"1":100000000.0},"A":{"0":1.0,"1":1.0}}',
        25.06,
        "",
    ),
    "own observed bins": (
        ONE_BIN + IN_RANGE + areas() + 'migration = { file = "t", energy_unit = "log10(GeV)", '
        "true_edges = [1, 2], observed_edges = [3, 4], column = 5 }",
        "4 5 3.0 4.5 0.5\n4 5 4.5 6.0 0.5\n5 6 3.4 4.8 0.5\n5 6 4.8 6.2 0.5\n",
        16.74,
        "",
    ),
}


@pytest.mark.parametrize("name", SOLVED)
def test_expected_events(load, name, caplog):
    keys, table, total, warning = SOLVED[name]
    dataset = load(MODEL + DATA + keys, table).analysis.datasets[0]
    assert events(dataset).sum() == pytest.approx(total, rel=3e-4)
    assert warning in caplog.text if warning else not caplog.text


def test_a_unit_or_a_logarithm_in_the_header_of_areas(load):
    for table, energy, unit, cause in [
        ("Energy [GeV],Aeff [cm^2]\n1e3,1e4\n1e8,1e4\n", "GeV", "m^2", 'unit is "m'),
        ("log10(E/GeV),log10(Aeff/cm^2)\n3,4\n8,4\n", "log10(GeV)", "cm^2", "Set log10 = true"),
    ]:
        with pytest.raises(InputError, match=f"the header says .*Aeff.*{cause}"):
            load(MODEL + DATA + ONE_BIN + areas("t", energy=energy, unit=unit), table)


def test_a_closing_row_beside_centres(load):
    keys = 'counts = { file = "t", centre = "centre", column = "n", energy_unit = "GeV" }'
    table = "edge,centre,n\n1e4,31622.8,9\n1e5,316228,3\n1e6,3162280,1\n1e7,,\n"
    dataset = load(MODEL + DATA + areas() + keys, table).analysis.datasets[0]
    assert dataset.counts.tolist() == [9, 3, 1]
    np.testing.assert_allclose(dataset.response.observed_edges, [1e4, 1e5, 1e6, 1e7], rtol=1e-5)


def test_two_blocks_of_hepdata(load):
    keys = 'counts = { file = "t", edges = [2, 3], column = "Data", '
    keys += 'energy_unit = "TeV", rows = [1, 2] }\n'
    keys += 'backgrounds.b = { column = "Background", rows = [3, 4] }'
    block = "E [TeV],E [TeV] LOW,E [TeV] HIGH,{}\n15,10,20,{}\n30,20,40,{}\n\n"
    table = "#: name: Table 1\n" + block.format("Data", 9, 4) + block.format("Background", 5.5, 1.5)
    dataset = load(MODEL + DATA + areas() + keys, table).analysis.datasets[0]
    assert dataset.counts.tolist() == [9, 4]
    assert dataset.response.backgrounds[0].counts.tolist() == [5.5, 1.5]


def test_a_repeated_energy_of_a_spectrum_is_a_step(load, caplog):
    source = '[source]\nkind = "table"\nnorm = 2e-18\n'
    source += 'spectrum = { file = "t", energy = 1, column = 2, '
    source += 'energy_unit = "GeV", form = "E^2 dN/dE", unit = "arbitrary" }\n'
    file = load(
        MASSES + source + DATA + ONE_BIN + areas(), "1e3, 1\n1e6, 0.5\n1e6, 0.4\n1e8, 0.01\n"
    )
    below, above = file.analysis.models()["d"].source.spectrum(np.array([0.9999e6, 1.0001e6]))
    assert above / below == pytest.approx(0.8, rel=1e-3)
    assert "line 3: 1 PeV stands in another row too" in caplog.text


HESE = MODEL + '[datasets.hese]\ndetector = "hese"\n'


def test_the_encoding_of_an_analysis_file(load, caplog):
    def described(text, encoding):
        return load(f'description = "{text}"\n' + HESE, encoding=encoding).schema.description

    assert described("ν Тест", "utf-16") == described("ν Тест", "utf-8-sig") == "ν Тест"
    assert load("# Тест\n" + HESE, encoding="cp1251").analysis.datasets[0].name == "hese"
    assert not caplog.text
    assert described("Flüsse à 1 m²", "cp1252") == "Flüsse à 1 m²"
    assert "is a guess" in caplog.text
    for text, encoding in [("Тест", "cp1251"), ("ν flux", "cp1253"), ("中微子", "gbk")]:
        with pytest.raises(InputError, match="Save the file as UTF-8"):
            described(text, encoding)


def scanned(load, table, units='units.m_phi = "MeV"'):
    mediator = '[mediators.phi]\nmass = "5 MeV"\ncouplings.tautau = 1e-3\n'
    return load(HESE + mediator + '[scan]\ntable = "t"\n' + units, table)


LOGS = 'units = { m_phi = "log10(MeV)", g_tautau = "log10" }'


@pytest.mark.parametrize(
    "given",
    [
        ["m_phi [MeV],g_tautau\n4,0.001\n8,0.002\n"],
        ["M Phi,G_TAUTAU\nMeV,-\n4,0.001\n8,0.002\n"],
        ["m_phi_MeV,g_tautau\n4,0.001\n8,0.002\n"],
        ['{"m_phi/MeV":{"0":4,"1":8},"g_tautau":{"0":0.001,"1":0.002}}'],
        ["log10(m_phi/MeV),log10_g_tautau\n0.60206,-3\n0.90309,-2.69897\n", LOGS],
    ],
)
def test_a_scan_follows_the_rules_of_tables(load, given):
    points = scanned(load, *given).points().block(0, 9)
    assert points == {"m_phi": pytest.approx([4e-3, 8e-3]), "g_tautau": pytest.approx([1e-3, 2e-3])}


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("m_phi [GeV],g_tautau\n4,0.001\n", "the header says"),
        ("# masses in keV\nm_phi,g_tautau\n4,0.001\n", "the file says"),
        ("m_phi,log10(g_tautau)\n4,0.001\n", "the header says"),
        ("m_phi,g_tautau [1e-3]\n4,1\n", "the header says"),
        ("# g_tautau in units of 1e-3\nm_phi,g_tautau\n4,1\n", "the file says"),
        ("m_phi,norm [1/(TeV cm2 s sr)]\n4,1e-15\n", "the header says"),
        ("m_phi,weight\n4,0.001\n", "unknown parameter 'weight'"),
        ("m_phi,mass\n4,3 MeV\n", "unknown parameter 'mass'"),
        ("m_phi,g_tautau\n4,small\n", "'small' is not a number"),
    ],
)
def test_faults_in_a_scan(load, table, cause):
    with pytest.raises(InputError, match=cause):
        scanned(load, table).points()


def test_a_column_of_text_labels_a_scan(load, tmp_path):
    file = scanned(load, 'model,m_phi,remark\nA,4,"ν, one"\nB 2,8,\n3,9,\n')
    points = file.points()
    task = Task(file.analysis, "likelihood", points.names, False)
    Store.create(tmp_path / "scan.nc", points, *contents(task, points), {})
    with xr.open_dataset(tmp_path / "scan.nc", engine="h5netcdf") as result:
        assert result.coords["label_model"].values.tolist() == ["A", "B 2", "3"]
        assert result.coords["label_remark"].values.tolist() == ["ν, one", "", ""]
    assert points.block(0, 9)["m_phi"] == pytest.approx([4e-3, 8e-3, 9e-3])
