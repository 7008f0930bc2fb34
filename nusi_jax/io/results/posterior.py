"""posterior.nc."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...files import atomic, plain
from ...infer.bayesian.posterior import Posterior


def write_posterior(path: Path, posterior: Posterior, record: Mapping[str, Any]) -> None:
    """The draws in ArviZ's layout, with `record` as attributes: tables and lists as JSON."""
    tree = posterior.to_datatree(log_likelihood=True)
    attributes = {
        k: x if isinstance(x, int | str) else json.dumps(plain(x)) for k, x in record.items()
    }
    tree.attrs = tree["posterior"].attrs = attributes
    # HDF5 would lock a file that it opened itself, and fail where there are no locks.
    with atomic(path) as temporary, temporary.open("w+b") as file:
        tree.to_netcdf(file, engine="h5netcdf")
