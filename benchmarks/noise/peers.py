"""ASTRO-DF and Nelder-Mead of the package `simoptlib`, with their default settings, on our simulators."""

from itertools import cycle
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np
from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.solvers.astrodf import ASTRODF
from simopt.solvers.neldmd import NelderMead

from benchmarks.noise.simulators import Simulator
from stormproof.spec import Floats

SOLVERS = {"ASTRO-DF": ASTRODF, "Nelder-Mead": NelderMead}
_AHEAD = 8  # replications that are computed at once; a solver pays only for those that it takes
_RANDOM_DESIGNS = 1000


class _Solution:
    """What the solvers use of the package's `Solution`, whose statistics cost more than our simulators."""

    def __init__(self, x: Any, *_: Any) -> None:
        self.x, self.n_reps = x, 0
        self.costs: list[float] = []
        self._mean = self._squares = 0.0

    def attach_rngs(self, **_: Any) -> None:
        """The problem draws the random inputs."""

    def take(self, count: int) -> None:
        for cost in self.costs[self.n_reps : self.n_reps + count]:
            self.n_reps += 1
            deviation = cost - self._mean
            self._mean += deviation / self.n_reps
            self._squares += deviation * (cost - self._mean)

    @property
    def objectives_mean(self) -> Floats:
        return np.array([self._mean])

    @property
    def objectives_var(self) -> Floats:
        return np.array([self._squares / max(self.n_reps - 1, 1)])


class _Problem:
    """What the two solvers use of the package's `Problem`.

    With common random numbers, replication i of every design has the same inputs, as in the package. The
    solvers are not told the upper bounds: Nelder-Mead would begin with a simplex of a tenth of each range.
    """

    minmax, gradient_available, n_objectives, n_stochastic_constraints = (-1,), False, 1, 0
    model = SimpleNamespace(n_rngs=0)

    def __init__(self, simulator: Simulator, simulations: int, common: bool, seed: int) -> None:
        self._simulator, self._rng = simulator, np.random.default_rng(seed)
        self._common = simulator.draw(self._rng, simulations) if common else None
        self.dim = len(simulator.initial)
        self.lower_bounds, self.upper_bounds = (simulator.low,) * self.dim, (np.inf,) * self.dim
        self.factors = {"budget": simulations, "initial_solution": tuple(map(float, simulator.initial))}
        spread = np.array(simulator.initial) * self._rng.uniform(0, 3, (_RANDOM_DESIGNS, self.dim))
        self._random = cycle(self.design(spread).tolist())

    def get_random_solution(self, _: Any) -> tuple[float, ...]:
        """Both solvers take their first steps' size from these, so they spread as far as `initial` does."""
        return tuple(next(self._random))

    def design(self, x: Any) -> Floats:
        inside = np.clip(np.array(x, dtype=float), self._simulator.low, self._simulator.high)
        return np.asarray(np.rint(inside) if self._simulator.whole else inside)

    def simulate(self, solution: _Solution, count: int = 1) -> None:
        costs = solution.costs
        if len(costs) < solution.n_reps + count:
            more = max(count, _AHEAD, len(costs) // 2)
            if self._common is None:
                inputs = self._simulator.draw(self._rng, more)
            else:
                inputs = self._common[len(costs) : len(costs) + more]
            costs += self._simulator.run(np.tile(self.design(solution.x), (len(inputs), 1)), inputs).tolist()
        solution.take(count)


def solve(name: str, simulator: Simulator, simulations: int, common: bool, seed: int) -> Floats:
    """The last design that the solver recommends. It searches with the whole budget."""
    problem = _Problem(simulator, simulations, common, seed)
    solver = SOLVERS[name](fixed_factors={"crn_across_solns": common})
    solver.attach_rngs([MRG32k3a(s_ss_sss_index=[seed, stream, 0]) for stream in range(3)])
    with patch("simopt.solver.Solution", _Solution), patch("simopt.solvers.neldmd.Solution", _Solution):
        solutions, _ = solver.run(problem)
    return problem.design(solutions[-1].x if solutions else simulator.initial)
