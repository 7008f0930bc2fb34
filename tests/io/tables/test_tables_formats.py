"""Files as pandas, astropy, NumPy, h5py, xarray and HEPData write them, and their limits."""

import gzip
import json
import pickle
import random
import tracemalloc
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from astropy.table import Table
from table_cases import AREAS, EVENTS, detector, events

from nusi_jax.errors import InputError
from nusi_jax.io.tables import read_table, table
from nusi_jax.io.tables.formats import packing

E, A = [1e3, 2.5e5, 1e8], [1.0, 2.5, 7.0]
FRAME = pd.DataFrame({"note": ["a, b", 'two\n\n# "lines"', "c"], "E": E, "A": A})
RECORDS = FRAME[["E", "A"]].to_records(index=False)
ASTRO = Table({"note": FRAME.note.tolist(), "E": E, "A": A}, units={"E": "GeV", "A": "m2"})


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.attrs.update(version=2, title=np.bytes_("Areas"))
        file.create_dataset("irf/E", data=E, compression="gzip").attrs["units"] = "GeV"
        file.create_dataset("irf/A", data=A, dtype="f4").attrs["unit"] = np.bytes_("m^2")
        file.create_dataset("simulation", (10**6, 10**6), "f8", chunks=(10, 10))


def compound(path):
    with h5py.File(path, "w") as file:
        file["areas"] = np.array(RECORDS)


def pandas_store(path):
    """The layout of `to_hdf`, which needs PyTables."""
    with h5py.File(path, "w") as file:
        file.create_group("df").attrs["pandas_type"] = np.bytes_("frame")
        file["df/axis0"] = file["df/block0_items"] = np.array([b"E", b"A"])
        file["df/axis1"], file["df/block0_values"] = range(3), np.c_[E, A]


def netcdf(path):
    data = xr.Dataset({"A": ("E", A, {"units": "m2"})}, {"E": ("E", E, {"units": "GeV"})})
    packed = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 1, "_FillValue": -9}
    data.to_netcdf(path, engine="h5netcdf", encoding={"A": packed})


def variable(name, unit, values):
    return {"header": {"name": name, "units": unit}, "values": [{"value": x} for x in values]}


SUBMITTED = {"independent_variables": [variable("E", "GeV", E)]}
SUBMITTED["dependent_variables"] = [variable("A", "m$^2$", A) | {"qualifiers": []}]
SERVED = {
    "name": "Table 1",
    "headers": [{"name": x, "colspan": 1} for x in ("E [GEV]", "A [M**2]")],
}
SERVED["values"] = [
    {"x": [{"value": str(e)}], "y": [{"value": str(a), "errors": []}]}
    for e, a in zip(E, A, strict=True)
]
NESTED = {"year": 2020, "irf": {"E": {"unit": "GeV", "values": E}, "A": {"unit": "m2", "data": A}}}
TWO_ROWS = FRAME.set_axis(
    pd.MultiIndex.from_tuples([("note", ""), ("E", "GeV"), ("A", "m2")]), axis=1
)
WRITERS = {
    **{f"t.csv{x}": FRAME.to_csv for x in ("", ".gz", ".bz2", ".xz", ".zip")},
    "semicolons.csv": lambda p: FRAME.to_csv(p, sep=";", decimal=",", lineterminator="\r\n"),
    "two_rows.csv": lambda p: TWO_ROWS.to_csv(p, index=False),
    **{
        f"{x}.json": lambda p, x=x: FRAME.to_json(p, orient=x)
        for x in ("columns", "index", "split", "table", "records")
    },
    "lines.json.gz": lambda p: FRAME.to_json(p, orient="records", lines=True),
    "named_rows.json": lambda p: FRAME.set_index("note").to_json(p),
    "named_rows_first.json": lambda p: FRAME.set_index("note").to_json(p, orient="index"),
    "shuffled.json": lambda p: p.write_text(
        json.dumps({"Source": "x", "E": dict(enumerate(E)), "A": {2: 7, 0: 1, 1: 2.5}})
    ),
    "nested.json": lambda p: p.write_text(json.dumps(NESTED)),
    "hepdata.json": lambda p: p.write_text(json.dumps(SERVED)),
    "hepdata.yaml": lambda p: p.write_text(yaml.safe_dump(SUBMITTED)),
    "t.ecsv": ASTRO.write,
    "commas.ecsv": lambda p: ASTRO.write(p, delimiter=","),
    "ipac.tbl": lambda p: ASTRO["E", "A"].write(p, format="ascii.ipac"),
    "astropy.h5": lambda p: ASTRO["E", "A"].write(p, path="t", serialize_meta=True),
    "t.txt.gz": lambda p: np.savetxt(p, np.c_[E, A], header="E A\nGeV m^2"),
    "dataverse.tab": lambda p: p.write_text(
        "#  E  A\n" + "".join(f'"  {e}  {a}"\n' for e, a in RECORDS)
    ),
    "t.npy": lambda p: np.save(p, RECORDS),
    "t.npz": lambda p: np.savez_compressed(p, other=np.eye(5), E=E, A=A, about="x", meta={"a": 1}),
    "t.h5": hdf5,
    "compound.h5": compound,
    "pandas.h5": pandas_store,
    "t.nc": netcdf,
}


@pytest.mark.parametrize("name", WRITERS)
def test_what_libraries_write_gives_the_same_areas(tmp_path, name, caplog):
    WRITERS[name](tmp_path / name)
    expected = detector(tmp_path, {"flat": "\n".join(f"{e} {a}" for e, a in RECORDS)})
    found = detector(tmp_path, areas=AREAS | {"file": name, "energy": "E", "each": "A"})
    np.testing.assert_array_equal(found.response.matrix, expected.response.matrix)
    assert not caplog.text


@pytest.mark.parametrize(
    "name",
    [
        "two_rows.csv",
        "nested.json",
        "hepdata.json",
        "hepdata.yaml",
        "t.ecsv",
        "ipac.tbl",
        "astropy.h5",
        "t.txt.gz",
        "t.h5",
        "t.nc",
    ],
)
@pytest.mark.parametrize("slip", [{"unit": "cm^2"}, {"energy_unit": "MeV"}])
def test_the_units_of_each_format_are_held_against_the_analysis(tmp_path, name, slip):
    WRITERS[name](tmp_path / name)
    with pytest.raises(InputError, match=r'says .* but .*unit is "(cm\^2|MeV)"'):
        detector(tmp_path, areas=AREAS | {"file": name, "energy": "E", "each": "A"} | slip)


def test_matrices_and_indices(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray([[1e3, 1], [1e8, 1]], ">f4"))
    np.savez(tmp_path / "a.npz", old=np.ones((2, 2)), new=[[1e3, 1], [1e8, 1]])
    pd.DataFrame({"A": [1, 1]}, [1e3, 1e8]).to_json(tmp_path / "a.json")
    by_index = {"file": "a.json", "energy": "index", "each": "A"}
    for keys in ({"file": "a.npy"}, {"file": "a.npz", "part": "new"}, by_index):
        assert events(detector(tmp_path, areas=AREAS | keys)) == pytest.approx([EVENTS])
    with pytest.raises(InputError, match="choose one of its tables with `part`"):
        detector(tmp_path, areas=AREAS | {"file": "a.npz"})


def test_a_column_of_remarks_keeps_its_position_in_json(tmp_path):
    (tmp_path / "t").write_text(json.dumps(FRAME.to_dict("list")))
    assert read_table(tmp_path / "t", columns=[2]).column(2).tolist() == E


def test_hdf5_arrays_need_an_unambiguous_name(tmp_path):
    with h5py.File(tmp_path / "t", "w") as file:
        file.update({"e/E": E, "e/A": A, "mu/E": E, "mu/A": E})
    assert read_table(tmp_path / "t", columns=["A"], part="e").column("A").tolist() == A
    assert read_table(tmp_path / "t", columns=["/mu/A"]).column("/mu/A").tolist() == E
    for wanted, cause in [
        ({"columns": ["A"]}, "both answer"),
        ({"columns": [1], "part": "e"}, "no order"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_table(tmp_path / "t", **wanted)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("this was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "t.npy", np.array([Trap()]))
    np.savez(tmp_path / "t.npz", E=np.array([Trap()]))
    (tmp_path / "t.pkl").write_bytes(pickle.dumps(Trap()))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="pickle"):
            read_table(path)


def test_quotes_over_several_lines_keep_line_numbers_and_rows(tmp_path, caplog):
    (tmp_path / "t").write_text('"E\n[GeV]",note\n1,"a\nb"\n2,5" tube\n3,8" tube\n4,"\n5,"\nx,y\n')
    found = read_table(tmp_path / "t")
    assert (found.names[0], found.lines.tolist()) == ("E [GeV]", [3, 5, 6, 7, 8, 9])
    (tmp_path / "t").write_text('E,note\n1,"a\n2,b"\n3,c\n')
    assert len(read_table(tmp_path / "t")) == 2
    assert "lines 2 to 3 are read as one row" in caplog.text


def test_blocks(tmp_path, caplog):
    block = "#: RE,NU N --> X\nE [TeV],{}\n1,{}\n2,{}\n3,{}\n\n"
    (tmp_path / "t").write_text(
        "".join(
            block.format(x, k, k + 1, k + 2)
            for x, k in [("a", 10), ("b", 20), ("b", 30), ("c", 40)]
        )
    )

    def read(column, **wanted):
        return read_table(tmp_path / "t", columns=[column], **wanted).column(column).tolist()

    assert read("a") == [10, 11, 12]
    assert read("b", part=3, rows=(2, 3)) == read("b", rows=(8, 9)) == [31, 32]
    assert read("c", rows=(1, 2)) == read("c", rows=(10, 11)) == [40, 41]
    assert not caplog.text
    # As the first release counted: the second header is row 4.
    assert read("a", rows=(5, 6)) == read(2, rows=(5, 6)) == [20, 21]
    assert "Set part = 2" in caplog.text
    for column, wanted in [("b", {}), (2, {}), ("a", {"rows": (3, 5)})]:
        with pytest.raises(InputError, match=r"4 blocks.*part = NUMBER"):
            read(column, **wanted)


def test_limits_hold_after_unpacking_and_before_memory_is_taken(tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "MAX_BYTES", 2**25)
    (tmp_path / "bytes.gz").write_bytes(gzip.compress(b"1,2\n" * 2**18) * 33)
    (tmp_path / "rows.gz").write_bytes(gzip.compress(b"1\n" * 10**5) * 101)
    (tmp_path / "cells.gz").write_bytes(gzip.compress(b"1,1,1,1,1,1\n" * 10**5) * 11)
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file.create_dataset("E", (10**11,), "f8", chunks=(100,))
    with zipfile.ZipFile(tmp_path / "t.npz", "w") as archive, archive.open("E.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**4, 10**3)}
        np.lib.format.write_array_header_1_0(file, header)
    monkeypatch.setattr(table, "MAX_CELLS", 6 * 10**6)
    causes = {
        "bytes.gz": "32 MiB once",
        "rows.gz": "10,100,000 rows",
        "cells.gz": "6,600,000 cells",
    }
    for name, cause in (
        causes | {"t.h5": "100,000,000,000 rows", "t.npz": "10,000,000 cells"}
    ).items():
        tracemalloc.start()
        with pytest.raises(InputError, match=cause):
            read_table(tmp_path / name)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 16 * 2**20


def test_damaged_files_of_each_format_raise_nothing_but_input_errors(tmp_path):
    rng, refused = random.Random(0), 0
    for name, write in WRITERS.items():
        write(path := tmp_path / name)
        whole = path.read_bytes()
        for trial in range(12):
            content, at = bytearray(whole), rng.randrange(len(whole))
            # HDF5's own library is not safe against changed bytes, so its files are only cut.
            cut = trial < 3 or name.endswith((".h5", ".nc"))
            content[at : None if cut else at + 1] = b"" if cut else rng.choices(b'\n,"[{}:0x', k=1)
            path.write_bytes(content)
            try:
                read_table(path, columns=["E", "A"]).column("A")
            except InputError as error:
                refused += name in str(error)
    assert refused > 150
