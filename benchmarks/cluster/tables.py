"""The tables of docs/benchmarks/scenarios.md. Each figure is a median over the seeds."""

import math
from collections.abc import Iterator
from statistics import geometric_mean, median

from benchmarks.cluster.runs import Run, Runs
from benchmarks.cluster.tasks import HARD, SMOOTH, WELLS, Task
from benchmarks.harness import print_table

FEW, MANY = 16, 256
PEERS = "as3", "cma", "lq-CMA-ES", "SQP"
HARD_PEERS = "as3", "cma", "SQP"
_SMALL_BUDGET = 2_000


def budget(method: str) -> int:
    return {"models": 30_000, "lq-CMA-ES": 100_000, "SQP": 100_000}.get(method, 200_000)


def _needed(runs: list[Run], field: str = "simulations") -> float:
    return float(median(getattr(run, field) if run.arrived else math.inf for run in runs))


def _cell(runs: list[Run], field: str = "simulations") -> str:
    if math.isinf(needed := _needed(runs, field)):
        return f"over {median(getattr(run, field) for run in runs):,.0f}"
    missed = sum(not run.arrived for run in runs)
    return f"{needed:,.{int(needed < 100)}f}" + (f" ({missed} missed)" if missed else "")


def _advantage(ours: list[list[Run]], theirs: list[list[Run]], field: str) -> str:
    """The geometric mean of the ratios. A peer that never arrived counts with what it had spent."""
    spent = [min(_needed(runs, field), max(getattr(run, field) for run in runs)) for runs in theirs]
    ratios = [peer / _needed(runs, field) for peer, runs in zip(spent, ours, strict=True)]
    bound = "over " if any(math.isinf(_needed(runs, field)) for runs in theirs) else ""
    return f"{bound}{geometric_mean(ratios):.1f}×" if all(ratios) else "none"


def _race(runs: Runs, tasks: list[Task], peers: tuple[str, ...], workers: int, field: str) -> None:
    methods = "models", *peers
    results = {
        method: [runs.of(task, method, workers, budget(method)) for task in tasks] for method in methods
    }

    def rows() -> Iterator[list[str]]:
        for index, task in enumerate(tasks):
            yield [task.problem.name, *(_cell(results[method][index], field) for method in methods)]
        yield [
            "Against `models`",
            "",
            *(_advantage(results["models"], results[peer], field) for peer in peers),
        ]
        if field == "clock":
            busy = ([median(run.busy for run in runs) for runs in results[method]] for method in methods)
            yield ["Workers busy", *(f"{min(shares):.0%} to {max(shares):.0%}" for shares in busy)]

    print_table(["Problem", *methods], rows())


def smooth(runs: Runs) -> None:
    _race(runs, SMOOTH, PEERS, FEW, "simulations")


def hard(runs: Runs) -> None:
    _race(runs, HARD, HARD_PEERS, FEW, "simulations")


def wall_clock(runs: Runs) -> None:
    _race(runs, SMOOTH, ("as3", "SQP"), MANY, "clock")


def small_budget(runs: Runs) -> None:
    """The least share of the starting gap that a guess had left. A run stops at 1%."""

    def left(task: Task, method: str) -> str:
        limit = _SMALL_BUDGET if method == "Optuna" else budget(method)
        traces = [run.trace for run in runs.of(task, method, FEW, limit)]
        share = median(min(gap for spent, gap in t if spent <= _SMALL_BUDGET) / t[0][1] for t in traces)
        return "under 1%" if share <= task.tolerance else f"{share:.0%}"

    methods = "models", "as3", "SQP", "Optuna"
    print_table(
        ["Problem", *methods], ([task.problem.name, *(left(task, m) for m in methods)] for task in HARD)
    )


def wells(limit: int, runs: Runs) -> None:
    """The worst-case volume. A peer from outside answers with the best of its guesses."""

    def row(method: str) -> list[str]:
        found = runs.of(WELLS, method, FEW, limit)
        best = -median(run.trace[-1][1] for run in found)
        answer = -median(run.last for run in found) if method in ("models", "as3") else best
        return [method, f"{answer:.3f}", f"{best:.3f}"]

    methods = "models", "as3", "lq-CMA-ES", "SQP", "Optuna"
    print_table(["Method", f"Answer at {limit:,}", "Best guess in hindsight"], map(row, methods))


def opamp(runs: Runs) -> None:
    def row(algorithm: str) -> list[str]:
        found = runs.of_opamp(algorithm, FEW, 4_000)
        arrived = f"{sum(run.arrived for run in found)} of {len(found)}"
        return [algorithm, arrived, _cell(found), f"{median(run.last for run in found) * 1e6:,.0f} µW"]

    print_table(
        ["Algorithm", "Runs that got there", "Simulations", "Power then"], map(row, ("models", "as3"))
    )
