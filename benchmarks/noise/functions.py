"""The excess over the best expected value after 10,000 simulations, under noise or tolerances.

Each run starts at a random point, in 10 dimensions unless the problem's name says otherwise, with a step size
of a third of the range. The budget includes verification, except for LRA, the learning-rate adaptation of the
`cmaes` package, which searches with all of it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import cmaes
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
    relative_noise: float = 0.0

    def simulate(self, built: Floats, rng: np.random.Generator) -> Floats:
        values = self.function(built)
        return values + (self.noise + self.relative_noise * values) * rng.standard_normal(len(built))

    def expected(self, x: Floats) -> float:
        disturbances = self.half_width * DISTURBANCES if self.half_width else np.zeros((1, 1))
        return float(self.function(x + disturbances).mean())

    def excess(self, x: Floats) -> float:
        return self.expected(x) - self.expected(self.optimum)


ONES = np.ones(DIMENSION)
ROTATION = np.linalg.qr(np.random.default_rng(0).standard_normal((DIMENSION, DIMENSION))).Q


def turned(x: Floats) -> Floats:
    """About the optimum at 1, with axes whose lengths differ tenfold."""
    return np.asarray((x - 1) @ ROTATION * np.logspace(-0.5, 0.5, DIMENSION))


def against_bounds(x: Floats) -> Floats:
    """Three parameters are best at their upper bound of 5, and the best of the others depends on them."""
    return np.asarray(sphere(turned(x - 4 * (np.arange(DIMENSION) < 3))) + (5 - x[..., :3]).sum(axis=-1))


def rosenbrock(x: Floats) -> Floats:
    return np.asarray((100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(axis=-1))


PROBLEMS = [
    Problem("noisy sphere", lambda x: sphere(x - 1), 5, ONES, noise=1),
    Problem("noisy ellipsoid", lambda x: sphere(np.logspace(0, 1, DIMENSION) * (x - 1)), 5, ONES, noise=1),
    Problem("noisy skewed bowl", lambda x: (np.exp(x - 1) - x).sum(axis=-1), 5, ONES, noise=0.3),
    Problem("sphere with tolerances", lambda x: sphere(x - 1), 5, ONES, half_width=1),
    Problem("Heaviside sphere", heaviside_sphere, 10, ONES * (np.arange(DIMENSION) < 2), half_width=1),
    Problem("Branke's multipeak", branke_multipeak, 2, -ONES, half_width=0.5),
]
FURTHER_PROBLEMS = [
    Problem("rotated ellipsoid, both", lambda x: sphere(turned(x)), 5, ONES, noise=1, half_width=0.5),
    Problem("rotated cone, tolerances", lambda x: np.abs(turned(x)).sum(axis=-1), 5, ONES, half_width=0.5),
    Problem("noisy well", lambda x: np.log1p(sphere(turned(x))), 5, ONES, noise=0.2),
    Problem("noisy, on bounds", against_bounds, 5, ONES + 4 * (np.arange(DIMENSION) < 3), noise=1),
    Problem("noise that grows", lambda x: sphere(turned(x)), 5, ONES, noise=0.3, relative_noise=0.5),
    Problem("noisy lopsided kink", lambda x: np.maximum(3 * (x - 1), 1 - x).sum(axis=-1), 5, ONES, noise=0.3),
    Problem("noisy Rosenbrock", rosenbrock, 2, ONES, noise=0.1),
    Problem("noisy sphere, 40 dimensions", lambda x: sphere(x - 1), 5, np.ones(40), noise=1),
]
METHODS: dict[str, dict[str, Any]] = {
    "`cma`": {"name": "cma"},
    "`mem`, 1 fresh": {"name": "mem", "samples": 1, "sampling": "monte-carlo", "reuse": "fresh"},
    "`mem`, 5 fresh": {"name": "mem", "samples": 5, "sampling": "monte-carlo", "reuse": "fresh"},
    "`mem`, 5 shared LHS": {"name": "mem", "samples": 5},
    "`uh-cma`": {"name": "uh-cma"},
    "`archive`": {"name": "archive"},
    "`surface`": {"name": "surface"},
}
LRA = "LRA"
COLUMNS = [*METHODS, LRA]
MAIN_COLUMNS = ["`uh-cma`", "`surface`", LRA]
FOR_NOISE = ["`mem`, 1 fresh", *MAIN_COLUMNS]


def ours(
    problem: Problem, algorithm: dict[str, Any], start: Floats, rng: np.random.Generator, seed: int
) -> Trial:
    tolerance = {"tolerance": {"half_width": problem.half_width}} if problem.half_width else {}
    spec = {
        "parameters": box(start, -problem.bound, problem.bound, **tolerance),
        "noisy": problem.noise > 0,
        "budget": {"simulations": BUDGET},
        "algorithm": {**algorithm, "step_size": 1 / 3},
    }
    return Trial(spec, lambda inputs, _: problem.simulate(inputs, rng), seed)


def lra(problem: Problem, start: Floats, rng: np.random.Generator, seed: int) -> Floats:
    bounds = np.tile([-problem.bound, problem.bound], (len(start), 1)).astype(float)
    strategy = cmaes.CMA(start, 2 * problem.bound / 3, bounds=bounds, seed=seed, lr_adapt=True)
    for _ in range(BUDGET // strategy.population_size):
        designs = np.array([strategy.ask() for _ in range(strategy.population_size)])
        values = problem.simulate(designs + problem.half_width * rng.uniform(-1, 1, designs.shape), rng)
        strategy.tell(list(zip(designs, values.tolist(), strict=True)))
    return np.asarray(np.clip(strategy.mean, -problem.bound, problem.bound))


def excess(problem: Problem, column: str, seed: int) -> float:
    rng = np.random.default_rng(seed)
    start = rng.uniform(-problem.bound, problem.bound, len(problem.optimum))
    if column == LRA:
        return problem.excess(lra(problem, start, rng, seed))
    return problem.excess(np.array(ours(problem, METHODS[column], start, rng, seed).finish().design))


def rows(problems: list[Problem], columns: list[str], seeds: int) -> Iterator[list[str]]:
    for problem in problems:
        medians = {
            column: f"{np.median([excess(problem, column, seed) for seed in range(seeds)]):.2g}"
            for column in columns
            if problem.half_width or column in FOR_NOISE
        }
        yield [problem.name, *(medians.get(column, "") for column in columns)]


def print_tables(seeds: int) -> None:
    print_table(["Problem", *COLUMNS], rows(PROBLEMS, COLUMNS, seeds))
    print()
    print_table(["Problem", *MAIN_COLUMNS], rows(FURTHER_PROBLEMS, MAIN_COLUMNS, seeds))
