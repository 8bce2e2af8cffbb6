"""One verification of one design, with its simulations fixed in advance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from stormproof.optimizers.core.ledger import Ledger
from stormproof.optimizers.core.sample import Sample
from stormproof.optimizers.interface import Case, Recommendation, Request, State, TradeOffFinding
from stormproof.optimizers.propagation.reliability import Reliability
from stormproof.optimizers.risk import intervals
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.sampling import Sampler, latin_hypercube
from stormproof.optimizers.verifiers.exploration import Exploration
from stormproof.optimizers.verifiers.findings import describe
from stormproof.optimizers.verifiers.rare_events import FailurePool, FailureSample, packed, unpacked
from stormproof.spec import Design, Floats

_Estimate = TypeVar("_Estimate", Recommendation, TradeOffFinding)

POOL_SIZE = 6000
"""Rows for one active limit. The pool's own error is then about 1% of a chance."""
_CONTROL_ROWS = 8192  # of the objective's surrogate; they take a tenth of a second
# The plain sample's share beside rare events. A mean has a control variate, and a probability is an event.
_PLAIN_SHARE, _PLAIN_SHARE_OF_OTHER_MEASURES = 0.1, 0.4
_LEAST_PLAIN = 8  # with fewer, Student's interval for the objective is much wider than a normal one


def tail_of(attempt: int) -> float:
    """The chance that one end of an interval errs, in the `attempt`-th verification in a row from 1.

    The first is that of a 95% interval, and all together sum to 5%.
    """
    return 0.05 / (attempt * (attempt + 1))


def rare_count(goal: Goal, allowance: int) -> int:
    """How many of a trial's simulations go to its importance sample."""
    second = goal.counterpart.spec.measure if goal.counterpart else "mean"
    small = goal.spec.measure in ("mean", "probability", "yield") and second == "mean"
    plain = max(allowance * (_PLAIN_SHARE if small else _PLAIN_SHARE_OF_OTHER_MEASURES), _LEAST_PLAIN)
    plain = max(plain, 2 * goal.scenario_count) * (1 + goal.needs_probes)
    return max(allowance - round(plain), 0)


@dataclass(frozen=True)
class Trial:
    """A plain sample for the objective, probes for worst cases, and an importance sample for rare events."""

    design: Design
    cases: list[Case]
    """The plain sample, then the probes."""
    rare: FailureSample | None
    controls: Floats
    """For each row of the plain sample, the objective's surrogate less its mean. Empty for other measures."""
    tail: float
    second_controls: Floats | None = None
    """Likewise for the output of a trade-off."""

    @classmethod
    def planned(
        cls,
        exploration: Exploration,
        design: Design,
        allowance: int,
        attempt: int,
        rng: Generator,
        pool: FailurePool | None = None,
    ) -> "Trial":
        """Of at most `allowance` simulations. A caller may have the design's `pool` at hand."""
        goal, sampler = exploration.model.goal, Sampler(exploration.model.goal)
        count = rare_count(goal, allowance)
        pool = pool or (exploration.pool(POOL_SIZE, rng) if count else None)
        rare = pool.draw(count, rng) if pool and count else None
        allowance -= len(rare.cases) if rare else 0
        probes = allowance // goal.scenario_count // 2 if goal.needs_probes else 0
        cases = sampler.plain(allowance - probes * goal.scenario_count, rng)
        controls = _controls(exploration.model, design, cases, rng)
        second = exploration.second_model
        second_controls = _controls(second, design, cases, rng) if second else None
        if probes:
            worst = exploration.worst_cases(rng)
            for scenario in range(goal.scenario_count):
                cases += sampler.probes(
                    scenario, probes, rng, ndtr(worst.scores[worst.scenarios == scenario])
                )
        return cls(design, cases, rare, controls, tail_of(attempt), second_controls)

    @cached_property
    def requests(self) -> list[Request]:
        return [Request(self.design, case, "verify") for case in [*self.cases, *self._rare_cases]]

    def result(self, goal: Goal, ledger: Ledger) -> Recommendation | None:
        """Once every outcome is in. None if the plain sample and the probes all crashed."""
        known = ledger.of(self.design)
        outcomes, further = [known[case] for case in self.cases], [known[case] for case in self._rare_cases]
        estimates = (
            self.rare.estimates(goal, goal.sample(further).values, self.tail)
            if self.rare and further
            else None
        )
        succeeded = [outcome for outcome in further if outcome.values]
        probes = succeeded if goal.needs_probes and not goal.spec.noisy else []  # one may be the worst case
        if not outcomes or not (found := describe(goal, outcomes + probes, estimates, self.tail)):
            return None
        simulations = found.simulations + len(succeeded) - len(probes)
        found = replace(found, simulations=simulations, failed=found.failed + len(further) - len(succeeded))
        if estimates and goal.spec.measure in ("probability", "yield"):
            chance, low, high, *_ = estimates[-1]
            if goal.spec.measure == "yield":
                chance, low, high = 1 - chance, 1 - high, 1 - low
            return replace(found, value=chance, interval=(low, high))
        if goal.counterpart and found.trade_off and self.second_controls is not None:
            sample = goal.for_counterpart(goal.sample(outcomes))
            second = _controlled(goal.counterpart, found.trade_off, sample, self.second_controls)
            found = replace(found, trade_off=second)
        return _controlled(goal, found, goal.sample(outcomes), self.controls)

    @property
    def _rare_cases(self) -> list[Case]:
        return self.rare.cases if self.rare else []

    def snapshot(self) -> State:
        own = {"design": self.design, "controls": self.controls, "tail": self.tail}
        own |= {} if self.second_controls is None else {"second_controls": self.second_controls}
        return own | {"cases": packed(self.cases), "rare": self.rare and self.rare.snapshot()}

    @classmethod
    def restored(cls, state: State) -> "Trial":
        rare = state["rare"] and FailureSample.restored(state["rare"])
        design, cases = tuple(state["design"]), unpacked(state["cases"])
        return cls(design, cases, rare, state["controls"], state["tail"], state.get("second_controls"))


def _controlled(goal: Goal, found: _Estimate, sample: Sample, controls: Floats) -> _Estimate:
    """With the control variate of the first rows, unless it is so poor that it widens the interval."""
    sample = sample[np.arange(len(controls))]
    if not (len(sample) and found.interval and sample.succeeded.all()):
        return found
    sample.values[:, 0] -= controls
    cost, _ = goal.cost(sample)
    low, high = sorted(map(goal.value_of, intervals.cost_interval(goal, sample, cost)))
    narrower = high - low < found.interval[1] - found.interval[0]
    return replace(found, value=goal.value_of(cost), interval=(low, high)) if narrower else found


def _controls(model: Reliability, design: Design, cases: list[Case], rng: Generator) -> Floats:
    """A control variate for a mean.

    Each case has its own estimate of the surrogate's mean, so that their errors show in the interval too.
    """
    spec, states = model.goal.spec, model.states
    if (
        spec.measure not in ("mean", "worst_mean")
        or spec.objective.conditional
        or not (states.dimension and cases)
    ):
        return np.empty(0)
    point, surrogate = states.neighbourhood.inputs.space.points_of([design])[0], states.surrogates[0]
    controls, pairs = np.empty(len(cases)), max(_CONTROL_ROWS // (2 * len(cases)), 8)
    for row, case in enumerate(cases):
        half = latin_hypercube(pairs, states.dimension, rng)
        draws = np.vstack([case.draw, half, 1 - half])
        coordinates = states.neighbourhood.of_runs(point, draws, np.full(len(draws), case.scenario))
        outputs = surrogate.unwarped(surrogate.mean(coordinates))
        controls[row] = outputs[0] - outputs[1:].mean()
    return controls
