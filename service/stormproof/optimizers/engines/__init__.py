"""Engines move the search. They see points in the unit cube and rankings, never values."""

from dataclasses import dataclass
from typing import Protocol

from stormproof.optimizers.interface import State
from stormproof.spec import Floats


@dataclass(frozen=True)
class Population:
    points: Floats
    distances: Floats
    """Each point's Mahalanobis distance from the mean, where it was sampled: before folding into the cube."""
    spread: Floats
    """The standard deviation along each axis."""


class Engine(Protocol):
    @property
    def population(self) -> Population: ...

    @property
    def centre(self) -> Floats: ...

    @property
    def correlation(self) -> Floats: ...

    @property
    def degenerate(self) -> bool:
        """Whether rounding errors would take over if it went on."""

    def start(self, centre: Floats, step_size: float, size: int, seed: int) -> None: ...

    def advance(self, order: list[int], suggestion: Floats | None = None) -> None:
        """Moves on from a ranking, best first, to the next population, which includes any suggested point."""

    def snapshot(self) -> State: ...

    def restore(self, state: State) -> None: ...
