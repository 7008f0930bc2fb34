"""This checkout against another, such as a release's."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from commands import environment, run
from timing import print_table

HERE = Path(__file__).resolve().parent
LINES = ["fit hese", "sample hese", "forecast hese --toys 200", "fit hese-full"]


def against(other: Path) -> None:
    """Each is cold, and the two take turns."""
    if not (other / "nusi_jax").is_dir():
        sys.exit(f"{other} is no checkout of nusi-jax: it has no folder nusi_jax.")
    checkouts, rows = (other.resolve(), HERE.parent), []
    for line in LINES:
        with tempfile.TemporaryDirectory() as a, tempfile.TemporaryDirectory() as b:
            old, new = map(run, [line] * 2, [Path(a), Path(b)], checkouts)
        notes = f"{old.notes}; now {new.notes}" if old.notes or new.notes else ""
        rows.append(_row(f"`nusi {line}`", old.seconds, new.seconds, notes))
    tries = [[_first_steps(checkout) for checkout in checkouts] for _ in range(3)]
    for name in tries[0][0]:
        then, now = (min(each[k][name] for each in tries) for k in (0, 1))
        rows.append(_row(name, then, now, ""))
    print_table(["Cold", "s, then", "s, now", "Ratio", "Worst parameter"], rows)


def _row(name: str, then: float, now: float, notes: str) -> list[str]:
    return [name, f"{then:.3g}", f"{now:.3g}", f"{then / now:.1f}", notes]


def _first_steps(checkout: Path) -> dict[str, float]:
    script = [sys.executable, str(HERE / "first_steps.py")]
    return json.loads(subprocess.check_output(script, env=environment(checkout)))
