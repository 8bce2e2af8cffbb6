"""The study's measure and chances at any design, on the models."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from stormproof.optimizers.core.feasible_set import FeasibleSet
from stormproof.optimizers.core.sample import Indices, Sample
from stormproof.optimizers.explanation.chances import Chances
from stormproof.optimizers.explanation.factors import even_rows
from stormproof.optimizers.explanation.findings import PredictedLimit, PredictedMeasure, Prediction
from stormproof.optimizers.explanation.limits import limits_of
from stormproof.optimizers.explanation.models import Models, WithheldError, Z, root_mean_square
from stormproof.optimizers.methods.trust_region.objectives import tail_index
from stormproof.optimizers.methods.trust_region.step import Aims, Stepper
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.surrogates.output import BinarySurrogate
from stormproof.spec import Design, Floats

_ROWS, _CHECKED_ROWS = 512, 32  # in each of two samples, and at which the error is taken
_LARGEST_ERROR = 0.5  # of the objective's standard deviation among the fitted runs, which a guess would have


def predict(candidates: Sequence[Models], design: Design) -> Prediction:
    """By those of the `candidates` that are surest of this design."""
    space = candidates[0].space
    point = space.points_of([design])[0]
    models = min(candidates, key=lambda own: _doubt(own, point))
    chances = Chances(models, point)
    limits = [
        PredictedLimit(**dict(limit), predicted=chances.predicted(event))
        for limit, event in zip(limits_of(models.spec), chances.model.events, strict=True)
    ]
    try:
        measure = _measure(models, chances, limits)
    except WithheldError as reason:
        measure = PredictedMeasure(withheld=str(reason))
    return Prediction(x=space.named(design), measure=measure, limits=limits)


def _doubt(models: Models, point: Floats) -> tuple[bool, float]:
    """Whether they would extrapolate, and the logarithm of the product of their errors."""
    try:
        models.require_covered(point)
    except WithheldError:
        return True, 0.0
    draws, scenarios, _ = _cases(models.goal, _CHECKED_ROWS // 4, seed=0)
    coordinates = models.neighbourhood.of_runs(point, draws, scenarios)[:: -(-len(draws) // _CHECKED_ROWS)]
    errors = [own.output_errors(coordinates) for column, own in models.outputs.items() if column >= 0]
    return False, float(np.log(np.array(list(map(root_mean_square, errors))) + 1e-300).sum())


def _measure(models: Models, chances: Chances, limits: list[PredictedLimit]) -> PredictedMeasure:
    spec, point, fitted = models.spec, chances.point, models.outputs[0]
    if spec.measure == "radius":
        raise WithheldError("the measure 'radius' is not modelled")
    if spec.measure in ("yield", "probability") and not spec.objective.conditional:
        if reason := limits[-1].predicted.withheld:
            raise WithheldError(reason)
        chance = chances.of(chances.model.events[-1])
        value, *ends = chance.estimate, chance.low, chance.high
        if spec.measure == "yield":
            value, *ends = 1 - value, 1 - chance.high, 1 - chance.low
        return PredictedMeasure(source="model", value=value, interval=(ends[0], ends[1]))

    models.require_good(list(models.outputs) if spec.objective.conditional else [0])
    models.require_covered(point)
    if spec.objective.conditional and spec.measure == "probability":
        raise WithheldError("a conditional probability is not modelled")
    extreme = (spec.measure == "worst" or tail_index(spec)) and not spec.objective.conditional
    cost, sampling_error, coordinates = (_in_a_tail if extreme else _sampled)(models, point)
    error = root_mean_square(fitted.output_errors(coordinates[:: -(-len(coordinates) // _CHECKED_ROWS)]))
    if not error <= _LARGEST_ERROR * fitted.values.std() + 1e-9 * abs(cost):
        raise WithheldError(f"the model is too unsure of this design: its error is about {error:.2g}")
    # An error moves a mean by as much at most, and likewise each standard deviation that is added.
    reach = Z * float(np.hypot(error * (1 + (spec.objective.k or 0)), sampling_error))
    value = models.goal.value_of(cost)
    low = max(value - reach, 0.0) if spec.measure == "std" else value - reach
    return PredictedMeasure(source="model", value=value, interval=(low, value + reach))


def _cases(goal: Goal, size: int, seed: int) -> tuple[Floats, Indices, Floats]:
    """About `size` draws, the same in each scenario; their scenarios; and a noise score for each output."""
    spec, scenarios = goal.spec, goal.scenario_count
    count = 2 ** max(round(np.log2(size / scenarios)), 3) if spec.is_random else 1
    rows = np.tile(even_rows(count, spec.random_inputs + len(spec.outputs), seed), (scenarios, 1))
    draws, noise = np.hsplit(rows, [spec.random_inputs])
    return draws, np.arange(scenarios).repeat(count), ndtri(noise)


def _sampled(models: Models, point: Floats) -> tuple[float, float, Floats]:
    """The cost, its error from sampling, and the cases that it rests on."""
    spec, costs = models.spec, []
    noisy = spec.measure not in ("mean", "worst_mean") or bool(spec.objective.conditional)
    for seed in 0, 1:
        draws, scenarios, noise = _cases(models.goal, _ROWS, seed)
        coordinates, values = models.neighbourhood.of_runs(point, draws, scenarios), np.zeros(noise.shape)
        for place in range(len(spec.outputs) if spec.objective.conditional else 1):
            own, scores = models.of_column(place).surrogate, noise[:, spec.outputs.index(spec.outputs[place])]
            scatter = own.noise * scores * (noisy or isinstance(own, BinarySurrogate))
            values[:, place] = own.unwarped(own.mean(coordinates) + scatter)
        costs.append(
            models.goal.cost(Sample(values, scenarios, np.full(len(draws), -1), np.ones(len(draws))))[0]
        )
    return float(np.mean(costs)), abs(costs[1] - costs[0]), coordinates


def _in_a_tail(models: Models, point: Floats) -> tuple[float, float, Floats]:
    """The same for a worst case or a tail, as a trust region that cannot move would find them."""
    spec = models.spec.model_copy(update={"constraints": [], "joint_probability": None})
    model, costs = models.reliability(Goal(spec)), []
    model.crashes = False
    for seed in range(2 if tail_index(spec) else 1):
        step = Stepper(model, FloatsOnly(spec), Aims([], samples=_ROWS), seed).step(
            point, point, point, None, 1
        )
        costs.append(step.cost)
    cases = models.neighbourhood.of_runs(point, ndtr(step.deciding.scores), step.deciding.scenarios)
    return float(np.mean(costs)), abs(costs[-1] - costs[0]), cases


class FloatsOnly(FeasibleSet):
    """The designs that keep the ints and the choices of the one that a step begins with."""

    def neighbours(self, point: Floats, low: Floats, high: Floats) -> list[Floats]:
        return []
