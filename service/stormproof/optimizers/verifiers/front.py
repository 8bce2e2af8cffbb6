"""Turns the findings for several designs into a Pareto front."""

from collections.abc import Sequence
from dataclasses import replace

from stormproof.optimizers.interface import Recommendation, TradeOffFinding
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.risk.scalarization import rounded


def front_of(goal: Goal, findings: Sequence[Recommendation | None]) -> Recommendation | None:
    """The first feasible design, with the others as its alternatives, less any that is surely dominated.

    That takes a rival whose intervals lie at or below its own, by both measures, and which is no less proven.
    The order is kept, since sorting by the estimates would bias the first one. Between two outputs, a design
    that is only promising stays among the alternatives, or the front would show a gap that it does not have.
    """
    found = [finding for finding in findings if finding]
    kept = [finding for finding in found if finding.feasible]
    if goal.spec.second_output or not kept:
        kept = [finding for finding in found if finding.looks_feasible]
    ranges = [
        [_cost_range(goal, finding), _cost_range(goal.counterpart or goal, finding.trade_off or finding)]
        for finding in kept
    ]

    def is_dominated(own: int, rival: int) -> bool:
        gaps = [least - most for (least, _), (_, most) in zip(ranges[own], ranges[rival], strict=True)]
        as_proven = kept[rival].feasible >= kept[own].feasible
        return as_proven and min(gaps) >= 0 and (max(gaps) > 0 or rival < own)

    rows = range(len(kept))
    front = [kept[own] for own in rows if not any(is_dominated(own, rival) for rival in rows)]
    if not front:
        return next(iter(found), None)
    best = max(front, key=lambda finding: finding.feasible)
    return replace(best, alternatives=[finding for finding in front if finding is not best])


def _cost_range(goal: Goal, finding: Recommendation | TradeOffFinding) -> list[float]:
    return sorted(rounded(goal.value_of(end)) for end in finding.interval or (finding.value, finding.value))
