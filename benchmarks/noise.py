"""The excess over the best expected value after 10,000 simulations, under noise or tolerances.

Each run starts at a random point in 10 dimensions, with a step size of a third of the range. The budget
includes verification.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import qmc

from benchmarks.harness import Trial, box, print_table
from stormproof.problems.tolerances import branke_multipeak, heaviside_sphere, sphere
from stormproof.spec import Floats

DIMENSION, BUDGET = 10, 10_000
DISTURBANCES = 2 * qmc.Sobol(DIMENSION, seed=0).random(2**14) - 1


@dataclass(frozen=True)
class Problem:
    name: str
    function: Callable[[Floats], Floats]
    bound: float
    optimum: Floats
    noise: float = 0.0
    half_width: float = 0.0

    def expected(self, x: Floats) -> float:
        return float(self.function(x + self.half_width * DISTURBANCES).mean())

    def excess(self, x: Floats) -> float:
        return self.expected(x) - self.expected(self.optimum)


ONES = np.ones(DIMENSION)
PROBLEMS = [
    Problem("noisy sphere", lambda x: sphere(x - 1), 5, ONES, noise=1),
    Problem("noisy ellipsoid", lambda x: sphere(np.logspace(0, 1, DIMENSION) * (x - 1)), 5, ONES, noise=1),
    Problem("noisy skewed bowl", lambda x: (np.exp(x - 1) - x).sum(axis=-1), 5, ONES, noise=0.3),
    Problem("sphere with tolerances", lambda x: sphere(x - 1), 5, ONES, half_width=1),
    Problem("Heaviside sphere", heaviside_sphere, 10, ONES * (np.arange(DIMENSION) < 2), half_width=1),
    Problem("Branke's multipeak", branke_multipeak, 2, -ONES, half_width=0.5),
]
METHODS: dict[str, dict[str, Any]] = {
    "`cma`": {"name": "cma"},
    "`mem`, 1 fresh": {"name": "mem", "samples": 1, "sampling": "monte-carlo", "reuse": "fresh"},
    "`mem`, 5 fresh": {"name": "mem", "samples": 5, "sampling": "monte-carlo", "reuse": "fresh"},
    "`mem`, 5 shared LHS": {"name": "mem", "samples": 5},
    "`uh-cma`": {"name": "uh-cma"},
    "`archive`": {"name": "archive"},
}
FOR_NOISE = "`mem`, 1 fresh", "`uh-cma`"


def excess(problem: Problem, algorithm: dict[str, Any], seed: int) -> float:
    rng = np.random.default_rng(seed)
    tolerance = {"tolerance": {"half_width": problem.half_width}} if problem.half_width else {}
    start = rng.uniform(-problem.bound, problem.bound, DIMENSION)
    trial = Trial(
        {
            "parameters": box(start, -problem.bound, problem.bound, **tolerance),
            "noisy": problem.noise > 0,
            "budget": {"simulations": BUDGET},
            "algorithm": {**algorithm, "step_size": 1 / 3},
        },
        lambda inputs, _: problem.function(inputs) + problem.noise * rng.standard_normal(len(inputs)),
        seed,
    )
    return problem.excess(np.array(trial.finish().design))


def rows(seeds: int) -> Iterator[list[str]]:
    for problem in PROBLEMS:
        medians = {
            label: f"{np.median([excess(problem, algorithm, seed) for seed in range(seeds)]):.2g}"
            for label, algorithm in METHODS.items()
            if problem.half_width or label in FOR_NOISE
        }
        yield [problem.name, *(medians.get(label, "") for label in METHODS)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=7)
    print_table(["Problem", *METHODS], rows(parser.parse_args().seeds))
