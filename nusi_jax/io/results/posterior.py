"""posterior.nc."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...files import atomic, plain
from ...infer.bayesian.posterior import Posterior


def write_posterior(path: Path, posterior: Posterior, record: Mapping[str, Any]) -> None:
    """The draws in ArviZ's layout, with `record` as attributes: tables and lists as JSON."""
    tree = posterior.to_datatree()
    attributes = {
        k: x if isinstance(x, int | str) else json.dumps(plain(x)) for k, x in record.items()
    }
    tree.attrs = tree["posterior"].attrs = attributes
    with atomic(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")
