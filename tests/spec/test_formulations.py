"""What a study may say about its formulation, and which algorithms take it."""

import pytest

from stormproof.optimizers import catalogue
from stormproof.optimizers.catalogue import auto, formulations
from stormproof.spec import InvalidInputError, StudySpec, limits
from tests.support.driving import floats

UNIFORM, NORMAL = {"half_width": 0.1}, {"distribution": "normal", "std": 0.1}
EMPIRICAL = {"distribution": "empirical", "values": [-0.1, 0.3]}
LIMIT = [{"output": "g", "max": 1}]
RADIUS, YIELD = {"measure": "radius", "deviation": 1}, {"measure": "yield"}
CERTAIN = {"parameters": floats(3)}


def parse(**keys):
    document = {"name": "a", "parameters": floats(3, tolerance=UNIFORM), "budget": {"simulations": 999}}
    return StudySpec.parse(document | keys)


def correlated(*entries):
    return {"correlations": [{"between": [f"x{i}" for i in pair], "coefficient": c} for pair, c in entries]}


def paired(*columns):
    environment = [
        {**EMPIRICAL, "name": name, "values": column} for name, column in zip("ab", columns, strict=True)
    ]
    return {"environment": environment, "correlations": [{"between": ["a", "b"], "paired": True}]}


REFUSALS = {
    "objective.measure: 'yield' is the probability": {"objective": YIELD},
    "objective.measure: 'yield' needs uncertainty": {"objective": YIELD, "constraints": LIMIT, **CERTAIN},
    "objective.direction: a yield is always maximized": {"objective": YIELD | {"direction": "minimize"}},
    "joint_probability: does not apply": {"objective": YIELD, "constraints": LIMIT, "joint_probability": 0.9},
    "objective.deviation: is required": {"objective": {"measure": "radius"}},
    "objective.deviation: does not apply": {"objective": {"deviation": 1}},
    "'radius' is a fraction of the tolerances": {"objective": RADIUS, **CERTAIN},
    "noisy: does not apply to the measure 'radius'": {"objective": RADIUS, "noisy": True},
    "'x0' is unbounded, so 'radius'": {"objective": RADIUS, "parameters": floats(1, tolerance=NORMAL)},
    "'x0' is empirical and so": {"objective": RADIUS, "parameters": floats(1, tolerance=EMPIRICAL)},
    "constraints[0].probability: does not apply": {
        "objective": RADIUS,
        "constraints": [LIMIT[0] | {"probability": 0.9}],
    },
    "conditional: needs constraints that may fail": {
        "objective": {"conditional": True},
        "constraints": LIMIT,
    },
    "conditional: does not apply to the measure 'worst'": {
        "objective": {"measure": "worst", "conditional": True}
    },
    "'derivatives' takes finite differences": {"objective": {"estimate": "derivatives"}, "noisy": True},
    "'derivatives' needs a tolerance": {"objective": {"estimate": "derivatives"}, **CERTAIN},
    "trade_off: needs uncertainty": {"trade_off": {"measure": "std"}, **CERTAIN},
    "trade_off.measure: is required": {"trade_off": {}},
    "trade_off.direction: does not apply": {"trade_off": {"measure": "std", "direction": "maximize"}},
    "trade_off.output: is the objective's own": {"trade_off": {"output": "value"}},
    "trade_off.measure: 'std' needs uncertainty": {
        "trade_off": {"output": "drag", "measure": "std"},
        **CERTAIN,
    },
    "trade_off.threshold: is required": {"trade_off": {"measure": "probability"}},
    "trade_off.measure: is the objective's own": {
        "objective": {"measure": "std"},
        "trade_off": {"measure": "std"},
    },
    "trade_off.designs: must be less than or equal to 20": {"trade_off": {"measure": "std", "designs": 21}},
    "budget.target: would end a trade_off": {"trade_off": {"measure": "std"}, "budget": {"target": 1}},
    "correlations[0].between: 'x7' is no toleranced parameter": correlated(((0, 7), 0.5)),
    "correlations[0].between: 'x0' appears 2 times": correlated(((0, 0), 0.5)),
    "correlations[0].coefficient: must be less than 1": correlated(((0, 1), 1)),
    "correlations[1].between: 'x0' and 'x1' have a coefficient already": correlated(
        ((0, 1, 2), 0.5), ((1, 0), 0.2)
    ),
    "not positive definite": correlated(((0, 1), 0.9), ((1, 2), 0.9)),
    "'x0' is not empirical": {"correlations": [{"between": ["x0", "x1"], "paired": True}]},
    "'b' has 3 values and 'a' 2": paired([1, 2], [1, 2, 3]),
    "more than 100,000 values": paired([0] * limits.OBSERVATIONS, [1, 2]),
    "say 'distribution: empirical'": {"parameters": floats(1, tolerance={"values": [1, 2]})},
    "only a study file on disk can name a table": {"environment": [{"name": "a", "file": "a.csv"}]},
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals_name_the_key_and_the_cause(message):
    with pytest.raises(InvalidInputError) as refusal:
        parse(**REFUSALS[message])
    assert message in str(refusal.value)


STUDIES = {
    "a trade_off": ({"trade_off": {"measure": "std"}}, "front"),
    "the measure 'radius'": ({"objective": RADIUS}, "radius"),
    "'estimate: derivatives'": ({"objective": {"estimate": "derivatives"}}, "taylor"),
    "the measure 'yield'": ({"objective": YIELD, "constraints": LIMIT}, "trust-region"),
    "a conditional measure": (
        {"objective": {"conditional": True}, "constraints": LIMIT, "joint_probability": 0.9},
        "uh-cma",
    ),
    "correlations": (correlated(((0, 1), 0.5)), "trust-region"),
    "an empirical tolerance": ({"parameters": floats(1, tolerance=EMPIRICAL)}, "trust-region"),
    "an empirical environment": (paired([1, 2], [3, 4]), "trust-region"),
}


@pytest.mark.parametrize("formulation", formulations.FORMULATIONS, ids=lambda formulation: formulation.name)
def test_auto_takes_each_formulation_and_an_algorithm_without_its_key_refuses_it(formulation):
    keys, algorithm = STUDIES[formulation.name]
    spec = parse(**keys)
    assert catalogue.choose(spec)[0] == algorithm
    assert StudySpec.parse(spec.model_dump(mode="json", exclude_none=True)) == spec
    assert algorithm in formulation.honoured_by
    for name in catalogue.ALGORITHMS.keys() - formulation.honoured_by:
        with pytest.raises(InvalidInputError, match=f"{name} cannot honour .+; use auto, .*{algorithm}"):
            catalogue.choose(parse(**keys, algorithm=name))


def test_the_catalogue_names_only_formulations_and_algorithms_that_exist():
    declared = {key for algorithm in catalogue.ALGORITHMS.values() for key in algorithm.honours}
    assert declared == {formulation.key for formulation in formulations.FORMULATIONS}
    assert {rule.algorithm for rule in auto.RULES} <= catalogue.ALGORITHMS.keys()


def test_a_yield_needs_no_output_but_those_of_its_constraints():
    assert set(parse(objective=YIELD, constraints=LIMIT).outputs) == {"g"}
    assert set(parse(objective=RADIUS, constraints=LIMIT).outputs) == {"g", "value"}


@pytest.mark.parametrize("keys", [{"objective": RADIUS}, {"objective": {"estimate": "derivatives"}}])
def test_a_generation_of_unbounded_size_is_refused(keys):
    with pytest.raises(InvalidInputError, match="simulations in a generation"):
        catalogue.choose(parse(**keys, scenarios=limits.SCENARIOS))
