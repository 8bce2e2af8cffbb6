"""The cost and the limits as risk measures over the realizations, with the weights of their gradients.

A *response* is the cost, which comes first, or the excess over one side of one constraint. A measure's
gradient is a weighted sum of the realizations' gradients. Where the weights jump, as at the edge of a tail,
they are smoothed over the error of the values.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtri, softmax

from stormproof.optimizers.core.limits import ERROR_MARKER
from stormproof.optimizers.interface import Outcome
from stormproof.optimizers.methods.gradient.realizations import Realizations
from stormproof.optimizers.risk import measures
from stormproof.optimizers.risk.goal import Goal
from stormproof.spec import Floats, Space

_QUANTILE_WIDTH = 0.3  # standard deviations. A guess: a quantile's gradient is pooled over its neighbours
_NOISE_MARGIN = 2.0  # standard deviations of the noise inside a hard limit, so that samples can confirm it


class Weighing(NamedTuple):
    """Of each response."""

    weights: Floats
    """(responses, realizations). Each row sums to 1."""
    edges: Floats
    """The value at which the weights change most, or NaN where they do not."""


class Responses:
    """Reads outcomes as responses, and takes their measures of values (responses, realizations)."""

    def __init__(self, goal: Goal, space: Space, sample_size: int, seed: int) -> None:
        self._spec, sides = goal.spec, goal.limits.all_sides
        self._columns = [0, *(side.column for side in sides)]
        self._signs = np.array([self._spec.objective.sign, *(side.sign for side in sides)])
        self._limits = np.array([0.0, *(side.limit for side in sides)])
        self.units = np.array([side.unit for side in sides])
        self._levels = [self._level(goal, side.column - 1) for side in sides]
        worst = [self._spec.measure == "worst", *(level >= 1 for level in self._levels)]
        self.cornered = np.flatnonzero(worst).tolist() if self._spec.random_inputs else []
        """The responses that have a corner among the realizations, in that order."""
        self.realizations = Realizations(goal, space, sample_size, len(self.cornered), seed)
        self.have_tails = len(self.realizations) > 1 and (self._spec.measure != "mean" or bool(sides))

    def __len__(self) -> int:
        return len(self._columns)

    def of(self, outcomes: list[Outcome | None]) -> Floats:
        """(outcomes, responses), with NaN for one that is missing, failed, or an error marker."""
        failure = (np.nan,) * len(self._spec.outputs)
        values = np.array([(outcome and outcome.values) or failure for outcome in outcomes])
        values[(np.abs(values) >= ERROR_MARKER).any(axis=1)] = np.nan
        return np.asarray(self._signs * (values[:, self._columns] - self._limits))

    def cost(self, costs: Floats) -> float:
        if self._spec.measure in ("worst", "worst_mean"):
            return float(self._situations(costs).max())
        return float(measures.of_objective(self._spec)(costs, self.realizations.probabilities))

    def excesses(self, values: Floats, noise: Floats) -> Floats:
        """Of each limit, where it is judged. `noise` is each response's standard deviation."""
        chances, excesses = self.realizations.probabilities, []
        for own, level, scatter in zip(values[1:], self._levels, noise[1:] * self._spec.noisy, strict=True):
            if level >= 1:
                excesses.append(own.max() + _NOISE_MARGIN * scatter)
            else:
                spread = measures.std(own, chances)
                widening = ndtri(level) * (np.hypot(spread, scatter) - spread)
                excesses.append(measures.at_level(self._spec, level)(own, chances) + widening)
        return np.array(excesses)

    def weigh(self, values: Floats, errors: Floats) -> Weighing:
        widths = np.maximum(errors, 1e-9 * np.ptp(values, axis=1)) + 1e-200
        rows = [self._of_cost(values[0], widths[0])]
        for own, level, width in zip(values[1:], self._levels, widths[1:], strict=True):
            rows.append(self._at_level(own, level, width))
        weights, edges = map(np.array, zip(*rows, strict=True))
        return Weighing(weights / weights.sum(axis=1, keepdims=True), edges)

    def _of_cost(self, costs: Floats, width: float) -> tuple[Floats, float]:
        objective, chances = self._spec.objective, self.realizations.probabilities
        match self._spec.measure:
            case "worst" | "worst_mean":
                return self._at_level(self._situations(costs), 1.0, width)
            case "quantile":
                return self._at_level(costs, objective.alpha or 0.0, width)
            case "probability":
                return self._around(costs, measures.threshold_of(self._spec), width)
            case "mean_std":
                scores = (costs - measures.mean(costs, chances)) / max(
                    float(measures.std(costs, chances)), width
                )
                return chances * (1 + (objective.k or 0.0) * scores), np.nan
            case "cvar" if objective.alpha:
                scores, share = (costs - costs.max()) / width, 1 - objective.alpha
                edge = brentq(lambda edge: chances @ expit(scores - edge) - share, scores.min() - 40, 40)
                return chances * expit(scores - edge), min(costs.max() + edge * width, costs.max())
        return chances, np.nan

    def _at_level(self, values: Floats, level: float, width: float) -> tuple[Floats, float]:
        if level >= 1:
            return softmax((values - values.max()) / width), values.max()
        edge = measures.quantile(values, self.realizations.probabilities, level)
        return self._around(values, float(edge), width)

    def _around(self, values: Floats, edge: float, width: float) -> tuple[Floats, float]:
        chances = self.realizations.probabilities
        edge = float(np.clip(edge, values[chances > 0].min(), values[chances > 0].max()))
        width = max(width, _QUANTILE_WIDTH * float(measures.std(values, chances)))
        distances = np.where(chances > 0, np.abs(values - edge), np.inf)
        return chances * softmax(-((distances / width) ** 2) / 2), edge

    def _situations(self, costs: Floats) -> Floats:
        """For `worst_mean`, each cost gives way to the mean of its scenario."""
        if self._spec.measure != "worst_mean":
            return costs
        scenarios = self.realizations.scenarios
        means = (np.bincount(scenarios, costs[: len(scenarios)]) / np.bincount(scenarios))[scenarios]
        return np.pad(means, (0, len(costs) - len(means)), constant_values=means.min())

    def _level(self, goal: Goal, constraint: int) -> float:
        """The probability to aim for. The constraints divide a joint chance of failure evenly."""
        level, constraints = self._spec.constraints[constraint].probability or 0.0, len(goal.limits.levels)
        if joint := self._spec.joint_probability:
            level = max(level, 1 - (1 - joint) / constraints)
        return goal.aim(level, cautious=True) if level else 1.0
