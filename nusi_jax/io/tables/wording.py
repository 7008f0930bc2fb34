"""What a header or a comment says in words: units, logarithms, and the form of a spectrum."""

import math
import re
from typing import NamedTuple

from ... import units
from ..fields import UNITS

ERG = 1e-7 / 1.602176634e-10
# Each unit's size and dimension. "dex" is the dimension of log10 E.
_ATOMS: dict[str, tuple[float, str, int]] = {
    **{name.lower(): (size, "energy", 1) for name, size in UNITS["energy"].items()},
    **dict.fromkeys(("erg", "ergs"), (ERG, "energy", 1)),
    "k": (units.K, "energy", 1),
    **{name: (getattr(units, name), "length", 1) for name in ("cm", "m", "km")},
    "mm": (0.1, "length", 1),
    **{f"{x}b": (1e-27 / 1e3**k, "length", 2) for k, x in enumerate("munpf")},
    **dict.fromkeys(("barn", "barns"), (1e-24, "length", 2)),
    **{name: (size, "time", 1) for name, size in UNITS["time"].items()},
    **dict.fromkeys(("sec", "second", "seconds"), (1.0, "time", 1)),
    **dict.fromkeys(("hr", "hour", "hours"), (3600.0, "time", 1)),
    "minute": (60.0, "time", 1),
    "month": (UNITS["time"]["year"] / 12, "time", 1),
    **{f"{x}hz": (1e3 ** (k - 2), "time", -1) for k, x in enumerate(["u", "m", "", "k"])},
    "sr": (1.0, "sr", 1),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), (math.pi / 180, "angle", 1)),
    **dict.fromkeys(("rad", "radian", "radians"), (1.0, "angle", 1)),
    **dict.fromkeys(("dex", "decade"), (1.0, "dex", 1)),
    **dict.fromkeys(("%", "percent", "pct"), (0.01, "share", 1)),
    "fraction": (1.0, "share", 1),
}
_SPELLINGS = [
    (
        r"[⁺⁻]?[⁰¹²³⁴-⁹]+",
        lambda x: "^" + x[0].translate(str.maketrans("⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "+-0123456789")),
    ),
    (r"\\(?:times|cdot|[,;: ])|[~×·]", " "),
    (r"\\(?:math\w\w|text\w*|rm|left|right|!)|[\\${}\"']|https?:\S+|(?:pi|π)/K\b", ""),
    (r"\*\*", "^"),
    (r"\^\(([-+]?[\d.]+)\)", r"^\1"),
    (r"log_?(?:10|₁₀)|(?:base[- ]10|decimal) logarithm|\bdex(?=\()", "log10"),
    (r"centimet(?:er|re)s?", "cm"),
    (r"kilomet(?:er|re)s?", "km"),
    (r"\bmet(?:er|re)s?", "m"),
    (r"(?<![a-z])(?:square[ _]|sq\.?[ _]?)([ck]?m)\b|\b([ck]?m) squared", r"\1\2^2"),
    (r"per cent", "percent"),
    (r"(?:nu|ν) ?F_?(?:nu|ν)", "E^2 flux"),
    (r"(?<=[a-z])%", " [%]"),
    (r"(?:([kmgtp])(?:ilo|ega|iga|era|eta)[- ]?)?electron[- ]?volts?", r"\1eV"),
    (r"(dN/dE|flux|Phi|Φ) *[*x] *(E\^?2)", r"\2 \1"),
    (r"(?-i:(?<=E\^2)[ *]*[FJN]\(E\))", " flux"),
    (r"(?<=[a-z]{3})(?=[ck]m\^?2)", "_"),
    (r"(?<=eV)(?=[ck]?m\^?-?2|s\^?-1)|(?<=m\^-2)(?=s)|(?<=m\^2)(?=s)|(?<=\^-1)(?=[a-z])", " "),
    (r"(?-i:(?<=[a-z]{2})(?=[MGTPE]eV|Log|Lg|Per[A-Z]))|(?<=\bE)(?=[MGTPE]eV)", "_"),
]
_NAMES = "|".join(sorted(_ATOMS, key=len, reverse=True))
_TERM = rf"({_NAMES})(?:\^?([-+]?\d))?(?![a-z\d])"
_OVER = r"\s*/\s*\(?|[ _]*(?<![a-z])per[ _]+(?:unit[ _])?"
_RUN = re.compile(
    r"(?:(?<![\d.])(?P<factor>(?:1(?:\.0*)?e|10\^)[-+]?\d{1,3}|(?P<round>10+|0\.0*1)(?= ))[ _*]*"
    r"|(?P<number>\d[ _-]?))?"
    rf"(?P<over>1?(?:{_OVER}))?(?<![a-z])(?P<terms>{_TERM}(?:(?:{_OVER}|[ _.*]+){_TERM})*)",
    re.IGNORECASE,
)
_PIECE = re.compile(rf"/|per(?!cent)|{_TERM}", re.IGNORECASE)
# A word or a symbol that could not be anything but a unit.
_CLEAR = re.compile(r"ev|erg|[ck]m|m\^?-?[23]|deg|°|%|percent|pct|hz|barn|-\d", re.IGNORECASE)
_INTRODUCED = re.compile(
    r"(?:^|[\[(:=_/]|\s-|\b(?:in|as|units?(?: of| is| are)?))\s*[x*]?\s*$", re.IGNORECASE
)
_SYMBOL = re.compile(
    r"(?<![a-z])(?:e|e_?(?:nu|ν|rec|true|dep|obs|min|max|lo|hi|vis|mu)\w*|e_\w+|energy"
    r"|a|a_?eff|area|sigma|σ|m|m_\w+|mass|dec\w*|zen\w*|theta)\s*$",
    re.IGNORECASE,
)
# A small e is a flavor, unless it has a power.
_E = r"(?:(?-i:E)|e(?=\^?\d))(?:_?(?:nu|ν))?"
_BEFORE_A_FACTOR = re.compile(r"(?:^|[\[(_/*]|\bx|\bin|units? ?(?:of|:|=))\s*$", re.IGNORECASE)
_BEFORE_A_ROUND_FACTOR = re.compile(r"(?:^|\[|units? ?(?:of|:|=))\s*$", re.IGNORECASE)
_LONE_FACTOR = re.compile(
    r"(?:[\[(/*]|(?<![a-z])x|units of)\s*(?:1e[-+]?\d+|10\^[-+]?\d+|100+)\s*(?:[\[\])]|$)"
    r"|^(?:1e|10\^)[-+]?\d+[ *]+(?=[a-z])|^E\w*\s*/\s*\(?10+ ?[kmgtpe]?eV",
    re.IGNORECASE,
)
_FORM = re.compile(
    rf"(?:(?<![a-z])(?P<e>{_E})(?:\^?(?P<power>\d(?:\.\d+)?))?[ _.*x]*)?"
    r"(?:(?P<d>(?:(?<![a-z])|(?<=E))d\^?\d?[ _]?(?:N|P|R|Phi|Φ|F)(?:_[a-zν]+)?[ _]?[/_]?[ _]?"
    r"\(?d)[ _(]?(?:(?P<log>log10|log|lg|ln)[ _]?(?:\((?:[^()]|\([^()]*\))*\)|E\w*)|E)"
    r"|(?P<flux>flux|Phi|Φ|φ))",
    re.IGNORECASE,
)
_PER_LOG = re.compile(
    r"(?:/|per )\s*(?:unit )?(log10|log|lg|ln)[ _]?(?:\([^()]*\)|E\w*)", re.IGNORECASE
)
# As in log10(E), lgA, LogAeff and logenergy, but not in "logged" or "catalog".
_LOG = re.compile(
    r"(?<![A-Za-z])(?i:natural log\w*|ln|log10|logarithms?(?= of)|log|lg)"
    r"(?:(?![a-z]{2})|(?=en|em|er|et|ae|ar))"
)


class Unit(NamedTuple):
    """A unit in GeV, cm, s and radians.

    Attributes:
        size: Without the `factor`.
        powers: Of each dimension.
        factor: A power of ten in front, as in 1e-41 cm².
        marked: Whether brackets or words such as "in" and "per" show that it is meant as a unit.
    """

    size: float
    powers: dict[str, int]
    factor: float = 1.0
    marked: bool = True


class Form(NamedTuple):
    """E^power dN/dE. `per_decade` is ln 10 times as much."""

    power: float
    per_decade: bool = False


def plain(text: str) -> str:
    """Without LaTeX, superscripts and spelt-out names."""
    text = text[:1_000]
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text, flags=re.IGNORECASE)  # type: ignore[call-overload]
    return text


def is_unit(text: str) -> bool:
    """Whether the text is a unit, or its logarithm, and nothing else."""
    if len(text) > 60 or not re.search(r"[^-+.,\d\s]", text):
        return False
    text = re.sub(
        r"^(?:log10|log|lg|ln)\s*(?=[\[(])|^(?:events|counts?|ct)\s*(?=/)", "", plain(text)
    )
    found = _RUN.fullmatch(text.strip("[]() "))
    return found is not None and bool(found["over"] or not found["number"])


def units_in(text: str) -> list[Unit]:
    """The units in a text. A quantity, such as 60 TeV, is none."""
    text, found = _PER_LOG.sub(" ", _FORM.sub(_without_differential, plain(text))), []
    for run in _RUN.finditer(text):
        before, after = text[: run.start()], text[run.end() :]
        introduced, over = bool(_INTRODUCED.search(before)), run["over"]
        lead = _BEFORE_A_ROUND_FACTOR if run["round"] else _BEFORE_A_FACTOR
        if (run["number"] and not over) or (run["factor"] and not lead.search(before)):
            continue
        if re.fullmatch("[a-z]|km3", text.strip(), re.IGNORECASE):
            continue  # a name
        if re.match(r"-[A-Za-z]| to ", after) or (run[0] == "s" and re.search(r"\w\($", before)):
            continue  # a range, as in TeV-PeV, or a plural, as in event(s)
        divided = bool(over and "/" in over and not run["number"] and _SYMBOL.search(before))
        enclosed = introduced and before[-1:] != "_" and bool(re.match(r"\s*(?:[\])]|\.?$)", after))
        if not (enclosed or over or _CLEAR.search(run["terms"])):
            continue
        size, powers = _product(run["terms"], inverse=bool(over) and not divided)
        factor = float(re.sub(r"^10\^", "1e", run["factor"] or "1"))
        worded = introduced and before.rstrip()[-1:] not in ("_", "")
        worded |= not after.strip() and before.endswith(" ") and bool(_SYMBOL.search(before))
        marked = enclosed or worded or bool(over) or min(powers.values(), default=0) < 0
        found.append(Unit(size, powers, factor, marked))
    return found


def has_factor(text: str, header: bool) -> bool:
    """Whether a power of ten stands on its own: "in units of 1e3", or "N [10^3]" in a header."""
    found = _LONE_FACTOR.search(plain(text))
    if found is None or is_unit(text):
        return False
    return header or bool(re.match(r"units|x.*[\])]", found[0], re.IGNORECASE))


def _without_differential(found: re.Match[str]) -> str:
    return "flux" if found["d"] or found["e"] else found[0]


def _product(terms: str, inverse: bool) -> tuple[float, dict[str, int]]:
    size, powers = 1.0, dict[str, int]()
    for piece in _PIECE.finditer(terms):
        if piece[1] is None:
            inverse = True
            continue
        own, dimension, times = _ATOMS[piece[1].lower()]
        power = int(piece[2] or 1)
        power = -abs(power) if inverse else power
        size *= (units.meV if piece[1] == "meV" else own) ** power
        powers[dimension] = powers.get(dimension, 0) + power * times
    return size, {dimension: power for dimension, power in powers.items() if power}


def form_in(text: str) -> Form | None:
    """That of a density in energy, such as E² dN/dE or dN/dlog10 E."""
    text = plain(text)
    for found in _FORM.finditer(text):
        if found["d"] or found["e"]:
            power = float(found["power"] or bool(found["e"])) + bool(found["log"])
            return Form(power, (found["log"] or "ln").lower() != "ln")
    if per := _PER_LOG.search(text):
        return Form(1, per[1].lower() != "ln")
    return Form(0) if re.search(r"per (?:unit )?energy(?! bin)", text, re.IGNORECASE) else None


def logarithm_in(text: str) -> tuple[str, str, str] | None:
    """The text's logarithm, "log10" or "ln", with what stands before and after it."""
    text = _PER_LOG.sub(" ", _FORM.sub(_without_differential, plain(text)))
    found = _LOG.search(text.replace("[dex]", "[log]"))
    if found is None:
        return None
    natural = found[0].lower().startswith(("ln", "natural"))
    return "ln" if natural else "log10", text[: found.start()], text[found.end() :]
