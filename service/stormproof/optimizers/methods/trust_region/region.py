"""The state of one trust region, and the rule for its radius."""

from dataclasses import dataclass, field

import numpy as np

from stormproof.optimizers.archive.runs import Tunings
from stormproof.optimizers.interface import Case, Request, State
from stormproof.optimizers.methods.trust_region.settings import SETTINGS
from stormproof.optimizers.propagation.design_points import Starts
from stormproof.optimizers.risk.goal import Score
from stormproof.spec import Floats

PROGRESS = 1e-4
"""A gain in the cost of less than this share is none."""


def improves(score: Score, former: Score) -> bool:
    return score < former._replace(cost=former.cost - PROGRESS * abs(former.cost))


@dataclass
class Region:
    """A box around a design, in which surrogates are trusted."""

    point: Floats
    radius: float
    least_reach: float = 0.0
    """Under noise, simulations must spread wider than the steps are long, or they would show no slope."""
    heading: Floats | None = None
    """The last step."""
    tunings: Tunings = field(default_factory=Tunings)
    known: Starts | None = None
    """The last design points."""
    deciding: Starts | None = None
    score: Score | None = None
    """Of the centre, by the surrogates."""
    milestone: Score | None = None
    """The score at the last test for progress."""
    indices: list[float] = field(default_factory=list)
    """The reliability index of each of the study's events at the centre."""
    error: float = 0.0
    """The objective's leave-one-out error, as a share of its spread in the region."""
    steps: int = 0
    refinements: int = 0
    ended: bool = False
    agenda: list[Request] = field(default_factory=list)
    """What to simulate next, the most useful first."""
    asked: list[int] = field(default_factory=list)
    """The hashes of the requests since the last step."""
    batch: int = 0
    """How many of those must be answered before the next step."""

    @property
    def reach(self) -> float:
        """The radius within which simulations are placed."""
        return max(self.radius, self.least_reach)

    @property
    def settled(self) -> bool:
        return self.ended or self.radius <= SETTINGS.settled_radius

    def move_to(self, point: Floats, steps: Floats) -> None:
        """There is no ratio test: a measure is never observed, and the next fit corrects a poor step.

        `steps` are those of `Space`. A change of a whole number or a choice counts as a step to the edge.
        """
        step = np.clip(point - self.point, -self.radius, self.radius)
        length = float(np.abs(np.where((steps > 0) & (np.abs(step) > 1e-9), self.radius, step)).max())
        onward = self.heading is None or float(step @ self.heading) >= 0
        if onward and length > 0.9 * self.radius:
            factor = SETTINGS.growth
        else:
            factor = float(
                np.clip(2 * length / self.radius, SETTINGS.strongest_shrinkage, SETTINGS.shrinkage)
            )
        self.point, self.heading, self.steps = point, step, self.steps + 1
        self.radius = min(factor * self.radius, SETTINGS.largest_radius)

    def has_stalled(self) -> bool:
        """Whether the score is no better than at the last call."""
        former, self.milestone = self.milestone, self.score
        return bool(former and self.score and not improves(self.score, former))

    def end(self) -> None:
        self.ended, self.agenda = True, []

    def snapshot(self) -> State:
        """Plain lists, since a snapshot is taken at each proposal and many small arrays are slow to store."""
        arrays = {
            "point": self.point.tolist(),
            "heading": None if self.heading is None else self.heading.tolist(),
            "known": self.known and [part.tolist() for part in self.known],
            "deciding": self.deciding and [part.tolist() for part in self.deciding],
        }
        return {**vars(self), **arrays, "tunings": self.tunings.snapshot()}

    @classmethod
    def restored(cls, state: State, random_inputs: int) -> "Region":
        def starts(lists: list[list[float]] | None) -> Starts | None:
            if lists is None:
                return None
            sides, scenarios = np.array(lists[:2], dtype=np.int64)
            return sides, scenarios, np.reshape(lists[2], (len(sides), random_inputs))

        agenda = [
            Request(tuple(design), Case(scenario, tuple(draw), repeat, probe), purpose)
            for design, (scenario, draw, repeat, probe), purpose in state["agenda"]
        ]
        converted: State = {
            "point": np.array(state["point"]),
            "heading": state["heading"] and np.array(state["heading"]),
            "tunings": Tunings.restored(state["tunings"]),
            "known": starts(state["known"]),
            "deciding": starts(state["deciding"]),
            "score": state["score"] and Score(*state["score"]),
            "milestone": state.get("milestone") and Score(*state["milestone"]),
            "agenda": agenda,
        }
        return cls(**state | converted)
