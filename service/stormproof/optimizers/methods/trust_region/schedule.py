"""How a budget is divided among exploring, refining the best region, and verifying its design."""

import math
from dataclasses import dataclass

from stormproof.optimizers.methods.trust_region.settings import SETTINGS
from stormproof.optimizers.risk.events import failure_events
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.verifiers.exploration import FITTED_ROWS
from stormproof.optimizers.verifiers.needs import MOST_SAMPLES, least_to_prove

_AMPLE = 4000  # simulations for verification; the margin that they leave costs about 0.1%
_LEAST_SAMPLE = 20  # simulations for verification, as for the other algorithms
_WITH_RETRIES = 2  # times the usual share, where a hard limit may send the design back
_EXACT_REFINING_SHARE = 0.15  # where nothing is random, only a region that has not converged needs any


@dataclass(frozen=True)
class Schedule:
    """The counts of spent simulations at which each phase ends. They are infinite without a budget."""

    start: int
    exploring: float
    refining: float
    verifying: float
    budget: float
    """The study's, when the schedule was made."""

    @classmethod
    def of(cls, goal: Goal, start: int, end: float) -> "Schedule":
        if math.isinf(end):
            return cls(start, end, end, end, end)
        search = end - start - _verification(goal, end - start)
        share = SETTINGS.refining_share if goal.spec.is_random else _EXACT_REFINING_SHARE
        refining = round(min(share * search, max(FITTED_ROWS * (1 + goal.spec.noisy), search / 5)))
        return cls(start, start + search - refining, start + search, end, end)

    @classmethod
    def closing(cls, goal: Goal, start: int, extra: float, end: float) -> "Schedule":
        """For a search that is over: `extra` simulations, of which some may teach the surrogates more."""
        extra = min(extra, end - start)
        learning = min(extra // 4, FITTED_ROWS) if _has_chances(goal) and goal.spec.random_inputs else 0
        return cls(start, start, start + learning, start + extra, end)

    def cut_short(self, goal: Goal, spent: int) -> "Schedule":
        """Exploring ends at `spent`. The later phases are those of twice the budget that was spent."""
        if spent >= self.exploring:
            return self
        like = Schedule.of(goal, self.start, min(self.start + 2 * (spent - self.start), self.budget))
        refining = spent + like.refining - like.exploring
        return Schedule(self.start, spent, refining, refining + like.verifying - like.refining, self.budget)


def verification_after(goal: Goal, spent: int) -> int:
    """What to spend on a verdict when a search is stopped."""
    needed = 5 * least_to_prove(goal) if goal.spec.budget.verification_by_need and goal.spec.is_random else 0
    return round(
        max(_verification(goal, max(spent, 4 * _LEAST_SAMPLE, 8 * goal.scenario_count)), min(needed, _AMPLE))
    )


def attempt_size(goal: Goal, left: int) -> int:
    """Of the `left` simulations, some are held back if they would be enough for a second attempt."""
    if not goal.spec.is_random:
        return goal.scenario_count
    share = SETTINGS.first_noisy_attempt_share if goal.spec.noisy else SETTINGS.first_attempt_share
    rest = min(round(left * (1 - share)), SETTINGS.most_held_back)
    enough = max(2 * goal.scenario_count, 2 * least_to_prove(goal), _LEAST_SAMPLE / 2)
    return left - rest if goal.spec.constraints and rest >= enough else left


def _has_chances(goal: Goal) -> bool:
    return any(event.role in ("chance", "objective") for event in failure_events(goal))


def _verification(goal: Goal, simulations: float) -> int:
    budget, scenarios = goal.spec.budget, goal.scenario_count
    if not goal.spec.is_random:
        return (
            scenarios * int(min(max(simulations // (10 * scenarios), 1), 3))
            if scenarios <= simulations
            else 0
        )
    if not budget.verification:
        return 0
    wanted = budget.verification * simulations
    if budget.verification_by_need and _has_chances(goal):
        share = SETTINGS.noisy_verifying_share if goal.spec.noisy else SETTINGS.verifying_share
        wanted = max(wanted, min(share * simulations, max(_AMPLE, 4 * least_to_prove(goal))))
    elif budget.verification_by_need and goal.spec.constraints:
        wanted *= _WITH_RETRIES
    return int(
        min(max(wanted, min(_LEAST_SAMPLE, simulations / 4), min(2 * scenarios, simulations)), MOST_SAMPLES)
    )
