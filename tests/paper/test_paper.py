"""The paper's rule and figures, against reference values and closed forms."""

import csv
import json

import numpy as np
import pytest
from cases import reference

import nusi_jax as nusi
from nusi_jax import paper
from nusi_jax.detectors import icecube
from nusi_jax.errors import InputError
from nusi_jax.paper.batches import one_model
from nusi_jax.paper.crossings import negative_interval
from nusi_jax.paper.models import builder
from nusi_jax.paper.rule import count_band
from nusi_jax.units import MeV, eV, keV, year

REFERENCE = reference("superk_paper")
DSNB = builder("supernovae", "tautau")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    return folder, paper.reproduce(folder)


def read(results, name):
    with (results[0] / f"{name}.csv").open() as file:
        header, *rows = csv.reader(file)
    columns = zip(header, zip(*rows, strict=True), strict=True)
    return {key: np.array(text, str if key == "coupling" else float) for key, text in columns}


@pytest.mark.slow
def test_every_figure_is_written_and_the_summary_is_json(results):
    folder, summary = results
    assert len(summary["figures"]) == 6
    names = {name + suffix for name in summary["figures"] for suffix in (".png", ".pdf", ".csv")}
    assert {path.name for path in folder.iterdir()} == names
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    assert any("fig1" in text and "opaque" in text for text in summary["warnings"])
    assert not any("fig3" in text for text in summary["warnings"])
    assert summary["icecube"]["events"]["free"] == pytest.approx(19.4, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "case"),
    [
        ("free", "dsnb_free"),
        ("tautau", "dsnb_tautau_paper_point"),
        ("ss", "dsnb_sterile_paper_point"),
    ],
)
def test_superk_counts(results, column, case):
    table, expected = read(results, "fig2_superk_counts"), REFERENCE["counts"][case]
    edges = REFERENCE["positron_total_energy_edges_MeV"]
    assert table["energy_low_GeV"] / MeV == pytest.approx(edges[:-1])
    scale = np.maximum(expected, REFERENCE["counts"]["dsnb_free"])
    assert abs((table[column] - expected) / scale).max() < 2e-3


@pytest.mark.slow
def test_the_free_power_law_has_the_papers_norm(results):
    table = read(results, "fig4_icecube_spectrum")
    expected = 3e-18 * 1.66 * (table["energy_GeV"] / 1e5) ** -2.53
    np.testing.assert_allclose(table["free_nue_and_nuebar_per_GeV_cm2_s_sr"], expected, rtol=2e-4)


@pytest.mark.parametrize("case", REFERENCE["one_sigma_g_tautau"], ids=lambda c: str(c["g"]))
def test_superk_thresholds(case):
    found = paper.single_bin_thresholds(DSNB, [case["m_phi_eV"] * eV], "superk_ideal")
    at = (0, case["mass_state"] - 1)
    assert found.null_counts[at] == pytest.approx(case["n_null"], rel=2e-3)
    assert found.lower[at] == pytest.approx(case["g"] or np.nan, rel=0.01, nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize(("coupling", "state"), [("tautau", 1), ("ss", 4)])
def test_an_icecube_boundary_is_where_the_count_is_n_minus(results, coupling, state):
    table = read(results, "fig6_icecube_regions")
    chosen = (table["coupling"] == coupling) & (table["mass_state"] == state)
    rows = np.flatnonzero(chosen & np.isfinite(table["g_lower"]))
    row = {name: column[rows[rows.size // 2]] for name, column in table.items()}
    end = row["m_phi_GeV"] ** 2 / (2 * [0.030, 0.031, 0.059, 1][state - 1] * eV)
    edges = np.geomspace(end / 10**0.1, end, 201)
    build = builder("powerlaw", coupling)
    flux = one_model(build, nusi.Narrow(), row["m_phi_GeV"], row["g_lower"], edges)
    count = 988 * 86400 * flux @ icecube.ideal_exposure(np.sqrt(edges[1:] * edges[:-1]))
    null = row["null_counts"]
    assert (count - null) ** 2 / (count + null) == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_regions_are_smooth_and_their_ends_are_found(results):
    table = read(results, "fig3_superk_regions")
    rows = (table["coupling"] == "tautau") & (table["mass_state"] == 3)
    x, y = np.log(table["m_phi_GeV"][rows]), np.log(table["g_lower"][rows])
    reached = np.isfinite(y)
    assert np.diff(x)[np.diff(reached)] == pytest.approx([0, 0], abs=1e-5)
    assert np.count_nonzero(np.diff(np.diff(y[reached]) > 0)) == 1  # down, then up


def test_the_rule_follows_livetime_significance_and_the_detectors_range():
    def at(masses, **options):
        return paper.single_bin_thresholds(DSNB, masses, "superk_ideal", **options)

    # The significance grows as the root of the exposure.
    scaled = at([1 * keV], livetime=40 * year, significance=2)
    np.testing.assert_allclose(scaled.lower, at([1 * keV]).lower, rtol=1e-4)
    assert np.isnan(at([0.1 * keV, 10 * keV])).all()


def test_the_band_solves_the_papers_equation():
    null = np.array([5.0, 100.0])
    for count in count_band(null, 2.0):
        assert (count - null) ** 2 / (count + null) == pytest.approx([4, 4])
    assert count_band(np.array([0.9]))[0] == 0


def test_intervals_of_functions_that_are_not_monotonic():
    functions = [
        lambda x: 3.3 - x,
        lambda x: (x - 2.2) * (x - 6.1),
        lambda x: (x - 4.41) * (x - 4.45),  # between two nodes
        lambda x: (x - 4.4) ** 2 + 1e-3,
        np.cos,
        lambda x: x - 0.5,
    ]
    lower, upper = negative_interval(
        lambda x, lane: np.choose(lane, [f(x) for f in functions]), np.arange(6), np.arange(11.0)
    )
    np.testing.assert_allclose(lower, [3.3, 2.2, 4.41, np.nan, np.pi / 2, -np.inf], atol=1e-5)
    np.testing.assert_allclose(upper, [np.inf, 6.1, 4.45, np.nan, 1.5 * np.pi, 0.5], atol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"detector": "superk"}, "Did you mean 'superk_ideal'"),
        ({"masses": [-1.0]}, "masses must be positive"),
        ({"masses": []}, "one or more"),
        ({"g_range": (1, 1e-3)}, "g_range must increase"),
        ({"g_range": (1e-4, 1)}, "start g_range lower"),
        ({"build": lambda m_phi, g: None}, "must return a Model"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    good = {"build": DSNB, "masses": [1 * keV], "detector": "superk_ideal"}
    with pytest.raises(InputError, match=message):
        paper.single_bin_thresholds(**good | arguments)


def test_an_unknown_model_is_refused():
    with pytest.raises(InputError, match="Did you mean 'supernovae'"):
        paper.model("supernova")
    with pytest.raises(InputError, match="unknown coupling"):
        paper.model("powerlaw", "mumu")
