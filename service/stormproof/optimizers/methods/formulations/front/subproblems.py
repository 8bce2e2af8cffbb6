"""Splits the Pareto front of two costs into scalar subproblems, and keeps the best design for each.

`risk.scalarization` defines the subproblems. The smoothing of their maximum is our own.
"""

import math
from typing import NamedTuple

import numpy as np

from stormproof.optimizers.core.sample import Sample
from stormproof.optimizers.interface import State
from stormproof.optimizers.risk import measures
from stormproof.optimizers.risk.goal import Goal, Score
from stormproof.optimizers.risk.scalarization import AUGMENTATION, Scalarization, rounded
from stormproof.spec import Design

# All of these are guesses.
# The augmentation between two measures of one output. The last end then stops where a gain in stability
# would cost 25 times as much quality.
_STABILITY_AUGMENTATION = 0.04
_SMOOTHING = 0.03  # normalized width of the soft maximum; a search would crawl along a sharp one's kink
_LEAST_PROBABILITY = 1e-4  # less is an extrapolation that no verification could confirm


class Assessment(NamedTuple):
    """A design's two costs. Snapshots hold these fields by position."""

    score: Score
    """By the objective and the constraints."""
    second: float
    """The cost by the trade-off's measure."""
    smooth_costs: tuple[float, float]
    """Both costs again, with a probability smoothed so that a search can follow it."""


class Incumbent(NamedTuple):
    """The best design so far for a subproblem, or a candidate for that."""

    design: Design
    assessment: Assessment


class Subproblems:
    """`count` subproblems, from the best by `goal` to the best by the trade-off's goal, its `counterpart`."""

    def __init__(self, goal: Goal, counterpart: Goal, count: int) -> None:
        self._goal, self._counterpart, self.count = goal, counterpart, count
        self.incumbents: list[Incumbent] = []
        """One for each subproblem, once any usable design was offered."""

    def assess(self, sample: Sample) -> Assessment:
        score, good = self._goal.score(sample), sample[sample.succeeded]
        if not len(good):
            return Assessment(score, math.inf, (math.inf, math.inf))
        second, _ = self._counterpart.cost(other := self._goal.for_counterpart(good))
        smooth = _smooth_cost(self._goal, good, score.cost), _smooth_cost(self._counterpart, other, second)
        return Assessment(score, second, smooth)

    @property
    def has_trade_off(self) -> bool:
        """False while one design is the best by both measures."""
        return bool(self.incumbents) and self._scalarization().has_trade_off

    @property
    def distinct(self) -> list[Incumbent]:
        """In order, less near-duplicates: the subproblems that aim into a gap all end up at its edges."""
        if not self.has_trade_off:
            return list(dict.fromkeys(self.incumbents))
        costs = [incumbent.assessment.smooth_costs for incumbent in self.incumbents]
        return [self.incumbents[index] for index in self._scalarization().distinct(costs, self.count)]

    def score(self, index: int, assessment: Assessment) -> Score:
        """What the subproblem with this `index` minimizes. Failures and constraints still come first."""
        score, (first, second) = assessment.score, assessment.smooth_costs
        two_outputs = bool(self._goal.spec.second_output)
        if index == 0 and not (two_outputs and self.has_trade_off):
            return score
        if not self.has_trade_off:
            return score._replace(cost=second, tiebreak=first)
        first, second = self._scalarization().normalized(assessment.smooth_costs)
        distance = second if index else first
        if 0 < index < self.count - 1:
            along = index / (self.count - 1)
            gaps = (first - along) / _SMOOTHING, (second - 1 + along) / _SMOOTHING
            distance = _SMOOTHING * float(np.logaddexp(*gaps))
        augmentation = AUGMENTATION if two_outputs else _STABILITY_AUGMENTATION
        return score._replace(cost=distance + augmentation * (first + second), tiebreak=0.0)

    def offer(self, *candidates: Incumbent) -> bool:
        """Whether any becomes the incumbent of a subproblem."""
        if not (usable := [own for own in candidates if own.assessment.score.usable]):
            return False
        before, self.incumbents = self.incumbents, list(self.incumbents) or usable[:1] * self.count
        for index in 0, self.count - 1, *range(1, self.count - 1):  # the ends set the normalization
            rivals = [self.incumbents[index], *before, *usable]
            scores = [self.score(index, rival.assessment) for rival in rivals]
            self.incumbents[index] = rivals[scores.index(min(scores))]
        return self.incumbents != before

    def _scalarization(self) -> Scalarization:
        return Scalarization(*(self.incumbents[end].assessment.smooth_costs for end in (0, -1)))

    def snapshot(self) -> State:
        return {"holders": self.incumbents}

    def restore(self, state: State) -> None:
        self.incumbents = [
            Incumbent(tuple(design), Assessment(Score(*score), second, tuple(smooth)))
            for design, (score, second, smooth) in state["holders"]
        ]


def _smooth_cost(goal: Goal, good: Sample, cost: float) -> float:
    """The `cost` of the successful simulations, or for a probability, a smooth estimate of it."""
    objective = goal.spec.objective
    if objective.measure != "probability":
        return rounded(cost)
    rows, weights = goal.distribution(good)
    threshold = measures.threshold_of(goal.spec)
    smooth = measures.sampled_share_above(objective.sign * rows.values[:, 0], weights, threshold)
    # Over scenarios alone the steps of the count are real, and the smooth estimate only leads toward them.
    return rounded(max(smooth, _LEAST_PROBABILITY) if goal.spec.is_random else cost + smooth / 100)
