"""Turns a design's simulations into a score, by the study's measure, constraints and failure policy.

The objective and each constraint are aggregated apart. A penalty inside each scenario would let a scenario
with a good objective hide a violation.

A *cost* is the objective, turned so that less is better. An *excess* is the distance past a constraint's
limit. A *probe* is a simulation at a chosen point of the tolerances, such as a corner. It looks for a worst
case, and is left out of means and probabilities, which need *random rows*. A *situation* is a scenario with
fixed values of all random inputs: its simulations differ only by noise, which a worst case first averages.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stormproof.optimizers.core.limits import clipped
from stormproof.optimizers.core.sample import Indices, Mask, Sample
from stormproof.optimizers.interface import Outcome
from stormproof.optimizers.risk import measures
from stormproof.optimizers.risk.constraints import OutputLimits, largest_excess
from stormproof.optimizers.risk.costs import Cost, distribution_cost, yield_cost
from stormproof.optimizers.risk.sensitivity_region import SensitivityRegion
from stormproof.spec import Floats, StudySpec

# Samples for a tail: one is expected beyond the level, up to this many. A guess that bounds the cost of a
# candidate; further out, `measures.sampled_quantile` extrapolates.
_MOST_FOR_A_TAIL = 40
_LEAST_FOR_A_SPREAD = 4  # samples. A guess
# Standard errors of the verification by which a search aims above a required probability: 2 for the interval
# that decides the verdict, and 1.5 for the sample's luck. A design on its aim then holds 93 times in 100.
_STANDARD_ERRORS = 3.5


class Score(NamedTuple):
    """A design's rank. Scores compare lexicographically, and less is better."""

    invalidity: float = 0.0
    """How far it violates the constraints on parameters. Such a design is never simulated."""
    failures: float = 0.0
    """The share of its simulations that failed, unless the failure policy skips them."""
    violation: float = 0.0
    """The sum of the constraints' positive excesses, each relative to its limit."""
    cost: float = 0.0
    tiebreak: float = 0.0

    @property
    def usable(self) -> bool:
        return not (self.invalidity or self.failures)

    @property
    def feasible(self) -> bool:
        return self.usable and not self.violation


ALL_FAILED = Score(failures=1.0, cost=math.inf)


class Goal:
    """What a study asks of a design. `values` have a row for each simulation and a column for each output."""

    def __init__(self, spec: StudySpec) -> None:
        self.spec = spec
        self.scenario_weights = spec.scenario_set.weights()
        self.scenario_count = len(self.scenario_weights)
        self.limits = OutputLimits(spec)
        self.scales = self.limits.scales
        self.everywhere = np.array([spec.holds_everywhere(c) for c in spec.constraints], dtype=bool)
        """The constraints that must hold in the worst case, and not only with some probability."""
        self.binding = np.array([spec.measure != "yield" or bool(c.probability) for c in spec.constraints])
        """The constraints that a design must meet. The others only count toward its yield."""
        self.region = SensitivityRegion(spec) if spec.measure == "radius" else None
        self._chances = [c.probability for c in spec.constraints if c.probability]
        self.verification_size = 0.0
        """How many simulations will verify the answer, or 0 if no sample is taken."""

        # A column for each direction in which a worst case counts: outputs @ sides is "more is worse".
        outputs = np.eye(len(spec.outputs))
        sides = [spec.objective.sign * outputs[0]] if spec.measure in ("worst", "worst_mean") else []
        for index in np.flatnonzero(self.everywhere):
            sides += [side.sign * outputs[side.column] for side in self.limits.sides[index]]
        if (second := spec.counterpart) and second.measure in ("worst", "worst_mean"):
            sides.append(second.objective.sign * outputs[self.second_column])
        self.sides = np.reshape(sides, (-1, len(outputs))).T

    @cached_property
    def counterpart(self) -> "Goal | None":
        """The same goal, with the trade-off for its objective. It takes samples from `for_counterpart`."""
        second = self.spec.counterpart
        return Goal(second) if second else None

    @property
    def second_column(self) -> int:
        """The column of the trade-off's output."""
        return len(self.spec.outputs) - 1 if self.spec.second_output else 0

    @property
    def counterpart_columns(self) -> list[int]:
        """The counterpart's outputs: the trade-off's in place of the objective's, then the constraints'."""
        return [self.second_column, *range(1, 1 + len(self.spec.constraints))]

    def for_counterpart(self, sample: Sample) -> Sample:
        return replace(sample, values=sample.values[:, self.counterpart_columns])

    @property
    def has_chances(self) -> bool:
        """Whether the study has chance constraints, separate or joint."""
        return bool(self._chances) or self.spec.joint_probability is not None

    @property
    def needs_probes(self) -> bool:
        worst = "worst" in (self.spec.measure, self.counterpart and self.counterpart.spec.measure)
        return self.spec.random_inputs > 0 and (worst or bool(self.everywhere.any()))

    @property
    def needs_random_rows(self) -> bool:
        worst_alone = self.spec.measure == "worst" and not self.has_chances and not self.spec.trade_off
        return not (self.needs_probes and worst_alone)

    @property
    def least_samples(self) -> int:
        """The fewest samples of each scenario that can show the spread or the tail in question."""
        spec = self.spec
        levels = [spec.objective.alpha, spec.joint_probability, *self._chances]
        for_tails = [1 / max(min(level, 1 - level), 1 / _MOST_FOR_A_TAIL) for level in levels if level]
        has_spread = for_tails or spec.measure in ("std", "mean_std", "probability", "yield")
        for_spread = _LEAST_FOR_A_SPREAD if has_spread else 1
        least = math.ceil(max([for_spread, *for_tails]) / self.scenario_count - 1e-9)
        return max(least, self.counterpart.least_samples) if self.counterpart else least

    def expect_verification_on(self, samples: float) -> None:
        """Aims above each required probability, so that a sample of this size is likely to confirm it."""
        self.verification_size = max(samples, 1)

    def sample(self, outcomes: Sequence[Outcome]) -> Sample:
        return Sample.of(outcomes, len(self.spec.outputs), with_draws=self.region is not None)

    def score(self, sample: Sample) -> Score:
        counted = self.counted_rows(sample)
        if not counted.any():
            return ALL_FAILED
        failures = 0.0
        if not counted.all():
            failures = 0.0 if self.may_skip(int(counted.sum()), len(sample)) else 1 - counted.mean()
            sample = sample[counted]
        return Score(0.0, float(failures), self._violation(sample), *self.cost(sample))

    def counted_rows(self, sample: Sample) -> Mask:
        """The rows that the measure is taken of: the successes, and any failures that end a region."""
        return self.region.counted_rows(sample) if self.region else sample.succeeded

    telling = counted_rows  # its name in 0.2.0, which plug-ins may use

    def required_successes(self, simulations: float) -> float:
        """The failure policy: how many of a design's simulations must succeed for it to be usable."""
        policy = self.spec.jobs
        needed = policy.min_success * (simulations if isinstance(policy.min_success, float) else 1)
        return min(needed, simulations) if policy.on_failure == "skip" else simulations

    def may_skip(self, successes: int, simulations: int) -> bool:
        """Whether the policy lets the failures among these simulations be left out."""
        return (
            self.spec.jobs.on_failure == "skip" and successes >= self.required_successes(simulations) - 1e-9
        )

    def value_of(self, cost: float) -> float:
        """A cost in the user's direction."""
        return self.spec.objective.cost_of(cost, self.spec.measure)

    def excesses(self, values: Floats) -> Floats:
        """How far each row lies past each constraint's limits; negative within them."""
        return np.asarray(np.maximum(*self.limits.above_and_below(values)))

    def passes(self, values: Floats) -> Mask:
        """The rows in which every constraint holds."""
        return np.asarray((self.excesses(values) <= 0).all(axis=1))

    def distribution(self, sample: Sample) -> tuple[Sample, Floats]:
        """The rows that the objective's measure is taken over, and their probabilities."""
        rows = sample.random_rows()
        weights = rows.probabilities(self.scenario_weights)
        # Le Riche's (2014) conditional quantile. If no row passes, the violation decides anyway.
        if self.spec.objective.conditional and weights[passing := self.passes(rows.values)].any():
            return rows[passing], weights[passing] / weights[passing].sum()
        return rows, weights

    def situations(self, sample: Sample) -> tuple[Sample, Indices]:
        """The rows that count toward a worst case, labelled alike where they differ only by noise."""
        if self.region and (nominal := self.region.nominal(sample)).any():
            sample = sample[nominal]  # what happens farther out limits the radius instead
        if not self.spec.noisy:
            return sample, np.arange(len(sample))
        if self.spec.random_inputs and (probes := sample.probe_ids >= 0).any():
            return sample[probes], sample.probe_ids[probes]
        return sample, sample.scenarios

    def situation_means(self, sample: Sample) -> Floats:
        rows, labels = self.situations(sample)
        return rows.means(labels)[1] if self.spec.noisy else rows.values

    def constraint_excesses(self, sample: Sample, cautious: bool = False) -> Floats:
        """Each constraint's excess where it is judged: in the worst case, or at its probability."""
        excesses = self.excesses(self.situation_means(sample)).max(axis=0)
        if self.has_chances:
            rows = sample.random_rows()
            weights, by_row = rows.probabilities(self.scenario_weights), self.excesses(rows.values)
            for index in np.flatnonzero(~self.everywhere):
                quantile = measures.at_level(self.spec, self.aim(self.limits.levels[index], cautious))
                excesses[index] = quantile(by_row[:, index], weights)
        return np.asarray(excesses)

    def scenario_costs(self, sample: Sample) -> tuple[Indices, Floats]:
        """The scenarios present, and how bad each is: a column for the objective, one for each constraint."""
        scenarios, group = np.unique(sample.scenarios, return_inverse=True)
        rows, labels = self.situations(sample)
        first, means = rows.means(labels)
        costs = np.full((len(scenarios), 1 + len(self.spec.constraints)), -np.inf)
        worst = np.column_stack([self.spec.objective.sign * means[:, 0], self.excesses(means)])
        np.maximum.at(costs, np.searchsorted(scenarios, rows.scenarios[first]), worst)
        if self.spec.measure != "worst":
            costs[:, 0] = self.spec.objective.sign * sample.means(group)[1][:, 0]
        return scenarios, costs

    def aim(self, level: float, cautious: bool) -> float:
        """The probability to search for, where `level` is required. At most halfway from there to 1."""
        if not (cautious and self.verification_size):
            return level
        margin = _STANDARD_ERRORS / math.sqrt(self.verification_size) * math.sqrt(level * (1 - level))
        return level + min(margin, (1 - level) / 2)

    def cost(self, sample: Sample) -> Cost:
        """The objective's cost and tiebreak, from a sample's `counted_rows`."""
        sign, measure = self.spec.objective.sign, self.spec.measure
        if self.region:
            ray = self.region.limiting_ray(sample)
            return (-ray.radius, -ray.edge) if ray else (-0.0, -0.0)
        if measure == "worst":
            return float((sign * self.situation_means(sample)[:, 0]).max()), 0.0
        if measure == "worst_mean":
            rows = sample.random_rows()
            return float((sign * rows.means(rows.scenarios)[1][:, 0]).max()), 0.0
        rows, weights = self.distribution(sample)
        if measure == "yield":
            return yield_cost(self.limits.finite_excesses(rows.values), weights)
        cost, tiebreak = distribution_cost(self.spec, sign * rows.values[:, 0], weights)
        return float(cost), float(tiebreak)

    def _violation(self, sample: Sample) -> float:
        if not self.binding.any():
            return 0.0
        with np.errstate(over="ignore"):
            excesses = self.constraint_excesses(sample, cautious=True) / self.scales
            violation = np.maximum(excesses[self.binding], 0).sum()
            if level := self.spec.joint_probability:
                rows = sample.random_rows()
                largest = clipped(largest_excess(self.limits.all_sides, list(rows.values.T)))
                quantile = measures.at_level(self.spec, self.aim(level, cautious=True))
                violation += max(float(quantile(largest, rows.probabilities(self.scenario_weights))), 0)
        return float(violation)
