"""Whole commands, from the shell's point of view."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import print_table

# A line marked True finds the compiled programs of the line before it.
USUAL = [
    ("--help", False),
    ("limit mese", False),
    ("sample hese", False),
    ("sample hese", True),
    ("fit hese", False),
    ("forecast icecube-forecast", False),
    ("paper", False),
    ("scan hese --sobol 1000000", False),
]
LONG = [
    ("scan hese --sobol 10000000", False),
    ("forecast hese", False),
    ("sample hese --method smc", False),
    ("sample hese-all-couplings", False),
    ("sample hese-full", False),
    ("sample mese-narrow", False),
    ("sample mese", False),
    ("limit superk-spectral", False),
    ("limit ngc1068", False),
    ("limit txs0506", False),
    ("limit icecube-joint", False),
    ("limit mese-vector", False),
    ("limit gen2-forecast", False),
]


def commands(lines: list[tuple[str, bool]]) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for k, (line, warm) in enumerate(lines):
            out, cache = Path(scratch, f"out{k}"), Path(scratch, f"cache{k - warm}")
            arguments = [sys.executable, "-m", "nusi_jax", *line.split()]
            start = time.perf_counter()
            process = subprocess.Popen(
                arguments + ["--out", str(out)] * (line != "--help"),
                env=os.environ | {"NUSI_CACHE": str(cache)},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            _, status, usage = os.wait4(process.pid, 0)
            seconds, code = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
            peak = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
            notes = f"exit {code}" if code else _convergence(out) if "sample" in line else ""
            rows.append(
                [f"`nusi {line}`" + ", again" * warm, f"{seconds:.1f}", f"{peak:.2f}", notes]
            )
    print_table(["Command", "s", "Peak GB", "Worst parameter"], rows)


def _convergence(out: Path) -> str:
    summary = json.loads((out / "summary.json").read_text())
    rows = summary["parameters"].values()
    ess, r_hat = min(row["ess_bulk"] for row in rows), max(row["r_hat"] for row in rows)
    return f"ESS {ess:.0f}, R-hat {r_hat:.3f}, {summary['divergences']} divergences"
