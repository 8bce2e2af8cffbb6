"""What every algorithm must do. One is covered by being in the catalogue.

With --slow, each algorithm takes each test on every kind of uncertainty that it accepts. Without, `is_quick`
picks the cases. `name+label` is an algorithm with other options.
"""

import inspect
import math
import random
import zlib

import numpy as np
import pytest

from stormproof.optimizers import catalogue
from stormproof.optimizers.core import snapshots
from stormproof.optimizers.evolution.optimizer import GenerationalOptimizer
from stormproof.spec import InvalidInputError, StudySpec
from tests.optimizers.formulations.terms import TERMS as FORMULATION_TERMS
from tests.optimizers.kriging.terms import TERMS as KRIGING_TERMS
from tests.optimizers.terms import TERMS as STRATEGY_TERMS
from tests.support.driving import Driver, floats
from tests.support.terms import Terms

TERMS = {
    **dict.fromkeys(catalogue.ALGORITHMS, Terms()),
    **STRATEGY_TERMS,
    **KRIGING_TERMS,
    **FORMULATION_TERMS,
}
ESSENTIAL = (
    "test_finds_the_minimum_within_the_budget_and_verifies_it",
    "test_a_restore_at_every_step_changes_nothing",
)
TOLERANCE = {"half_width": 0.1}
KINDS = {
    "scenarios": lambda parameters: {"parameters": parameters, "scenarios": 3},
    "tolerance": lambda parameters: {
        "parameters": [{**parameters[0], "tolerance": TOLERANCE}, *parameters[1:]],
    },
    "tolerances": lambda parameters: {
        "parameters": [
            p if "type" in p or "values" in p else {**p, "tolerance": TOLERANCE} for p in parameters
        ],
    },
    "everything": lambda parameters: {
        "parameters": [{**parameters[0], "tolerance": TOLERANCE}, *parameters[1:]],
        "scenarios": [{"name": "a", "weight": 2}, {"name": "b"}],
        "environment": [{"name": "load", "distribution": "normal", "mean": 0, "std": 0.01, "truncate": 3}],
        "noisy": True,
    },
}


class Study:
    """Makes drivers for functions of x: for one entrant, under the uncertainty of one kind."""

    def __init__(self, entrant, kind):
        self.name, self.kind, self.terms = entrant.partition("+")[0], kind, TERMS[entrant]
        self.slack, self.reach = self.terms.slack, math.sqrt(self.terms.slack)
        self.short = round(min(100, max(20, 300 * self.terms.share)))
        """A budget for tests that ask for no precision."""

    def __call__(self, function, parameters=None, simulations=None, seed=1, **spec):
        def simulate(x, scenario, environment, rng):
            result = function(x)
            shift = 0.01 * scenario + (
                environment["load"] + rng.gauss(0, 0.005) if self.kind == "everything" else 0
            )
            if isinstance(result, dict):
                return {**result, "value": result["value"] + shift}
            return None if result is None else result + shift

        return Driver(simulate, seed, **self._document(parameters, simulations, spec))

    def budget(self, usual):
        return round(usual * self.terms.share * (3 if self.kind == "everything" else 1))

    @property
    def accepted(self):
        spec = StudySpec.parse({"name": "test", **self._document(None, None, {})})
        return not catalogue.objection_of(self.name, spec)

    def _document(self, parameters, simulations, spec):
        needed = {key: value | spec[key] if key in spec else value for key, value in self.terms.spec.items()}
        return {
            **spec,
            **KINDS[self.kind](parameters or floats(2)),
            **needed,
            "algorithm": {"name": self.name, **self.terms.options},
            "budget": {"simulations": simulations or self.budget(900)},
        }


ACCEPTED = {
    entrant: [kind for kind in TERMS[entrant].kinds if Study(entrant, kind).accepted] for entrant in TERMS
}


def is_quick(entrant, kind, test, position):
    """The kinds take turns from test to test. Only the main algorithms take more than every eighth test."""
    turn, kinds = position + zlib.crc32(entrant.encode()), ACCEPTED[entrant]
    is_main = entrant in catalogue.ALGORITHMS and catalogue.ALGORITHMS[entrant].standing == "main"
    is_due = is_main or test in ESSENTIAL or turn % 8 == 0
    return TERMS[entrant].always_every_kind or (is_due and kind == kinds[turn % len(kinds)])


def pytest_generate_tests(metafunc):
    if "study" not in metafunc.fixturenames:
        return
    tests = [
        test for name, test in globals().items() if name.startswith("test_") and inspect.isfunction(test)
    ]
    cases = []
    for entrant, kinds in ACCEPTED.items():
        if metafunc.function.__name__ in TERMS[entrant].refuses + TERMS[entrant].omits:
            continue
        for kind in kinds:
            quick = is_quick(entrant, kind, metafunc.function.__name__, tests.index(metafunc.function))
            marks = () if quick else pytest.mark.slow
            cases.append(pytest.param(Study(entrant, kind), id=f"{entrant}-{kind}", marks=marks))
    metafunc.parametrize("study", cases)


def test_every_algorithm_accepts_some_kind_of_uncertainty():
    assert [entrant for entrant, kinds in ACCEPTED.items() if not kinds] == []


@pytest.mark.parametrize(("entrant", "test"), [(e, test) for e in TERMS for test in TERMS[e].refuses])
def test_refuses_what_it_cannot_honour(entrant, test):
    with pytest.raises(InvalidInputError, match="use auto"):
        globals()[test](Study(entrant, ACCEPTED[entrant][0]))


def bowl(x):
    return (x["x0"] - 1.5) ** 2 + (x["x1"] + 2) ** 2


def test_finds_the_minimum_within_the_budget_and_verifies_it(study):
    driver = study(bowl)
    best = driver.run()
    assert bowl(driver.x) < 0.05 * study.slack
    assert best.verified
    assert best.value == pytest.approx(bowl(driver.x), abs=0.06 * study.slack)
    assert len({request[:2] for request in driver.requests}) == len(driver.requests)
    assert len(driver.requests) <= driver.spec.budget.simulations


def test_maximizes(study):
    driver = study(lambda x: 7 - bowl(x), objective={"direction": "maximize"})
    assert driver.run().value == pytest.approx(7, abs=0.08 * study.slack)
    assert bowl(driver.x) < 0.05 * study.slack


def test_keeps_within_the_bounds_and_reaches_a_corner(study):
    parameters = [
        {"name": "x0", "low": 2, "high": 4},
        {"name": "x1", "low": 1e-3, "high": 10, "scale": "log"},
    ]
    driver = study(lambda x: x["x0"] - math.log(max(x["x1"], 1e-3)), parameters)
    driver.run()
    assert all(2 <= x0 <= 4 and 1e-3 <= x1 <= 10 for (x0, x1), _, _ in driver.requests)
    assert driver.x["x0"] < 2 + 0.15 * study.slack
    assert driver.x["x1"] > 10 * 0.85**study.slack


def test_one_parameter(study):
    driver = study(lambda x: (x["x0"] - 1.5) ** 2, floats(1))
    driver.run()
    assert driver.x["x0"] == pytest.approx(1.5, abs=0.2 * study.reach)


def test_a_narrow_range(study):
    driver = study(
        lambda x: (x["x0"] - 1.5) ** 2 + x["x1"], [*floats(1), {"name": "x1", "low": 1, "high": 1 + 1e-15}]
    )
    assert driver.run().verified
    assert driver.x["x0"] == pytest.approx(1.5, abs=0.25 * study.reach)


def test_int_and_choice(study):
    parameters = [
        *floats(1),
        {"name": "ribs", "type": "int", "low": 1, "high": 9},
        {"name": "alloy", "values": ["tin", "steel", "lead", "zinc"]},
    ]
    driver = study(
        lambda x: (x["x0"] - 1) ** 2 + (x["ribs"] - 7) ** 2 + 3 * (x["alloy"] != "lead"),
        parameters,
        study.budget(1800),
    )
    driver.run()
    assert (driver.x["ribs"], driver.x["alloy"]) == (7, "lead")
    assert type(driver.x["ribs"]) is int


def test_leaves_a_region_where_simulations_fail(study):
    parameters = [{**floats(2)[0], "initial": -1}, floats(2)[1]]
    driver = study(lambda x: None if x["x0"] < 0 else bowl(x), parameters)
    best = driver.run()
    assert (best.verified, best.feasible) == (True, True)
    assert bowl(driver.x) < 0.1 * study.slack
    assert sum(outcome.values is None for outcome in driver.outcomes) < len(driver.outcomes) / 3


def test_has_nothing_to_recommend_when_everything_fails(study):
    assert study(lambda x: None, simulations=study.short).run() is None


def test_honours_a_constraint(study):
    # Under noise, the archive can honour a constraint only by its probability.
    limit = {"output": "size", "min": -1} | (
        {"probability": 0.7} if (study.name, study.kind) == ("archive", "everything") else {}
    )
    driver = study(lambda x: {"value": bowl(x), "size": x["x1"]}, constraints=[limit])
    best = driver.run()
    assert best.feasible
    assert -1 <= driver.x["x1"] < -1 + 0.2 * study.reach


def test_spends_nothing_on_invalid_designs(study):
    driver = study(bowl, parameter_constraints=[{"weights": {"x0": 1, "x1": -1}, "max": 1.5}])
    driver.run()
    assert all(x0 - x1 <= 1.5 for (x0, x1), _, _ in driver.requests)
    assert bowl(driver.x) < 2 + 0.3 * study.slack


@pytest.mark.parametrize("simulations", [1, 2, 7, 20])
def test_a_tiny_budget_is_kept_and_gives_an_answer(study, simulations):
    driver = study(bowl, simulations=simulations)
    best = driver.run()
    assert 0 < len(driver.requests) <= simulations
    assert best.verified or simulations < 7
    assert not best.verified or simulations > 1


def test_shuffled_and_late_outcomes(study):
    in_order, shuffled = study(bowl), study(bowl)
    in_order.run()
    assert shuffled.run(workers=9, shuffle=random.Random(0)).verified
    assert bowl(shuffled.x) < 0.05 * study.slack
    if isinstance(shuffled.optimizer, GenerationalOptimizer):
        assert set(shuffled.requests) == set(in_order.requests)
        assert shuffled.optimizer.recommend() == in_order.optimizer.recommend()


def test_a_restore_at_every_step_changes_nothing(study):
    plain, restored = study(bowl, simulations=study.short), study(bowl, simulations=study.short)
    expected = plain.run(workers=7, shuffle=random.Random(0))
    assert restored.run(workers=7, shuffle=random.Random(0), restore_every=1) == expected
    assert restored.requests == plain.requests


def test_restores_change_nothing_through_a_long_study(study):
    plain, restored = study(bowl), study(bowl)
    assert restored.run(restore_every=11) == plain.run()
    assert restored.requests == plain.requests


def test_an_old_snapshot_takes_newer_outcomes_and_withdrawn_requests(study):
    driver = study(bowl)
    for _ in range(3):
        driver.answer(driver.propose(50))
    issued = driver.propose(50)[:2]
    stored = snapshots.dump(driver.optimizer.snapshot())
    driver.answer(issued[:1])
    driver.pending = issued[1:]
    driver.optimizer = study(bowl).optimizer
    driver.optimizer.restore(snapshots.load(stored), driver.outcomes, driver.pending)
    assert driver.run().verified
    assert len({request[:2] for request in driver.requests}) == len(driver.requests)
    assert bowl(driver.x) < 0.05 * study.slack


def test_more_budget_continues_and_verifies_again(study):
    driver = study(bowl, simulations=study.short)
    driver.run()
    spent = len(driver.requests)
    more = round(2000 * study.terms.share)
    driver.restore(budget={"simulations": more})
    assert driver.run().verified
    assert spent < len(driver.requests) <= more
    assert bowl(driver.x) < 0.05 * study.slack


def test_concluding_verifies_without_using_up_the_budget(study):
    driver = study(bowl, simulations=round(100_000 * min(study.terms.share, 1) ** 2))
    while len(driver.outcomes) < 2 * study.short:
        driver.answer(driver.propose(20))
    driver.optimizer.conclude()
    assert driver.run().verified
    assert len(driver.requests) < 2 * study.short + 200


def test_the_seed_alone_decides_and_numpy_s_global_generator_is_left_alone(study):
    before = np.random.get_state()[1].copy()
    first, second, other = (study(bowl, simulations=study.short, seed=seed) for seed in (1, 1, 2))
    for driver in first, second, other:
        driver.run()
    assert first.requests == second.requests != other.requests
    assert (np.random.get_state()[1] == before).all()


def test_extreme_values_do_not_break_it(study):
    driver = study(lambda x: 1.7e308 if x["x0"] < -1 else bowl(x))
    assert math.isfinite(driver.run().value)
    assert bowl(driver.x) < 0.1 * study.slack


def test_holds_a_fixed_parameter_and_bears_a_scenario_of_weight_zero(study):
    parameters = [{"name": "x0", "low": -2.5, "high": -2.5}, {"name": "x1", "low": -5, "high": 5}]
    document = study(bowl, parameters, study.short).document
    if "scenarios" in document:
        document["scenarios"] = [{"weight": 0}, {"weight": 1}]
    driver = Driver(lambda x, *_: bowl(x), **document)
    assert math.isfinite(driver.run().value)
    assert {request.design[0] for request in driver.requests} == {-2.5}
    assert len({request.design[1] for request in driver.requests}) > 1


def test_a_running_answer_shows_one_design_with_its_own_value(study):
    """The offsets of scenarios, tolerances and noise move a value by far less than other designs would."""
    parameters = [{**entry, "initial": 80} for entry in floats(2, -100, 100)]
    driver = study(lambda x: math.hypot(x["x0"], x["x1"]) ** 2 / 100, parameters, simulations=study.short)
    misses = []
    while driver.propose(5) or driver.pending:
        driver.answer(driver.pending[:4])
        if best := driver.optimizer.recommend():
            truth = math.hypot(*best.design) ** 2 / 100
            misses.append(abs(best.value - truth) / ((20 if study.terms.predicts else 1) + truth))
    assert misses
    # A surrogate's first predictions are rough, but they are of the design that is shown.
    assert np.median(misses[len(misses) // 2 :]) < 0.1 if study.terms.predicts else max(misses) < 0.1


def test_no_answer_is_feasible_or_satisfied_without_the_evidence(study):
    limit = {"output": "size", "min": -1} | ({"probability": 0.7} if study.name == "archive" else {})
    driver = study(
        lambda x: {"value": bowl(x), "size": x["x1"]}, simulations=study.short, constraints=[limit]
    )
    answers = []
    while driver.propose(7) or driver.pending:
        driver.answer(driver.pending[:5])
        best = driver.optimizer.recommend()
        answers += [best, *best.alternatives] if best else []
    assert answers
    for answer in answers:
        verdicts = [finding.verdict for finding in answer.constraints]
        assert not answer.feasible or verdicts == ["holds"]
        assert all(finding.margin >= 0 for finding in answer.constraints if finding.satisfied)


def test_keeps_an_equality_changes_steps_and_ordered_values_in_every_job(study):
    sizes, halves = [1, 2.2, 4.7, 10, 22], [0, 0.5, 1, 1.5, 2]
    parameters = [
        {"name": "share", "size": 3, "low": 0, "high": 1, "max_change": 0.3},
        {"name": "gap", "type": "float", "low": 0, "high": 2, "step": 0.5},
        {"name": "size", "values": sizes, "ordered": True},
    ]
    driver = study(
        lambda x: x["share"][0] + x["gap"] + 1 / x["size"],
        parameters,
        study.short,
        parameter_constraints=[{"weights": {"share": 1}, "min": 1, "max": 1}],
    )
    assert math.isfinite(driver.run().value)
    designs = np.array([request.design for request in driver.requests])
    assert designs[:, :3].sum(axis=1) == pytest.approx(1, rel=1e-12)
    assert np.abs(np.diff(designs[:, :3])).max() <= 0.3
    assert set(designs[:, 3]) <= set(halves)
    assert set(designs[:, 4]) <= set(sizes)
    assert np.ptp(designs[:, 0]) > 0
