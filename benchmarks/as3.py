"""AS3 on the paper's problems, beside CMA-ES on every scenario.

As in the paper, the start is uniform in [-4, 4]^10 with step size 2, and a run is counted until the mean of
the search is within a tolerance of the optimum. Verification is not counted.
"""

import argparse
import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from benchmarks.harness import Trial, box, print_table
from stormproof.problems.worst_case import WorstCaseProblem, p1, p2, p3, p4, p5
from stormproof.spec import Floats

BOUND = 64.0
TOLERANCES = 1e-3, 1e-12
PROBLEMS = p1(100, 5), p1(100, 25), p2(100, 5), p3(100), p4(100, 10), p5(100)


def run(problem: WorstCaseProblem, algorithm: str, seed: int, tolerances: int) -> tuple[list[float], Floats]:
    """The simulations needed for each tolerance, and the scenarios' probabilities at the end."""
    values = lru_cache(1)(lambda x: problem.values(np.array(x)))
    trial = Trial(
        {
            "parameters": box(np.random.default_rng(seed).uniform(-4, 4, problem.dimension), -BOUND, BOUND),
            "scenarios": problem.scenarios,
            "budget": {"simulations": 10**6, "verification": 0},
            "algorithm": {
                "name": algorithm,
                "step_size": 1 / BOUND,
                "restarts": "none",
                "convergence": 1e-15,
            },
        },
        lambda inputs, scenarios: values(tuple(inputs[0]))[scenarios],
        seed,
    )
    spent, needed = 0, [math.inf] * tolerances
    for wave in trial.waves():
        numbers = trial.optimizer.progress().numbers
        gap = problem.gap(np.array(list(numbers["centre"].values())))
        needed = [min(n, spent) if gap < limit else n for n, limit in zip(needed, TOLERANCES, strict=False)]
        if needed[-1] < math.inf:
            break
        spent += sum(request.purpose == "search" for request in wave)
    return needed, np.array(numbers.get("probabilities", []))


def rows(seeds: int) -> Iterator[list[str]]:
    for problem in PROBLEMS:
        runs = [run(problem, "as3", seed, tolerances=2) for seed in range(seeds)]
        brute = [run(problem, "cma", seed, tolerances=1)[0][0] for seed in range(seeds)]
        probabilities = np.array([final for _, final in runs])
        supports = np.isin(np.arange(problem.scenarios), problem.support)
        yield [
            problem.name,
            f"{np.median(brute):,.0f}",
            *(f"{median:,.0f}" for median in np.median([needed for needed, _ in runs], axis=0)),
            *(f"{np.median(probabilities[:, part].mean(axis=1)):.2f}" for part in (supports, ~supports)),
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=11)
    print_table(
        ["Problem", "`cma` to 1e-3", "`as3` to 1e-3", "`as3` to 1e-12", "p, support", "p, others"],
        rows(parser.parse_args().seeds),
    )
