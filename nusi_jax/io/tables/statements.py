"""What a file says of a column, held against what the analysis declares.

The nearest statement decides: the column's header and metadata, then comments that name it, then
comments on its kind of quantity. Any other comment that disagrees gives a warning.
"""

import math
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from .table import Table, bare
from .wording import Unit, has_factor, is_unit, logarithm_in, plain, units_in

ENERGY = r"energ|(?<![a-z])(?:lg|log(?:10)?)?E(?:_|nu|ν|rec|true|dep|min|max|(?![a-z]))|edges|bins"
AREA = r"area|a_?eff|acceptance|exposure|values"
EVENTS = r"count|event|background|bkg|rate|values|entries|probabilit|bin.width"
SPECTRUM = r"spectr|flux|fluence|dN|Phi|Φ|values"
EFFICIENCY = r"efficienc|acceptance|values"
ANGLE = r"angle|zenith|declination"

_CLAUSE = re.compile(
    r"[;,|](?![^\[\]()]*[\])])(?!\s*in\b)|\. |\s+and\s+|\s+with\s+"
    r"|(?<=[\])])\s+(?!(?:in|is|are|of|per|low|high|bins)\b|[\[(/=:<>])",
    re.IGNORECASE,
)
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth")
_REWORDED = [
    (r"(?:original|convert|rescal).*\b(?:in)?to\b(?!\s*\d+ )", "in"),
    (r"\bnot (?:in|per|divided|log)[^,;.)]*|\(E\w*/[^()]*\)\^", ""),
    (r"\b[kmgtpe]?ev(?: ?[-–] ?| to )[kmgtpe]?ev\b", ""),
    (r"high.energy", "HE"),
    (r"(?:both|all) columns", "all values"),
    (r"\bTUNIT(\d+)", r"column \1"),
    *((f"{word} column", f"column {k}") for k, word in enumerate(_ORDINALS, 1)),
]
# A setting with its value, as in "Trigger rate [Hz]: 2700".
_SETTING = re.compile(r"(?!.*unit).*(?:[\])]|\bin \S+)\s*[:=<>]\s*[-+]?\d[-+.e\d]*\s*$", re.I)
# A clause with one of these before its first bracket or preposition is on something else.
_ASIDE = re.compile(
    r"(?:(?!\b(?:in|of|at|for|from|above|below|after)\b)[^\[(:])*?"
    r"(?:(?:threshold(?: energy)?|resolution|uncertaint|\berror|geometric(?:al)? area)\w*"
    r"\s*(?:\b(?:in|is|of|on)\b|[\[(:=])|\bto (?:get|obtain)|paper (?:gives|has|uses)|exposure =)",
    re.IGNORECASE,
)
_POSITION = re.compile(r"\bcol(?:umn)?s?\.?[ _#]*(\d+)|^\s*\(?(\d+)[:.)]\s", re.IGNORECASE)
_HOLDS = re.compile(r"(?:[:=\[]|\b(?:is|are|as|in|holds?))\s*(?:the )?$", re.IGNORECASE)
# These speak of how the rows are spaced or drawn, and not of what they hold.
_SPACING = re.compile(
    r"spac|uniform|interpol|equal|evenly|step|wid[et]|function of"
    r"|versus|\bvs\b|against|bins in|log\w*.(?:scale|axis)|likelihood|resolution|error|\d\s+in log"
    r"|log\S* (?:bin|grid)|(?:binning is|gaussian in|decade in) log|log.?normal|log.?file",
    re.IGNORECASE,
)
_ONE_EACH = r"[kmgtpe]?ev|[ck]?m\^?2"
_A_TOTAL = re.compile(
    rf"(?!.*(?:in |[\[(])(?:{_ONE_EACH})).*\d\s+(?:\w+ )?(?:events|counts)", re.IGNORECASE
)
_BOTH = r"(?:nu|ν|neutrinos?)_?(?:e|mu|tau)?\s*(?:and|&|\+|/)\s*"
_BOTH += r"(?:anti-?\w+|nu\w*bar|bar ?nu\w*|ν̄)"
_CONVENTIONS = {
    name: rf"(?:{word}) (?:of|over|between) {_BOTH}"
    rf"|{_BOTH}\)?[ ,]*(?:are )?(?:{word})(?! over| in| of)"
    for name, word in (("summed", "sum|summed"), ("averaged", "averaged?|mean"))
}
_CONVENTIONS["averaged"] += rf"|\({_BOTH}\) ?/ ?2"
_UNIT_COLUMN = re.compile(r"(?:.*[_ ])?units?", re.IGNORECASE)
_LARGEST_LOGARITHM = 200

# From a text, and whether it is the column's own: does it agree? None if it does not say.
Judge = Callable[[str, bool], bool | None]


class Said(NamedTuple):
    """What a file says of one column, from the nearest to the farthest."""

    table: Table
    column: int
    subject: str
    own: list[str]
    named: list[str]
    general: list[str]
    other: list[str]

    def hold(self, judge: Judge, declared: str, advice: str = "") -> bool:
        """Refuse a contradiction. True if the file bears the declaration out."""
        confirmed = False
        for level, texts in enumerate((self.own, self.named, self.general, self.other)):
            verdicts = {text: judge(text, level == 0) for text in texts}
            against = [text for text, verdict in verdicts.items() if verdict is False]
            agrees = True in verdicts.values()
            if against and not confirmed and (level < 2 or (level == 2 and not agrees)):
                raise self.contradiction(against[0], declared, advice)
            if against and (level < 3 or not (confirmed or agrees)):
                self.table.warn(
                    f"it says {against[0].strip()!r}, and {declared}. Check that this is meant."
                )
            confirmed |= agrees
        return confirmed

    def contradiction(self, text: str, declared: str, advice: str = "") -> InputError:
        name = self.table.names[self.column]
        says = f"the header says {name!r}"
        if text != name:
            says = f"of column {name or self.column + 1!r} the file says {text.strip()!r}"
        return InputError(
            f"{self.table.path}: {says}, but {declared}. {advice or 'Correct one of them.'} "
            "If it is the file that errs, set check_units = false."
        )

    def hold_unit(self, unit: Unit, declared: str, scale: float = 1.0) -> None:
        """A `scale` may make up for a power of ten, or for a dimension too many."""

        def judge(text: str, own: bool) -> bool | None:
            if has_factor(text, own) and unit.factor == scale == 1:
                return False
            found = units_in(text)
            alike = [x for x in found if x.powers == unit.powers and (own or x.marked)]
            if any(_same(x, unit, scale) for x in alike):
                return True
            unlike = [
                x for x in found if x.marked and x.powers != unit.powers and (own or x.factor == 1)
            ]
            if not own:  # only an area with more to it, such as m² sr, is surely of this column
                unlike = [
                    x for x in unlike if x.powers.get("length") == unit.powers.get("length", 0) == 2
                ]
            elif logarithm_in(text) or "energy" not in unit.powers:
                # The argument in A(E/GeV) is not the unit of A.
                unlike = [
                    x
                    for x in unlike
                    if x.powers != {"dex": 1} and not (x.powers == {"energy": 1} and "/" in text)
                ]
            if scale != 1 and (
                any(close(x.size, unit.size) for x in alike) or (unlike and not alike)
            ):
                self.table.warn(
                    f"it says {text.strip()!r}, and {declared}. "
                    "`scale` must make up for the difference."
                )
                return True
            return False if alike or unlike else None

        self.hold(judge, declared)

    def refuse_name(self, wrong: str, right: str, declared: str) -> None:
        """Refuse a column whose name has a `wrong` word and no `right` one."""
        name = self.table.names[self.column]
        if self.own and re.search(wrong, name, re.I) and not re.search(right, name, re.I):
            raise self.contradiction(name, declared)

    def hold_logarithm(self, is_log: bool, declared: str, advice: str) -> None:
        about = re.compile(f"{self.subject}|{_word(self.table.names[self.column])}", re.IGNORECASE)
        too_large = np.any(self.table.cells[:, self.column] > _LARGEST_LOGARITHM)

        def judge(text: str, own: bool) -> bool | None:
            if (found := logarithm_in(text)) is None:
                return None
            base, before, after = found
            if _SPACING.search(text) and (before or not own):
                if own and "scale" in after and not (is_log or too_large):
                    self.table.warn(f"it says {text!r}, and {declared}. Check that this is meant.")
                return None
            argument = re.split(r"[/)\]]|\s(?:in|for|per)\s", after)[0]
            if own and text == self.table.names[self.column]:
                holds = not re.search(r"\w\($", before)  # as in P(log E)
            else:
                holds = bool(about.search(argument)) or (own and not before.strip())
                near = own or text in self.named or about.search(before)
                holds |= bool(near and _HOLDS.search(before) and "bins" not in after)
            return (is_log and base == "log10") if holds else None

        said = self._replace(other=[])
        if too_large and not is_log:
            said = said._replace(named=[], general=[])
        confirmed = said.hold(judge, declared, advice)
        if is_log and not confirmed and not any(map(logarithm_in, [*self.own, *self.table.notes])):
            for text in [x for x in self.own if any(u.marked for u in units_in(x))][:1]:
                raise self.contradiction(text, declared, "The file speaks of no logarithm.")


def hold_convention(said: Said, convention: str | None) -> None:
    """Of ν and ν̄: a sum is not a mean."""
    meant = "averaged" if convention == "one species" else convention

    def judge(text: str, own: bool) -> bool | None:
        found = [
            name for name, words in _CONVENTIONS.items() if re.search(words, plain(text), re.I)
        ]
        doubled = re.search(r"twice|doubled|(?:times|multiplied by) (?:2|two)\b", text, re.I)
        return found == [meant] if len(found) == 1 and not doubled else None

    if said.own or said.named or said.general or said.other:
        whole = said._replace(named=[], general=list(said.table.notes), other=[])
        if meant in _CONVENTIONS:
            whole.hold(judge, f'convention is "{convention}"')


def close(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-3)


def _same(said: Unit, unit: Unit, scale: float) -> bool:
    return any(close(said.size * said.factor, unit.size * unit.factor * x) for x in (1, scale))


def _word(name: str) -> str:
    """A pattern for a column's name in a sentence. The case of a short one counts: A is not a."""
    name = bare(name)
    word = f"(?-i:{re.escape(name)})" if len(name) < 3 else re.escape(name)
    return rf"(?<![a-z\d]){word}(?![a-z\d^]|_(?!unit|scale))" if name else "(?!)"


@lru_cache(maxsize=8)
def _clauses(notes: tuple[str, ...]) -> list[tuple[str, bool]]:
    """The parts of the notes that have something to say, each with whether it is about units."""
    found = []
    for note in dict.fromkeys(notes):
        note = plain(note)
        for pattern, wording in _REWORDED:
            note = re.sub(pattern, wording, note, flags=re.IGNORECASE)
        label, *rest = re.split(r"(?<=units)[:= ]\s*", note, maxsplit=1, flags=re.IGNORECASE)
        if (
            rest
            and len(words := rest[0].split()) > 1
            and all(re.fullmatch(_ONE_EACH, x, re.I) for x in words)
        ):
            note = f"{label}: {', '.join(words)}"
        for clause in _CLAUSE.split(note):
            says_a_number = _A_TOTAL.match(clause) or _SETTING.match(clause)
            if re.search(r"[^-+.,\deE\s]", clause) and not says_a_number:
                alone = is_unit(re.sub(r"^\s*(?:all )?in ", "", clause).strip())
                found.append(
                    (clause, alone or bool(re.search(r"units?\s*[:=]", note, re.IGNORECASE)))
                )
    return found


def _units_by_row(table: Table, index: int, subject: str) -> Iterator[str]:
    """The cells of a column of units, if it follows this column or is named for it."""
    about = f"{subject}|{_word(table.names[index])}|^units?$"
    for k, words in table.words.items():
        name = table.names[k]
        if _UNIT_COLUMN.fullmatch(name) and (k == index + 1 or re.search(about, name, re.I)):
            yield from (f"{name}: {word}" for word in sorted(set(words) - {None})[:100])


def said_of(table: Table, column: str | int, subject: str, check: bool = True) -> Said:
    """`subject` is a pattern for the words that a comment would use for this kind of column."""
    index = table.index(column)
    if not check:
        return Said(table, index, subject, [], [], [], [])
    name = table.names[index]
    stated = list(filter(None, table.stated.get(index, ())))
    prose = [text for text in stated if text.count(" ") > 2 and not is_unit(text)]
    own = [text for text in (name, *stated) if text and text not in prose]
    said = Said(table, index, subject, own, [*prose, *_units_by_row(table, index, subject)], [], [])
    clauses = _clauses(tuple(table.notes))
    first = 0 if any(_positions(clause) == [0] for clause, _ in clauses) else 1
    others = {bare(x) for x in table.names} - {bare(name)} if clauses else set()
    for clause, on_units in clauses:
        positions = _positions(clause)
        if positions == [index + first] and (
            label := re.fullmatch(r"(?i)\s*column \d+: (\w+)", clause)
        ):
            said.own.append(label[1])
        elif not positions and _ASIDE.match(clause) and not _ASIDE.match(name):
            said.other.append(clause)
        elif index + first in positions or (not positions and re.search(_word(name), clause, re.I)):
            said.named.append(clause)
        elif positions and not re.search(r"\d\s*(?:-|to)\s*\d", clause):
            continue
        elif re.split(r":| in | ?[\[(]", clause.strip())[0] in others - {""}:
            said.other.append(clause)
        elif re.search(subject, clause, re.IGNORECASE) or (
            on_units and others.isdisjoint(clause.split(":")[0].split())
        ):
            said.general.append(clause)
        else:
            said.other.append(clause)
    return said


def _positions(clause: str) -> list[int]:
    return [int(a or b) for a, b in _POSITION.findall(clause)]
