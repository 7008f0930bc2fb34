"""`nusi paper`."""

from pathlib import Path

from ..io.results.folder import claim
from ..io.results.record import provenance
from ..paper.figures import tabulate
from .report import conclude, figures, print_table

_FIGURES = [
    f"fig{3 * i + j}_{detector}_{kind}"
    for i, detector in enumerate(("superk", "icecube"))
    for j, kind in enumerate(("spectrum", "counts", "regions"), 1)
]


def run(out: Path, as_printed: bool, overwrite: bool) -> None:
    record = provenance("paper", {"as_printed": as_printed}, {}, 0)
    with claim(out, record, figures(*_FIGURES), overwrite) as held:
        print("The figures of arXiv:2005.05332" + ", with the printed equations" * as_printed)
        summary, drawings = tabulate(held.work, as_printed)
        events = {name: summary[name]["events"] for name in ("superk", "icecube")}
        rows = [[name, *totals.values()] for name, totals in events.items()]
        print_table(["events", "no interaction", "g_tautau = 0.01", "g_ss = 0.01"], rows)
        conclude(held, {"converged": True, "parameters": {}} | summary, drawings)
