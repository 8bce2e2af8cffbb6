"""The best design of a trust region, by the surrogates.

It is sequential optimization and reliability assessment (SORA; Du and Chen 2004), run on the surrogates. Each
sweep finds the design points and worst cases of the present design, holds them fixed, and optimizes the
design. We add two things: a limit may have several design points, and importance sampling corrects their
index.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, ndtr

from stormproof.optimizers.core.feasible_set import FeasibleSet
from stormproof.optimizers.core.sample import Indices
from stormproof.optimizers.methods.trust_region import objectives
from stormproof.optimizers.methods.trust_region.objectives import COST, Pieces
from stormproof.optimizers.methods.trust_region.subproblem import Subproblem
from stormproof.optimizers.propagation.design_points import (
    DesignPoints,
    Starts,
    design_points,
    first_starts,
    joined_starts,
    worst_points,
)
from stormproof.optimizers.propagation.limit_states import FixedCases
from stormproof.optimizers.propagation.reliability import LEAST_RADIUS, Reliability, series_index
from stormproof.optimizers.risk.events import CRASH, Event, reliability_index
from stormproof.spec import Floats

_ACTIVE = 0.1  # a limit is active within this share of its change across the region
_MOST_WORST_CASES = 16  # of one side; more than the parameters of most studies, and so than can tie
_CRASH_CHANCE = 2e-4  # a crash among the few hundred plain samples of a verification would fail it
_FAILING_SCENARIO_PULL = 0.02  # the weight that a scenario keeps in a yield though it surely fails


@dataclass(frozen=True)
class Aims:
    """How far inside its limits a design is to be."""

    indices: list[float]
    """For each of the study's events, the reliability index. For the objective's, that which it has now."""
    caution: float = 0.0
    """Standard deviations of the surrogate's error, by which to keep inside a hard limit."""
    noise: float = 0.0
    """Likewise, standard deviations of the simulator's noise."""
    samples: int = 256
    """The size of the samples that are taken of the surrogates."""
    chance_effort: int = 1
    """A factor on that size for the chances alone, whose samples cost far less than the objective's."""


@dataclass(frozen=True)
class Step:
    """The design that a step ends on, as the surrogates see it."""

    point: Floats
    cost: float
    violation: float
    """0 if the design meets its aims, or else about how many radii away it would."""
    indices: list[float]
    """For each of the study's events. It is NaN where a limit is hard."""
    deciding: DesignPoints
    """The cases that decide the design: those of the objective and of active limits, the foremost first."""
    known: DesignPoints
    """All design points, as starts for the next search."""


@dataclass(frozen=True)
class _Requirement:
    """A set of design points whose series index, plus `shift`, must reach `index`."""

    points: DesignPoints
    weights: Floats
    index: float
    shift: float


class Stepper:
    """Builds and solves the subproblems of one step, on one set of surrogates and for given aims."""

    def __init__(self, model: Reliability, designs: FeasibleSet, aims: Aims, seed: int) -> None:
        self._model, self._designs, self._aims, self._seed = model, designs, aims, seed
        goal, self._states = model.goal, model.states
        self._spec, self._events, self._indices = goal.spec, list(model.events), list(aims.indices)
        if model.crashes:
            allowed = max((1 - goal.required_successes(100) / 100) / 2, _CRASH_CHANCE)
            self._events.append(Event((CRASH,), "chance" if goal.spec.is_random else "hard", allowed))
            self._indices.append(reliability_index(allowed))
        self._indices = [
            max(index, LEAST_RADIUS) if e.role == "objective" else index for e, index in self._pairs()
        ]
        by_chance = [
            (event, index) for event, index in self._pairs() if event.role in ("chance", "objective")
        ]
        self._radii = model.radii([event for event, _ in by_chance], [index for _, index in by_chance])
        if tail := objectives.tail_index(self._spec):
            self._radii[COST] = tail
        crashing = model.sides_of(self._events[-1]) if model.crashes and not goal.spec.is_random else []
        self._hard = model.hard_sides() + crashing

    def step(self, start: Floats, low: Floats, high: Floats, known: Starts | None, sweeps: int) -> Step:
        """The best design in the box. `known` are earlier design points, and failures that were seen."""
        point, rng = start, self._rng(0)
        points = self._model.design_points(point, self._radii, known, rng)
        worst = fresh = first_starts(self._states, point, dict.fromkeys(self._hard, 3.0), rng)
        for sweep in range(sweeps):
            if sweep:
                points = design_points(self._states, point, points.starts, self._radii, passes=1)
            extremes = self._extremes(point, worst)
            worst = joined_starts(extremes.starts, fresh if self._states.dimension else None)
            requirements = {number: self._requirement(point, number, points) for number in self._by_chance()}
            objective, unit, of_objective = self._objective(point, points, extremes, requirements)
            limits, of_limits, owners = self._limits(point, extremes, requirements)
            problem = Subproblem(objective, limits, unit, self._designs, low, high)
            former, (point, values) = point, problem.solve(point)
            if np.abs(point - former).max() < 0.01 * (high - low).max():
                break

        if self._spec.measure == "worst" and self._states.dimension:
            # The step may have moved the fixed cases into a dip of the output, while others became the worst.
            objective, _, of_objective = self._objective(
                point, points, self._extremes(point, worst), requirements
            )
        cost = float(objective(point)[0].max())
        indices = [math.nan] * len(self._model.events)
        for number, requirement in requirements.items():
            if number < len(indices):
                indices[number] = requirement.index - float(
                    self._shortfalls(former, [requirement])(point)[0][0]
                )
        if self._spec.measure in ("probability", "yield"):
            cost = float(ndtr(cost)) - (self._spec.measure == "yield")
        active = np.flatnonzero(values[owners] > -_ACTIVE)
        deciding = DesignPoints.joined(
            of_objective, of_limits[active[np.argsort(-values[owners][active], kind="stable")]]
        )
        violation = float(values.max(initial=0))
        return Step(point, cost, violation if violation > 0.02 else 0.0, indices, deciding, points)

    def _pairs(self) -> list[tuple[Event, float]]:
        return list(zip(self._events, self._indices, strict=True))

    def _by_chance(self) -> list[int]:
        return [number for number, event in enumerate(self._events) if event.role in ("chance", "objective")]

    def _rng(self, stream: int) -> Generator:
        """The same numbers in each sweep and each step, or the design would follow their differences."""
        return np.random.default_rng([self._seed, stream])

    def _extremes(self, point: Floats, starts: Starts) -> DesignPoints:
        found = worst_points(self._states, point, starts, iterations=5)
        return found[found.ranks() < _MOST_WORST_CASES]

    def _requirement(self, point: Floats, number: int, points: DesignPoints) -> _Requirement:
        event, index = self._events[number], self._indices[number]
        own = self._model.foremost(event, points, reach=math.inf)
        weights = np.maximum(self._states.scenario_weights, 1e-12)
        passing = np.bincount(own.scenarios, log_ndtr(own.indices), len(weights))
        if (
            event.role == "objective"
        ):  # the derivative of a mixture's logarithm weights each part by its share
            pull = np.exp(passing - passing.max()) + _FAILING_SCENARIO_PULL
            return _Requirement(own, (weights * pull / (weights @ pull))[own.scenarios], 0.0, 0.0)

        # The worst scenarios are given up, as long as they fail anyway and their weight is allowed to.
        order = np.argsort(passing, kind="stable")
        within = weights[order].cumsum() <= (
            0.9 * ndtr(-index) if self._spec.is_random else event.allowed + 1e-9
        )
        given_up = order[within & (passing[order] < math.log(0.5) if self._spec.is_random else True)]
        kept = own[~np.isin(own.scenarios, given_up[: len(weights) - 1])]
        shift, (first_order, _) = 0.0, series_index(kept.indices, weights[kept.scenarios])
        # A first-order index errs most where failure lies on every side: by about the root of the dimension.
        if self._spec.is_random and abs(first_order - index) < 2 + math.sqrt(self._states.dimension):
            near = self._model.foremost(event, points)
            size = self._aims.samples * self._aims.chance_effort
            shift = self._model.sampled_index(point, near, index, size, self._rng(1 + number))
            shift -= first_order
        return _Requirement(kept, weights[kept.scenarios], index, shift)

    def _objective(
        self,
        point: Floats,
        points: DesignPoints,
        extremes: DesignPoints,
        requirements: dict[int, _Requirement],
    ) -> tuple[Pieces, float, DesignPoints]:
        """Its pieces, a large change of it, and the cases that decide it."""
        model, rng = self._model, self._rng(0)
        unit = self._states.surrogates[COST].warp.scale
        if self._spec.measure in ("probability", "yield"):
            requirement = requirements[len(model.events) - 1]
            return self._shortfalls(point, [requirement]), 1.0, _leading(requirement.points)
        if self._spec.measure == "worst":
            worst = extremes.of([COST])
            return (
                objectives.costs_at(model, point, worst),
                unit,
                worst[worst.excesses > worst.excesses[0] - _ACTIVE],
            )
        if tail := objectives.tail_index(self._spec):
            own = points.of([COST])
            sample = model.sample(own, np.ones(len(own)), tail, 2 * self._aims.samples, rng)
            cases = sample.scores, sample.scenarios, sample.weights
            return (
                objectives.measure_of_cases(model, point, *_completed(model, point, *cases), rng),
                unit,
                _leading(own),
            )
        cases = objectives.even_cases(model, self._aims.samples // 2, rng)
        return objectives.measure_of_cases(model, point, *cases, rng), unit, points.of([])

    def _limits(
        self, point: Floats, extremes: DesignPoints, requirements: dict[int, _Requirement]
    ) -> tuple[Pieces, DesignPoints, Indices]:
        """Their pieces; the cases that decide them; and for each of those, the number of its piece."""
        chances = [own for number, own in requirements.items() if self._events[number].role == "chance"]
        hard = extremes[extremes.sides != COST]
        if not self._spec.is_random:  # a scenario then passes or fails, so those that are kept must pass
            hard, chances = DesignPoints.joined(hard, *(own.points for own in chances)), []
        cases, shortfalls = (
            FixedCases(self._states.neighbourhood, point, hard.scores, hard.scenarios),
            self._shortfalls(point, chances),
        )
        margins = self._aims.noise * self._states.noise[hard.sides] + 1e-9
        for side in set(hard.sides.tolist()) if self._aims.caution else ():
            errors = self._states.surrogates[side].error(cases.at(point)[hard.sides == side])
            margins[hard.sides == side] += self._aims.caution * (errors + 1e-7)

        def pieces(point: Floats) -> tuple[Floats, Floats]:
            excesses, gradients = self._states.with_gradients(hard.sides, cases.at(point))
            lacking, by_lack = shortfalls(point)
            return np.append(excesses + margins, lacking), np.vstack([cases.by_design(gradients), by_lack])

        leading = [_leading(own.points) for own in chances]
        owners = np.repeat(np.arange(len(hard) + len(chances)), [1] * len(hard) + list(map(len, leading)))
        return pieces, DesignPoints.joined(hard, *leading), owners

    def _shortfalls(self, point: Floats, requirements: list[_Requirement]) -> Pieces:
        """How far each index is below what is required. The design points are those of `point`."""
        if not requirements:
            return lambda point: (np.empty(0), np.empty((0, len(point))))
        points = DesignPoints.joined(*(own.points for own in requirements))
        cases = FixedCases(self._states.neighbourhood, point, points.scores, points.scenarios)
        ends = np.cumsum([0, *(len(own.points) for own in requirements)])

        def pieces(point: Floats) -> tuple[Floats, Floats]:
            excesses, gradients = self._states.with_gradients(points.sides, cases.at(point))
            indices = points.indices - (excesses - points.excesses) / points.slopes
            rates = cases.by_design(gradients) / points.slopes[:, None]
            values, jacobian = np.empty(len(requirements)), np.empty((len(requirements), len(point)))
            for row, own in enumerate(requirements):
                index, by_mode = series_index(indices[ends[row] : ends[row + 1]], own.weights)
                values[row], jacobian[row] = (
                    own.index - own.shift - index,
                    by_mode @ rates[ends[row] : ends[row + 1]],
                )
            return values, jacobian

        return pieces


def _leading(points: DesignPoints) -> DesignPoints:
    """Those within one standard deviation of the likeliest."""
    ordered = points[np.argsort(points.indices, kind="stable")]
    return ordered[ordered.indices <= ordered.indices[0] + 1]


def _completed(
    model: Reliability, point: Floats, scores: Floats, scenarios: Indices, weights: Floats
) -> tuple[Floats, Indices, Floats]:
    """Makes the weights sum to 1 by scaling those of the cheaper half, which err the most."""
    order = np.argsort(
        -model.states.excess(COST, model.states.coordinates(point, scores, scenarios)), kind="stable"
    )
    bulk = order[weights[order].cumsum() > min(0.5, weights.sum() / 2)]
    scaled = weights.copy()
    scaled[bulk] *= 1 + (1 - weights.sum()) / weights[bulk].sum()
    return scores, scenarios, scaled
