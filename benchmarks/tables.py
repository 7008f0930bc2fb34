"""How the time to load a table grows with its size: python benchmarks/tables.py"""

import logging
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from timing import fastest, print_table

from nusi_jax.io.tables import DetectorTables

DETECTOR = {"livetime": "1 year", "bins": ["1 TeV", "1 PeV"], "true_range": ["1 TeV", "1 PeV"]}
AREAS = {"energy_unit": "GeV", "unit": "m^2", "convention": "summed"}
FLAT = AREAS | {"file": "flat.txt", "energy": 1, "each": 2}
Keys = dict[str, Any]


def events(suffix: str, path: Path, rows: int) -> Keys:
    path, rng = path.with_suffix(suffix), np.random.default_rng(0)
    frame = pd.DataFrame({"E": 10 ** rng.uniform(3, 6, rows), "dec": rng.random(rows)})
    if suffix == ".json":
        frame.to_json(path)
    elif suffix == ".npz":
        np.savez_compressed(path, **frame)
    elif suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(dict(frame))
    else:
        frame.assign(**{"note": "two\nlines"} if suffix == ".txt" else {}).to_csv(path)
    return {"events": {"file": path.name, "energy": "E", "energy_unit": "GeV"}}


def areas(path: Path, rows: int) -> Keys:
    e, s = np.geomspace(1e3, 1e6, 41), np.linspace(-1, 1, rows // 40 + 1)
    np.savetxt(path, [[*e[i : i + 2], *s[j : j + 2], 1] for i, j in np.ndindex(40, s.size - 1)])
    bands = {"angle": "cos(zenith)", "columns": [3, 4]}
    return {"areas": AREAS | {"file": path.name, "edges": [1, 2], "each": 5, "bands": bands}}


def migration(path: Path, rows: int) -> Keys:
    true, own = np.linspace(3, 6, rows // 200 + 1), np.linspace(-2, 2, 201)
    pairs = np.ndindex(true.size - 1, 200)
    np.savetxt(path, [[*true[i : i + 2], *(true[i] + own[j : j + 2]), 0.005] for i, j in pairs])
    columns = {"true_edges": [1, 2], "observed_edges": [3, 4], "column": 5}
    return {"migration": {"file": path.name, "energy_unit": "log10(GeV)", **columns}}


CASES: dict[str, tuple[Callable[[Path, int], Keys], int]] = {
    "Events, CSV": (partial(events, ".csv"), 50_000),
    "Events, gzip": (partial(events, ".gz"), 50_000),
    "Events, cells of two lines": (partial(events, ".txt"), 10_000),
    "Events, pandas' JSON": (partial(events, ".json"), 20_000),
    "Events, .npz": (partial(events, ".npz"), 200_000),
    "Events, HDF5": (partial(events, ".h5"), 200_000),
    "Areas in bands": (areas, 2_000),
    "Migration with its own bins": (migration, 20_000),
}


def main() -> None:
    logging.disable()
    found = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "flat.txt").write_text("1e3 1\n1e6 1\n")
        for label, (write, rows) in CASES.items():
            calls = {}
            for size in (rows, 10 * rows):
                keys = DETECTOR | {"areas": FLAT} | write(folder / str(size), size)
                calls[str(size)] = partial(DetectorTables.model_validate(keys).load, "a", folder)
            small, large = fastest(calls, rounds=3).values()
            found.append([label, f"{rows:,}", f"{small:.2f} s", f"{large / small:.1f}"])
    print_table(["Table", "Rows", "Time", "× for ten times the rows"], found)


if __name__ == "__main__":
    main()
