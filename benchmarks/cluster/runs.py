"""Single runs, and a cache of them, so that an interrupted benchmark goes on where it stopped."""

import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

from benchmarks.cluster import opamp
from benchmarks.cluster.machine import Cluster
from benchmarks.cluster.methods import METHODS
from benchmarks.cluster.tasks import Task


@dataclass(frozen=True)
class Run:
    arrived: bool
    simulations: float
    clock: float
    busy: float
    last: float
    """The gap or the power of the last guess."""
    trace: list[tuple[int, float]]
    """The simulations begun and the least gap so far, each time that it fell."""


def search(task: Task, method: str, workers: int, budget: int, seed: int) -> Run:
    """Until a guess is within the task's tolerance. Simulations under way by then count too."""
    cluster, goal = Cluster(workers, seed), task.goal(seed)
    previous, gap = task.start(seed), task.gap(task.start(seed))
    trace = [(0, gap)]
    for guess in METHODS[method](task, cluster, seed, budget):
        if (guess != previous).any():
            previous, gap = guess, task.gap(guess)
        if gap < trace[-1][1]:
            trace.append((cluster.started, gap))
        if gap <= goal:
            break
    return Run(gap <= goal, cluster.started, cluster.clock, cluster.busy, gap, trace)


def size_opamp(algorithm: str, workers: int, budget: int, seed: int) -> Run:
    cluster, power = Cluster(workers, seed), math.inf
    for power in opamp.powers(algorithm, cluster, seed, budget):
        if power <= opamp.TARGET_WATTS:
            break
    return Run(power <= opamp.TARGET_WATTS, cluster.started, cluster.clock, cluster.busy, power, [])


class Runs:
    def __init__(self, seeds: int, peer_seeds: int, cache: Path | None) -> None:
        """`peer_seeds` is for the peers that take long to run."""
        self._seeds, self._peer_seeds, self._cache = seeds, peer_seeds, cache
        self._known: dict[str, Run] = {}

    def of(self, task: Task, method: str, workers: int, budget: int) -> list[Run]:
        name = f"{method} {task.problem.name} {workers} {budget}"
        seeds = self._seeds if method in ("models", "as3", "SQP") else self._peer_seeds
        return self._each_seed(name, seeds, lambda seed: search(task, method, workers, budget, seed))

    def of_opamp(self, algorithm: str, workers: int, budget: int) -> list[Run]:
        name = f"{algorithm} opamp {workers} {budget}"
        seeds = self._seeds if algorithm == "models" else self._peer_seeds
        return self._each_seed(name, seeds, lambda seed: size_opamp(algorithm, workers, budget, seed))

    def _each_seed(self, name: str, seeds: int, run: Callable[[int], Run]) -> list[Run]:
        for seed in range(seeds):
            key = f"{name} {seed}"
            path = self._cache and self._cache / f"{key}.json"
            if path and path.exists():
                self._known[key] = Run(**json.loads(path.read_text()))
            elif key not in self._known:
                self._known[key] = run(seed)
                if path:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.write_text(json.dumps(asdict(self._known[key])))
        return [self._known[f"{name} {seed}"] for seed in range(seeds)]
