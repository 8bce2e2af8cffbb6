"""What each requirement costs: the design is optimized again on the models, after each change of the study.

A saving is the difference of two such optima, with and without the change. The recommended design would be no
fair reference, since it keeps a margin for its verification.

By the envelope theorem, errors of the models move an optimum's cost as they move the Lagrangian there. That
is a weighted sum of predictions, so its variance follows from their errors and correlations.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from stormproof.optimizers.core.sample import Indices
from stormproof.optimizers.explanation.changes import Variant, variants
from stormproof.optimizers.explanation.findings import Change, Costs, OutputExplanation
from stormproof.optimizers.explanation.models import Models, WithheldError, Z
from stormproof.optimizers.explanation.what_if import FloatsOnly
from stormproof.optimizers.methods.trust_region import objectives
from stormproof.optimizers.methods.trust_region.objectives import COST
from stormproof.optimizers.methods.trust_region.step import Aims, Step, Stepper
from stormproof.optimizers.propagation.limit_states import FixedCases
from stormproof.optimizers.propagation.reliability import Reliability
from stormproof.optimizers.risk.goal import Goal
from stormproof.spec import Floats

_RADIUS = 0.15  # of each range, within which a design is optimized again. A guess
# A step ends once it moves by 1% of its box, which is too coarse in the whole box. So small ones follow.
_POLISHING_RADIUS, _MOST_POLISHINGS = 0.015, 4
_ROUGH, _FINE = (96, 3), (768, 2)  # the samples and the sweeps of a step in the whole box, and of polishing
_SAMPLING_ERROR = 0.05  # of a saving, from the samples of the models. Tuned on benchmarks/explanation
_CHECKED_CASES = 16  # of the objective, at which its error is taken
_LARGEST_ERROR = 0.5  # of a saving; with a wider half-interval, not even its size is known
_NEGLIGIBLE = 2e-4, 0.02  # of the measure, and of the largest effect
_LEFT_BEYOND = 0.1, 1e-3  # of a saving and of the measure: what may be left to gain beyond the box
_SLACK = 0.3  # standard deviations by which a limit must be met to be left out of account


@dataclass(frozen=True)
class _Optimum:
    """The models' best design for one variant of the study, and the terms of its Lagrangian."""

    step: Step
    beyond: float
    """What more a larger box would gain."""
    columns: Indices
    coordinates: Floats
    weights: Floats
    """For each term: an output, a case, and the change of the cost with the warped prediction there."""


def costs_of(models: Models, outputs: list[OutputExplanation], has_time: Callable[[], bool]) -> Costs:
    try:
        return _Pricer(models).costs(variants(models, outputs), has_time)
    except WithheldError as reason:
        return Costs(withheld=str(reason))


class _Pricer:
    """Finds the reference when it is made."""

    def __init__(self, models: Models) -> None:
        spec = models.spec
        self._models, self._designs, self._floats = models, FloatsOnly(spec), models.space.steps == 0
        if not (spec.constraints or spec.random_inputs):
            raise WithheldError("the study has no limits, tolerances or loads to change")
        if spec.measure == "radius" or spec.objective.conditional:
            raise WithheldError("the models cannot optimize a radius or a conditional measure")
        if not self._floats.any():
            raise WithheldError("the study has no continuous parameter to optimize again")
        models.require_good(list(models.outputs))
        models.require_covered(models.point)
        self._low = np.where(self._floats, np.maximum(models.box[0], models.point - _RADIUS), models.point)
        self._high = np.where(self._floats, np.minimum(models.box[1], models.point + _RADIUS), models.point)
        self._reference = self._optimum(models.reliability(), None)
        self._is_chance = spec.measure in ("yield", "probability")
        cost = abs(self._reference.step.cost)
        self._size = min(cost, 1 - cost) if self._is_chance else cost
        if self._reference.step.violation:
            raise WithheldError("no design was found nearby that meets the limits")
        if self._reference.beyond > _LEFT_BEYOND[1] * self._size:
            raise WithheldError(
                "the design is not near an optimum: the models improve on it up to the edge of the simulations"
            )

    def costs(self, all_variants: list[Variant], has_time: Callable[[], bool]) -> Costs:
        priced = [self._priced(variant, has_time) for variant in all_variants]
        largest = max(
            (min(map(abs, own.interval)) for own in priced if own.interval and _is_sure(own)), default=0
        )
        negligible = max(_NEGLIGIBLE[0] * self._size, _NEGLIGIBLE[1] * largest)
        changes = [
            _judged(variant.change, own, negligible)
            for variant, own in zip(all_variants, priced, strict=True)
        ]
        models, reference = self._models, self._reference.step
        return Costs(
            source="model",
            reference_x=self._named(reference.point),
            reference_value=models.goal.value_of(reference.cost),
            held=[p.name for p in models.spec.parameters if p.levels and not p.is_fixed],
            changes=sorted(
                changes, key=lambda own: (bool(own.withheld), own.negligible, -abs(own.saving or 0))
            ),
        )

    def _priced(self, variant: Variant, has_time: Callable[[], bool]) -> Change:
        reference, model = (
            self._reference,
            self._models.reliability(Goal(variant.spec), variant.neighbourhood),
        )
        if self._is_slack(variant, model):
            optimum = reference
        elif has_time():
            optimum = self._optimum(model, reference.step)
        else:
            return variant.change.model_copy(update={"withheld": "the time for an explanation ran out"})
        saving = reference.step.cost - optimum.step.cost
        if optimum.step.violation:
            return variant.change.model_copy(
                update={"withheld": "no design was found nearby that would meet the limits"}
            )
        if optimum.beyond > max(_LEFT_BEYOND[0] * abs(saving), _LEFT_BEYOND[1] * self._size):
            reason = "it would extrapolate: the design would move beyond the simulated ones"
            return variant.change.model_copy(update={"withheld": reason})
        reach = (
            0.0 if optimum is reference else math.hypot(Z * self._error(optimum), _SAMPLING_ERROR * saving)
        )
        figures = {
            "source": "model",
            "saving": saving,
            "interval": (saving - reach, saving + reach),
            "share": saving / self._size if self._size and not self._is_chance else None,
            "x": self._named(optimum.step.point),
        }
        return variant.change.model_copy(update=figures)

    def _is_slack(self, variant: Variant, model: Reliability) -> bool:
        """Whether the changed limit binds the reference neither before nor after."""
        if variant.event is None:
            return False
        step, event = self._reference.step, model.events[variant.event]
        before = self._models.reliability()
        if len(step.deciding.of(before.sides_of(before.events[variant.event]))):
            return False
        return variant.change.relaxes or step.indices[variant.event] > event.index + _SLACK

    def _optimum(self, model: Reliability, start: Step | None) -> _Optimum:
        def stepped(last: Step | None, low: Floats, high: Floats, effort: tuple[int, int] = _ROUGH) -> Step:
            indices = [event.index for event in model.events]
            if model.events and model.events[-1].role == "objective":
                indices[-1] = min(last.indices[-1], 6.0) if last else 1.0
            stepper = Stepper(model, self._designs, Aims(indices, samples=effort[0]), seed=0)
            return stepper.step(last.point if last else self._models.point, low, high, None, effort[1])

        def polished(step: Step, low: Floats, high: Floats) -> Step:
            for _ in range(_MOST_POLISHINGS):
                near = np.clip(step.point + _POLISHING_RADIUS * np.array([[-1], [1]]), low, high)
                last, step = step, stepped(step, near[0], near[1], _FINE)
                moved = np.abs(step.point - last.point).max() > 0.9 * _POLISHING_RADIUS
                if not moved or (
                    not step.violation and abs(last.cost - step.cost) < _NEGLIGIBLE[0] * abs(step.cost)
                ):
                    break
            return step

        low, high, beyond = self._low, self._high, 0.0
        step = polished(stepped(start, low, high), low, high)
        margin = 1e-3 * (high - low)
        at_edge = ((step.point < low + margin) & (low > 0)) | ((step.point > high - margin) & (high < 1))
        if at_edge.any() and not step.violation:
            wider = np.maximum(low - (high - low) / 4, 0), np.minimum(high + (high - low) / 4, 1)
            beyond = step.cost - polished(stepped(step, *wider), *wider).cost
        free = (step.point > low + margin) & (step.point < high - margin)
        return _Optimum(step, beyond, *_lagrangian(model, step, free))

    def _error(self, optimum: _Optimum) -> float:
        """The standard deviation of a saving."""
        both = self._reference, optimum
        columns, coordinates = (
            np.concatenate([o.columns for o in both]),
            np.vstack([o.coordinates for o in both]),
        )
        weights, variance = np.append(self._reference.weights, -optimum.weights), 0.0
        for column in set(columns.tolist()):
            fitted, own = self._models.outputs[column], columns == column
            covariance = fitted.surrogate.kriging.covariance(coordinates[own])
            spreads = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
            terms = weights[own] * fitted.errors(coordinates[own])
            variance += max(float(terms @ np.clip(covariance / np.outer(spreads, spreads), -1, 1) @ terms), 0)
        return float(np.sqrt(variance))

    def _named(self, point: Floats) -> dict[str, object]:
        return self._models.space.named(self._models.space.designs_at(point)[0])


def _lagrangian(model: Reliability, step: Step, free: np.ndarray) -> tuple[Indices, Floats, Floats]:
    """The terms of `_Optimum`. The multipliers are those that best cancel the cost's slope along `free` axes."""
    states, spec, point = model.states, model.goal.spec, step.point
    deciding, rng = step.deciding, np.random.default_rng(0)
    cases = FixedCases(states.neighbourhood, point, deciding.scores, deciding.scenarios)
    coordinates, sides = cases.at(point), deciding.sides
    slopes = cases.by_design(states.with_gradients(sides, coordinates)[1])
    if spec.measure in ("yield", "probability"):
        density = np.exp(-(ndtri(np.clip(abs(step.cost), 1e-12, 1 - 1e-12)) ** 2) / 2) / np.sqrt(2 * np.pi)
        own = np.isin(sides, model.sides_of(model.events[-1]))
        weights = density * own / deciding.slopes / max(own.sum(), 1)
        gradient = weights @ slopes
    else:
        if not (own := sides == COST).any():
            scores, scenarios, _ = objectives.even_cases(model, _CHECKED_CASES, rng)
            some = slice(None, None, -(-len(scores) // _CHECKED_CASES))
            extra = FixedCases(states.neighbourhood, point, scores[some], scenarios[some])
            sides = np.append(sides, np.full(len(scores[some]), COST))
            added = extra.by_design(states.with_gradients(sides[len(coordinates) :], extra.at(point))[1])
            coordinates, slopes, own = (
                np.vstack([coordinates, extra.at(point)]),
                np.vstack([slopes, added]),
                sides == COST,
            )
        surrogate = states.surrogates[COST]
        weights = own / own.sum() / surrogate.warp.slope(surrogate.unwarped(surrogate.mean(coordinates)))
        gradient = weights @ slopes
    if free.any() and not own.all():
        weights[~own] = nnls(slopes[~own][:, free].T, -gradient[free])[0]
    columns, signs = np.transpose([states.sides[side][:2] for side in sides.tolist()])
    return columns.astype(np.int64), coordinates, signs * weights


def _is_sure(change: Change) -> bool:
    low, high = change.interval or (0.0, np.inf)
    return (high - low) / 2 <= _LARGEST_ERROR * abs(change.saving or 0.0)


def _judged(blank: Change, priced: Change, negligible: float) -> Change:
    if not priced.interval:
        return priced
    if max(map(abs, priced.interval)) <= negligible:
        return priced.model_copy(update={"negligible": True})
    reason = "the models are too unsure: the saving may be from {:.2g} to {:.2g}".format(*priced.interval)
    return priced if _is_sure(priced) else blank.model_copy(update={"withheld": reason})
