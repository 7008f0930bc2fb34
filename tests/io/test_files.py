"""Text comes back from the files as it went in."""

import csv
import json

import pytest

from nusi_jax.files import write_csv, write_json


@pytest.mark.parametrize("text", ['a, "b"', "a\nb", "a\rb", "μ/$\\"])
def test_csv_keeps_text(tmp_path, text):
    for columns in ({text: [1.5]}, {"name": [text]}):
        write_csv(tmp_path / "a.csv", columns)
        with (tmp_path / "a.csv").open(newline="", encoding="utf-8") as file:
            assert list(csv.DictReader(file)) == [{k: str(x[0]) for k, x in columns.items()}]


def test_json_keeps_a_file_name_that_is_not_utf8(tmp_path):
    content = {"caf\udce9.csv": "μ"}
    write_json(tmp_path / "a.json", content)
    assert json.loads((tmp_path / "a.json").read_text(encoding="utf-8")) == content
