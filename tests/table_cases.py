"""What the tests of users' tables share: a detector of 1 m², and its counts without a solver."""

import numpy as np

from nusi_jax.io.tables import DetectorTables

FLAT = "E,A\n1e3,1\n1e8,1\n"
AREAS = {"file": "flat", "energy": 1, "each": 2, "energy_unit": "GeV", "unit": "m^2"}
AREAS["convention"] = "summed"
DECADES = ["10 TeV", "100 TeV", "1 PeV"]
YEAR = 365.25 * 86400


def flux_between(low, high, norm=2e-18, index=2.5):
    """Of one flavor, ν + ν̄, over the sky, in 1/(cm² s)."""
    return (
        4
        * np.pi
        * norm
        * 1e5
        * ((low / 1e5) ** (1 - index) - (high / 1e5) ** (1 - index))
        / (index - 1)
    )


# In a year, from 10 TeV to 1 PeV, with 1 m² summed over ν and ν̄ for each flavor: 25.06.
EVENTS = 3 * YEAR * 1e4 * flux_between(1e4, 1e6) / 2


def detector(folder, files=None, **keys):
    for name, content in ({"flat": FLAT} | (files or {})).items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    keys = {"livetime": "1 year", "bins": ["10 TeV", "1 PeV"], "areas": AREAS} | keys
    return DetectorTables.model_validate(keys).load("mine", folder)


def events(dataset, **flux):
    """In each observed bin."""
    edges = np.asarray(dataset.response.edges)
    return flux_between(edges[:-1], edges[1:], **flux) / 2 @ np.sum(dataset.response.matrix, axis=0)
