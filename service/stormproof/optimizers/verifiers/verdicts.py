"""Whether each constraint holds, fails or is undecided, at 95% confidence.

A chance constraint holds if the whole interval of its chance of failure is within the allowed chance, and
fails if none of it is. A point estimate decides nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from stormproof.optimizers.core.sample import Sample
from stormproof.optimizers.interface import (
    Case,
    ConstraintFinding,
    FailurePoint,
    Interval,
    JointFinding,
    Method,
    Verdict,
)
from stormproof.optimizers.risk import intervals
from stormproof.optimizers.risk.events import reliability_index
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.verifiers.needs import needed_after_a_plain_sample
from stormproof.spec import Design, Space

ASSUMPTIONS: dict[Method, str] = {
    "exhaustive": "the simulator gives the same outputs each time",
    "worst-case search": "no case is worse than the worst that was simulated, at the corners and inside",
    "monte carlo": "the inputs follow the stated distributions",
    "importance sampling": "the inputs follow the stated distributions, and the simulations that were drawn "
    "far out in every direction met each region of failure that matters",
    "surrogate": "the surrogate is right, which no simulation has verified yet",
}
_NOISE_ASSUMPTION = "; the noise is about normal, and about as large everywhere"
_NOT_REQUIRED = "nothing: the constraint only counts toward the yield"
_CONTRADICTION = 1e-3  # the chance that a plain sample overrules a right estimate of a rare event
_MOST_NEEDED = 10**12


class ChanceEstimate(NamedTuple):
    """An event's chance with its interval."""

    chance: float
    low: float
    high: float
    method: Method
    simulations: int
    failure: Case | None = None
    margin: float | None = None
    value: float | None = None
    """The output at the required probability, and its `margin`, if the plain sample cannot show them."""


class ConstraintJudge:
    """Judges one design's constraints from its successful simulations, and from estimates of rare events."""

    def __init__(
        self,
        goal: Goal,
        design: Design,
        good: Sample,
        cases: list[Case],
        rare: list[ChanceEstimate] | None,
        tail: float,
    ) -> None:
        """`cases` are those of the rows of `good`, and `rare` has an entry for each of the study's events."""
        self._goal, self._spec, self._design, self._rare, self._tail = goal, goal.spec, design, rare, tail
        self._good, self._cases = good, cases
        self._rows = goal.situations(good)[0] if goal.region else good.random_rows()
        self._covered = len(np.unique(good.scenarios)) == goal.scenario_count
        self._by_row, self._by_case = goal.excesses(self._rows.values), goal.excesses(good.values)
        self._joint = None
        if self._spec.joint_probability is not None:
            self._joint = self.estimate(len(self._spec.constraints), slice(None))

    def constraints(self) -> list[ConstraintFinding]:
        excesses = self._goal.constraint_excesses(self._good).tolist()
        return [self._constraint(number, excess) for number, excess in enumerate(excesses)]

    def joint(self) -> JointFinding | None:
        required, estimate = self._spec.joint_probability, self._joint
        if required is None or estimate is None:
            return None
        judgement = self._by_chance(estimate, 1 - required)
        return JointFinding(
            required, judgement["verdict"] == "holds", *self._as_probability(estimate), **judgement
        )

    def estimate(self, event: int, constraints: slice) -> ChanceEstimate:
        """The chance that any of these constraints fails. The plain sample cross-checks a rare event's."""
        if not self._rare:
            return self._plain(constraints, self._tail)
        contradicted = self._plain(constraints, _CONTRADICTION).low > self._rare[event].high
        return self._plain(constraints, self._tail) if contradicted else self._rare[event]

    def _plain(self, constraints: slice, tail: float) -> ChanceEstimate:
        failed, failed_cases = (own[:, constraints].max(axis=1) > 0 for own in (self._by_row, self._by_case))
        weights = self._rows.probabilities(self._goal.scenario_weights)
        chance = min(round(float(weights @ failed), 12), 1.0)
        seen = [case for case, fails in zip(self._cases, failed_cases, strict=True) if fails]
        failure = min(seen, key=_remoteness, default=None)
        if not self._spec.is_random or self._goal.region:
            ends = (chance, chance) if self._covered else (0.0, 1.0)
            return ChanceEstimate(chance, *ends, "exhaustive", len(failed), failure)
        low, high = intervals.of_share(failed, weights, self._rows.scenarios, tail)
        if not self._covered or (self._rows.probe_ids >= 0).all():
            low, high = 0.0, 1.0
        return ChanceEstimate(
            chance, min(low, chance), max(high, chance), "monte carlo", len(failed), failure
        )

    def _constraint(self, number: int, excess: float) -> ConstraintFinding:
        goal, constraint = self._goal, self._spec.constraints[number]
        required = constraint.probability or self._spec.joint_probability
        own = slice(number, number + 1)
        if required or self._spec.measure == "yield":
            estimate = self.estimate(number, own)
        else:
            estimate = self._plain(own, self._tail)
        if self._joint and not constraint.probability:  # a part fails no more often than the whole
            chance, high = min(estimate.chance, self._joint.chance), min(estimate.high, self._joint.high)
            estimate = estimate._replace(chance=chance, low=min(estimate.low, chance), high=high)

        if required:
            judgement = self._by_chance(estimate, 1 - required)
            margin, value = self._at_its_probability(number, excess, estimate, judgement["verdict"])
        else:
            means = goal.situation_means(self._good)
            margin, value = -excess, float(means[goal.excesses(means)[:, number].argmax(), number + 1])
            judgement = self._everywhere(number, excess, estimate)
        return ConstraintFinding(
            constraint.output,
            constraint.min,
            constraint.max,
            constraint.probability,
            judgement["verdict"] == "holds" and margin >= 0,
            value,
            constraint.stated_margin(margin),
            *self._as_probability(estimate),
            binding=bool(goal.binding[number]),
            **judgement,
        )

    def _at_its_probability(
        self, number: int, excess: float, estimate: ChanceEstimate, verdict: Verdict
    ) -> tuple[float, float]:
        """The margin and the value of the output's quantile. The margin never contradicts a `holds`."""
        constraint = self._spec.constraints[number]
        if (
            estimate.margin is not None
            and estimate.value is not None
            and (estimate.margin >= 0 or verdict != "holds")
        ):
            return estimate.margin, estimate.value
        excess = min(excess, 0.0) if verdict == "holds" else excess
        nearest = float(self._rows.values[np.abs(self._by_row[:, number] - excess).argmin(), number + 1])
        on_top = nearest - constraint.highest >= constraint.lowest - nearest
        return -excess, constraint.highest + excess if on_top else constraint.lowest - excess

    def _by_chance(self, estimate: ChanceEstimate, allowed: float) -> dict[str, Any]:
        slack = 1e-12 if estimate.method == "exhaustive" else 0.0  # weights of 0.1 sum to 0.9 only roughly
        verdict = _verdict(estimate.low - allowed - slack, estimate.high - allowed - slack)
        needed = self._needed(estimate, allowed) if verdict == "undecided" else None
        noise = _NOISE_ASSUMPTION if self._spec.noisy and estimate.method == "importance sampling" else ""
        return {
            "verdict": verdict,
            "method": estimate.method,
            "assumes": ASSUMPTIONS[estimate.method] + noise,
            "reliability_index": self._index(estimate),
            "failure_point": self._failure_point(estimate.failure),
            "simulations_needed": needed,
        }

    def _everywhere(self, number: int, excess: float, estimate: ChanceEstimate) -> dict[str, Any]:
        """A hard limit. Under noise it applies to the mean of each case, which then has an interval."""
        goal, needed = self._goal, None
        method: Method = "worst-case search" if self._spec.random_inputs else "exhaustive"
        low, high = excess, excess if self._covered else math.inf
        if self._spec.noisy:
            method = "worst-case search" if self._spec.random_inputs else "monte carlo"
            rows, labels = goal.situations(self._good)
            low, high = intervals.of_largest_mean(goal.excesses(rows.values)[:, number], labels, self._tail)
            high = high if self._covered and len(rows) > 1 else math.inf
        verdict = _verdict(min(low, excess), max(high, excess))
        if verdict == "undecided":
            gap = abs(excess) / (high - excess) if excess < high < math.inf else 1.0
            needed = _rounded(max(len(self._good) * 2 / max(gap, 1e-6) ** 2, goal.scenario_count))
        judgement = {
            "verdict": verdict,
            "method": method,
            "assumes": ASSUMPTIONS[method],
            "failure_point": self._failure_point(estimate.failure),
            "simulations_needed": needed if self._spec.is_random or needed is None else goal.scenario_count,
        }
        if goal.binding[number]:
            return judgement
        relaxed = {"verdict": "holds", "assumes": _NOT_REQUIRED, "simulations_needed": None}
        return judgement | relaxed | {"method": estimate.method, "reliability_index": self._index(estimate)}

    def _needed(self, estimate: ChanceEstimate, allowed: float) -> int | None:
        """The size of a fresh verification that would probably decide, if the estimate is the truth."""
        if not self._spec.is_random:
            return self._goal.scenario_count
        if not allowed:
            return None
        gap = max(abs(estimate.chance - allowed), 1e-6 * allowed)
        if estimate.method == "monte carlo":
            needed = needed_after_a_plain_sample(self._goal, estimate.chance, allowed)
            return _rounded(max(needed, 1.5 * estimate.simulations))
        reach = (
            estimate.high - estimate.chance if estimate.chance < allowed else estimate.chance - estimate.low
        )
        return _rounded(2 * max(reach / gap, 1) ** 2 * (estimate.simulations + len(self._good)))

    def _as_probability(self, estimate: ChanceEstimate) -> tuple[float, Interval | None]:
        interval = None if estimate.method == "exhaustive" else (1 - estimate.high, 1 - estimate.low)
        return round(1 - estimate.chance, 15 if interval else 12), interval

    def _index(self, estimate: ChanceEstimate) -> float | None:
        return reliability_index(estimate.chance) + 0.0 if 1e-12 < estimate.chance < 1 - 1e-12 else None

    def _failure_point(self, case: Case | None) -> FailurePoint | None:
        if case is None or not (self._spec.random_inputs or self._spec.scenarios):
            return None
        built, environment = Space(self._spec).inputs(self._design, case.draw)
        return FailurePoint(built, environment, case.scenario if self._spec.scenarios else None)


def _verdict(low: float, high: float) -> Verdict:
    """From the interval of an excess."""
    return "holds" if high <= 0 else "fails" if low > 0 else "undecided"


def _remoteness(case: Case) -> float:
    return float((ndtri(np.clip(case.draw, 1e-16, 1 - 1e-16)) ** 2).sum())


def _rounded(count: float) -> int:
    """Up to two digits, since it is only a forecast."""
    count = min(count, _MOST_NEEDED)
    unit = 10 ** max(int(math.log10(max(count, 1))) - 1, 0)
    return int(math.ceil(count / unit) * unit)
