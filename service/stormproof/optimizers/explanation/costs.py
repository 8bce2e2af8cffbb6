"""What each requirement costs: the design is optimized again on the models, after each change of the study.

A saving is the difference of two such optima, with and without the change. The recommended design would be no
fair reference, since it keeps a margin for its verification.
"""

import math
from collections.abc import Callable

from stormproof.optimizers.explanation.changes import Variant, variants
from stormproof.optimizers.explanation.findings import Change, Costs, OutputExplanation
from stormproof.optimizers.explanation.models import Models, WithheldError, Z
from stormproof.optimizers.explanation.optima import Optima, Optimum
from stormproof.optimizers.propagation.reliability import Reliability
from stormproof.optimizers.risk.goal import Goal

_SAMPLING_ERROR = 0.05  # of a saving, from the samples of the models. Tuned on benchmarks/explanation
_LARGEST_ERROR = 0.5  # of a saving; with a wider half-interval, not even its size is known
# The next three are guesses.
_NEGLIGIBLE = 2e-4, 0.02  # of the measure, and of the largest effect
_LEFT_BEYOND = 1e-3, 0.1  # of the measure and of a saving: what may be left to gain beyond the box
_SLACK = 0.3  # standard deviations by which a limit must be met to be left out of account


def costs_of(models: Models, outputs: list[OutputExplanation], has_time: Callable[[], bool]) -> Costs:
    spec = models.spec
    try:
        if not (spec.constraints or spec.random_inputs):
            raise WithheldError("the study has no limits, tolerances or loads to change")
        if spec.measure == "radius" or spec.objective.conditional:
            raise WithheldError("the models cannot optimize a radius or a conditional measure")
        if models.space.steps.all():
            raise WithheldError("the study has no continuous parameter to optimize again")
        models.require_good(list(models.outputs))
        models.require_covered(models.point)
        return _Pricer(models, has_time).costs(variants(models, outputs))
    except WithheldError as reason:
        return Costs(withheld=str(reason))


class _Pricer:
    """Finds the reference when it is made."""

    def __init__(self, models: Models, has_time: Callable[[], bool]) -> None:
        self._models, self._has_time, self._optima = models, has_time, Optima(models)
        self._model = models.reliability()
        first = self._optimum(self._model, None)
        self._is_chance = models.spec.measure in ("yield", "probability")
        cost = abs(first.step.cost)
        self._size = min(cost, 1 - cost) if self._is_chance else cost
        if first.beyond > _LEFT_BEYOND[0] * self._size:
            raise WithheldError(
                "the design is not near an optimum: the models improve on it as far as the runs reach"
            )
        self._reference = self._optimum(self._model, first)
        self._drift = abs(first.step.cost - self._reference.step.cost)
        """What optimizing again seems to save with no change at all."""

    def costs(self, all_variants: list[Variant]) -> Costs:
        priced = list(map(self._priced, all_variants))
        sure = [min(map(abs, own.interval)) for own in priced if own.interval and _is_sure(own)]
        negligible = max(_NEGLIGIBLE[0] * self._size, _NEGLIGIBLE[1] * max(sure, default=0))
        changes = [
            _judged(variant, own, negligible) for variant, own in zip(all_variants, priced, strict=True)
        ]
        changes.sort(key=lambda own: (bool(own.withheld), own.negligible, -abs(own.saving or 0)))
        return Costs(
            source="model",
            reference_x=self._named(self._reference),
            reference_value=self._models.goal.value_of(self._reference.step.cost),
            held=[p.name for p in self._models.spec.parameters if p.levels and not p.is_fixed],
            changes=changes,
        )

    def _optimum(self, model: Reliability, start: Optimum | None) -> Optimum:
        if not self._has_time():
            raise WithheldError("the time for an explanation ran out")
        if (found := self._optima.of(model, start)).step.violation:
            raise WithheldError("no design was found nearby that meets the limits")
        return found

    def _priced(self, variant: Variant) -> Change:
        reference, model = (
            self._reference,
            self._models.reliability(Goal(variant.spec), variant.neighbourhood),
        )
        try:
            optimum = reference if self._is_slack(variant, model) else self._optimum(model, reference)
            saving, reach = reference.step.cost - optimum.step.cost, 0.0
            if optimum.beyond > max(_LEFT_BEYOND[0] * self._size, _LEFT_BEYOND[1] * abs(saving)):
                raise WithheldError("it would extrapolate: the design would move beyond the simulated ones")
        except WithheldError as reason:
            return variant.change.model_copy(update={"withheld": str(reason)})
        if optimum is not reference:
            error = self._optima.error_between(reference, optimum)
            reach = math.hypot(Z * error, _SAMPLING_ERROR * saving, 0.0 if self._is_chance else self._drift)
        figures = {
            "source": "model",
            "saving": saving,
            "interval": (saving - reach, saving + reach),
            "share": saving / self._size if self._size and not self._is_chance else None,
            "x": self._named(optimum),
        }
        return variant.change.model_copy(update=figures)

    def _is_slack(self, variant: Variant, model: Reliability) -> bool:
        """Whether the changed limit binds the reference neither before nor after."""
        step, number = self._reference.step, variant.event
        if number is None or self._is_chance:
            return False
        if len(step.deciding.of(self._model.sides_of(self._model.events[number]))):
            return False
        # With scenarios, the index leaves out those that were given up.
        has_room = not variant.spec.scenarios and step.indices[number] > model.events[number].index + _SLACK
        return variant.change.relaxes or has_room

    def _named(self, optimum: Optimum) -> dict[str, object]:
        return self._models.space.named(self._models.space.designs_at(optimum.step.point)[0])


def _is_sure(change: Change) -> bool:
    low, high = change.interval or (0.0, math.inf)
    return (high - low) / 2 <= _LARGEST_ERROR * abs(change.saving or 0.0)


def _judged(variant: Variant, priced: Change, negligible: float) -> Change:
    if not priced.interval:
        return priced
    if max(map(abs, priced.interval)) <= negligible:
        return priced.model_copy(update={"negligible": True})
    reason = "the models are too unsure: the saving may be from {:.2g} to {:.2g}".format(*priced.interval)
    return priced if _is_sure(priced) else variant.change.model_copy(update={"withheld": reason})
