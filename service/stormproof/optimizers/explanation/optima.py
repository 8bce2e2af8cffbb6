"""The models' best design near the explained one, for the study or a variant of it, and its error.

By the envelope theorem, errors of the models move an optimum's cost as they move the Lagrangian there. That
is a weighted sum of predictions, so its variance follows from their errors and correlations.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from stormproof.optimizers.core.sample import Indices, Mask
from stormproof.optimizers.explanation.chances import Chances
from stormproof.optimizers.explanation.models import Models, Z
from stormproof.optimizers.explanation.what_if import FloatsOnly
from stormproof.optimizers.methods.trust_region import objectives
from stormproof.optimizers.methods.trust_region.objectives import COST
from stormproof.optimizers.methods.trust_region.step import Aims, Step, Stepper
from stormproof.optimizers.propagation.limit_states import FixedCases
from stormproof.optimizers.propagation.reliability import Reliability
from stormproof.spec import Floats

_RADIUS = 0.15  # of each range, within which a design is optimized again. A guess
# A step ends once it moves by 1% of its box, which is too coarse in the whole box. So small ones follow,
# until one gains less than this share of the cost.
_POLISHING_RADIUS, _MOST_POLISHINGS, _CONVERGED = 0.015, 4, 2e-4
# The samples and the sweeps of the two kinds of step. The samples of a mean are balanced, so it needs fewer.
_ROUGH, _FINE, _FINE_FOR_A_MEAN = (96, 3), (768, 2), (256, 2)
_FINE_CHANCE_SAMPLES = 3072
_INDEX_ERROR = 0.01  # of a reliability index from that many
_CHECKED_CASES = 16  # of the objective, at which its error is taken
_CHANCE_EFFORT = 8  # times the usual samples, for a measure that is a chance
_LARGEST_INDEX = 6.0  # of such a measure's design points, as in a search


class _Terms(NamedTuple):
    """Of a Lagrangian: for each an output, a case, and the cost's slope by the warped prediction there."""

    columns: Indices
    coordinates: Floats
    weights: Floats
    prices: Floats
    """The cost of one more unit of reliability index there; 0 for a worst case."""


@dataclass(frozen=True)
class Optimum:
    """A step that has converged."""

    step: Step
    beyond: float
    """What more a larger box would gain."""
    error: _Terms | float
    """A measure that is a chance has the standard deviation of its own estimate."""


class Optima:
    """They keep the ints and the choices, and stay among the designs that the fitted runs cover."""

    def __init__(self, models: Models) -> None:
        self._models, self._designs = models, FloatsOnly(models.spec)
        reach = _RADIUS * np.array([[-1], [1]]) * (models.space.steps == 0)
        self._low, self._high = np.clip(models.point + reach, *models.box)

    def of(self, model: Reliability, start: Optimum | None) -> Optimum:
        low, high, beyond = self._low, self._high, 0.0
        step = self._converged(model, start.step if start else None, low, high)
        margin = 1e-3 * (high - low)
        at_low, at_high = step.point < low + margin, step.point > high - margin
        if (at_low & (low > 0) | at_high & (high < 1)).any() and not step.violation:
            wider = np.maximum(low - (high - low) / 4, 0), np.minimum(high + (high - low) / 4, 1)
            beyond = step.cost - self._converged(model, step, *wider).cost
        if model.events and model.events[-1].role == "objective":
            return self._with_sampled_chance(model, step, start, beyond)
        return Optimum(step, beyond, _lagrangian(model, step, (high > low) & ~at_low & ~at_high))

    def error_between(self, first: Optimum, second: Optimum) -> float:
        """The standard deviation of the difference of their costs."""
        one, other = first.error, second.error
        if isinstance(one, float) or isinstance(other, float):
            errors = [own for own in (one, other) if isinstance(own, float)]
            return math.hypot(*errors) if first.step.cost != second.step.cost else 0.0
        negated = other._replace(weights=-other.weights, prices=-other.prices)
        columns, coordinates, weights, prices = map(np.concatenate, zip(one, negated, strict=True))
        variance = 0.0
        for column in set(columns.tolist()):
            fitted, own = self._models.outputs[column], columns == column
            variance += (_INDEX_ERROR * prices[own].sum()) ** 2  # both optima share their samples
            covariance = fitted.surrogate.kriging.covariance(coordinates[own])
            spreads = np.sqrt(np.maximum(covariance.diagonal(), 1e-100))
            terms = weights[own] * fitted.errors(coordinates[own])
            variance += max(float(terms @ np.clip(covariance / np.outer(spreads, spreads), -1, 1) @ terms), 0)
        return math.sqrt(variance)

    def _converged(self, model: Reliability, start: Step | None, low: Floats, high: Floats) -> Step:
        step = self._step(model, start, low, high, *_ROUGH)
        samples, sweeps = _FINE_FOR_A_MEAN if model.goal.spec.measure == "mean" else _FINE
        for _ in range(_MOST_POLISHINGS):
            lower, upper = np.clip(step.point + _POLISHING_RADIUS * np.array([[-1], [1]]), low, high)
            last, step = (
                step,
                self._step(model, step, lower, upper, samples, sweeps, _FINE_CHANCE_SAMPLES // samples),
            )
            moved = np.abs(step.point - last.point).max() > 0.9 * _POLISHING_RADIUS
            if not (moved and (step.violation or abs(last.cost - step.cost) > _CONVERGED * abs(step.cost))):
                break
        return step

    def _step(
        self,
        model: Reliability,
        last: Step | None,
        low: Floats,
        high: Floats,
        samples: int,
        sweeps: int,
        effort: int = 1,
    ) -> Step:
        indices = [event.index for event in model.events]
        if model.events and model.events[-1].role == "objective":
            indices[-1] = min(last.indices[-1], _LARGEST_INDEX) if last else 1.0
        stepper = Stepper(model, self._designs, Aims(indices, samples=samples, chance_effort=effort), seed=0)
        return stepper.step(last.point if last else self._models.point, low, high, None, sweeps)

    def _with_sampled_chance(
        self, model: Reliability, step: Step, start: Optimum | None, beyond: float
    ) -> Optimum:
        """A step knows this measure only to first order, and so may even end worse than it began."""
        points, found = [step.point], []
        if all(event.role in ("part", "objective") for event in model.events):
            points.insert(0, start.step.point if start else self._models.point)
        for point in points:
            chance = Chances(self._models, point, model, _CHANCE_EFFORT).of(model.events[-1])
            cost = chance.estimate - (model.goal.spec.measure == "yield")
            found.append(
                Optimum(replace(step, point=point, cost=cost), beyond, (chance.high - chance.low) / (2 * Z))
            )
        return min(found, key=lambda own: own.step.cost)


def _lagrangian(model: Reliability, step: Step, free: Mask) -> _Terms:
    """The multipliers are those that best cancel the cost's slope along the `free` axes."""
    states, (sides, scenarios, scores) = model.states, step.deciding.starts
    if COST not in sides:  # the measure is no tail or worst case, so some typical cases stand for it
        even = objectives.even_cases(model, _CHECKED_CASES, np.random.default_rng(0))
        some = slice(None, None, -(-len(even[0]) // _CHECKED_CASES))
        scores, scenarios = np.vstack([scores, even[0][some]]), np.append(scenarios, even[1][some])
        sides = np.pad(sides, (0, len(scores) - len(sides)), constant_values=COST)
    cases = FixedCases(states.neighbourhood, step.point, scores, scenarios)
    coordinates, of_cost, surrogate = cases.at(step.point), sides == COST, states.surrogates[COST]
    slopes = cases.by_design(states.with_gradients(sides, coordinates)[1])[:, free]
    weights = of_cost / of_cost.sum() / surrogate.warp.slope(surrogate.unwarped(surrogate.mean(coordinates)))
    if free.any() and not of_cost.all():
        weights[~of_cost] = nnls(slopes[~of_cost].T, -weights @ slopes)[0]
    columns, signs = np.transpose([states.sides[side][:2] for side in sides.tolist()])
    by_chance = ~of_cost & ~np.isin(sides, model.hard_sides())
    prices = by_chance * weights * np.pad(step.deciding.slopes, (0, len(sides) - len(step.deciding)))
    return _Terms(columns.astype(np.int64), coordinates, signs * weights, prices)
