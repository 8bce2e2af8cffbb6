"""Runs a study of a problem with no server, and explains its answer."""

import time
from typing import NamedTuple

from benchmarks.reliability.runs import optimizer_for, simulator
from stormproof.optimizers.explanation.explainer import Explanation, explain
from stormproof.optimizers.interface import Outcome
from stormproof.problems.reliability import ReliabilityProblem
from stormproof.studies.core.translation import Translator

_WORKERS = 8


class Explained(NamedTuple):
    explanation: Explanation
    seconds: float
    """Of CPU time, for the explanation alone."""


def explained(
    problem: ReliabilityProblem, algorithm: str, budget: int, seed: int, whole: bool = True
) -> Explained:
    """Unless it is to be `whole`, the costs and the models of far designs are left out."""
    optimizer, simulate = optimizer_for(problem, algorithm, budget, seed), simulator(problem, seed)
    outcomes: list[Outcome] = []
    while requests := optimizer.propose(_WORKERS):
        outcomes += (
            new := [Outcome(request, simulate(request.design, request.case)) for request in requests]
        )
        optimizer.observe(new)
    published, started = Translator(problem.spec, seed).published(optimizer.recommend()), time.process_time()
    return Explained(explain(problem.spec, published, outcomes, lambda: whole), time.process_time() - started)
