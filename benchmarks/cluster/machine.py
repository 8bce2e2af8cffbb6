"""The simulated cluster, and the product's optimizers on it."""

import heapq
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from stormproof.optimizers import catalogue
from stormproof.optimizers.interface import Case, Optimizer, Outcome, Request
from stormproof.spec import Design, StudySpec

_SPREAD = 0.8  # of the logarithm of a duration


class Cluster:
    """Time is counted in mean durations of a simulation."""

    def __init__(self, workers: int, seed: int) -> None:
        self.workers, self.clock, self.started = workers, 0.0, 0
        self.planning = 0.0
        """CPU seconds spent in the optimizer. They do not move the clock."""
        self._rng = np.random.default_rng([seed, workers])
        self._worked = 0.0
        self.busy_until_last_start = 1.0
        """Without the wait for the last results, when no simulation is left to give out."""

    @property
    def busy(self) -> float:
        return self._worked / (self.workers * self.clock) if self.clock else 1.0

    def _durations(self, count: int) -> list[float]:
        self.started += count
        if count:
            self.busy_until_last_start = self.busy
        durations: list[float] = self._rng.lognormal(-(_SPREAD**2) / 2, _SPREAD, count).tolist()
        return durations

    def run_batch(self, simulations: int) -> None:
        """For a peer that waits for all of a batch."""
        free = [self.clock] * self.workers
        for duration in self._durations(simulations):
            heapq.heapreplace(free, free[0] + duration)
            self._worked += duration
        self.clock = max(free)

    def drive(
        self, optimizer: Optimizer, simulate: Callable[[Design, Case], tuple[float, ...] | None]
    ) -> Iterator[None]:
        """Asks as the planner does, whenever a worker is free. Yields each time that new jobs were made."""
        queue: deque[Request] = deque()
        running: list[tuple[float, Request]] = []
        outcomes: list[Outcome] = []
        while True:
            if (free := self.workers - len(running)) > len(queue):
                before = time.process_time()
                optimizer.observe(outcomes)
                requests = optimizer.propose(free - len(queue))
                if requests and (ready := optimizer.progress().ready):
                    requests += optimizer.propose(ready)
                self.planning += time.process_time() - before
                outcomes = []
                if requests:
                    yield
                queue += requests
            for duration in self._durations(min(free, len(queue))):
                heapq.heappush(running, (self.clock + duration, queue.popleft()))
            if not running:
                return
            self._worked += len(running) * (running[0][0] - self.clock)
            self.clock, request = heapq.heappop(running)
            outcomes.append(Outcome(request, simulate(request.design, request.case)))


def build(document: dict[str, Any], seed: int) -> Optimizer:
    spec = StudySpec.parse(document)
    return catalogue.build(spec, catalogue.choose(spec)[0], seed)
