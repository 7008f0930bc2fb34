"""The order of keys counts where it changes the results, and only there."""

import pytest

from nusi_jax.io.analysis_files.loading import AnalysisFile
from nusi_jax.io.results.record import differences, provenance

FREE = {"log_uniform": [1e-5, 1e-3]}
PHASE = {"uniform": [0, "90 deg"]}
MEDIATOR = {"mass": "5 MeV", "couplings": {"ee": FREE}}
HESE = {"detector": "hese"}


@pytest.mark.parametrize(
    ("key", "table", "counts"),
    [
        ("mediators", {"a": MEDIATOR, "b": MEDIATOR}, True),
        ("mediators.phi.couplings", {"tautau": FREE, "ee": FREE}, True),
        ("mediators.phi.couplings", {"tautau": FREE, "ee": 1e-4}, False),
        ("mediators.phi.phases", {"tautau": PHASE, "emu": PHASE}, True),
        ("datasets", {"a": HESE, "b": HESE}, True),
        ("parameters", {"hese_muons": FREE, "hese_conventional": FREE}, True),
        ("parameters", {"hese_muons": FREE, "g_tautau": FREE}, False),
        ("source", {"kind": "power_law", "norm": {"uniform": [0, 1e-17]}, "index": FREE}, False),
    ],
)
def test_reordering(key, table, counts):
    base = {"mediators.phi.couplings.emu": 1e-4} if "phases" in key else {}
    first, second = (
        AnalysisFile("hese", base | {key: dict(items)})
        for items in (table.items(), reversed(table.items()))
    )
    records = [provenance("fit", file.content, {}, 0) for file in (first, second)]
    assert differences(*records, second.ordered()) == [f"the order of analysis.{key}"] * counts
    assert (list(first.analysis.priors) != list(second.analysis.priors)) == counts
