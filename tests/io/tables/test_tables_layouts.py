"""The layouts of real releases, against closed forms and plain sums over their rows."""

import json

import numpy as np
import pytest
from scipy import integrate
from table_cases import AREAS, DECADES, EVENTS, YEAR, detector, events, flux_between

from nusi_jax.errors import InputError
from nusi_jax.io.tables import SpectrumTable

BINNED = AREAS | {
    "file": "a",
    "energy": None,
    "edges": [1, 2],
    "each": 5,
    "energy_unit": "log10(GeV)",
}
DECLINATION = {"angle": "declination", "unit": "deg", "columns": [3, 4]}
MIGRATION = {"file": "m", "energy_unit": "log10(GeV)"}
LONG = MIGRATION | {"true_edges": [1, 2], "observed_edges": [3, 4], "column": 5}
IN_RANGE = {"bins": DECADES, "true_range": ["10 TeV", "1 PeV"]}
BY_DECADE = 3 * YEAR * 1e4 * flux_between(np.array([1e4, 1e5]), np.array([1e5, 1e6])) / 2


def banded(edges, head=""):
    """1 m² in the first band and 5 m² in the second."""
    bands = [(*edges[:2], 1), (*edges[1:], 5)]
    return {"a": head + "".join(f"{e} {e + 1} {a} {b} {x}\n" for e in (4, 5) for a, b, x in bands)}


@pytest.mark.parametrize(
    ("edges", "bands", "area"),
    [
        ([-90, 30, 90], {}, 2),
        ([180, 60, 0], {"angle": "zenith"}, 2),
        ([0, 1.0471976, 3.1416], {"angle": "zenith", "unit": "rad"}, 4),
        ([-1, 0.5, 1], {"angle": "cos(zenith)", "unit": None}, 2),
        ([-90, 30, 90], {"within": ["0 deg", "90 deg"]}, 1.5),
        ([-90, 30, 90], {"at": "29 deg"}, 1),
        ([-90, 30, 90], {"at": "30 deg"}, 5),
        ([-1, 0.5, 1], {"angle": "cos(zenith)", "unit": None, "at": "0 deg"}, 5),
        ([-45, 45, 90], {"columns": 3}, 3),
    ],
)
def test_areas_in_bands(tmp_path, edges, bands, area, caplog):
    dataset = detector(tmp_path, banded(edges), areas=BINNED | {"bands": DECLINATION | bands})
    assert events(dataset) == pytest.approx([area * EVENTS], rel=1e-6)
    assert dataset.response.point_source is ("at" in bands)
    assert not caplog.text


def test_faults_in_bands(tmp_path, caplog):
    half = detector(tmp_path, banded([0, 30, 90]), areas=BINNED | {"bands": DECLINATION})
    assert events(half) == pytest.approx([1.5 * EVENTS])
    assert "cover 50.0% of the sky" in caplog.text
    for files, bands, keys, cause in [
        (banded([-90, 30, 90]), None, {}, "declare their `bands`"),
        (banded([0, 30, 90]), DECLINATION | {"at": "-1 deg"}, {}, "no band holds"),
        (banded([0, 60, 180]), DECLINATION, {}, "180 is no declination"),
        (banded([0, 60, 30]), DECLINATION, {}, "overlaps another"),
        (banded([-1, 0, 1], "a b sindec_lo sindec_hi A\n"), DECLINATION, {}, "header says"),
        (banded([-1, 0, 1], "a b lo[rad] hi[rad] A\n"), DECLINATION, {}, "header says"),
        (banded([-90, 30, 90]), DECLINATION, {"point_source": True}, "must agree"),
    ]:
        with pytest.raises(InputError, match=cause):
            detector(tmp_path, files, areas=BINNED | {"bands": bands}, **keys)


def test_areas_with_bands_side_by_side(tmp_path):
    grid, bands = np.array([[1, 5], [2, 2]]), {"angle": "cos(zenith)", "edges": [-1, 0.5, 1]}
    np.savez(tmp_path / "a.npz", lgE=[4, 5, 6], cz=bands["edges"], A=grid, B=grid.T)
    text = BINNED | {"each": [3, 4], "bands": bands}
    arrays = BINNED | {"file": "a.npz", "edges": "lgE", "each": "A"}
    bands = bands | {"edges": "cz"}
    for keys in (
        text,
        arrays | {"bands": bands | {"along": "columns"}},
        arrays | {"each": "B", "bands": bands | {"along": "rows"}},
    ):
        dataset = detector(tmp_path, {"a": "4 5 1 5\n5 6 2 2\n"}, areas=keys, bins=DECADES)
        np.testing.assert_allclose(events(dataset), 2 * BY_DECADE)
    with pytest.raises(InputError, match=r"bands\.along"):
        detector(tmp_path, areas=arrays | {"bands": bands})


def test_the_areas_weight_a_migration_in_bands(tmp_path):
    files = banded([-90, 30, 90]) | {
        "m": "4 6 4 5 1 -90 0\n4 6 5 6 0 -90 0\n4 6 4 5 0 0 90\n4 6 5 6 1 0 90"
    }
    migration = LONG | {"bands": DECLINATION | {"columns": [6, 7]}}
    for bands, shares in [({}, [0.5, 1.5]), ({"at": "10 deg"}, [0, 1])]:
        areas = BINNED | {"bands": DECLINATION | bands}
        dataset = detector(tmp_path, files, areas=areas, migration=migration, **IN_RANGE)
        np.testing.assert_allclose(events(dataset), EVENTS * np.array(shares), atol=1e-9)
    for keys, cause in [(migration, "needs areas in such bands"), (LONG, "declare their `bands`")]:
        with pytest.raises(InputError, match=cause):
            detector(tmp_path, files, migration=keys, **IN_RANGE)


def test_backgrounds_in_bands_are_added(tmp_path):
    table = {"file": "a", "edges": [1, 2], "column": 5, "energy_unit": "log10(GeV)"}
    north = DECLINATION | {"within": ["0 deg", "90 deg"]}
    dataset = detector(
        tmp_path,
        banded([-90, 30, 90]),
        counts=table | {"bands": DECLINATION},
        backgrounds={"b": table | {"bands": north}},
    )
    assert dataset.counts.tolist() == [12]
    assert dataset.response.backgrounds[0].counts == pytest.approx([2 * (1 / 3 + 5)])


def test_own_observed_bins_with_parts_densities_and_another_unit(tmp_path):
    parts = "4 5 3 5 .25 a\n4 5 3 5 .25 b\n4 5 5 5.5 .5 a\n5 6 4.5 4.5 .2 a\n5 6 4.5 7 .8 a\n"
    dense = "4 5 1 100 0.25\n4 5 100 316.227766 1\n5 6 31.6227766 100 .72\n5 6 100 1e4 .32\n"
    for text, keys in [(parts, {}), (dense, {"per": "log10(E)", "observed_unit": "TeV"})]:
        dataset = detector(tmp_path, {"m": text}, migration=LONG | keys, **IN_RANGE)
        np.testing.assert_allclose(
            events(dataset), BY_DECADE @ [[0.25, 0.5], [0.36, 0.32]], rtol=1e-6
        )
    counted = LONG | {"normalize": True}
    files = {"m": "4 6 4 5 10 a\n4 6 4 5 20 b\n4 6 5 6 10 a\n"}
    dataset = detector(tmp_path, files, migration=counted | {"add_rows": True}, **IN_RANGE)
    np.testing.assert_allclose(events(dataset), [0.75 * EVENTS, 0.25 * EVENTS])
    for text, cause in [
        (files["m"], "add_rows = true"),
        ("4 6 4 5.5 1\n4 6 5 6 1", "overlaps another"),
    ]:
        with pytest.raises(InputError, match=cause):
            detector(tmp_path, {"m": text}, migration=counted, **IN_RANGE)


def test_a_matrix_with_its_edges(tmp_path):
    content = {
        "p": [[0.9, 0.2], [0.1, 0.4], [0, 0.4]],
        "true_edges": [4, 5, 6],
        "reco_edges": [4, 5, 5.5, 6],
    }
    np.savez(tmp_path / "m.npz", **content)
    keys = MIGRATION | {"rows_are": "observed"}
    named = keys | {"true_edges": "true_edges", "observed_edges": "reco_edges"}
    for name in ("m", "m.npz"):
        dataset = detector(
            tmp_path, {"m": json.dumps(content)}, migration=named | {"file": name}, **IN_RANGE
        )
        np.testing.assert_allclose(events(dataset), BY_DECADE @ [[0.9, 0.1], [0.2, 0.8]])
    declared = {"true_bins": DECADES, "observed_bins": ["10 TeV", "30 TeV", "100 TeV", "1 PeV"]}
    with pytest.raises(InputError, match=r"'reco_edges', 4 to 6, is not observed_bins"):
        detector(tmp_path, migration=keys | declared, **IN_RANGE)


@pytest.mark.parametrize(
    "text",
    [
        "E,n\n1e4,9\n1e5,3\n1e6,\n",
        "E n\n1e4 9\n1e5 3\n1e6\n",
        "E\tn\n1e4\t9\n1e5\t3\n1e6\n",
        "E n\n1e4 nan\n1e5 9\n1e6 3\n",
        "E n\n1e6 3\n1e5 9\n1e4 -\n",
        "E n\n1e4 9\n1e5 3\n1e6 3\n",
        '{"E": [1e4, 1e5, 1e6], "n": [9, 3]}',
    ],
)
def test_one_column_of_edges(tmp_path, text):
    counts = {"file": "c", "edges": "E", "column": "n", "energy_unit": "GeV"}
    dataset = detector(tmp_path, {"c": text}, counts=counts, bins=None)
    assert dataset.counts.tolist() == [9, 3]
    assert dataset.response.observed_edges.tolist() == [1e4, 1e5, 1e6]
    with pytest.raises(InputError, match="needs a last row with the closing edge"):
        detector(tmp_path, {"c": "E n\n1e4 9\n1e5 3\n1e6 1\n"}, counts=counts)


def test_an_efficiency_at_points_is_weighted_by_the_spectrum(tmp_path):
    keys = {"file": "e", "energy": 1, "column": 2, "energy_unit": "TeV", "unit": "percent"}
    dataset = detector(tmp_path, {"e": "10 10\n100 80\n1000 80\n"}, efficiency=keys)
    mean = integrate.quad(lambda e: min(0.1 * e ** np.log10(8), 0.8) * e**-2.5, 1, 100, points=[10])
    assert events(dataset) == pytest.approx([EVENTS * mean[0] * 1.5 / 0.999], rel=1e-3)
    with pytest.raises(InputError, match="Nothing is extrapolated"):
        detector(tmp_path, {"e": "15 10\n1000 80\n"}, efficiency=keys)


def test_repeated_points(tmp_path, caplog):
    step = ["1e3 1", "1e3 1", "1e5 1", "1e5 3", "1e8 3"]
    for rows in (step, step[::-1]):
        dataset = detector(tmp_path, {"flat": "\n".join(rows)}, bins=DECADES)
        np.testing.assert_allclose(events(dataset), BY_DECADE * [1, 3], rtol=1e-4)
    assert "read as a step" in caplog.text
    (tmp_path / "s").write_text("2 1\n1 4\n3 1\n2 3\n")
    keys = {"energy": 1, "column": 2, "energy_unit": "GeV", "form": "dN/dE", "unit": "arbitrary"}
    assert SpectrumTable(file="s", **keys).load(tmp_path)[1].tolist() == [1, 0.5, 0.25]
    assert "read as their mean" in caplog.text
    for text in ("1e3 1\n1e8 1\n1e3 2\n1e8 2", "".join(f"1e{k} 1\n1e{k} 2\n" for k in range(3, 9))):
        with pytest.raises(InputError, match="several curves"):
            detector(tmp_path, {"flat": text})
