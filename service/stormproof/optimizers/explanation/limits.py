"""How close a design is to each limit, and how it is most likely to break it."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, softmax

from stormproof.optimizers.explanation.chances import Chance, Chances
from stormproof.optimizers.explanation.factors import random_factors
from stormproof.optimizers.explanation.findings import (
    Failure,
    FailureInputs,
    Importance,
    Limit,
    LimitExplanation,
    PredictedChance,
    ScenarioShare,
    SimulatedChance,
)
from stormproof.optimizers.explanation.models import Models, WithheldError
from stormproof.optimizers.risk.events import SMALLEST_CHANCE, Event
from stormproof.spec import Floats, StudySpec

_TOGETHER = "all together"
_LISTED_SCENARIOS = 10
_ONE_SIDED = 0.9  # of an input's importance, which must come from one side for it to have a direction


def limits_of(spec: StudySpec) -> list[Limit]:
    """One for each of `failure_events`, in that order."""
    limits = [
        Limit(
            name=_name(c.output, c.min, c.max),
            kind="constraint",
            output=c.output,
            min=c.min,
            max=c.max,
            required_probability=c.probability,
            hard=spec.holds_everywhere(c),
        )
        for c in spec.constraints
    ]
    if level := spec.joint_probability:
        limits.append(Limit(name=_TOGETHER, kind="joint", output=None, required_probability=level))
    if spec.measure == "yield":
        limits.append(Limit(name=_TOGETHER, kind="objective", output=None))
    if spec.measure == "probability":
        output, threshold = spec.objective.output, spec.objective.threshold
        low, high = (None, threshold) if spec.objective.sign > 0 else (threshold, None)
        limits.append(
            Limit(name=_name(output, low, high), kind="objective", output=output, min=low, max=high)
        )
    return limits


def explain_limits(
    spec: StudySpec, recommendation: Mapping[str, Any], models: Models | str
) -> list[LimitExplanation]:
    """`recommendation` is the published one. `models` may be the reason why there are none."""
    limits, found = limits_of(spec), []
    verified = [*(recommendation["constraints"] or [None] * len(spec.constraints)), recommendation["joint"]]
    if isinstance(models, str):
        modelled = [(PredictedChance(withheld=models), Failure(withheld=models))] * len(limits)
    else:
        chances = Chances(models, models.point)
        modelled = [_modelled(models, chances, event) for event in chances.model.events]
    for limit, finding, (predicted, failure) in zip_longest(limits, verified[: len(limits)], modelled):
        seen = finding and finding["method"] != "importance sampling" and finding["failure_point"]
        if failure.withheld and seen:
            point = _inputs(spec, seen["x"], seen["environment"], seen["scenario"] or 0)
            failure = Failure(source="simulations", point=point)
        simulated = _simulated(finding) if finding else None
        found.append(
            LimitExplanation(**dict(limit), simulated=simulated, predicted=predicted, failure=failure)
        )
    return found


def _simulated(finding: Mapping[str, Any]) -> SimulatedChance:
    verdict = finding["verdict"] if finding.get("binding", True) else None
    return SimulatedChance.model_validate(
        {**finding, "verdict": verdict, "sigma_level": finding["reliability_index"]}
    )


def _modelled(models: Models, chances: Chances, event: Event) -> tuple[PredictedChance, Failure]:
    predicted = chances.predicted(event)
    try:
        return predicted, _failure(models, chances, event, predicted)
    except WithheldError as reason:
        return predicted, Failure(withheld=str(reason))


def _name(output: str, low: float | None, high: float | None) -> str:
    if high is None:
        return f"{output} ≥ {low:g}"
    return f"{output} ≤ {high:g}" if low is None else f"{low:g} ≤ {output} ≤ {high:g}"


def _failure(models: Models, chances: Chances, event: Event, predicted: PredictedChance) -> Failure:
    spec, states = models.spec, chances.model.states
    if predicted.withheld:
        raise WithheldError(predicted.withheld)
    if event.role == "hard" and predicted.outlook != "misses":
        raise WithheldError("the model does not show that it fails in the worst case")
    chance = chances.of(event)
    if chance.estimate <= SMALLEST_CHANCE:
        raise WithheldError("the model finds no failure within 7 sigma")

    # Unit normals of the limit state. The noise is one more axis, which the scores leave out.
    points = chance.points
    by_noise = np.minimum(states.noise[points.sides] / points.slopes, 1)
    lengths = np.maximum(np.linalg.norm(points.scores, axis=1), 1e-300)
    normals = points.scores * (np.sqrt(1 - by_noise**2) / lengths)[:, None]
    logs = log_ndtr(-points.indices) + np.log(states.scenario_weights[points.scenarios])
    first = int(logs.argmax())
    # Where the design fails at its centre, that is the likeliest failure.
    scores, scenario = max(points.indices[first], 0) * normals[first], int(points.scenarios[first])
    if not models.covers(states.coordinates(models.point, scores[None], np.array([scenario]))):
        raise WithheldError("it would extrapolate: the likeliest failure lies beyond the simulated inputs")

    (design,) = models.space.designs_at(models.point)
    x, environment = models.space.inputs(design, tuple(ndtr(scores).tolist()))
    return Failure(
        source="model",
        point=_inputs(spec, x, environment, scenario) if spec.random_inputs or spec.scenarios else None,
        importance=_importance(spec, normals, by_noise, softmax(logs)),
        scenarios=_scenarios(spec, chance),
    )


def _importance(spec: StudySpec, normals: Floats, by_noise: Floats, weights: Floats) -> list[Importance]:
    """Each design point counts by its first-order chance."""
    shares, signed, found = weights @ normals**2, weights @ (normals * np.abs(normals)), []
    for factor in random_factors(spec):
        share, lean = float(shares[factor.columns].sum()), float(signed[factor.columns[0]])
        found.append(Importance(name=factor.name, kind=factor.kind, share=share, direction=None))
        if len(factor.columns) == 1 and abs(lean) > max(_ONE_SIDED * share, 1e-3):
            found[-1].direction = "high" if lean > 0 else "low"
    if spec.noisy:
        found.append(Importance(name="noise", kind="noise", share=weights @ by_noise**2, direction=None))
    if not (total := sum(own.share for own in found)):
        return []
    return sorted(
        (own.model_copy(update={"share": own.share / total}) for own in found), key=lambda own: -own.share
    )


def _scenarios(spec: StudySpec, chance: Chance) -> list[ScenarioShare]:
    order = np.argsort(-chance.by_scenario, kind="stable")[: _LISTED_SCENARIOS if spec.scenarios else 0]
    return [
        ScenarioShare(index=index, name=spec.scenario_set[index].name, share=chance.by_scenario[index])
        for index in order.tolist()
        if chance.by_scenario[index] > 1e-3
    ]


def _inputs(
    spec: StudySpec, x: dict[str, Any], environment: dict[str, float], scenario: int
) -> FailureInputs:
    index, name = (scenario, spec.scenario_set[scenario].name) if spec.scenarios else (None, None)
    return FailureInputs(x=x, environment=environment, scenario=index, scenario_name=name)
