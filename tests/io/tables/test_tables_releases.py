"""The documented analysis files, on the releases as they are published."""

import re

import numpy as np
import pandas as pd
import pytest
from cases import ROOT
from table_cases import YEAR, events, flux_between

import nusi_jax as nusi

MODEL = '[neutrinos]\nmass_sum = "0.1 eV"\n[source]\nkind = "power_law"\nnorm = 2e-18\nindex = 2\n'


@pytest.fixture
def documented(shared_data, tmp_path):
    def load(name, source=""):
        page = (ROOT / "docs" / "tables.md").read_text(encoding="utf-8")
        block = next(b for b in re.findall(r"```toml\n(.*?)```", page, re.S) if f".{name}]" in b)
        block = block.replace('file = "', f'file = "{shared_data.as_posix()}/')
        (tmp_path / "a.toml").write_text(MODEL + source + block, encoding="utf-8")
        return nusi.load(tmp_path / "a.toml")

    return load


def test_the_area_of_km3_230213a_gives_one_event(documented):
    expected = documented("km3").expected({"norm": 5.80e-8 / 1e5**2})
    assert expected["km3"] == pytest.approx([1], abs=0.01)


def test_the_mese_histograms(documented):
    dataset = documented("mese").datasets[0]
    assert (dataset.counts.size, dataset.counts.sum()) == (22, 4960)
    assert dataset.response.observed_edges[np.array([0, -1])].tolist() == [1e3, 1e7]
    assert dataset.response.backgrounds[0].counts[0] == pytest.approx(934.2165756946972)


def test_the_track_release_against_a_sum_over_its_rows(documented, shared_data):
    dataset = documented("tracks", "redshift = 0.0038\n").datasets[0]
    folder = shared_data / "tracks_dr2"
    areas = np.loadtxt((folder / "IC86_effectiveArea.tab").read_text().replace('"', "").split("\n"))
    areas = areas[areas[:, 3] == 0]
    rows = pd.read_csv(
        folder / "IC86_smearing_decbin19.csv.gz", sep=r"\s+", comment="#", header=None
    ).to_numpy()
    ends = [np.minimum(rows[:, 1:2], areas[:, 1]), np.maximum(rows[:, :1], areas[:, 0])]
    rates = flux_between(10 ** ends[1], 10 ** ends[0]).clip(0) @ areas[:, 4] * rows[:, -1]
    edges = np.log10(dataset.response.observed_edges)
    below = ((edges - rows[:, 4:5]) / (rows[:, 5:6] - rows[:, 4:5])).clip(0, 1)
    np.testing.assert_allclose(events(dataset), 10 * YEAR * rates @ np.diff(below), rtol=1e-6)
