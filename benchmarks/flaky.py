"""Studies whose simulator fails at random, for certain inputs, or both: `python -m benchmarks.flaky [table]`.

Retries are the service's work, so these runs use its planner and its database, without HTTP.
"""

import random
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import print_table
from benchmarks.reliability.engineering import REACTOR
from benchmarks.reliability.runs import SAFE
from stormproof.optimizers import catalogue
from stormproof.problems.reliability import TEXTBOOK, ReliabilityProblem
from stormproof.spec import StudySpec
from stormproof.storage.database import Database
from stormproof.studies.core.replies import LeasedJob, RecommendationReply, StudyDetail
from stormproof.studies.core.reports import Tell
from stormproof.studies.core.service import Service
from stormproof.studies.editing import lifecycle
from stormproof.studies.jobs import leasing, telling
from stormproof.studies.planning.planner import Planner
from stormproof.studies.reporting import views

_SEEDS, _WORKERS, _RATE, _MORE = range(1, 8), 16, 0.1, 1.3
_SMALL_BUDGET = 120
_LOST, _CRASH = "the solver lost its node", "no steady state"


@dataclass(frozen=True)
class Problem:
    name: str
    study: dict[str, Any]
    budget: int
    simulate: Callable[[LeasedJob], dict[str, float] | None]
    excess: Callable[[list[float]], float]
    """A design's true measure above the best, as a share of it."""
    is_safe: Callable[[list[float]], bool] = lambda _: True


class Run(NamedTuple):
    status: StudyDetail
    best: RecommendationReply
    calls: int
    false_crashes: int
    """Jobs that count as failed, though their inputs can be simulated."""


def run(problem: Problem, budget: int, seed: int, rate: float = 0, lost: str = _LOST, **changes: Any) -> Run:
    """In waves of jobs, of which each fails with the message `lost` at the given rate."""
    spec = StudySpec.parse({"name": "flaky", **problem.study, "budget": budget, "seed": seed, **changes})
    mishaps, calls, unlucky = random.Random(seed), 0, set[int]()

    def result(job: LeasedJob) -> dict[str, Any]:
        outputs = problem.simulate(job)
        unlucky.discard(job.id)
        if mishaps.random() < rate:
            unlucky.update([job.id] if outputs else [])
            return {"error": lost}
        return {"outputs": outputs} if outputs else {"error": _CRASH}

    with TemporaryDirectory() as folder, closing(Database(str(Path(folder, "study.db")))) as database:
        service = Service(database)
        lifecycle.create(service, spec)
        with closing(Planner(service, spec.name)) as planner, closing(service.committer):
            ask = leasing.Ask(count=_WORKERS)
            while (reply := leasing.claim(service, spec.name, ask, "poll", False)).idle != "finished":
                calls += len(reply.jobs)
                told = [{"lease": job.lease, **result(job)} for job in reply.jobs]
                telling.tell(service, spec.name, Tell.model_validate({"results": told}))
                planner.round()
        return Run(
            views.describe(service, spec.name), views.recommendation(service, spec.name), calls, len(unlucky)
        )


def _box(count: int) -> list[dict[str, Any]]:
    return [{"name": f"x{index}", "low": -5, "high": 5} for index in range(count)]


def _bowl(x: list[float], shift: float = 0) -> float:
    return (x[0] - 3 - shift) ** 2 + sum((value - 3) ** 2 for value in x[1:])


def _valley(x: list[float]) -> float:
    return 1 + sum(10 * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in pairwise(x))


def _inputs(job: LeasedJob) -> list[float]:
    return list(job.x.values())


def _reliability(problem: ReliabilityProblem, budget: int) -> Problem:
    return Problem(
        problem.name,
        problem.study,
        budget,
        lambda job: problem.simulate_job(job.x, 0, job.environment, np.random.default_rng(job.seed)),
        lambda x: problem.measure(x) / problem.best - 1,
        lambda x: problem.judge(x).failure_ratio <= SAFE,
    )


SCENARIOS = Problem(
    "50 scenarios",
    {"parameters": _box(3), "scenarios": {"grid": {"shift": [-1, -0.5, 0, 0.5, 1], "mesh": [*range(10)]}}},
    500,
    lambda job: {"value": _bowl(_inputs(job), job.scenario.values["shift"] if job.scenario else 0)},
    lambda x: max(_bowl(x, -1), _bowl(x, 1)) - 1,
)
CERTAIN = Problem(
    "nothing random",
    {"parameters": _box(4)},
    300,
    lambda job: {"value": _valley(_inputs(job))},
    lambda x: _valley(x) - 1,
)
NOISE = Problem(
    "noise",
    {"parameters": _box(3), "noisy": True},
    500,
    lambda job: {"value": 1 + _bowl(_inputs(job)) + random.Random(job.seed).gauss(0, 1)},
    _bowl,
)
CHANCES = _reliability(next(problem for problem in TEXTBOOK if problem.name == "cantilever"), 300)
CRASHING = _reliability(REACTOR, 500)


def _cells(problem: Problem, runs: list[Run]) -> list[object]:
    designs = [list((own.best.x or {}).values()) for own in runs]
    good = sum(
        own.best.verified and own.best.feasible and problem.is_safe(x)
        for own, x in zip(runs, designs, strict=True)
    )
    seen = Counter(own.status.failures.seen for own in runs)
    return [
        f"{median(own.calls for own in runs):,.0f}",
        f"{median(own.status.failures.retries for own in runs):,.0f}",
        f"{max(100 * median(map(problem.excess, designs)), 0):.2f}%",
        f"{good} of {len(runs)}",
        sum(own.false_crashes for own in runs),
        ", ".join(f"{kind} ({count})" for kind, count in seen.most_common()),
    ]


def _random() -> Iterator[list[object]]:
    for problem in SCENARIOS, CERTAIN, NOISE, CHANCES:
        for rate, budget in (0, problem.budget), (_RATE, round(_MORE * problem.budget)):
            runs = [run(problem, budget, seed, rate) for seed in _SEEDS]
            name = f"{problem.name}, `{runs[0].status.algorithm}`"
            yield [name, f"{rate:.0%}", f"{budget:,}", *_cells(problem, runs)]


def _crashing() -> Iterator[list[object]]:
    more = round(_MORE * CRASHING.budget)
    cases: dict[str, tuple[int, float, dict[str, Any]]] = {
        "`retry_failures: false`": (CRASHING.budget, 0, {"jobs": {"retry_failures": False}}),
        "default": (CRASHING.budget, 0, {}),
        "default, two messages": (more, _RATE, {}),
        "default, one message for both": (more, _RATE, {"lost": _CRASH}),
    }
    for name, (budget, rate, changes) in cases.items():
        runs = [run(CRASHING, budget, seed, rate, **changes) for seed in _SEEDS]
        yield [name, f"{rate:.0%}", f"{budget:,}", *_cells(CRASHING, runs)]


def _algorithms() -> Iterator[list[object]]:
    """One run of each algorithm that takes one of these problems, for its bookkeeping and its verdict."""
    for name in catalogue.ALGORITHMS:
        for problem in NOISE, CHANCES, CERTAIN, SCENARIOS:
            budget = problem.budget if problem is SCENARIOS else _SMALL_BUDGET
            spec = StudySpec.parse({"name": "flaky", **problem.study, "budget": budget})
            if not catalogue.objection_of(name, spec):
                runs = [run(problem, budget, 1, _RATE, algorithm=name)]
                yield [f"{problem.name}, `{name}`", f"{_RATE:.0%}", budget, *_cells(problem, runs)]
                break


if __name__ == "__main__":
    figures = ["Simulations", "Retries", "Above the best", "Verified and safe", "False crashes", "Seen"]
    tables = {"random": _random, "crashing": _crashing, "algorithms": _algorithms}
    for table in sys.argv[1:] or ["random", "crashing"]:
        print_table(["Study", "Random failures", "Budget", *figures], tables[table]())
        print()
