"""Finding the delimiter, the header and the first row of a text table."""

import csv
import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ..table import MAX_COLUMNS, is_missing
from ..text import is_number
from ..wording import is_unit

# A spreadsheet's #N/A or #DIV/0! is a cell: taken for a comment, its row would vanish.
_HASH = r"#(?!(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!|#{2,}(?=[,;\t]\s*[-+.\d])))"
_COMMENT = rf'[\s"]*(?:{_HASH}|%|!|//|```)'
_BLANK = r'(?!""$)[\s,;|"]*$'  # "" alone is the empty cell of a single column
_RULE = r"[\s|:+]*[-=]{3}[-=\s|:+]*+$"
_REMARK = re.compile(f"{_COMMENT}|{_BLANK}|{_RULE}")
_ROW_LIKE = re.compile(r"[-+<>~]?(?:[.,]?\d\S*|inf|infinity)$|#", re.IGNORECASE)
_TRAILING_REMARK = re.compile(rf"\s{_HASH}(?=[^\"]*$)")
_COMMENT_START = re.compile(r'^(?:\s*|"(?=[^"]*"?$))[#%!/]+ ?(?:columns?:)?', re.IGNORECASE)
_QUOTED_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_BRACKETED_WORD = re.compile(r"\S+(?:\s+[\[(][^\[\]()]*[\])])?")
_NO_UNIT = re.compile(
    r"[\[(].*[\])]|-*|1|#|(?:counts?|ct|events)(?:/bin| per bin)?|none|fraction|a\.u\."
    r"|number|dimensionless|unitless",
    re.IGNORECASE,
)
_UNNAMED = re.compile(r"Unnamed: \d+_level_\d+")
_UNITS_LABEL = re.compile(r"^\s*units?\s*[:=]\s*", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"\s*[-+]?\d+(,\d+([eEdD][-+]?\d+)?)?\s*")


def is_remark(line: str) -> bool:
    """Whether the line is a comment, a blank row or a rule."""
    return not line[:1].isdigit() and _REMARK.match(line) is not None


def split(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line. No delimiter stands for any run of spaces and tabs."""
    if "#" in line:
        line = _TRAILING_REMARK.split(line, maxsplit=1)[0]
    if delimiter is None:
        return [quoted.replace('""', '"') or word for quoted, word in _QUOTED_WORD.findall(line)]
    if delimiter == "|":
        line = line.strip().removeprefix("|")
    cells = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


class Layout(NamedTuple):
    """`start` is the index of the first row among the lines that were looked at."""

    delimiter: str | None
    width: int
    start: int


def find_layout(lines: Sequence[str], delimiters: Sequence[str | None]) -> Layout | None:
    """The layout of these first lines, none of them a remark. None if they hold no numbers."""
    delimiter = max(delimiters, key=lambda delimiter: _score(lines, delimiter))
    rows = [split(line, delimiter) for line in lines]
    flags = [[is_number(cell) for cell in row[: MAX_COLUMNS + 1]] for row in rows]
    numeric = [i for i, row in enumerate(flags) if any(row)]
    if not numeric:
        return None
    # Weighted by their numbers, so that a long preamble does not outvote a short table.
    votes: Counter[int] = Counter()
    for row in flags:
        votes[len(row)] += 1 + 10 * sum(row)
    width = max((len(rows[i]) for i in numeric), key=lambda n: votes[min(n, MAX_COLUMNS + 1)])
    body = [i for i in numeric if len(rows[i]) == width]
    fullest = max((flags[i] for i in body), key=sum)
    start = next(i for i in body if 2 * sum(flags[i]) > sum(fullest))
    # A damaged first row must be reported, not taken for a title or a header.
    while start and _may_be_row(rows[start - 1], fullest):
        start -= 1
    if width == 1 and start > 1 and any(map(is_number, lines[start - 1].split())):
        start -= 1
    if 0 < start < len(rows) - 1 and width > 1 and set(rows[start]) - {""} == {"-"}:
        start += 1  # a row of units, all of them none
    elif 0 < start < len(rows) - 1 and _are_units(rows[start]):
        # A row of units, some of them 1, has a unit where the next row has a number.
        start += any(
            is_unit(x) and below for x, below in zip(rows[start], flags[start + 1], strict=False)
        )
    for i in numeric:
        if i < start and all(is_number(cell) or not cell for cell in rows[i]) and sum(flags[i]) > 1:
            return Layout(delimiter, width, i)
    if rows[start] == ["", *map(str, range(width - 1))] and start + 1 < len(rows):
        start += 1  # the header that pandas gives to columns without names
    return Layout(delimiter, width, start)


def _score(lines: Sequence[str], delimiter: str | None) -> float:
    """High if the delimiter cuts the lines into many numbers."""
    lines = [line for line in lines[-40:] if any(map(is_number, re.split(r'[\s,;|"]+', line)))]
    rows = [split(line, delimiter) for line in lines]
    if delimiter in ("\t", ";", "|"):
        # These are in no number, so where they part most rows they are the delimiter.
        parted = [row for row in rows if len(row) > 1 and any(map(is_number, row))]
        if 2 * len(parted) <= len(rows) or (delimiter == "\t" and _only_aligned(parted)):
            return -math.inf
        return 1e9 + len(parted)
    cells = [cell for row in rows for cell in row]
    # "1,5 2,5" holds two numbers, not 1 and 5 around some text.
    return sum(map(is_number, cells)) - 2 * sum(map(_holds_several, cells))


def _only_aligned(rows: list[list[str]]) -> bool:
    """Whether tabs merely line up cells that something else parts, or come in runs."""
    cells = [cell for row in rows for cell in row]
    if any(_holds_several(c) and not is_number(c) for c in cells):
        return True
    if any(cell.endswith((",", ";")) and is_number(cell[:-1]) for cell in cells):
        return True
    return len(set(map(len, rows))) > 1 and len({sum(map(bool, row)) for row in rows}) == 1


def _holds_several(cell: str) -> bool:
    return " " in cell.replace("\t", " ") and all(map(is_number, cell.split()))


def _may_be_row(cells: list[str], numeric: list[bool]) -> bool:
    """Whether the cells could be a row of a table whose `numeric` columns hold numbers."""
    found, filled = sum(map(is_number, cells)), [cell for cell in cells if cell]
    if 2 * found > len(filled):
        return True
    if len(cells) == len(numeric):
        if 2 * found >= sum(numeric):
            return True
        filled = list(itertools.compress(cells, numeric))
    return all(is_missing(cell) or _ROW_LIKE.match(cell) for cell in filled)


def may_be_one_column(lines: Sequence[str]) -> bool:
    """Whether rows such as 12,5 could each be one number with a decimal comma."""
    return all(map(_DECIMAL_COMMA.fullmatch, lines))


def is_header(line: str, layout: Layout) -> bool:
    """Whether a line among the rows holds names alone, and so starts another table."""
    cells = list(filter(None, split(line, layout.delimiter)))
    return len(cells) > 1 and not any(is_missing(x) or _ROW_LIKE.match(x) for x in cells)


def uncommented(line: str) -> str:
    return _COMMENT_START.sub("", line)


def _are_units(cells: Sequence[str]) -> bool:
    cells = [cell for cell in cells if not _UNNAMED.fullmatch(cell)]
    known = [cell for cell in cells if not _NO_UNIT.fullmatch(cell)]
    return all(map(is_unit, known)) and any(cell and not is_number(cell) for cell in cells)


def _units_in(line: str, layout: Layout) -> list[str] | None:
    """The cells of a row of units, which may be a comment."""
    line = _UNITS_LABEL.sub("", uncommented(line))
    options = [split(line, mark) for mark in (layout.delimiter, ",", "|", None)]
    options += [re.findall(r"\[[^\[\]]*\]|\([^()]*\)|\S+", line), re.split(r"\s{2,}", line.strip())]
    for cells in options:
        if len(_trimmed(cells)) <= layout.width <= len(cells) and _are_units(cells):
            return [_UNNAMED.sub("", cell) for cell in cells[: layout.width]]
    return None


def find_header(
    above: Sequence[str], layout: Layout, first_row: Sequence[str]
) -> tuple[list[str], list[str]]:
    """The columns' names, with their units if a row has those, and the other lines above."""
    lines = [line for line in above if line.strip(' \t,;|"#-=:+`')]
    if layout.delimiter is None and sum(line[0] == "|" for line in lines) > 1:
        lines = _without_bars(lines)
    for at in range(len(lines) - 1, max(len(lines) - 4, -1), -1):
        is_title = at < len(lines) - 1 and re.search("events|counts", lines[at], re.IGNORECASE)
        if not is_title and (units := _units_in(lines[at], layout)):
            names, header = _names(lines[:at] or lines[at + 1 :], layout, first_row)
            if not is_remark(lines[-1]) and at < len(lines) - 1 and is_remark(lines[at]):
                names, header = _names(lines, layout, first_row)
            if header is None or (
                layout.width == 1 and not (is_unit(units[0]) or units[0][0] in "[(")
            ):
                break
            units = [unit[1:-1] if unit[:1] in ("[", "(") else unit for unit in units]
            names = [f"{n} [{u}]" if n and u else n for n, u in zip(names, units, strict=True)]
            return names, [line for line in lines if line not in (header, lines[at])]
    names, header = _names(lines, layout, first_row)
    remark = _TRAILING_REMARK.split(header or "", maxsplit=1)[1:]
    return names, [line for line in lines if line != header] + remark


def _without_bars(lines: list[str]) -> list[str]:
    """IPAC's header has a line each of names, types, units and nulls, between bars."""
    barred = [split(line, "|")[:-1] for line in lines if line[0] == "|"]
    kept = [" ".join(f'"{cell}"' for cell in cells) for cells in barred[:3:2]]
    return [line for line in lines if line[0] != "|"] + kept


def by_column(note: str, width: int) -> list[str]:
    """A note that is a header with units, if not the nearest one, as a note for each column."""
    for cells in (split(note, ","), _BRACKETED_WORD.findall(note[:10_000])):
        with_units = sum(cell[-1:] in ("]", ")") for cell in cells) > max(width // 2, 1)
        # Over two columns, "E dN/dE" is two names and no formula.
        if len(cells) == width and (with_units or re.match(r"\s*E\s+(?:dN|flux)", note)):
            return [f"column {k}: {cell}" for k, cell in enumerate(cells, 1)]
    return [note]


def _names(
    lines: Sequence[str], layout: Layout, first_row: Sequence[str]
) -> tuple[list[str], str | None]:
    """The names in the nearest line that fits, comment or not, and that line."""
    width, needed = layout.width, len(_trimmed(first_row))
    plain = [line for line in lines if not is_remark(line)]
    # A row that is commented out is no header.
    comments = [x for x in lines if is_remark(x)]
    comments = [
        x for x in comments if not all(map(is_number, split(uncommented(x), layout.delimiter)))
    ]
    for whole in plain[-1:] + comments[-1:]:
        line = whole if whole in plain else uncommented(whole)
        options = [split(line, layout.delimiter)]
        if layout.delimiter is None or line not in plain:
            options += [split(line, mark) for mark in ",;\t|"]
            options += [re.split(r"\s+/\s+", line.strip()), re.split(r"\s{2,}", line.strip())]
            options += [_BRACKETED_WORD.findall(line[:10_000]), split(line, None)]
        for cells in options:
            named = _trimmed(cells)
            if len(named) <= width and (len(cells) >= width or len(named) >= needed):
                return [name.strip('"') for name in named] + [""] * (width - len(named)), whole
        # R and pandas leave the first column without a name, and spaces cannot show that.
        cells = options[0]
        unnamed = line[:1] in (" ", '"') if layout.delimiter is None else line[:1] == '"'
        if line in plain and len(cells) == width - 1 and unnamed:
            return ["", *cells], whole
    return [""] * width, None


def _trimmed(cells: Sequence[str]) -> Sequence[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]
