"""Users' text in figures."""

import re


def drawable(text: str) -> str:
    """`text` with its mathtext kept where Matplotlib can set it, and else shown as typed."""
    return "\n".join(map(_line, text.split("\n")))


def _line(line: str) -> str:
    from matplotlib.cbook import is_math_text
    from matplotlib.mathtext import MathTextParser

    if is_math_text(line):
        try:
            MathTextParser("path").parse(line)
        except (ValueError, RecursionError):
            pass
        else:
            return line
    return re.sub(r"(?<!\\)\$", r"\\$", line)
