"""A folder holds the old results or the new ones, whatever happens to a run."""

import json
import shutil
from pathlib import Path

import pytest

from nusi_jax import InputError
from nusi_jax.infer.runtime.versions import versions
from nusi_jax.io.results.folder import claim
from nusi_jax.io.results.record import provenance


def run(folder, name, overwrite=False, error=None, state=False):
    """A run that writes its name into each file. Returns whether it resumed."""
    outputs = ["shared.csv", f"{name}.csv"]
    with claim(folder, provenance(name, {}, {}, 0), outputs, overwrite, (), ["state"]) as held:
        for file in [*["state"] * state, "shared.csv"]:
            (held.work / file).write_text("broken" if error else name)
        if error:
            raise error(f"{held.work / 'state'} failed.")
        for file in (f"{name}.csv", "summary.json"):
            (held.work / file).write_text(name)
        held.commit()
    return held.resumed


def fail(folder, name, overwrite=True, error=RuntimeError, **options):
    with pytest.raises(error) as raised:
        run(folder, name, overwrite, error, **options)
    return str(raised.value)


def contents(folder):
    return {path.name: path.read_text() for path in folder.glob("[!.]*")}


def hidden(folder):
    return sorted(path.name for path in folder.glob(".*") if path.name != ".lock")


@pytest.mark.parametrize("error", [InputError, OSError, MemoryError, KeyboardInterrupt])
@pytest.mark.parametrize(("name", "overwrite"), [("b", True), ("a", True), ("a", False)])
def test_failures_leave_finished_results_alone(tmp_path, error, name, overwrite):
    run(tmp_path, "a")
    before = contents(tmp_path)
    for _ in range(2):
        fail(tmp_path, name, overwrite, error)
        assert (contents(tmp_path), hidden(tmp_path)) == (before, [])


def test_a_kill_at_any_step_leaves_one_whole_run(tmp_path, monkeypatch):
    out, copies = tmp_path / "out", []
    run(out, "a")
    old = contents(out)

    def copying(step):
        def copy_first(*arguments, **options):
            copies.append(shutil.copytree(out, tmp_path / str(len(copies))))
            return step(*arguments, **options)

        return copy_first

    with monkeypatch.context() as patch:
        for step in ("replace", "rename", "unlink"):
            patch.setattr(Path, step, copying(getattr(Path, step)))
        run(out, "b", overwrite=True)
    new, ends = contents(out), []
    assert sorted(new) == ["b.csv", "run.json", "shared.csv", "summary.json"]
    for copy in copies:
        assert "summary.json" not in contents(copy) or contents(copy) in (old, new)
        with pytest.raises(InputError, match="another run"):
            run(copy, "c")
        ends.append([old, new].index(contents(copy)))
        assert hidden(copy) == []
    assert ends == sorted(ends)
    assert min(ends.count(0), ends.count(1)) > 3


@pytest.mark.parametrize("overwrite", [True, False])
def test_a_stopped_overwrite_outlasts_other_runs_and_resumes(tmp_path, overwrite):
    run(tmp_path, "a")
    fail(tmp_path, "b", state=True)
    fail(tmp_path, "c", state=True)
    assert not run(tmp_path, "a")
    assert "To start afresh, delete" in fail(tmp_path, "b", error=InputError)
    assert run(tmp_path, "b", overwrite)
    assert (contents(tmp_path)["summary.json"], hidden(tmp_path)) == ("b", [])
    assert "state" not in contents(tmp_path)


def test_overwriting_a_stopped_run_starts_afresh_and_keeps_it_meanwhile(tmp_path):
    fail(tmp_path, "a", overwrite=False, state=True)
    fail(tmp_path, "a")
    assert "state" in contents(tmp_path)
    assert not run(tmp_path, "a", overwrite=True)
    assert "state" not in contents(tmp_path)


def test_a_refused_repeat_names_the_file_that_the_user_sees(tmp_path):
    run(tmp_path, "a")
    (tmp_path / "state").touch()
    message = fail(tmp_path, "a", overwrite=False, error=InputError)
    assert message == f"{tmp_path / 'state'} failed. --overwrite starts afresh."
    assert hidden(tmp_path) == []


def test_what_the_first_release_set_aside_stays(tmp_path):
    (tmp_path / ".replaced").mkdir()
    (tmp_path / ".replaced" / "summary.json").write_text("old")
    run(tmp_path, "a")
    run(tmp_path, "b", overwrite=True)
    assert contents(tmp_path / ".replaced") == {"summary.json": "old"}


def test_versions_are_added_by_a_resumed_run_and_not_by_a_refused_one(tmp_path):
    fail(tmp_path, "a", overwrite=False, state=True)
    marker, old = tmp_path / "run.json", {"nusi-jax": "0.1.0"}
    record = json.loads(marker.read_text()) | {"versions": old}
    del record["version_history"], record["resumes"]
    marker.write_text(json.dumps(record))
    fail(tmp_path, "a", overwrite=False, error=InputError)
    assert marker.read_text() == json.dumps(record)
    fail(tmp_path, "a", overwrite=False)
    assert run(tmp_path, "a")
    assert json.loads(marker.read_text())["version_history"] == [old, versions()]
    assert not run(tmp_path, "a")  # all of it is computed again
    assert json.loads(marker.read_text())["version_history"] == [versions()]


def test_names_that_differ_in_case_need_a_disk_that_tells_them_apart(tmp_path):
    names, record = ["counts_a.csv", "counts_A.csv"], provenance("a", {}, {}, 0)
    (tmp_path / ".LOCK").touch()  # as a disk that ignores case shows the lock
    with pytest.raises(InputError, match="letter case"), claim(tmp_path, record, names, False):
        pass
