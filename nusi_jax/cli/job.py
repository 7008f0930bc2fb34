"""One run of a command on an analysis file."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..files import write_csv
from ..infer.analysis.analysis import Analysis
from ..io.analysis_files.loading import AnalysisFile
from ..io.analysis_files.parameters import UNITS
from ..io.results import claim, provenance
from ..plots.labels import Label, label
from .report import conclude


@dataclass(frozen=True)
class Job:
    command: str
    file: AnalysisFile
    out: Path
    overwrite: bool
    progress: bool

    @property
    def analysis(self) -> Analysis:
        return self.file.analysis

    @property
    def record(self) -> dict[str, Any]:
        file = self.file
        # By name alone, so that a run resumes from any working folder.
        digests = {f"{i}:{path.name}": x for i, (path, x) in enumerate(file.files.items(), 1)}
        content = {key: value for key, value in file.content.items() if key != "seed"}
        return provenance(self.command, content, digests, file.schema.seed)

    @contextmanager
    def writing(self, outputs: Sequence[str], *, resumable: bool = False) -> Iterator[None]:
        inputs = [self.file.path, *self.file.files]
        with claim(self.out, self.record, outputs, self.overwrite, inputs):
            print(self.file.schema.description or self.file.name)
            if self.file.truth is not None and self.command != "flux":
                truth = (f"{k} = {self.label(k).show(x)}" for k, x in self.file.truth.items())
                print(f"Mock data, from {', '.join(truth)}")
            sys.stdout.flush()
            try:
                yield
            except KeyboardInterrupt:
                again = "The same command" + " without --overwrite" * self.overwrite
                print(
                    f"\nStopped. {again} resumes." if resumable else "\nStopped.", file=sys.stderr
                )
                raise SystemExit(130) from None

    def label(self, name: str) -> Label:
        return label(name, self.file.kinds[name], self.analysis.parameters[name])

    def labels(self) -> dict[str, Label]:
        return {name: self.label(name) for name in self.analysis.priors}

    def count_stems(self) -> list[str]:
        return [f"counts_{data.name}" for data in self.analysis.datasets]

    def write_counts(self, curves: Mapping[str, Mapping[str, Any]], *, data: bool = True) -> None:
        """For each data set, a figure and a table of the data over these expectations."""
        from ..plots.counts import counts_figure
        from ..plots.style import save

        for dataset, stem in zip(self.analysis.datasets, self.count_stems(), strict=True):
            edges = np.asarray(dataset.response.observed_edges)
            columns = {key: np.asarray(by_name[dataset.name]) for key, by_name in curves.items()}
            if data:
                columns["observed"] = np.asarray(dataset.counts)
            figure = counts_figure(dataset.response, columns, mock=self.file.truth is not None)
            save(figure, self.out / stem)
            write_csv(
                self.out / f"{stem}.csv", {"low_GeV": edges[:-1], "high_GeV": edges[1:]} | columns
            )

    def finish(
        self,
        parameters: Mapping[str, Mapping[str, Any]],
        warnings: Sequence[str],
        converged: bool = True,
        **more: Any,
    ) -> None:
        rows = {
            name: {
                "lower": None,
                "upper": None,
                **row,
                "unit": UNITS.get(self.file.kinds[name], ""),
            }
            for name, row in parameters.items()
        }
        fixed = {k: x for k, x in self.analysis.parameters.items() if k not in self.analysis.priors}
        results = {"converged": converged, "warnings": warnings, "parameters": rows, **more}
        conclude(self.out, results | {"fixed": fixed, "truth": self.file.truth} | self.record)
