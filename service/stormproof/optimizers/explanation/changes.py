"""The changes of a study that are priced: each limit's probability and value, and each input's spread."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from stormproof.optimizers.core.sample import Indices
from stormproof.optimizers.explanation.findings import Change, OutputExplanation
from stormproof.optimizers.explanation.limits import limits_of
from stormproof.optimizers.explanation.models import Models
from stormproof.optimizers.surrogates.neighbourhood import Neighbourhood
from stormproof.spec import Floats, StudySpec

_CHANCE_FACTOR = 10  # as from 99.9% to 99%
_LIMIT_STEP = 0.01  # of a limit, for an output that does not vary at the design


@dataclass(frozen=True)
class Variant:
    """The study after one change. `event` is the number of the limit that was changed, if one was."""

    change: Change
    spec: StudySpec
    neighbourhood: Neighbourhood
    event: int | None = None


@dataclass(frozen=True)
class _Rescaled(Neighbourhood):
    """One input deviates `factor` times as far from its nominal value or its median, along its own axis."""

    axis: int
    factor: float
    within_bounds: bool

    def of_runs(self, point: Floats, draws: Floats, scenarios: Indices) -> Floats:
        points = np.broadcast_to(point, (len(draws), point.shape[-1]))
        physical = self.inputs.of_runs(points, draws, scenarios)
        centre = points[:, self.axis] if self.axis < points.shape[1] else self.centre[self.axis]
        scaled = centre + self.factor * (physical[:, self.axis] - centre)
        physical[:, self.axis] = np.clip(scaled, 0, 1) if self.within_bounds else scaled
        return self.of(physical)


def variants(models: Models, outputs: list[OutputExplanation]) -> list[Variant]:
    """Those that matter most come first, in case time runs out."""
    influence: dict[str, float] = {}
    for driver in (driver for own in outputs for driver in own.drivers.inputs):
        for name in [member.name for member in driver.members] or [driver.name]:
            influence[name] = max(influence.get(name, 0.0), driver.total)
    inputs = sorted(_of_inputs(models), key=lambda own: -influence.get(own.change.subject, 0.0))
    return [*_of_probabilities(models), *_of_limits(models, {own.name: own for own in outputs}), *inputs]


def _of_probabilities(models: Models) -> Iterator[Variant]:
    for number, limit in enumerate(limits_of(models.spec)):
        if not (before := limit.required_probability) or before == 1:
            continue
        chance = 1 - before
        looser = (
            chance * _CHANCE_FACTOR if chance * _CHANCE_FACTOR <= 0.25 else min(2 * chance, (1 + chance) / 2)
        )
        for after in 1 - looser, 1 - chance / _CHANCE_FACTOR:
            spec = (
                _with_constraint(models.spec, number, probability=after)
                if limit.kind == "constraint"
                else models.spec.model_copy(update={"joint_probability": after})
            )
            verb = "relaxing" if after < before else "tightening"
            subject = limit.name if limit.output else "the joint probability"
            change = Change(
                kind="probability",
                subject=limit.name,
                before=before,
                after=after,
                relaxes=after < before,
                action=f"{verb} {subject} from {_percent(before)} to {_percent(after)}",
            )
            yield Variant(change, spec, models.neighbourhood, number)


def _of_limits(models: Models, outputs: dict[str, OutputExplanation]) -> Iterator[Variant]:
    """Each moves by about the output's standard deviation at the design, which the runs cover."""
    spec = models.spec
    for number, (limit, constraint) in enumerate(zip(limits_of(spec), spec.constraints, strict=False)):
        fitted, output = models.of_column(number + 1), outputs[constraint.output]
        # Such a series is mirrored onto its max, which then stands for both limits.
        both = bool(output.entry) and None not in (constraint.min, constraint.max)
        for key, sign, verb in ("max", 1, "raising"), ("min", -1, "lowering"):
            if (
                (before := getattr(constraint, key)) is None
                or not fitted.surrogate.has_margins
                or (both and sign < 0)
            ):
                continue
            step = output.distribution.std if spec.is_random else None
            step = step or _LIMIT_STEP * abs(before) or fitted.surrogate.warp.scale / 10
            after = before + sign * float(f"{step:.1g}")
            action = f"{verb} the {key} of {constraint.output} from {before:.10g} to {after:.10g}"
            change = Change(
                kind="limit",
                subject=limit.name,
                before=before,
                after=after,
                relaxes=True,
                action=action + ", and lowering its min as far" * both,
            )
            yield Variant(
                change, _with_constraint(spec, number, **{key: after}), models.neighbourhood, number
            )


def _of_inputs(models: Models) -> Iterator[Variant]:
    spec, around = models.spec, models.neighbourhood
    axes = around.inputs.by_parameter(np.arange(len(around.centre), dtype=float))
    for parameter in spec.toleranced:
        bounded = bool(parameter.tolerance and parameter.tolerance.within_bounds)
        for factor, verb in (0.5, "halving"), (2.0, "doubling"):
            action = f"{verb} the tolerance on {parameter.name}"
            change = Change(
                kind="tolerance",
                subject=parameter.name,
                before=1,
                after=factor,
                relaxes=factor > 1,
                action=action,
            )
            axis = int(axes[parameter.name])
            yield Variant(
                change, spec, _Rescaled(around.inputs, around.centre, around.scale, axis, factor, bounded)
            )
    for axis, entry in enumerate(spec.environment, len(models.point)):
        action = f"halving the spread of {entry.name}"
        change = Change(
            kind="environment", subject=entry.name, before=1, after=0.5, relaxes=False, action=action
        )
        yield Variant(change, spec, _Rescaled(around.inputs, around.centre, around.scale, axis, 0.5, False))


def _with_constraint(spec: StudySpec, number: int, **keys: Any) -> StudySpec:
    """The copy keeps the cached `compared_outputs`, and so each output keeps its column."""
    constraints = list(spec.constraints)
    constraints[number] = constraints[number].model_copy(update=keys)
    return spec.model_copy(update={"constraints": constraints})


def _percent(probability: float) -> str:
    """With three digits of the chance of failure."""
    return f"{100 * probability:.{3 + math.floor(-math.log10(1 - probability))}g}%"
