"""Printing any text on a console of any encoding."""

import codecs
import io
import sys
import unicodedata

_PLAIN = {
    "±": "+/-",
    "≥": ">=",
    "≤": "<=",
    "≈": "~",
    "−": "-",
    "–": "-",
    "×": "x",
    "²": "^2",
    "³": "^3",
}


def tolerate_any_text() -> None:
    """Spell out what the console cannot encode, where Python would raise."""
    codecs.register_error("nusi", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="nusi")


def one_line(text: str) -> str:
    """With line breaks and other control characters as escapes."""
    return "".join(_escaped(c) if unicodedata.category(c) == "Cc" else c for c in text)


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


def _spelled(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith(("GREEK SMALL LETTER", "GREEK CAPITAL LETTER")) and name.count(" ") == 3:
        letter = name.split()[-1].replace("LAMDA", "LAMBDA")
        return letter.lower() if character.islower() else letter.title()
    return _PLAIN.get(character) or _escaped(character)


def _escaped(character: str) -> str:
    return character.encode("unicode_escape").decode()
