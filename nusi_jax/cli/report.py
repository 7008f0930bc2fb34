"""What the commands print, and how they end."""

import sys
import textwrap
from collections.abc import Sequence
from typing import Any

import typer

from ..files import write_json
from ..io.results.folder import Claim
from ..io.results.record import SUMMARY
from ..plots.queue import Drawing, draw_all
from .console import one_line


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    if not rows:
        return
    cells = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print()
    for first, *rest in cells:
        right = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        print("  ".join([first.ljust(widths[0]), *right]).rstrip())
    print()


def conclude(held: Claim, summary: dict[str, Any], drawings: dict[str, Drawing]) -> None:
    """Write summary.json and then the figures, print the warnings, and exit 3 unless converged."""
    summary = summary | held.record
    write_json(held.work / SUMMARY, summary)
    if failed := draw_all(drawings, held.work):
        summary["warnings"] = [*summary["warnings"], *failed]
        write_json(held.work / SUMMARY, summary)
    held.commit()
    sys.stdout.flush()
    for warning in summary["warnings"]:
        print(textwrap.fill(f"warning: {warning}", 100, subsequent_indent="  "), file=sys.stderr)
    print(
        f"Results are in {held.folder}" + ("" if summary["converged"] else ", but NOT converged.")
    )
    if not summary["converged"]:
        raise typer.Exit(3)


def figures(*stems: str, csv: bool = True) -> list[str]:
    """The files of these figures, and of the numbers behind them."""
    return [stem + suffix for stem in stems for suffix in (".png", ".pdf", ".csv")[: 2 + csv]]


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "-" if value != value else f"{value:.4g}"
    return one_line(str(value))
