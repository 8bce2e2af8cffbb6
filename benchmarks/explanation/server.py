"""Wall-clock times over HTTP: of a fit, of other requests meanwhile, and of what-if."""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.dashboard import inflate, served
from stormproof.problems.reliability import TEXTBOOK
from stormproof_client import Study

HEADINGS = ["Results", "Fit, s", "Slowest status meanwhile, ms", "What-if, median ms", "Slowest"]
_PROBLEM, _SIZES, _PREDICTIONS = TEXTBOOK[2], (0, 100_000), 20


def rows() -> Iterator[list[str]]:
    """An analysis of the cantilever, and the same with its results repeated."""
    parameters = [
        p | {"initial": x} for p, x in zip(_PROBLEM.study["parameters"], _PROBLEM.optimum, strict=True)
    ]
    spec = _PROBLEM.study | {"name": "beam", "parameters": parameters, "algorithm": "analysis", "budget": 400}
    rng = np.random.default_rng(0)
    with TemporaryDirectory() as folder:
        database = Path(folder, "study.db")
        with served(database) as client:
            study = client.create_study(spec | {"seed": 1})
            study.optimize(
                lambda job: _PROBLEM.simulate_job(job.x, 0, job.environment, rng), 16, spool=folder
            )
        for size in _SIZES:
            inflate(database, study.name, size)
            with served(database) as client:
                yield _timed(client.study(study.name))


def _timed(study: Study) -> list[str]:
    study.status()
    started, statuses = time.perf_counter(), []
    while study.explain(wait=0.02)["state"] == "pending":
        statuses.append(_milliseconds(study.status))
    fit, widths = time.perf_counter() - started, np.linspace(2.3, 2.6, _PREDICTIONS).tolist()
    times = [_milliseconds(partial(study.what_if, {"x0": width})) for width in widths]
    figures = max(statuses), statistics.median(times), max(times)
    return [f"{study.explain()['results']:,}", f"{fit:.1f}", *(f"{figure:.0f}" for figure in figures)]


def _milliseconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return 1000 * (time.perf_counter() - started)
