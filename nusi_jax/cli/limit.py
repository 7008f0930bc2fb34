"""`nusi limit`."""

from functools import partial

import numpy as np

from ..files import write_csv
from ..infer.limits.limit import Limit, limit
from ..plots.limit import limit_figure
from .job import Job
from .report import figures, print_table

_CHECKPOINT = "checkpoint.npz"


def run(job: Job) -> None:
    settings, curves = job.file.schema.limit, job.file.curves()
    with job.writing([*figures("limit"), "excluded.csv", "fits.csv"], resumes=[_CHECKPOINT]):
        result = limit(
            job.analysis,
            settings.masses,
            names=settings.parameters,
            level=settings.level,
            toys=settings.toys,
            seed=job.file.schema.seed,
            checkpoint=job.out / _CHECKPOINT,
            progress=job.progress,
        )
        _write(job, result)
        _print(job, result)
        options = {"earlier": settings.earlier, "mock": job.truth is not None}
        job.figure("limit", partial(limit_figure, result, curves, **options))
        job.finish(
            {name: {"value": x} for name, x in result.null.items()},
            result.warnings(),
            result.converged,
            coupling=result.names[1],
            level=result.level,
            toys=result.toys,
            limit=result.table(),
            goodness_of_fit=result.goodness._asdict(),
        )


def _write(job: Job, result: Limit) -> None:
    write_csv(job.out / "limit.csv", result.table())
    masses = np.repeat(result.masses, [len(each) for each in result.excluded])
    start, end = np.vstack(result.excluded).T
    write_csv(job.out / "excluded.csv", {"mass_GeV": masses, "from": start, "to": end})
    more = {"improvement": result.improvement, "bounds": ["+".join(x) for x in result.bounds]}
    write_csv(job.out / "fits.csv", result.values | more)


def _print(job: Job, result: Limit) -> None:
    mass, coupling = map(job.label, result.names)
    how = f"from {result.toys:,} toys" if result.toys else "asymptotic"
    print(f"{100 * result.level:g}% CLs upper limits on {coupling.text}, {how}:")
    columns = [
        result.masses / mass.scale,
        result.observed,
        *(result.expected[k] for k in (0, -1, 1)),
    ]
    rows = zip(*(column.tolist() for column in columns), result.status, strict=True)
    print_table([mass.text, "observed", "expected", "-1 sigma", "+1 sigma", "status"], list(rows))
    print(f"Goodness of the fit without that coupling: {result.goodness}")
    best = result.improvement.argmax()
    print(
        f"The coupling lowers -2 ln L by at most {result.improvement[best]:.1f}, at "
        f"{mass.show(result.masses[best])}."
    )
