"""Trust-region steps that minimize a scalarization of two measures, each taken on its output's surrogate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stormproof.optimizers.archive.runs import RunArchive
from stormproof.optimizers.core.feasible_set import FeasibleSet
from stormproof.optimizers.core.ledger import Ledger
from stormproof.optimizers.methods.trust_region.local_search import LocalSearch
from stormproof.optimizers.methods.trust_region.objectives import COST, Pieces
from stormproof.optimizers.methods.trust_region.region import Region
from stormproof.optimizers.methods.trust_region.step import Aims, Step, Stepper
from stormproof.optimizers.propagation.design_points import (
    DesignPoints,
    first_starts,
    joined_starts,
)
from stormproof.optimizers.propagation.reliability import Reliability
from stormproof.optimizers.risk.scalarization import AUGMENTATION, Costs, Scalarization
from stormproof.optimizers.verifiers.exploration import Exploration
from stormproof.spec import Floats

_Measure = tuple[Pieces, float, DesignPoints]
"""Its pieces, a large change of it, and the cases that decide it."""


@dataclass(frozen=True)
class Target:
    """The point of a front that a search aims for."""

    along: float
    """From 0 at the objective's end to 1 at the trade-off's."""
    scalarization: Scalarization | None = None
    """Until there is one, an end minimizes its own cost alone."""

    def blend(self, first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        """From the pieces of both costs, each with their derivatives, to those of the scalarization."""
        if not self.scalarization:
            return second if self.along else first
        ends = zip((first, second), self.scalarization.ideal, self.scalarization.spans, strict=True)
        rows = [np.column_stack([values - low, slopes]) / span for (values, slopes), low, span in ends]
        augmentation = AUGMENTATION * sum(own[own[:, 0].argmax()] for own in rows)
        rows[0][:, 0] -= self.along
        rows[1][:, 0] -= 1 - self.along
        counted = np.vstack(rows[int(self.along == 1) : 1 + (self.along > 0)]) + augmentation
        return counted[:, 0], counted[:, 1:]

    def cost(self, costs: Costs) -> float:
        first, second = ((np.array([cost]), np.empty((1, 0))) for cost in costs)
        return float(self.blend(first, second)[0].max())


class ScalarizedSearch(LocalSearch):
    """Steps toward its `target`, and notes both costs of each design that it steps to."""

    def __init__(self, archive: RunArchive, ledger: Ledger, seed: int, target: Target) -> None:
        super().__init__(archive, ledger, seed)
        self.target = target
        self.costs: dict[tuple[float, ...], Costs] = {}
        """By the surrogates, for points of the unit cube."""

    def solve(self, region: Region, exploration: Exploration, aims: Aims, radius: float, sweeps: int) -> Step:
        known = joined_starts(exploration.failures(), region.known)
        stepper = _ScalarizedStepper(exploration, self.designs, aims, self._seed, self.target)
        step = stepper.step(region.point, *self.infill.box(region.point, radius), known, sweeps)
        self.costs[tuple(step.point.tolist())] = stepper.costs(step.point)
        return step


class _SecondStepper(Stepper):
    """Takes no step, but builds the trade-off's measure as a step would."""

    def __init__(self, model: Reliability, designs: FeasibleSet, aims: Aims, seed: int) -> None:
        indices = [event.index for event in model.events]
        super().__init__(model, designs, Aims(indices, samples=aims.samples), seed)

    def measure(self, point: Floats) -> _Measure:
        rng, radii = self._rng(0), {side: own for side, own in self._radii.items() if side == COST}
        points = self._model.design_points(point, radii, None, rng)
        worst = first_starts(self._states, point, {side: 3.0 for side in self._hard if side == COST}, rng)
        return self._objective(point, points, self._extremes(point, worst), {})


class _ScalarizedStepper(Stepper):
    """The limits are those of any step. Only the objective differs."""

    def __init__(
        self, exploration: Exploration, designs: FeasibleSet, aims: Aims, seed: int, target: Target
    ) -> None:
        super().__init__(exploration.model, designs, aims, seed)
        if not exploration.second_model:
            raise ValueError("a front needs a trade_off")
        self._second, self._target = _SecondStepper(exploration.second_model, designs, aims, seed), target
        self._measures: list[Pieces] = []

    def costs(self, point: Floats) -> Costs:
        """As the last sweep saw them."""
        first, second = (float(pieces(point)[0].max()) for pieces in self._measures)
        return first, second

    def _objective(self, point: Floats, *found: Any) -> _Measure:
        (first, second), units, deciding = zip(
            super()._objective(point, *found), self._second.measure(point), strict=True
        )
        self._measures, target = [first, second], self._target
        unit = units[target.along > 0.5]
        if target.scalarization:
            unit /= target.scalarization.spans[target.along > 0.5]
        foremost_first = deciding[:: 1 if target.along <= 0.5 else -1]
        return lambda own: target.blend(first(own), second(own)), unit, DesignPoints.joined(*foremost_first)
