"""The chances of a study's failure events, computed on surrogates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp

from stormproof.optimizers.core.sample import Indices
from stormproof.optimizers.propagation.design_points import (
    DesignPoints,
    Starts,
    design_points,
    first_starts,
    joined_starts,
)
from stormproof.optimizers.propagation.limit_states import LimitStates
from stormproof.optimizers.risk.constraints import Side
from stormproof.optimizers.risk.events import CRASH, Event, failure_events
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.risk.measures import log_hazards
from stormproof.optimizers.sampling.importance import ImportanceSample
from stormproof.optimizers.surrogates.neighbourhood import Neighbourhood
from stormproof.optimizers.surrogates.output import OutputSurrogate
from stormproof.spec import Floats

LEAST_RADIUS = 0.5
"""Of a design point's sphere. A smaller one would show no direction."""
_RELEVANT = 2.5  # standard deviations behind an event's foremost design point; farther ones add nothing
_SMOOTHING = 0.01  # standard deviations, so that a sampled chance is continuous in the limit


def series_index(indices: Floats, weights: Floats) -> tuple[float, Floats]:
    """The reliability index of a series system of independent modes, and its derivative by each mode's.

    The modes' hazards, −log Φ(index), are summed with their weights. Unlike the sum of their chances, that
    has a slope even where failure is certain. All is done in logarithms, since indices reach into the
    thousands.
    """
    if len(indices) == 1 and weights[0] == 1:
        return float(indices[0]), np.ones(1)
    logs = log_hazards(indices) + np.log(weights)
    total = logs.max() + np.log(np.exp(logs - logs.max()).sum())
    index = float(-ndtri_exp(total) if total < -20 else ndtri_exp(-np.exp(total)))
    log_ratios = (index**2 - indices**2) / 2 + log_ndtr(index) - log_ndtr(indices)
    return index, weights * np.exp(np.minimum(log_ratios, 20))


class Margins(NamedTuple):
    """An event's sides in a sample, a column for each, in standard deviations past the limit."""

    excesses: Floats
    spreads: Floats
    """Of what the surrogate cannot predict in each row."""

    def chances(self, shift: float = 0.0) -> Floats:
        """Each row's chance of failing, if every limit were `shift` farther away."""
        return np.asarray(-np.expm1(log_ndtr((shift - self.excesses) / self.spreads).sum(axis=1)))

    def shortfall(self, weights: Floats, allowed: float) -> float:
        """How much farther the limits would have to be for the `allowed` chance. Below 0 if they hold."""
        reach = 9 * float(self.spreads.max())
        worst = self.excesses.max(axis=1)
        low, high = float(worst.min()) - reach, float(worst.max()) + reach

        def surplus(shift: float) -> float:
            return float(np.log((weights @ self.chances(shift) + 1e-300) / allowed))

        if surplus(low) <= 0 or surplus(high) >= 0:
            return low if surplus(low) <= 0 else high
        return float(brentq(surplus, low, high, xtol=1e-3))


class Reliability:
    """A study's events on one set of surrogates. Where simulations crash, that is one more way to fail."""

    def __init__(
        self, goal: Goal, neighbourhood: Neighbourhood, surrogates: Mapping[int, OutputSurrogate]
    ) -> None:
        self.goal, self.events = goal, failure_events(goal)
        self.crashes = CRASH.column in surrogates
        if self.crashes and goal.spec.jobs.on_failure == "infeasible":
            self.events = [
                e if e.role == "hard" else replace(e, sides=(*e.sides, CRASH)) for e in self.events
            ]
        cost = Side(0, goal.spec.objective.sign, surrogates[0].warp.centre)
        sides = [cost, *(side for event in self.events for side in event.sides), *[CRASH] * self.crashes]
        self.states = LimitStates(neighbourhood, surrogates, [cost, *dict.fromkeys(sides[1:])])
        """Its first side is the objective's cost."""

    def sides_of(self, event: Event) -> list[int]:
        return [self.states.sides.index(side, 1) for side in event.sides]

    def hard_sides(self) -> list[int]:
        """Those whose worst case counts."""
        sides = [side for event in self.events if event.role == "hard" for side in self.sides_of(event)]
        return list(dict.fromkeys([0] * (self.goal.spec.measure == "worst") + sides))

    def radii(self, events: list[Event], indices: list[float]) -> dict[int, float]:
        """For each side of these events, the largest index that is asked of it."""
        radii: dict[int, float] = {}
        for event, index in zip(events, indices, strict=True):
            radii |= {side: max(radii.get(side, LEAST_RADIUS), index) for side in self.sides_of(event)}
        return radii

    def design_points(
        self, point: Floats, radii: dict[int, float], known: Starts | None, rng: Generator
    ) -> DesignPoints:
        """A search from many starts, with the `known` ones."""
        sides, scenarios, scores = joined_starts(first_starts(self.states, point, radii, rng), known)
        own = np.isin(sides, list(radii))
        return design_points(self.states, point, (sides[own], scenarios[own], scores[own]), radii, passes=2)

    def foremost(self, event: Event, points: DesignPoints, reach: float = _RELEVANT) -> DesignPoints:
        """The event's design points that matter, the likeliest first."""
        own = points.of(self.sides_of(event))
        own = own[np.argsort(own.indices, kind="stable")]
        return own[own.indices < max(own.indices[0], event.index if event.allowed else -np.inf) + reach]

    def shares(self, points: DesignPoints, index: float) -> Floats:
        """How to divide an importance sample among one event's design points. They sum to 1."""
        own = np.maximum(points.indices - max(points.indices.min() - index, 0), index)
        logs = (log_ndtr(-own) + np.log(self.states.scenario_weights[points.scenarios] + 1e-300)) / 2
        return np.asarray(np.exp(logs - logsumexp(logs)))

    def sample(
        self, points: DesignPoints, shares: Floats, index: float, size: int, rng: Generator
    ) -> ImportanceSample:
        weights = self.states.scenario_weights
        if self.states.dimension:
            return ImportanceSample.around(points.scores, points.scenarios, shares, weights, index, size, rng)
        every: Indices = np.arange(len(weights)).repeat(2)  # in pairs, which show that there is no variance
        return ImportanceSample(np.empty((len(every), 0)), every, weights[every] / 2, np.zeros(len(every)))

    def slopes(self, points: DesignPoints) -> dict[int, float]:
        """Each side's slope at its foremost design point, which turns its excess into standard deviations."""
        order = np.argsort(-points.indices, kind="stable")
        return dict(zip(points.sides[order].tolist(), points.slopes[order].tolist(), strict=True))

    def margins(self, sides: list[int], slopes: dict[int, float], coordinates: Floats) -> Margins:
        """With the noise as the only spread."""
        units = np.array([slopes[side] for side in sides])
        excesses = np.column_stack([self.states.excess(side, coordinates) for side in sides]) / units
        return Margins(excesses, np.hypot(self.states.noise[sides] / units, _SMOOTHING)[None])

    def sampled_index(
        self, point: Floats, own: DesignPoints, index: float, size: int, rng: Generator
    ) -> float:
        """An event's index by importance sampling, which is exact where it equals the required `index`."""
        sample, slopes = self.sample(own, self.shares(own, index), index, size, rng), self.slopes(own)
        coordinates = self.states.coordinates(point, sample.scores, sample.scenarios)
        return index - self.margins(list(slopes), slopes, coordinates).shortfall(sample.weights, ndtr(-index))
