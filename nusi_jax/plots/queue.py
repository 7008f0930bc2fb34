"""Figures that wait until the numbers are safe. Importing this does not load Matplotlib."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawing = Callable[[], "Figure"]


def draw_all(drawings: dict[str, Drawing], folder: Path) -> list[str]:
    """Save each figure under its name. Returns a warning for each one that failed."""
    warnings = []
    for stem, draw in drawings.items():
        try:
            from .style import save

            save(draw(), folder / stem)
        except Exception as error:
            cause = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
            warnings.append(f"The figure {stem} failed ({cause}). The numbers are not affected.")
    return warnings
