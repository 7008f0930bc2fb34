"""Refusing a run that cannot fit in memory, before it starts."""

import os

from ...errors import InputError

_ASSUMED = 64e9  # where the system does not say


def require_memory(numbers: float, what: str, cure: str) -> None:
    """Raise unless this many float64 `numbers` fit. `what` is the plural that needs them."""
    try:
        have = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, ValueError, OSError):
        have = _ASSUMED
    if 8 * numbers > have:
        raise InputError(
            f"{what} need about {8 * numbers / 1e9:,.0f} GB of memory, and this machine has "
            f"{have / 1e9:,.0f} GB. {cure}"
        )
