import sys

import pytest

from nusi_jax.cli import main

SMALL = """
[neutrinos]
mass_sum = "0.1 eV"
cold = [3]
[source]
kind = "power_law"
norm = { uniform = [0.1e-18, 6e-18] }
index = 2.8
[datasets.d]
livetime = "1000 days"
counts = { file = "counts.csv", edges = ["lo", "hi"], energy_unit = "TeV", column = "n" }
backgrounds.muons = { column = "bg", uncertainty = 0.3 }
[datasets.d.areas]
file = "areas.csv"
energy = "E"
energy_unit = "TeV"
unit = "m^2"
convention = "summed"
e = "A"
[flux]
bins = 4
"""


@pytest.fixture
def nusi(monkeypatch, capsys, tmp_path):
    """Runs a command in this process, and gives its exit code and its errors.

    Words after the first argument are not split. `printed` keeps the last standard output.
    """
    monkeypatch.chdir(tmp_path)

    def run(line, *words):
        monkeypatch.setattr(sys, "argv", ["nusi", *line.split(), *words])
        with pytest.raises(SystemExit) as stopped:
            main()
        run.printed, errors = capsys.readouterr()
        return stopped.value.code, errors

    return run


@pytest.fixture
def small(tmp_path):
    """Writes a.toml, an analysis that compiles quickly, with pairs of (old, new) text replaced."""
    (tmp_path / "counts.csv").write_text("lo,hi,n,bg\n100,200,5,1\n200,400,3,0.5\n400,800,1,0.1\n")
    (tmp_path / "areas.csv").write_text("E,A\n10,1\n100,5\n1000,20\n10000,50\n")

    def write(*changes, more=""):
        text = SMALL
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "a.toml").write_text(text + more, encoding="utf-8")

    write()
    return write


@pytest.fixture
def figures(monkeypatch):
    """Keeps each figure by its name instead of saving it, which is most of a small run's time."""
    kept = {}
    monkeypatch.setattr("nusi_jax.plots.style.save", lambda x, path: kept.update({path.name: x}))
    return kept
