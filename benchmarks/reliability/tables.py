"""The reliability benchmark's tables. Runs are shared between tables, and spread over processes."""

import math
import resource
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np

from benchmarks.harness import print_table
from benchmarks.reliability import runs, sora, traps
from benchmarks.reliability.engineering import ENGINEERING
from benchmarks.reliability.held_out import HELD_OUT
from benchmarks.reliability.runs import Run
from benchmarks.reliability.wide import WIDE
from stormproof.problems.reliability import TEXTBOOK, ReliabilityProblem

OURS, WORKERS = "trust-region", 16
PROBLEMS = {problem.name: problem for problem in (*TEXTBOOK, *ENGINEERING, *HELD_OUT, WIDE)}
UNSAFE_TRAP = 1.25  # times the allowed chance
FIRST_TRAP = 200  # the method was developed on the traps of lower seeds

Rows = Iterator[list[str]]


def _run(name: str, algorithm: str, budget: int, workers: int, seed: int) -> Run:
    problem = PROBLEMS[name] if name in PROBLEMS else traps.trap(name, FIRST_TRAP + seed).problem
    if algorithm != "SORA":
        return runs.finished(problem, algorithm, budget, workers, seed)
    last = sora.sora(problem, budget, seed)[-1]
    return Run(*problem.judge(last.design), holds=False, simulations=last.simulations, busy=0, planning=0)


def _until_near(name: str, algorithm: str, budget: int, seed: int) -> float:
    if algorithm != "SORA":
        return runs.simulations_until_near(PROBLEMS[name], algorithm, budget, seed)
    iterates = sora.sora(PROBLEMS[name], budget, seed)
    return next((own.simulations for own in iterates if runs.is_near(PROBLEMS[name], own.design)), math.inf)


def _planning(seed: int) -> tuple[float, float]:
    """CPU seconds for each simulation, and the process's peak in MB."""
    run = _run(WIDE.name, OURS, 1000, WORKERS, seed)
    return run.planning, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


class Benchmark:
    def __init__(self, pool: ProcessPoolExecutor, seeds: int, trap_seeds: int) -> None:
        self._pool, self._seeds, self._trap_seeds = pool, seeds, trap_seeds
        self._runs = cache(self._fresh_runs)

    def _fresh_runs(self, name: str, algorithm: str, budget: int, workers: int = WORKERS) -> list[Run]:
        seeds = range(self._seeds if name in PROBLEMS else self._trap_seeds)
        pending = [self._pool.submit(_run, name, algorithm, budget, workers, seed) for seed in seeds]
        return [own.result() for own in pending]

    def compared(self, problems: Sequence[ReliabilityProblem], budget: int) -> None:
        def rows() -> Rows:
            for problem in problems:
                ours = self._runs(problem.name, OURS, budget)
                peer = _summary(self._runs(problem.name, "SORA", budget)) if sora.takes(problem) else "cannot"
                cells = (
                    _summary(ours),
                    _count(ours, lambda run: run.holds),
                    f"{max(r.excess for r in ours):.1%}",
                )
                yield [problem.name, *cells, peer, _summary(self._runs(problem.name, "uh-cma", budget))]

        print_table(
            [f"Budget {budget:,}", f"`{OURS}`", "Says `holds`", "Its worst", "SORA", "`uh-cma`"], rows()
        )

    def one_worker(self) -> None:
        def median(name: str, algorithm: str, budget: int) -> str:
            pending = [self._pool.submit(_until_near, name, algorithm, budget, s) for s in range(self._seeds)]
            count = np.median([own.result() for own in pending])
            return f"{count:,.0f}" if count < math.inf else f"over {budget:,}"

        budgets = {OURS: 300, "SORA": 3000}
        rows = ([own.name, *(median(own.name, *method) for method in budgets.items())] for own in TEXTBOOK)
        print_table(["Simulations until within 1% and safe", f"`{OURS}`", "SORA"], rows)

    def traps(self) -> None:
        def row(family: str) -> list[str]:
            own = self._runs(family, OURS, 1000)
            return [
                family,
                _count(own, lambda run: run.holds and run.safe),
                _count(own, lambda run: run.holds and run.failure_ratio > UNSAFE_TRAP),
                f"{np.median([run.excess for run in own]):.1%}",
                _count(self._runs(family, "SORA", 1000), lambda run: run.safe),
            ]

        headings = ["Family", "True `holds`", f"`holds` at over {UNSAFE_TRAP} times", "Cost", "SORA is safe"]
        print_table(headings, map(row, traps.FAMILIES))

    def workers(self) -> None:
        def row(budget: int, workers: int) -> list[str]:
            own = self._runs("short-column", OURS, budget, workers)
            shares = np.median([(run.busy_until_last_start, run.busy) for run in own], axis=0)
            return [f"{budget:,}", str(workers), *(f"{share:.0%}" for share in shares), _summary(own)]

        cases = (1000, 16), (2000, 256), (5000, 256)
        headings = ["Budget", "Workers", "Busy until the last job starts", "Until it ends", "Cost"]
        print_table(headings, (row(*case) for case in cases))

    def planning(self) -> None:
        seconds, megabytes = np.transpose(list(self._pool.map(_planning, range(2))))
        row = [WIDE.name, f"{1000 * seconds.max():.0f}", f"{megabytes.max():.0f}"]
        print_table(["15 inputs, 10 outputs", "CPU ms for each simulation", "Peak MB"], [row])


def _count(own: list[Run], condition: Callable[[Run], bool]) -> str:
    return f"{sum(map(condition, own))} of {len(own)}"


def _summary(own: list[Run]) -> str:
    """The median cost above the best, and how many of the runs are safe."""
    return f"{np.median([run.excess for run in own]):.2%}, {sum(run.safe for run in own)} safe"


TABLES: dict[str, Callable[[Benchmark], None]] = {
    "textbook": lambda benchmark: benchmark.compared(TEXTBOOK, 1000),
    "small-budget": lambda benchmark: benchmark.compared(TEXTBOOK, 300),
    "one-worker": Benchmark.one_worker,
    "engineering": lambda benchmark: benchmark.compared(ENGINEERING, 2000),
    "held-out": lambda benchmark: benchmark.compared(HELD_OUT, 1000),
    "traps": Benchmark.traps,
    "workers": Benchmark.workers,
    "planning": Benchmark.planning,
}
