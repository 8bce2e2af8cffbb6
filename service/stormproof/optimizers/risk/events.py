"""The failure events of a study: what must not happen, and the chance of it that is allowed."""

from dataclasses import dataclass
from typing import Literal

from scipy.special import ndtri

from stormproof.optimizers.risk.constraints import Side
from stormproof.optimizers.risk.goal import Goal

CRASH = Side(column=-1)
"""Stands for the limit that a simulation exceeds by crashing."""

SMALLEST_CHANCE = 1e-12
"""Quantiles this near 1 still have four digits, and the rarest chance that is supported is 1e-9."""


@dataclass(frozen=True)
class Event:
    """It happens when any of its `sides` is exceeded."""

    sides: tuple[Side, ...]
    role: Literal["chance", "hard", "objective", "part"]
    """Its chance is limited; it must never happen; its chance is minimized; or it is only part of another."""
    allowed: float = 0.0

    @property
    def index(self) -> float:
        """The reliability index that is required."""
        return reliability_index(self.allowed)


def reliability_index(chance: float) -> float:
    """The generalized index: the standard normal quantile that is exceeded with this chance."""
    return -float(ndtri(min(max(chance, SMALLEST_CHANCE), 1 - SMALLEST_CHANCE)))


def failure_events(goal: Goal) -> list[Event]:
    """One for each constraint, in order; then that of a joint probability; then that of the objective.

    A side names the first column that holds its output, so that each output needs one surrogate.
    """
    spec, events = goal.spec, []
    for constraint, own, level in zip(spec.constraints, goal.limits.sides, goal.limits.levels, strict=True):
        sides = tuple(
            Side(spec.compared_outputs.first_columns[side.column], side.sign, side.limit) for side in own
        )
        if spec.holds_everywhere(constraint):
            events.append(Event(sides, "hard"))
        else:
            events.append(Event(sides, "chance" if constraint.probability else "part", 1 - level))
    every_side = tuple(dict.fromkeys(side for event in events for side in event.sides))
    if spec.joint_probability:
        events.append(Event(every_side, "chance", 1 - spec.joint_probability))
    if spec.measure == "yield":
        events.append(Event(every_side, "objective"))
    if spec.measure == "probability":
        events.append(Event((Side(0, spec.objective.sign, spec.objective.threshold or 0.0),), "objective"))
    return events
