"""Drives an optimizer through the interface that the planner uses, with no server."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from stormproof.optimizers import catalogue
from stormproof.optimizers.interface import Optimizer, Outcome, Recommendation, Request
from stormproof.spec import Floats, Space, StudySpec

Simulator = Callable[[Floats, list[int]], Floats]
"""From rows of inputs (parameters as built, then the environment) and their scenarios to rows of outputs."""


class Trial:
    def __init__(self, spec: dict[str, Any], simulate: Simulator, seed: int) -> None:
        self.spec = StudySpec.parse({"name": "benchmark", **spec})
        self.optimizer: Optimizer = catalogue.build(self.spec, catalogue.choose(self.spec)[0], seed)
        self._space, self._simulate = Space(self.spec), simulate

    def waves(self, workers: int = 100_000) -> Iterator[list[Request]]:
        """Yields each wave of requests as it is proposed, and answers it when the next is asked for."""
        while requests := self.optimizer.propose(workers):
            yield requests
            for design, group in groupby(sorted(requests), key=lambda request: request.design):
                own = list(group)
                inputs = self._space.disturbed(design, np.array([request.case.draw for request in own]))
                rows = self._simulate(inputs, [request.case.scenario for request in own]).reshape(
                    len(own), -1
                )
                self.optimizer.observe(map(Outcome, own, map(tuple, rows.tolist())))

    def finish(self) -> Recommendation:
        for _ in self.waves():
            pass
        best = self.optimizer.recommend()
        if best is None:
            raise RuntimeError("the study ended with no recommendation")
        return best


def box(starts: Floats, low: float, high: float, **more: Any) -> list[dict[str, Any]]:
    return [
        {"name": f"x{i}", "low": low, "high": high, "initial": x, **more}
        for i, x in enumerate(starts.tolist())
    ]


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, a row as soon as it is measured."""
    print("| " + " | ".join(headings) + " |\n|" + " --- |" * len(headings))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
