"""Tables read the same however they were saved, and every fault is one located message."""

import json
import random

import numpy as np
import pytest

from nusi_jax.errors import InputError
from nusi_jax.io.tables import read_table

ROWS = [[1250.5, 2e-3, 3], [2500, -0.125, 0], [5000.25, 1.5e-105, 12]]
PLAIN = "energy,area,n\n1250.5,2e-3,3\n2500,-0.125,0\n5000.25,1.5e-105,12\n"
SPACED = PLAIN.replace(",", " ")
BODY = PLAIN.split("\n", 1)[1]
RECORDS = [dict(zip(["energy", "area", "n"], row, strict=True)) for row in ROWS]

SAVED = {
    "plain": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": SPACED.replace(" ", "   "),
    "runs of tabs": SPACED.replace("2500 ", "2500\t\t").replace(" ", "\t"),
    "tabs and spaces": SPACED.replace(" ", "\t").replace("\t-", " -"),
    "comma and space": PLAIN.replace(",", ", "),
    "comma and tab": PLAIN.replace(",", ",\t"),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "decimal commas, tabs": PLAIN.replace(",", "\t").replace(".", ","),
    "decimal commas, spaces": SPACED.replace(".", ","),
    "decimal commas, quoted": "\n".join(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(","))
        for line in PLAIN.split()
    ),
    "thousands": PLAIN.replace(",", ";").replace("1250", "1,250").replace("2500", "2,500"),
    "thousands by spaces": PLAIN.replace("1250", "1\u202f250"),
    "markdown": "|energy|area|n|\n|---|---|---|\n"
    + "".join(f"| {line.replace(',', ' | ')} |\n" for line in BODY.split()),
    "title": "HESE 7.5 years, release 2\n\n" + PLAIN,
    "title over spaces": "Run 7 of 2021\n" + SPACED,
    "title from a spreadsheet": 'sep=,\nAreas,,\n"# a, b",,\n,,\n' + PLAIN + ",,\n",
    "comments": "# a\n% b\n" + PLAIN.replace(",3\n", ",3  # c\n\n! d\n"),
    "header in a comment": "# made in 2020\n# " + SPACED.replace("n\n", "n\n# 1 2 3\n"),
    "header with units": "# Energy [GeV] / AREA [m^2] / n\n" + BODY.replace(",", " "),
    "units after spaces": "energy (GeV) area [m2] n\n" + BODY.replace(",", " "),
    "row of units": "energy,area,n\nGeV,m^2,-\n" + BODY,
    "capitals": PLAIN.upper(),
    "trailing delimiter": PLAIN.replace("\n", ",\n"),
    "unnamed first column": ",energy,area,n\n" + "".join(f"7,{x}\n" for x in BODY.split()),
    "unnamed, spaces": "  energy area n\n"
    + "".join(f"7 {x.replace(',', ' ')}\n" for x in BODY.split()),
    "fortran": PLAIN.replace("2e-3", "0.2D-02").replace("1.5e-105", "0.1500-104"),
    "typographic minus": PLAIN.replace("-", "\u2212"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "code page": ("# für m²\n" + PLAIN).encode("cp1252"),
    **{code: PLAIN.encode(code) for code in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "json records": json.dumps(RECORDS),
    "json columns": json.dumps({"v": 1} | {k: [r[k] for r in RECORDS] for k in RECORDS[0]}),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "t.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_numbers(saved, form):
    table = read_table(saved(SAVED[form]))
    assert np.transpose([table.column(name) for name in ("energy", "area", "n")]).tolist() == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n\n3,\n", "line 4, column 'b': the cell is empty"),
        ("a,b\n1,2\n3\n4,5\n", "line 3: the row has 1 cell"),
        ("a b\n1 2\n3 4 5\n6 7\n", "line 3: the row has 3 cell"),
        ("a,b\n1,nan\n", "line 2, column 'b': 'nan' stands where"),
        ("a,b\n1,1e999\n", "line 2, column 'b': 'inf'"),
        ("a,b\n1,2\ntotal,2\n", "line 3: this is a row of totals"),
        ("a,b\n#N/A,2\n3,4\n", "line 2, column 'a': '#N/A'"),
        ("a;b\n1,5;2,5\n3.5;4,5\n", "line 3, column 'a': '3.5' is ambiguous"),
        ("a;b\n1,250;2\n", "line 2, column 'a': '1,250' is ambiguous"),
        ("a;b\n1.250;2\n", "line 2, column 'a': '1.250' is ambiguous"),
        ("12,5\n13,25\n", "line 1: '12,5' may be one number or two"),
        # A damaged first row is not a title.
        ("1.O,2.5\n3,4\n", "line 1, column 1: '1.O'"),
        ("1.5,2.5\n3,4,5\n6,7,8\n", "line 1: the row has 2 cell"),
        ("a\ninf\n1\n", "line 2, column 'a'"),
        ("a\nabout 5\n1\n", "line 2: the row has 2 cell"),
        ('a\n1\n""\n2\n', "line 3, column 'a': the cell is empty"),
        ("", "no rows of numbers"),
        ("a,b\n", "no rows of numbers"),
        (b"1,2\n\x00\x01\x02", "line 2: binary data"),
        (b"PK\x03\x04", "spreadsheet"),
        (b"\xff\xfe1\x00,", "cut short"),
        pytest.param("1," * 60_000, "line 1: the line has 120,000 characters", id="long line"),
        pytest.param("1," * 2_000 + "1", "2,001 columns", id="wide"),
        ('{"a": [1,\n2,]}', "line 2, character .: not valid JSON"),
        ('{"a": [1, 2], "b": [1]}', "'b' has 1 entries"),
        ('{"a": [1], "a": [2]}', "stands twice"),
        ('{"a": [1, true]}', "entry 2, column 'a': 'true' is not a number"),
        pytest.param("[" * 50_000, "nested too deeply", id="deep"),
    ],
)
def test_faults_name_file_line_and_cause(saved, content, message):
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        table = read_table(saved(content))
        for position in range(len(table.names)):
            table.column(position + 1)


def test_what_is_no_readable_file(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(2**28 + 1)
    for name, cause in [("absent", "cannot be read"), ("", "a folder"), ("huge", "256 MiB")]:
        with pytest.raises(InputError, match=cause):
            read_table(tmp_path / name)


def test_a_declared_decimal_mark_settles_what_is_open(saved, caplog):
    assert read_table(saved("a;b\n1,250;2\n"), decimal=",").column("a") == 1.25
    assert read_table(saved("a;b\n1,250;2\n"), decimal=".").column("a") == 1250
    assert read_table(saved("12,5\n"), decimal=",").cells.tolist() == [[12.5]]
    assert read_table(saved("12,5\n"), decimal=".").cells.tolist() == [[12, 5]]
    assert read_table(saved("energy\n12,5\n7\n")).cells.tolist() == [[12.5], [7]]
    assert read_table(saved("a\tb\n1.250\t2\n")).column("a") == 1.25
    assert "1.250 is read with a decimal point" in caplog.text


def test_columns_by_name_and_position(saved):
    table = read_table(saved("E,e,Kind,nu_mu\n1,2,track,4\n"))
    assert [table.column(key)[0] for key in ("E", "e", "NU MU", 4)] == [1, 2, 4, 4]
    for key, message in [("numu", "Did you mean 'nu_mu'"), (0, "1 to 4"), ("e ", "both answer")]:
        with pytest.raises(InputError, match=message):
            table.column(key)


def test_a_first_row_without_numbers_is_no_header(saved):
    with pytest.raises(InputError, match="line 2, column 'energy': the cell is empty"):
        read_table(saved("kind,energy\ntrack,\nshower,5\n")).column(2)


def test_a_long_table_keeps_its_digits_and_line_numbers(saved):
    values = np.random.default_rng(0).lognormal(0, 20, (25_000, 2))
    lines = ["a b", *(f"{a!r} {b!r}" for a, b in values.tolist())]
    lines[15_000:15_000] = ["# a remark"]
    table = read_table(saved("\n".join([*lines, "1 x"])))
    assert np.array_equal(table.cells[:-1], values)
    with pytest.raises(InputError, match="line 25003, column 'b'"):
        table.column("b")


def test_damaged_files_raise_nothing_but_input_errors(saved):
    rng, read = random.Random(0), 0
    forms = [form if isinstance(form, bytes) else form.encode() for form in SAVED.values()]
    for _ in range(600):
        content = bytearray(rng.choice(forms))
        for _ in range(rng.randint(1, 6)):
            at = rng.randrange(len(content) + 1)
            content[at : at + rng.choice([0, 1, 9])] = rng.choices(b'\n\t ,;|."#[]{}-e19\xff', k=1)
        try:
            read += np.isfinite(read_table(saved(bytes(content))).column(1)).all()
        except InputError as error:
            assert "t.csv" in str(error)
            assert "\n" not in str(error)
    assert 50 < read < 550
