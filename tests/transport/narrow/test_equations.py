"""The code cites the equations of docs/physics.md, which has each of them once."""

import re

from cases import ROOT

PAGE = (ROOT / "docs" / "physics.md").read_text(encoding="utf-8")
NUMBERS = [int(number) for number in re.findall(r"^\((\d+)\) ", PAGE, flags=re.MULTILINE)]


def cited(text):
    citations = re.findall(r"Eqs?\.\s+\((\d+)\)(?:\s+(?:to|and)\s+\((\d+)\))?", text)
    return {int(number) for citation in citations for number in citation if number}


def test_the_equations_are_numbered_in_order():
    assert list(range(1, len(NUMBERS) + 1)) == NUMBERS


def test_the_solver_cites_every_equation_and_no_other():
    files = (ROOT / "nusi_jax" / "transport").rglob("*.py")
    assert cited("".join(file.read_text(encoding="utf-8") for file in files)) == set(NUMBERS)


def test_the_page_and_the_plain_form_cite_only_equations_that_exist():
    for text in (PAGE, (ROOT / "tests" / "plain_cascade.py").read_text(encoding="utf-8")):
        assert set() < cited(text) <= set(NUMBERS)
