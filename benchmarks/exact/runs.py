"""One run of an algorithm or of COBYQA, until it has a feasible design within 1% of the best cost."""

import math
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from benchmarks.cluster.machine import Cluster, build
from benchmarks.exact.problems import Problem
from stormproof.spec import Floats

NEAR = 0.01
PEER_SLACK = 1e-4
"""By which COBYQA's design may miss a limit, since it comes from outside. Ours must meet each."""


class Arrival(NamedTuple):
    simulations: float
    time: float
    """In mean durations of a simulation."""
    planning: float = 0.0
    """CPU seconds for each simulation."""


NEVER = Arrival(math.inf, math.inf)


def jittered(problem: Problem, jitter: float) -> Callable[[Floats], Floats]:
    """With an error that is fixed for each design, as a solver's tolerance or a new mesh leaves."""

    def simulate(x: Floats) -> Floats:
        outputs = problem.outputs(x)
        errors = jitter * np.random.default_rng(zlib.crc32(x.tobytes())).uniform(-1, 1, len(outputs))
        return np.append(outputs[0] * (1 + errors[0]), outputs[1:] + errors[1:])

    return simulate


def is_near(problem: Problem, x: Floats, slack: float) -> bool:
    outputs = problem.outputs(x)
    return bool(outputs[0] <= problem.best + NEAR * abs(problem.best) and (outputs[1:] >= -slack).all())


def ours(problem: Problem, algorithm: str, budget: int, workers: int, jitter: float, seed: int) -> Arrival:
    """Until the running study recommends such a design."""
    optimizer = build(
        {**problem.study(seed), "algorithm": algorithm, "budget": {"simulations": budget}}, seed
    )
    cluster, simulate = Cluster(workers, seed), jittered(problem, jitter)

    def has_arrived() -> bool:
        best = optimizer.recommend()
        return best is not None and is_near(problem, np.array(best.design), jitter + 1e-9)

    steps = cluster.drive(optimizer, lambda design, _: tuple(simulate(np.array(design)).tolist()))
    if any(has_arrived() for _ in steps) or has_arrived():
        return Arrival(cluster.started, cluster.clock, cluster.planning / cluster.started)
    return NEVER


def cobyqa(problem: Problem, budget: int, workers: int, jitter: float, seed: int) -> Arrival:
    """Until it simulates such a design. On several workers, its first 2n + 1 designs run side by side.

    It works in the unit cube, with the same first radius as `trust-region`.
    """
    simulate, known = jittered(problem, jitter), dict[bytes, Floats]()
    low, span = problem.ends[0], problem.ends[1] - problem.ends[0]

    def outputs(point: Floats) -> Floats:
        x = low + point * span
        if x.tobytes() not in known:
            known[x.tobytes()] = simulate(x)
            if is_near(problem, x, jitter + PEER_SLACK):
                raise _ArrivedError
        return known[x.tobytes()]

    try:
        minimize(
            lambda point: outputs(point)[0],
            (problem.start(seed) - low) / span,
            method="COBYQA",
            bounds=[(0, 1)] * len(low),
            constraints=NonlinearConstraint(lambda point: outputs(point)[1:], 0, np.inf),
            options={"maxfev": budget, "initial_tr_radius": 0.25},
        )
    except _ArrivedError:
        cluster, first = Cluster(workers, seed), min(2 * len(problem.bounds) + 1, len(known))
        for count in [first] + [1] * (len(known) - first):
            cluster.run_batch(count)
        return Arrival(len(known), cluster.clock)
    return NEVER


class _ArrivedError(Exception):
    pass
