"""Text on consoles that are not UTF-8."""

import io
import sys

import pytest

from nusi_jax.cli import main
from nusi_jax.cli.report import print_table


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [
        ("ascii", r"phi +/- 1 >= \xe9 \u4e2d"),
        ("cp1252", r"phi ± 1 >= é \u4e2d"),
        ("utf-8", "φ ± 1 ≥ é 中"),
    ],
)
@pytest.mark.usefixtures("small", "figures")
def test_any_console_shows_any_text(monkeypatch, tmp_path, encoding, shown):
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    words = ["flux", tmp_path / "a.toml", "-o", tmp_path / "φ", "--set", "description=φ ± 1 ≥ é 中"]
    monkeypatch.setattr(sys, "argv", ["nusi", *map(str, words)])
    monkeypatch.setattr(sys, "stdout", console)
    with pytest.raises(SystemExit) as stopped:
        main()
    assert stopped.value.code == 0
    assert console.buffer.getvalue().decode(encoding).splitlines()[0] == shown


def test_a_row_of_a_table_is_one_line(capsys):
    print_table(["name", "x"], [["a\nb", 1.0]])
    assert capsys.readouterr().out.split("\n")[1:3] == ["name  x", r"a\nb  1"]
