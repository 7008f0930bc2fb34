"""A process's own limits count, and not only the machine's."""

import resource

import pytest

from nusi_jax import InputError
from nusi_jax.infer.runtime.memory import require_disk, require_memory


def test_limits_of_the_process_are_kept_to(monkeypatch, tmp_path):
    require_memory(2e6, "draws", "Lower them.")
    require_disk(2e6, tmp_path / "a.nc", "points", "Lower them.")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**6, 10**6))
    with pytest.raises(InputError, match=r"draws need about 0.016 GB .* has 0.001 GB. Lower them"):
        require_memory(2e6, "draws", "Lower them.")
    with pytest.raises(InputError, match=r"points need 0.002 GB .* room for 0.001 GB. Lower them"):
        require_disk(2e6, tmp_path / "a.nc", "points", "Lower them.")
