"""A whole study in one process: a private server, with workers beside it."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from stormproof.embedded.answer import Answer
from stormproof.embedded.progress import progress_shown
from stormproof.embedded.scipy_distributions import restated
from stormproof.embedded.serving import SCRATCH_DATABASE, WORKER_NAME, SavedStudy, local_study
from stormproof_client import Job
from stormproof_client.study_file import read_study_file

__all__ = ["WORKER_NAME", "Answer", "local_study", "optimize"]


def optimize(
    simulate: Callable[[Job], object],
    spec: dict[str, Any] | str | os.PathLike[str],
    workers: int | None = None,
    executor: Executor | None = None,
    *,
    database: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Answer:
    """Runs a study to its end, calling `simulate(job)` in `workers` threads or in `executor`.

    With `database`, a file or a URL, the study is kept there and the same call resumes it. Progress is shown
    in a terminal or a notebook, unless `progress` says otherwise.
    """
    spec = restated(spec) if isinstance(spec, dict) else read_study_file(spec).spec
    kept = os.fspath(database) if database else None
    with TemporaryDirectory(prefix="stormproof-") as scratch:
        with local_study(spec, kept or str(Path(scratch, SCRATCH_DATABASE))) as study:
            with progress_shown(study, progress):
                best = study.optimize(
                    simulate, workers, executor, name=WORKER_NAME, spool=None if kept else scratch
                )
            status = study.status()
        return Answer.of(best, status, SavedStudy.of(study.name, kept, scratch))
