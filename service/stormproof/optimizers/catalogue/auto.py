"""How `algorithm: auto` chooses: the first row of `RULES` that applies and whose algorithm accepts the study.

The choice is stored with a new study, so a change here never moves a stored study to another algorithm.
`docs/algorithms.md` repeats the table for users.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from stormproof.optimizers.algorithm import Algorithm
from stormproof.optimizers.catalogue.formulations import objection
from stormproof.optimizers.methods.bayesian.scope import OF_MEANS
from stormproof.spec import InvalidInputError, Space, StudySpec

# Kriging is picked only as far as benchmarks/kriging/choice.py shows a clear win, which sets these limits.
_MOST_DIMENSIONS, _MOST_SCENARIOS, _MOST_CONSTRAINTS = 10, 10, 5
_BUDGET_IF_EXACT, _BUDGET_IF_RANDOM = 20, 50  # simulations for each dimension
_FEWEST_DIMENSIONS, _BUDGET_PER_SCENARIO = 5, 10  # below these, `models` does as well on scenarios alone
_LEAST_SECONDS = 5  # of the time budget for each simulation; with less, fitting would use it up
# Two guesses: the dimensions up to which local models repay the time to fit them, and the scenarios from
# which it pays to simulate a subset.
_MOST_MODELLED_DIMENSIONS, _MANY_SCENARIOS = 200, 20
# Times `initial`. A guess: from 40 up, `rkg` ended worse than `initial` on simulators of benchmarks/noise.
_WIDE_BOUNDS = 20
_MODELLED_WORST_CASE_BUDGET = 1500  # a guess; examples/tolerances shows why there is one
# Simulations for each design of a front. A guess: with more, `front` is about as good and plans far faster.
_MODELLED_FRONT_BUDGET = 1500

# From benchmarks/ensemble/rivals.py: the parameters from which `gradient` leads `models` on many scenarios,
# and from which it does on few, or on a worst case.
_GRADIENT_IF_ENSEMBLE, _GRADIENT_OTHERWISE = 20, 80
_FINE_STEP = 0.1  # of a range; a discrete parameter with shorter steps counts as continuous. A guess


class Rule(NamedTuple):
    """A row of the table. `applies` need not repeat what the algorithm refuses anyway."""

    algorithm: str
    applies: Callable[[StudySpec], object]
    reason: str
    """Shown to the user, with the budget in place of `{simulations}`."""
    only_choice: bool = False
    """No other algorithm could stand in, so its objection is an error in the study."""


def _suits_trust_region(spec: StudySpec) -> bool:
    """Whether there are tolerances or loads, or nothing uncertain. Options are meant for a population."""
    return (bool(spec.random_inputs) or not spec.is_uncertain) and not spec.algorithm.model_extra


def _has_limits(spec: StudySpec) -> bool:
    return bool(spec.constraints) or spec.measure == "probability"


def _averages_any_noise(spec: StudySpec) -> bool:
    """Surrogates take noise to be of one size everywhere, so they cannot seek out a steadier design."""
    return not spec.noisy or spec.measure in OF_MEANS


def _has_an_ample_worst_case(spec: StudySpec) -> bool:
    """A surrogate can miss a narrow peak within the tolerances, which a large budget finds by simulation."""
    ample = (spec.budget.simulations or math.inf) > _MODELLED_WORST_CASE_BUDGET
    return spec.measure == "worst" and bool(spec.random_inputs) and ample


def _suits_kriging(spec: StudySpec) -> bool:
    """Whether the budget is small, and so is the problem."""
    simulations, seconds, dimension = spec.budget.simulations, spec.budget.seconds, Space(spec).dimension
    if not simulations or (seconds and seconds < _LEAST_SECONDS * simulations):
        return False
    if spec.algorithm.model_extra or spec.common_random_numbers:  # both are meant for a population
        return False
    if not _averages_any_noise(spec) or (_has_noise_alone(spec) and _has_wide_bounds(spec)):
        return False
    if spec.scenarios and not spec.random_inputs:
        too_few = simulations < _BUDGET_PER_SCENARIO * len(spec.scenario_set)
        if spec.noisy or too_few or dimension < _FEWEST_DIMENSIONS:
            return False
    return (
        simulations <= max(dimension, 2) * (_BUDGET_IF_RANDOM if spec.is_random else _BUDGET_IF_EXACT)
        and max(dimension, len(spec.environment)) <= _MOST_DIMENSIONS
        and len(spec.scenario_set) <= _MOST_SCENARIOS
        and len(spec.constraints) <= _MOST_CONSTRAINTS
    )


def _suits_local_models(spec: StudySpec) -> bool:
    """They take noise to be of one size everywhere, so they cannot seek out a steadier design."""
    averages_noise = spec.scenarios and spec.measure in OF_MEANS
    return (averages_noise or not spec.noisy) and Space(spec).dimension <= _MOST_MODELLED_DIMENSIONS


def _suits_gradients(spec: StudySpec) -> bool:
    """Whether there are too many parameters for a model. Options are meant for a population."""
    space, worst = Space(spec), spec.measure in ("worst", "worst_mean")
    ensemble = len(spec.scenario_set) >= _MANY_SCENARIOS and not worst
    many = (space.steps <= _FINE_STEP).sum() >= (_GRADIENT_IF_ENSEMBLE if ensemble else _GRADIENT_OTHERWISE)
    beyond_models = space.dimension > _MOST_MODELLED_DIMENSIONS
    return bool(beyond_models or (many and not spec.noisy)) and not spec.algorithm.model_extra


def _has_noise_alone(spec: StudySpec) -> bool:
    """Options are meant for a population. A `probability` is flat at 0 and 1, where only ranking goes on."""
    other = spec.random_inputs or spec.scenarios or spec.algorithm.model_extra
    return spec.noisy and not other and spec.measure != "probability"


def _has_wide_bounds(spec: StudySpec) -> bool:
    """Whether a model of the whole box would spend its points far from where `initial` says to look."""
    plain = (p for p in spec.parameters if p.values is None and p.scale != "log" and p.initial)
    return any(p.bounds[0] >= 0 and p.bounds[1] >= _WIDE_BOUNDS * p.number_of(p.initial) for p in plain)


def _counts_passes(spec: StudySpec) -> bool:
    return spec.measure == "yield" or bool(spec.objective.conditional)


def _suits_a_modelled_front(spec: StudySpec) -> bool:
    """Between two outputs. It finds the ends first, so it must know how many simulations it will get."""
    budget, second = spec.budget, spec.counterpart
    if not (spec.trade_off and spec.second_output and second and budget.simulations) or budget.seconds:
        return False
    worthwhile = budget.simulations <= _MODELLED_FRONT_BUDGET * spec.trade_off.designs
    return (
        not spec.algorithm.model_extra
        and all(map(_averages_any_noise, (spec, second)))
        and (worthwhile or bool(spec.random_inputs and spec.constraints))
    )


RULES = [
    Rule(
        "trust-region",
        _suits_a_modelled_front,
        "it models both outputs, so each simulation serves every design of the front",
    ),
    Rule("front", lambda spec: spec.trade_off, "the study asks for a trade-off", only_choice=True),
    Rule(
        "radius",
        lambda spec: spec.measure == "radius",
        "it follows rays from each design to the edge of its region",
        only_choice=True,
    ),
    Rule(
        "taylor",
        lambda spec: spec.objective.estimate == "derivatives",
        "the study asks for an estimate from derivatives",
        only_choice=True,
    ),
    Rule(
        "trust-region",
        lambda spec: _suits_trust_region(spec) and _has_limits(spec),
        "it models each output over all its inputs, so it follows limits in few simulations",
    ),
    Rule(
        "ego",
        lambda spec: _suits_kriging(spec) and not spec.is_uncertain,
        "with only {simulations} simulations, one model of the whole space makes the most of each",
    ),
    Rule(
        "rkg",
        _suits_kriging,
        "with only {simulations} simulations, it picks each one for how much it should improve the answer",
    ),
    Rule(
        "mc-kriging",
        _suits_kriging,
        "with only {simulations} simulations, it samples a model in place of the simulator",
    ),
    Rule(
        "trust-region",
        lambda spec: (
            _suits_trust_region(spec) and _averages_any_noise(spec) and not _has_an_ample_worst_case(spec)
        ),
        "it takes each step, and each average, on a model of the simulator",
    ),
    Rule("gradient", _suits_gradients, "with this many parameters, slopes are what the simulations can tell"),
    Rule(
        "uh-cma",
        _counts_passes,
        "it takes as many samples as it needs to tell how often the constraints hold",
    ),
    Rule("cma", _counts_passes, "every scenario counts toward how often the constraints hold"),
    Rule(
        "stochastic-region",
        _has_noise_alone,
        "it averages the noise by regression, in a region that starts at the size of the initial design",
    ),
    Rule("models", _suits_local_models, "it needs the fewest simulations, and keeps every worker busy"),
    Rule(
        "as3",
        lambda spec: len(spec.scenario_set) > _MANY_SCENARIOS,
        "simulating every scenario is costly, and a few of them decide a worst case",
    ),
    Rule("cma", lambda spec: not spec.is_random, "there are too many parameters to model"),
    Rule(
        "surface",
        lambda spec: spec.measure == "mean" and not spec.constraints,
        "regression locates the optimum of a mean far better than ranking can",
    ),
    Rule(
        "uh-cma",
        lambda _: True,
        "outcomes are random, and it takes only as many samples as the ranking needs",
    ),
]


def choose(spec: StudySpec, algorithms: Mapping[str, Algorithm]) -> tuple[str, str]:
    """An algorithm's name and the reason for it. If none accepts the study, that of the last row."""
    for rule in RULES:
        if not rule.applies(spec):
            continue
        algorithm = algorithms[rule.algorithm]
        if rule.only_choice and (fault := algorithm.objection(spec)):
            mend = "use fewer scenarios or a smaller population"
            raise InvalidInputError.at("algorithm", say=f"{rule.algorithm} {fault}; {mend}")
        if rule.only_choice or not objection(algorithm, spec):
            break
    return rule.algorithm, rule.reason.format(simulations=spec.budget.simulations)
