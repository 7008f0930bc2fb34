"""A folder of results, which belongs to one run and is never taken over unasked."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...files import PARTIAL, atomic, write_json
from ...infer.runtime.versions import with_current
from ...locks import exclusive
from . import staging
from .record import FORMAT, MARKER, SUMMARY, Ordered, differences, history, read_marker

_LOCK, _LONGEST_NAME = ".lock", 255


class Claim:
    """One run's hold on `folder`.

    Attributes:
        work: Where the run writes: `folder`, or a hidden one in it while results are in the way.
        record: What makes the run, with the versions that have worked on it.
        resumed: Whether `work` holds something to go on from.
    """

    def __init__(
        self,
        folder: Path,
        record: Mapping[str, Any],
        outputs: Sequence[str],
        resumes: Sequence[str],
        overwrite: bool,
        ordered: Ordered,
    ) -> None:
        self._ordered = ordered
        self.folder, self.work, self.record = folder, folder, dict(record)
        # A stopped overwrite was asked for already.
        overwrite = overwrite or self._stopped("overwrite") is not None
        self.resumed, self._resumes, self._overwrite = False, resumes, overwrite
        self._checkpoints = [name for name in resumes if name not in outputs]
        self._names = [SUMMARY, *outputs, *self._checkpoints]
        self._earlier = read_marker(folder)
        known = {*self._names, *(Path(str(x)).name for x in self._earlier.get("outputs", ()))}
        known |= set() if self._earlier else {MARKER}
        self._old = sorted(name for name in known if (folder / name).is_file())
        self._staged = bool(self._old) if overwrite else SUMMARY in self._old

    def mark(self) -> None:
        """Write `record` to run.json."""
        content = {**self.record, "outputs": self._names, "resumes": self._resumes}
        write_json(self.work / MARKER, content)

    def commit(self) -> None:
        """Make the results those of `folder`. summary.json must have been written."""
        if self._staged:
            # What an exact repeat failed to draw is still right from the first time.
            same = self._earlier.get("versions") == self.record["versions"]
            staging.swap(self.work, () if same and not self._overwrite else self._old)
            self.work, self._staged = self.folder, False
            for stage in staging.staged(self.folder) if self._overwrite else ():
                staging.discard(stage)
        for name in self._checkpoints:
            (self.folder / name).unlink(missing_ok=True)

    def _check(self, inputs: set[Path]) -> None:
        folder, earlier = self.folder, self._earlier
        for name in self._old:
            if (folder / name).resolve() in inputs:
                raise InputError(
                    f"the results would replace the input {folder / name}: use another --out."
                )
        for path in (folder / name for name in (MARKER, *self._names)):
            if path.is_dir() and (self._staged or path.suffix not in (".png", ".pdf")):
                raise InputError(f"{path} is a folder, where a result goes: use another --out.")
        if self._overwrite or not self._old:
            return
        cure = "Use another --out, or add --overwrite to replace them."
        if not earlier:
            raise InputError(f"{folder} already holds results, such as {self._old[0]}. {cure}")
        if earlier["format"] > FORMAT:
            raise InputError(f"{folder} holds results of a newer release of nusi-jax. {cure}")
        if changed := differences(earlier, self.record, self._ordered):
            raise InputError(
                f"{folder} holds the results of another run, which differs in "
                f"{', '.join(changed[:4])}. {cure}"
            )

    def _stopped(self, kind: str) -> Path | None:
        """The hidden folder in which this same run was stopped."""
        for stage in staging.staged(self.folder, kind):
            marker = read_marker(stage)
            if marker.get("format") == FORMAT and not differences(
                marker, self.record, self._ordered
            ):
                return stage
        return None

    def _enter_stage(self) -> None:
        kind = "overwrite" if self._overwrite else "repeat"
        if stopped := self._stopped(kind):
            self.work = stopped
            return
        self.work = staging.new_stage(self.folder, kind)
        if not self._overwrite:
            for name in set(self._resumes) & set(self._old):
                staging.lend(self.folder / name, self.work)

    @contextmanager
    def _working(self) -> Iterator[None]:
        if self._staged:
            self._enter_stage()
        work, marker = self.work, self.work / MARKER
        before = marker.read_bytes() if marker.is_file() else None
        self.resumed = any((work / name).exists() for name in self._resumes)
        if self.resumed:
            past = history(read_marker(work) or self._earlier)
            self.record["version_history"] = with_current(past)
        self.mark()
        try:
            yield
        except InputError as error:
            # Files that were begun by this run need its marker.
            if self.resumed or not any((work / name).exists() for name in self._names):
                _restore(marker, before)
            if self._staged and self.resumed and before is None:  # it holds only what was lent
                staging.discard(work)
            raise InputError(self._with_cure(str(error), stopped=before is not None)) from None

    def _with_cure(self, message: str, stopped: bool) -> str:
        """A refusal to resume names a file. Add how this folder can be used all the same."""
        if not any(str(self.work / name) in message for name in self._resumes):
            return message
        if self._staged and stopped:
            return f"{message} To start afresh, delete {self.work}."
        return message.replace(str(self.work), str(self.folder)) + " --overwrite starts afresh."


@contextmanager
def claim(
    folder: Path,
    record: Mapping[str, Any],
    outputs: Sequence[str],
    overwrite: bool,
    inputs: Collection[Path] = (),
    resumes: Sequence[str] = (),
    ordered: Ordered | None = None,
) -> Iterator[Claim]:
    """Hold `folder` for the run that `record` describes, which will write the files `outputs`.

    A stopped run goes on from the files `resumes`. Those that are no outputs are checkpoints.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out {folder} is a file: name a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with exclusive(
        folder / _LOCK, f"another run is writing to {folder}: wait, or use another --out."
    ):
        try:
            _check_names(folder, outputs)
            staging.complete_swap(folder)
            _tidy(folder)
            held = Claim(folder, record, outputs, resumes, overwrite, ordered or {})
            held._check({path.resolve() for path in inputs})
            with held._working():
                yield held
        finally:
            _tidy(folder)


def _check_names(folder: Path, names: Sequence[str]) -> None:
    ignores_case, seen = (folder / _LOCK.upper()).exists(), dict[str, str]()
    for name in names:
        if len(PARTIAL + name) > _LONGEST_NAME:
            raise InputError(f"the file name {name} is too long: shorten the data set's name.")
        if ignores_case and (twin := seen.setdefault(name.lower(), name)) != name:
            raise InputError(
                f"{twin} and {name} would be one file in {folder}, where letter case does not "
                "count: rename a data set."
            )


def _tidy(folder: Path) -> None:
    """Remove the hidden folders from which no run can go on."""
    for stage in staging.staged(folder):
        if not any((stage / name).exists() for name in read_marker(stage).get("resumes", ())):
            staging.discard(stage)


def _restore(path: Path, content: bytes | None) -> None:
    if content is None:
        path.unlink(missing_ok=True)
    else:
        with atomic(path) as temporary:
            temporary.write_bytes(content)
