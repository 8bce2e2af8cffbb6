"""The ensemble that `gradient` optimizes over: the scenarios, with a fixed sample of any random inputs."""

import numpy as np
from numpy.random import Generator

from stormproof.optimizers.interface import Case
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.sampling import balanced_draws
from stormproof.spec import Floats, Space

# Draws of the random inputs in all. Guesses: each must be simulated now and then to keep its place in a tail.
_FEWEST_DRAWS, _MOST_DRAWS, _BUDGET_PER_DRAW = 16, 256, 16


class Realizations:
    """Numbered cases with their probabilities. The last ones may be *corners*, which have none.

    A corner stands for the worst case of one response over the random inputs, and moves as its slopes change.
    """

    def __init__(self, goal: Goal, space: Space, size: int, corners: int, seed: int) -> None:
        self._spec, scenarios, inputs = goal.spec, goal.scenario_count, goal.spec.random_inputs
        each = 2 * max(round(size / scenarios / 2), 1) if inputs else 1
        self.scenarios = np.repeat(np.arange(scenarios), each)
        self.sampled = len(self.scenarios)
        self.probabilities = np.pad(goal.scenario_weights[self.scenarios] / each, (0, corners))
        self._draws = np.empty((self.sampled, 0))
        if inputs:  # mirror images become neighbours, so that they share a scenario
            halves = balanced_draws(self.sampled, inputs, np.random.default_rng(seed)).reshape(2, -1, inputs)
            self._draws = halves.swapaxes(0, 1).reshape(-1, inputs)
        self._toleranced = space.first_axes[[bool(p.tolerance) for p in goal.spec.parameters]]

    def __len__(self) -> int:
        return len(self.probabilities)

    def case(self, index: int, rng: Generator) -> Case:
        return Case(int(self.scenarios[index]), tuple(self._draws[index].tolist()), self._repeat(rng))

    def corner(self, values: Floats, gradient: Floats, rng: Generator) -> Case:
        """Uphill of a response, in the scenario of its worst sampled value.

        Its gradient gives the tolerances' directions, and a regression of its values the environment's.
        """
        loads, values = self._draws[:, len(self._toleranced) :] - 0.5, values[: self.sampled]
        slopes = np.append(gradient[self._toleranced], np.linalg.lstsq(loads, values)[0])
        draw = tuple((slopes > 0).astype(float).tolist())
        return Case(int(self.scenarios[values.argmax()]), draw, self._repeat(rng), probe=True)

    def _repeat(self, rng: Generator) -> int:
        return int(rng.integers(1, 2**53)) if self._spec.noisy else 0


def sample_size(budget: float) -> int:
    return int(np.clip(budget / _BUDGET_PER_DRAW, _FEWEST_DRAWS, _MOST_DRAWS))
