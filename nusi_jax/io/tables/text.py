"""From a cell's text to a number."""

import logging
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

# What is left out or filled in is said here; Python prints it unless logging is set up.
log = logging.getLogger("nusi_jax.tables")


def _grammar(point: str, groups: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+|\d+" if groups else r"\d+"
    bare = r"|\." if point == "." else ""  # "1." is a number, but "1," is a cell and its comma
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{point}]?\d)(?P<whole>{whole})?(?:[{point}](?P<part>\d+){bare})?"
        # Fortran writes D or Q for E, and leaves the letter out before three digits.
        r"(?:(?:[edq]|\s?[x×*·]\s?10\^|(?<=\d{4})(?=[-+]\d{3}$))(?P<power>[-+]?\d+))?",
        re.IGNORECASE | re.ASCII,
    )


_GRAMMARS = {
    (".", False): _grammar(".", " '’"),
    (",", False): _grammar(",", " '’"),
    (".", True): _grammar(".", ", '’"),
    (",", True): _grammar(",", ". '’"),
}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Notation(NamedTuple):
    """How a table writes numbers. With no `decimal` mark known, only whole numbers are read."""

    decimal: str | None
    grouped: bool = False

    def read(self, cell: str) -> float | None:
        if self.decimal is None and ("." in cell or "," in cell):
            return None
        match = _GRAMMARS[self.decimal or ".", self.grouped].fullmatch(cell)
        if match is None:
            return None
        whole = re.sub(r"\D", "", match["whole"] or "0")
        return float(f"{match['sign']}{whole}.{match['part'] or 0}e{match['power'] or 0}")


def is_number(cell: str) -> bool:
    """Whether the cell is a number in any notation."""
    return any(_GRAMMARS[mark, True].fullmatch(cell) for mark in ".,")


def notation_of(path: Path, cells: Iterable[str], delimiter: str | None) -> Notation:
    """The notation that the cells prove. 1,234 proves nothing: it may be a thousand or one."""
    numbers = [cell for cell in cells if is_number(cell)]
    clear = [cell for cell in numbers if not _EITHER_WAY.fullmatch(cell)]
    proofs = {
        mark: [c for c in clear if Notation(other, True).read(c) is None]
        for mark, other in (".,", ",.")
    }
    if not proofs["."] and not proofs[","]:
        doubtful = next((cell for cell in numbers if "." in cell), None)
        # Points group thousands only in countries whose spreadsheets save semicolons or tabs.
        if doubtful and delimiter == "\t":
            log.warning(f'{path}: {doubtful} is read with a decimal point. Confirm: decimal = ".".')
        return Notation(None if doubtful and delimiter == ";" else ".")
    mark = max(proofs, key=lambda mark: len(proofs[mark]))
    return Notation(mark, any(Notation(mark).read(cell) is None for cell in proofs[mark]))


def why_not_a_number(cell: str) -> str:
    shown = repr(cell if len(cell) <= 40 else cell[:40] + "…")
    if not cell:
        return "the cell is empty. Write a number there, 0 if that is meant."
    if is_number(cell):
        return (
            f"{shown} is ambiguous, or is not written like the table's other numbers. "
            'Use one decimal mark throughout, and declare it: decimal = "." or ",".'
        )
    return f"{shown} is not a number. Correct it, or start the line with # if it is a remark."
