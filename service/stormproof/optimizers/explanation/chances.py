"""The chances of a study's failure events at any design, and its worst cases, with the models' error.

An interval moves every prediction of an output by the same 1.96 errors, as if they all erred together.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from stormproof.optimizers.core.sample import Indices
from stormproof.optimizers.explanation.findings import PredictedChance
from stormproof.optimizers.explanation.models import Models, WithheldError, Z, root_mean_square
from stormproof.optimizers.propagation.design_points import (
    DesignPoints,
    design_points,
    first_starts,
    worst_points,
)
from stormproof.optimizers.propagation.reliability import LEAST_RADIUS, Margins, Reliability
from stormproof.optimizers.risk.events import SMALLEST_CHANCE, Event, reliability_index
from stormproof.optimizers.sampling.importance import systematic_sample
from stormproof.spec import Floats

_LARGEST_INDEX = reliability_index(SMALLEST_CHANCE)
_FIRST_RADIUS = 2.0  # where nothing is required, or the index is not yet known
# Of an importance sample. They give a chance to about 3%, and one that is far inside its limit to about 6%.
_ROWS, _FEWER_ROWS, _FAR_INSIDE = 1024, 256, 1.0
_CHECKED_ROWS = 16  # near the limit, at which the error is taken
_WIDEST = 2.0  # of a sigma level's interval; a chance is then in doubt by a factor of a hundred or so


@dataclass(frozen=True)
class Chance:
    """An event's chance with its interval, and the design points that matter, the likeliest first."""

    estimate: float
    low: float
    high: float
    points: DesignPoints
    by_scenario: Floats
    """The shares of the chance."""


class Chances:
    """Of one design. The same design always gets the same figures."""

    def __init__(
        self, models: Models, point: Floats, model: Reliability | None = None, effort: int = 1
    ) -> None:
        """`model` may be that of a variant of the study. `effort` multiplies the samples."""
        self._models, self.point, self._effort = models, point, effort
        self.model = model or models.reliability()
        self._states, self._spec = self.model.states, models.spec
        events = [event for event in self.model.events if event.role != "hard"]
        self._points = self._design_points(events) if events else None
        self._known: dict[Event, Chance] = {}

    def predicted(self, event: Event) -> PredictedChance:
        try:
            self._models.require_good([side.column for side in event.sides])
            self._models.require_covered(self.point)
            return self._worst_case(event) if event.role == "hard" else self._probability(event)
        except WithheldError as reason:
            return PredictedChance(withheld=str(reason))

    def of(self, event: Event) -> Chance:
        if event not in self._known:
            points = self._points if self._points and event.role != "hard" else self._design_points([event])
            self._known[event] = self._sampled(
                self.model.foremost(replace(event, allowed=0.0), points), event
            )
        return self._known[event]

    def _design_points(self, events: list[Event]) -> DesignPoints:
        """Sought on the sphere of the required index, and then on that of the index which they show."""
        indices = [event.index if event.role == "chance" else _FIRST_RADIUS for event in events]
        radii = self.model.radii(events, indices)
        points = self.model.design_points(self.point, radii, None, np.random.default_rng(0))
        for side in radii:
            reached = points.indices[points.sides == side].min()
            radii[side] = float(np.clip(reached - 0.2, LEAST_RADIUS, _LARGEST_INDEX))
        return design_points(self._states, self.point, points.starts, radii, passes=1)

    def _sampled(self, points: DesignPoints, event: Event) -> Chance:
        model, rng, count = self.model, np.random.default_rng(0), len(self._states.scenario_weights)
        at_points = self._states.coordinates(self.point, points.scores, points.scenarios)
        errors = self._errors(points.sides, at_points)
        if (points.indices - Z * errors / points.slopes).min() > _LARGEST_INDEX + 1:
            return Chance(0.0, 0.0, 0.0, points, np.zeros(count))

        index = float(np.clip(points.indices[0], 0, _LARGEST_INDEX))
        size = _FEWER_ROWS if event.role == "chance" and index > event.index + _FAR_INSIDE else _ROWS
        sample = model.sample(points, model.shares(points, index), index, self._effort * size, rng)
        slopes = model.slopes(points)
        coordinates = self._states.coordinates(self.point, sample.scores, sample.scenarios)
        margins, shifts = model.margins(list(slopes), slopes, coordinates), []
        for (side, slope), excesses in zip(slopes.items(), margins.excesses.T, strict=True):
            nearness = sample.weights / (1 + np.minimum(np.abs(excesses), 1e6) ** 4)
            rows = systematic_sample(_CHECKED_ROWS * nearness / nearness.sum(), rng)
            error = root_mean_square(self._errors(np.full(len(rows), side), coordinates[rows])) / slope
            # The noise's size is an estimate too, with a relative error of 1 / √(2 runs).
            runs = len(self._states.surrogates[side].kriging.points)
            by_noise = index * (self._states.noise[side] / slope) ** 2 / np.sqrt(2 * runs)
            shifts.append(Z * np.hypot(error, by_noise))

        def chance(direction: int) -> float:
            """Weights do not sum to 1 exactly, so a large chance is taken from its complement."""
            chances = Margins(margins.excesses + direction * np.array(shifts), margins.spreads).chances()
            spread = Z * float(np.sqrt(sample.variance(chances[:, None])[0]))
            failing, passing = float(sample.weights @ chances), float(sample.weights @ (1 - chances))
            return float(np.clip((failing if failing < 0.5 else 1 - passing) + direction * spread, 0, 1))

        by_scenario = np.bincount(sample.scenarios, sample.weights * margins.chances(), count)
        low, estimate, high = sorted(map(chance, (-1, 0, 1)))
        return Chance(estimate, low, high, points, by_scenario / (by_scenario.sum() or 1.0))

    def _errors(self, sides: Indices, coordinates: Floats) -> Floats:
        errors = np.empty(len(sides))
        for side in set(sides.tolist()):
            fitted = self._models.outputs[self._states.sides[side].column]
            errors[sides == side] = fitted.errors(coordinates[sides == side])
        return errors

    def _probability(self, event: Event) -> PredictedChance:
        chance = self.of(event)
        index, least, most = map(reliability_index, (chance.estimate, chance.high, chance.low))
        found = PredictedChance(
            source="model", probability=1 - chance.estimate, interval=(1 - chance.high, 1 - chance.low)
        )
        if event.role == "chance":
            allowed = event.allowed + SMALLEST_CHANCE
            found.outlook = (
                "meets" if chance.high <= allowed else "misses" if chance.low > allowed else "unclear"
            )
        if not self._spec.is_random:
            return found
        in_doubt = found.outlook == "unclear" if found.outlook else ndtr(-least) > 0.01 and ndtr(most) > 0.01
        if most - least > _WIDEST and in_doubt:
            raise WithheldError(
                f"the model is too unsure: the sigma level may be from {least:.1f} to {most:.1f}"
            )
        return found.model_copy(update={"sigma_level": index, "sigma_interval": (least, most)})

    def _worst_case(self, event: Event) -> PredictedChance:
        states, radii = self._states, dict.fromkeys(self.model.sides_of(event), 3.0)
        starts = first_starts(states, self.point, radii, np.random.default_rng(0))
        worst = worst_points(states, self.point, starts, iterations=8)
        errors = Z * self._errors(worst.sides, states.coordinates(self.point, worst.scores, worst.scenarios))
        side = int(worst.sides[0])
        own = worst.sides == side
        excesses = np.array([(worst.excesses + sign * errors)[own].max() for sign in (0, -1, 1)])
        found = PredictedChance(source="model")
        found.outlook = "meets" if (worst.excesses + errors).max() <= 0 else "unclear"
        found.outlook = "misses" if (worst.excesses - errors).max() > 0 else found.outlook
        if states.surrogates[side].has_margins:
            found.worst, *ends = states.output(side, excesses).tolist()
            found.worst_interval = min(ends), max(ends)
        return found
