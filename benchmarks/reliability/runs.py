"""One run of an algorithm on a reliability problem, on the simulated cluster, and its true result."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.cluster.machine import Cluster, build
from stormproof.optimizers.interface import Case, Optimizer
from stormproof.problems.reliability import ReliabilityProblem
from stormproof.spec import Design

SAFE = 1.03
"""The largest ratio of the true chance to the allowed one that counts as safe. The judge errs by about 2%."""


class Run(NamedTuple):
    excess: float
    failure_ratio: float
    holds: bool
    simulations: int
    busy: float
    planning: float
    """CPU seconds for each simulation."""
    busy_until_last_start: float = 0.0

    @property
    def safe(self) -> bool:
        return self.failure_ratio <= SAFE


def simulator(problem: ReliabilityProblem, seed: int) -> Callable[[Design, Case], tuple[float, ...] | None]:
    rng = np.random.default_rng([seed, 1])

    def simulate(design: Design, case: Case) -> tuple[float, ...] | None:
        x, environment = problem.space.inputs(design, case.draw)
        outputs = problem.simulate_job(x, case.scenario, environment, rng)
        return (outputs and tuple(outputs[name] for name in problem.spec.outputs)) or None

    return simulate


def optimizer_for(problem: ReliabilityProblem, algorithm: str, budget: int, seed: int) -> Optimizer:
    return build(
        {"name": "benchmark", **problem.study, "algorithm": algorithm, "budget": {"simulations": budget}},
        seed,
    )


def finished(problem: ReliabilityProblem, algorithm: str, budget: int, workers: int, seed: int) -> Run:
    optimizer, cluster = optimizer_for(problem, algorithm, budget, seed), Cluster(workers, seed)
    for _ in cluster.drive(optimizer, simulator(problem, seed)):
        pass
    best = optimizer.recommend()
    excess, ratio = problem.judge(best.design) if best else (math.inf, math.inf)
    holds = bool(best and best.verified and best.feasible)
    planning = cluster.planning / cluster.started
    return Run(excess, ratio, holds, cluster.started, cluster.busy, planning, cluster.busy_until_last_start)


def is_near(problem: ReliabilityProblem, design: Design) -> bool:
    """Within 1% of the best cost, with at most 1.15 times the allowed chance."""
    return (
        abs(problem.measure(design) / problem.best - 1) < 0.01 and problem.judge(design).failure_ratio < 1.15
    )


def simulations_until_near(problem: ReliabilityProblem, algorithm: str, budget: int, seed: int) -> float:
    """With one worker, until the design that the running study recommends `is_near`."""
    optimizer, cluster, judged = optimizer_for(problem, algorithm, budget, seed), Cluster(1, seed), set()
    for _ in cluster.drive(optimizer, simulator(problem, seed)):
        if (best := optimizer.recommend()) and best.design not in judged:
            judged.add(best.design)
            if is_near(problem, best.design):
                return cluster.started
    return math.inf
