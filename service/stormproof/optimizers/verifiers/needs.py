"""How many simulations a verdict takes, and so the share of the budget that verification gets."""

import math

from stormproof.optimizers.interface import Recommendation
from stormproof.optimizers.risk.events import failure_events
from stormproof.optimizers.risk.goal import Goal

_PLAIN_FAILURES = 30  # expected in a plain sample at the allowed chance; its interval is then about ±35%
_UNSEEN_FAILURES = 3.85  # Wilson's upper limit on the expected count, when none is seen
# A gap of 1.96 + 0.84 standard errors is found four times in five. The square is the factor on the variance.
_POWER = 2.8**2
_AMPLE_TRIAL = 7  # times its least size, which would seldom decide once choosing a finalist has taken 40%
_LARGEST_SHARE = 0.5  # with more, the search would lose more than the proof gains. A guess
MOST_INPUTS = 100
"""Of a verifier's surrogate, scenarios included. The rows that it is fitted to would not cover more."""
MOST_SAMPLES = 20_000
"""Of a verification. An interval is then 1.4% of the spread, and more would only delay the answer."""
SETTLING_FACTOR = 3
"""An extension of up to this many times what an undecided answer asked for goes wholly to verifying it."""


def chances(goal: Goal) -> list[float]:
    """The chances of failure that the study allows, less any of 0."""
    return [event.allowed for event in failure_events(goal) if event.role == "chance" and event.allowed]


def least_for_a_trial(goal: Goal) -> float:
    """The fewest simulations that can teach surrogates of a design and then sample with them.

    It is infinite if importance sampling cannot help: noise alone cannot be steered toward failure.
    """
    spec = goal.spec
    if not spec.random_inputs or goal.region or spec.random_inputs + goal.scenario_count > MOST_INPUTS:
        return math.inf
    return 30 + 3 * spec.random_inputs + 4 * goal.scenario_count + 10 * len(chances(goal))


def least_to_prove(goal: Goal) -> float:
    """The fewest simulations with which every chance constraint could be found to hold."""
    return min(_UNSEEN_FAILURES / min(chances(goal), default=math.inf), least_for_a_trial(goal))


def needed_after_a_plain_sample(goal: Goal, chance: float, allowed: float) -> float:
    """The fresh simulations that would probably decide, if the estimated `chance` is the truth."""
    gap, larger = max(abs(chance - allowed), 1e-6 * allowed), max(allowed, chance)
    plain, trial = _POWER * larger * (1 - min(larger, 0.5)) / gap**2, _AMPLE_TRIAL * least_for_a_trial(goal)
    return trial if trial < min(plain, _PLAIN_FAILURES / allowed) else plain


def needs_a_trial(goal: Goal, allowance: int) -> bool:
    """Whether a plain sample of this size would be too small, and it is enough for importance sampling."""
    return least_for_a_trial(goal) <= allowance < _PLAIN_FAILURES / min(chances(goal), default=math.inf)


def verification_share(goal: Goal, simulations: float) -> float:
    """The user's share of `simulations`, or else what the chance constraints need, up to half."""
    budget = goal.spec.budget
    if not (budget.verification_by_need and goal.spec.is_random and chances(goal) and simulations):
        return budget.verification
    wanted = min(2 * _PLAIN_FAILURES / min(chances(goal)), _AMPLE_TRIAL * least_for_a_trial(goal))
    return min(max(wanted / simulations, budget.verification), _LARGEST_SHARE)


def simulations_needed(answer: Recommendation | None) -> int:
    """What its undecided verdicts ask for. It is 0 if there are none, or if another verdict is `fails`."""
    findings = [finding for finding in (*answer.constraints, answer.joint) if finding] if answer else []
    if any(finding.verdict == "fails" for finding in findings):
        return 0
    return max((finding.simulations_needed or 0 for finding in findings), default=0)
