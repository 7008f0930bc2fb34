"""Detectors and spectra from tables, against closed forms and published figures."""

import re
import tomllib

import numpy as np
import pytest
from cases import ROOT
from pydantic import ValidationError
from scipy import integrate, optimize, stats

from nusi_jax.detectors.icecube import hese
from nusi_jax.errors import InputError
from nusi_jax.io.tables import DetectorTables, SpectrumTable, read_table
from nusi_jax.physics.spectra import Supernovae, TabulatedSource

BINNED = {"energy_unit": "TeV", "edges": [1, 2]}
AREAS = {"file": "areas", **BINNED, "unit": "m^2", "convention": "summed", "e": 3}
COUNTS = {"file": "counts", **BINNED, "column": 3}
LONG = {"file": "m", "energy_unit": "TeV", "true_edges": [1, 2], "observed_edges": [3, 4]}
LONG["column"] = 5
FILES = {
    "areas": "1 10 2\n10 100 3\n100 1000 5\n",
    "counts": "lo hi n bg\n1 10 4 0.5\n10 100 2 0.25\n100 1000 0 nan\n",
}
EDGES = ["1 TeV", "10 TeV", "100 TeV", "1 PeV"]
CHANCES = np.array([[0.9, 0.1, 0], [0.3, 0.6, 0.1], [0.1, 0.2, 0.5]])
PAIRS = [
    f"{10**i} {10 ** (i + 1)} {10**j} {10 ** (j + 1)} {p}\n"
    for (i, j), p in np.ndenumerate(CHANCES)
]
# ∫ dE/E² × area × 100 s in each bin of FILES["areas"].
EXACT = 100 * 1e4 * np.array([2, 3, 5]) * 0.9 / np.array([1e3, 1e4, 1e5])


@pytest.fixture
def load(tmp_path):
    def load(files=None, **keys):
        for name, text in (FILES | (files or {})).items():
            (tmp_path / name).write_text(text)
        keys = {"livetime": "100 s", "areas": AREAS, "counts": COUNTS} | keys
        return DetectorTables.model_validate(keys).load("mine", tmp_path)

    return load


def signal(dataset, index=2.0):
    """Counts from a flux E^(−index) in each flavor."""
    edges = np.asarray(dataset.response.edges)
    return np.diff(edges ** (1 - index)) / (1 - index) @ np.sum(dataset.response.matrix, axis=0)


def text(matrix):
    return "\n".join(",".join(map(str, row)) for row in matrix)


def test_a_perfect_detector(load):
    dataset = load()
    np.testing.assert_allclose(signal(dataset), EXACT, rtol=1e-12)
    assert dataset.counts.tolist() == [4, 2, 0]
    assert not np.any(dataset.response.matrix[1:])
    assert np.diff(np.log10(dataset.response.edges)).max() < 0.0251


@pytest.mark.parametrize(
    ("areas", "factor"),
    [
        (AREAS | {"convention": "averaged"}, 2),
        (AREAS | {"convention": "antineutrino", "unit": "1e-41 cm^2", "scale": 1e45}, 1),
        (AREAS | {"e": None, "each": 3}, 3),
        ([AREAS, AREAS | {"e": None, "tau": 3, "unit": "km^2"}], 1 + 1e6),
        (AREAS | {"file": "centres", "edges": None, "centre": 1, "e": [2, 3]}, 1),
        (AREAS | {"file": "logs", "energy_unit": "log10(GeV)"}, 1),
    ],
)
def test_units_and_conventions_of_areas(load, areas, factor):
    files = {"centres": "316.227766 1 4\n31.6227766 1 2\n3.16227766 1 1\n"}
    files["logs"] = "3 4 2\n4 5 3\n5 6 5\n"
    np.testing.assert_allclose(signal(load(files, areas=areas)), factor * EXACT, rtol=1e-6)


def test_every_form_of_a_migration(load):
    matrix = {"file": "m", "energy_unit": "TeV", "rows_are": "true"}
    bins = matrix | {"true_bins": EDGES, "observed_bins": EDGES}
    centres = 10 ** np.array([0.5, 1.5, 2.5])
    forms = [
        (LONG, "".join(reversed(PAIRS))),
        (LONG, "".join(PAIRS[:2] + PAIRS[3:])),
        (bins, text(CHANCES)),
        (bins | {"rows_are": "observed"}, text(CHANCES.T)),
        (bins, ",0,1,2\n" + text(np.c_[range(3), CHANCES])),
        (matrix, text([["true/reco", *centres], *np.c_[centres, CHANCES]])),
    ]
    for keys, content in forms:
        dataset = load({"m": content}, migration=keys)
        np.testing.assert_allclose(signal(dataset), EXACT @ CHANCES, rtol=1e-9)
    dataset = load({"m": text(50 * CHANCES)}, migration=bins | {"normalize": True})
    assert signal(dataset).sum() == pytest.approx(EXACT.sum())


def test_cross_section_resolution_and_efficiency_against_quadrature(load):
    dataset = load(
        {"areas": "1 1\n200 4e4\n", "cuts": "0 12 20\n12 50 40\n"},
        counts=None,
        bins={"from": "8 MeV", "to": "20 MeV", "step": "4 MeV"},
        areas=AREAS | {"edges": None, "energy": 1, "e": 2, "energy_unit": "MeV", "unit": "cm^2"},
        efficiency=COUNTS | {"file": "cuts", "energy_unit": "MeV", "unit": "percent"},
        resolution=0.1,
        energy_shift="-1.8 MeV",
        livetime_factors=[0.5, 1, 1],
    )

    def rate(e, low):
        seen = stats.norm.cdf([low, low + 4], e - 1.8, 0.1 * (e - 1.8))
        return e**2 * (e / 1e3) ** -5 * 1e-3 * (seen[1] - seen[0])

    exact = [integrate.fixed_quad(np.vectorize(rate), 4, 50, (x,), 80)[0] for x in (8, 12, 16)]
    assert dataset.counts is None
    np.testing.assert_allclose(signal(dataset, 5), np.array([10, 40, 40]) * exact, rtol=5e-3)


def test_events_merged_counts_and_backgrounds(load, caplog):
    events = {"file": "events", "energy_unit": "PeV"}
    dataset = load(
        {"events": "0.0005\n0.001\n0.01\n0.02\n"}, counts=None, events=events, bins=EDGES
    )
    assert dataset.counts.tolist() == [1, 2, 0]
    assert "3 of 4 events" in caplog.text

    layer = {"column": "n", "minus": "bg", "missing": "zero", "scale": 2, "uncertainty": 0.3}
    dataset = load(bins=["1 TeV", "1 PeV"], backgrounds={"layer": layer})
    assert dataset.counts.tolist() == [6]
    assert dataset.response.backgrounds[0].counts.tolist() == [10.5]
    assert dataset.response.backgrounds[0].uncertainty == 0.3
    assert "line 4, column 'bg': 1 missing cell" in caplog.text

    # The nan lies outside these bins, and a bin is shared out in log E.
    bins = {"from": "1 TeV", "to": "100 TeV", "count": 4, "spacing": "log"}
    dataset = load(counts=None, bins=bins, backgrounds={"b": COUNTS | {"column": "BG"}})
    np.testing.assert_allclose(dataset.response.backgrounds[0].counts, [0.25, 0.25, 0.125, 0.125])


CENTRED = COUNTS | {"edges": None, "centre": 1, "column": 2}
WIDER = {"areas": "0.1 1 1\n" + FILES["areas"], "m": "".join(PAIRS)}


@pytest.mark.parametrize(
    ("files", "keys", "message"),
    [
        ({"counts": "1 10 4\n10 100 -2\n"}, {}, "counts, line 2, column 3: -2 is negative"),
        ({"counts": "1 10 4\n8 100 2\n"}, {}, "counts, line 2: .* overlaps .* line 1"),
        ({"counts": "1 10 4\n20 100 2\n"}, {}, "counts, line 2: .* leaves a gap"),
        ({"counts": "10 1 4\n"}, {}, "counts, line 1: .* must end above"),
        ({"counts": "lo[GeV] hi n\n1 10 4\n"}, {}, "counts: the header says"),
        ({"counts": "1 1\n2 1\n3 1\n5 1\n6 1\n"}, {"counts": CENTRED}, "line 4, column 1: centres"),
        ({"counts": text([[i, i + 1, 0] for i in range(1001)])}, {}, "limit is 1,000 bins"),
        ({}, {"counts": COUNTS | {"rows": [2, 4]}}, "counts: rows = .* 1 to 3"),
        ({}, {"bins": ["1 TeV", "30 TeV"]}, "counts, line 3: .* cannot be split"),
        ({}, {"bins": ["1 TeV", "2 PeV"]}, "counts: the table covers 1 TeV to 1 PeV"),
        ({}, {"backgrounds": {"b": {"column": "bg"}}}, "line 4, column 'bg': .* nan"),
        ({}, {"areas": AREAS | {"energy_unit": "GeV"}}, "areas: the areas cover 1 GeV to 1 TeV"),
        ({"areas": "1 1000 0\n"}, {}, "no neutrino can give a count"),
        ({}, {"livetime_factors": [1.0]}, "1 numbers for 3 bins"),
        ({"m": "".join(PAIRS + PAIRS[:1])}, {"migration": LONG}, "m, line 10: this pair"),
        ({"m": "".join(PAIRS[:-1])}, {"migration": LONG}, "m, line 7: .* have no row"),
        (
            {"m": "".join(PAIRS)},
            {"migration": LONG | {"true_edges": [3, 4], "observed_edges": [1, 2]}},
            "m, line 1: .* add up to 1.3",
        ),
        (WIDER, {"migration": LONG}, "m: the migration covers .* true_range"),
        (
            {"m": "1 0.5\n0 0.5\n"},
            {
                "migration": {"file": "m", "energy_unit": "TeV", "rows_are": "true"}
                | {"true_bins": EDGES, "observed_bins": EDGES}
            },
            "m, line 1: the matrix has 2 rows",
        ),
    ],
)
def test_faults_in_tables(load, files, keys, message):
    with pytest.raises(InputError, match=message):
        load(files, **keys)


def test_true_range_leaves_neutrinos_out(load):
    dataset = load(WIDER, migration=LONG, true_range=["1 TeV", "100 TeV"])
    np.testing.assert_allclose(signal(dataset), EXACT[:2] @ CHANCES[:2], rtol=1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"areas": {k: v for k, v in AREAS.items() if k != "convention"}}, "convention"),
        ({"areas": AREAS | {"unit": "acre"}}, "no unit of area"),
        ({"areas": AREAS | {"e": 0}}, "counted from 1"),
        ({"areas": AREAS | {"center": 1}}, "Did you mean 'centre'"),
        ({"areas": AREAS | {"centre": 1}}, "not edges and centre"),
        ({"counts": None}, "give the observed `bins`"),
        ({"migration": LONG, "resolution": 0.1}, "leave them out"),
        ({"bins": {"from": "1 TeV", "to": "1 PeV", "count": 3}}, "need spacing"),
        ({"bins": {"from": "1 TeV", "to": "1 PeV", "step": "0.7 dex"}}, "4.286 steps"),
        ({"bins": {"from": "1 TeV", "to": "1 PeV", "step": "1 eV"}}, "limit is 1,000"),
    ],
)
def test_faults_in_keys(load, keys, message):
    with pytest.raises(ValidationError, match=message):
        load(**keys)


@pytest.mark.parametrize(
    ("form", "unit", "convention", "factor"),
    [
        ("dN/dE", "1/MeV", "one species", lambda e: 1e-3),
        ("E dN/dE", "1", "summed", lambda e: 2 * e),
        ("E^2 dN/dE", "erg", "six species", lambda e: 6 * e**2 * 1.602176634e-3),
    ],
)
def test_a_tabulated_supernova_is_the_built_in_one(tmp_path, form, unit, convention, factor):
    source, energy = Supernovae(temperature=5e-3), np.geomspace(1e-3, 0.06, 200)
    np.savetxt(tmp_path / "s", np.c_[energy * 1e3, 1e57 * source.spectrum(energy) * factor(energy)])
    keys = {"form": form, "unit": unit, "convention": convention}
    table = SpectrumTable(file="s", energy=1, energy_unit="MeV", column=2, **keys)
    assert not table.shape_only
    between = energy[:-1] * 1.01
    tabulated = TabulatedSource(*table.load(tmp_path))
    np.testing.assert_allclose(tabulated.spectrum(between), source.spectrum(between), rtol=1e-3)


def test_a_shape_for_each_flavor(tmp_path):
    (tmp_path / "s").write_text("0 0 0 0\n2 4 8 0\n1 1 4 2\n")
    keys = {"e": 2, "mu": 3, "tau": 4, "form": "E dN/dE", "unit": "arbitrary"}
    table = SpectrumTable(file="s", energy=1, energy_unit="GeV", **keys)
    energies, values = table.load(tmp_path)
    assert table.shape_only
    assert table.files(tmp_path) == [tmp_path / "s"]
    assert energies.tolist() == [1, 2]
    assert (4 * values).tolist() == [[1, 2], [4, 4], [2, 0]]


def documented(name):
    page = (ROOT / "docs" / "tables.md").read_text(encoding="utf-8")
    block = next(b for b in re.findall(r"```toml\n(.*?)```", page, re.S) if f".{name}]" in b)
    return tomllib.loads(block)["datasets"][name]


def fitted_index(dataset):
    backgrounds = np.array([b.counts for b in dataset.response.backgrounds])
    errors = np.array([b.uncertainty for b in dataset.response.backgrounds])
    counts = np.asarray(dataset.counts)

    def cost(x):
        shape = signal(dataset, x[0])
        mean = x[1] * 50 * shape / shape.sum() + x[2:] @ backgrounds
        return np.sum(mean - counts * np.log(mean)) + np.sum(((x[2:] - 1) / errors) ** 2) / 2

    start = [2.5, 1] + [1] * errors.size
    return optimize.minimize(cost, start, bounds=[(0.1, 4)] * len(start)).x[0]


def test_the_documented_hese_agrees_with_the_bundled_one(shared_data):
    tables = DetectorTables.model_validate(documented("hese"))
    dataset = tables.load("hese", shared_data / "hese75")
    assert len(tables.files(shared_data)) == 4
    assert dataset.counts.sum() == 60
    assert dataset.response.backgrounds[0].counts.sum() == pytest.approx(9.96, abs=0.05)
    assert fitted_index(dataset) == pytest.approx(fitted_index(hese()), abs=0.06)


def test_the_documented_super_k(shared_data):
    keys = documented("sk4")
    dataset = DetectorTables.model_validate(keys).load("sk4", shared_data)
    assert dataset.counts.sum() == 65
    assert np.sum([b.counts for b in dataset.response.backgrounds]) == pytest.approx(57.8, abs=0.1)

    # Horiuchi's 6MeV_Max flux gives 3.54 events a year with positrons of 16 to 90 MeV in total.
    ideal = {"livetime": "1 year", "bins": ["16 MeV", "90 MeV"], "areas": keys["areas"]}
    ideal["energy_shift"] = "-1.293 MeV"
    response = DetectorTables.model_validate(ideal).load("sk4", shared_data).response
    energy, flux = read_table(shared_data / "dsnb_flux" / "6MeV_Max.dat").cells.T
    below = np.interp(response.edges * 1e3, energy + 0.05, np.cumsum(flux) * 0.1)
    assert np.diff(below) @ response.matrix[0, :, 0] == pytest.approx(3.54, rel=0.03)


def test_the_other_public_tables_load_as_they_are(shared_data):
    def load(**keys):
        tables = DetectorTables.model_validate(documented("hese") | keys)
        return tables.load("hese", shared_data / "hese75")

    areas = documented("hese")["areas"]
    parts = {f: [f"nu_{f}_{kind}" for kind in ("CC", "NC", "GR")] for f in ("e", "mu", "tau")}
    by_kind = areas | parts | {"file": "effective_area_4_to_7_interaction_types.csv"}
    total = signal(load())
    np.testing.assert_allclose(signal(load(areas=by_kind)), total, rtol=1e-9)

    common = {"energy_unit": "GeV", "unit": "m^2", "convention": "averaged"}
    old = [common | {"file": f"../hese2013/nu{f}_4pi.txt", "edges": [1, 2], f: "z"} for f in parts]
    assert 0.6 < signal(load(areas=old)).sum() / total.sum() < 1
    cascades = common | {"file": "../cascades6yr/effarea_cascades_allsky_averaged.txt"}
    cascades |= {"centre": "Enu"} | {f: f"effarea nu{f}" for f in parts}
    assert signal(load(areas=cascades, migration=None)).min() > 0

    events = {"file": "../hese12/HESE12_events.csv", "energy": "energy", "energy_unit": "GeV"}
    wide = load(events=events, bins=["1 TeV", "10 PeV"], migration=None, areas=old, backgrounds={})
    assert wide.counts.tolist() == [164]

    stack = {"file": "figure_stack_digitised.csv", "energy_unit": "GeV", "edges": [1, 2]}
    layers = {"muons": {"column": "muon", "missing": "zero"}}
    layers["conventional"] = {"column": "muon_plus_conv", "minus": "muon", "missing": "zero"}
    dataset = load(events=None, counts=stack | {"column": "n_observed"}, backgrounds=layers)
    np.testing.assert_array_equal(dataset.counts, load().counts)
    assert np.sum([b.counts for b in dataset.response.backgrounds]) == pytest.approx(9.8433)

    shape = {"energy": 1, "column": 2, "energy_unit": "MeV", "form": "dN/dE", "unit": "arbitrary"}
    for path in (shared_data / "dsnb_flux").iterdir():
        energies, values = SpectrumTable(file=path.name, **shape).load(path.parent)
        assert energies.shape == values.shape == (500,)
