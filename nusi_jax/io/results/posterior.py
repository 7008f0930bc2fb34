"""posterior.nc."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...files import atomic, plain
from ...infer.analysis.names import netcdf_name
from ...infer.bayesian.posterior import Posterior


def write_posterior(path: Path, posterior: Posterior, record: Mapping[str, Any]) -> None:
    """The draws in ArviZ's layout, with `record` as attributes: tables and lists as JSON."""
    draws = {netcdf_name(name): x for name, x in posterior.draws.items()}
    tree = replace(posterior, draws=draws).to_datatree()
    for name in posterior.draws.keys() - draws.keys():
        tree["posterior"][netcdf_name(name)].attrs["long_name"] = name.replace("\0", "\\0")
    attributes = {
        k: x if isinstance(x, int | str) else json.dumps(plain(x)) for k, x in record.items()
    }
    tree.attrs = tree["posterior"].attrs = attributes
    with atomic(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")
