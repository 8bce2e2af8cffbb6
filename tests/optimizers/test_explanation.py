"""Explanations against closed forms, and that they are withheld where a model cannot know."""

import math
import random

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from stormproof.optimizers.explanation.crashes import Crash, explain_crashes
from stormproof.optimizers.explanation.explainer import explain
from stormproof.optimizers.interface import Case, Outcome, Request
from stormproof.problems.sensitivity import ISHIGAMI, ISHIGAMI_INDICES, LINEAR_LIMIT, LINEAR_SHARES
from stormproof.spec import InvalidInputError, StudySpec
from tests.support.driving import Driver, floats


def normal(name, std=1, mean=0):
    return {"name": name, "distribution": "normal", "mean": mean, "std": std}


def explained(driver, whole=True):
    published = driver.translator.published(driver.run(workers=16))
    return explain(driver.spec, published, driver.outcomes, lambda: whole)


def solved(problem, algorithm, simulations, whole=False):
    driver = Driver(problem.simulate_job, algorithm=algorithm, budget=simulations, **problem.study)
    driver.simulate = lambda *job: problem.simulate_job(*job[:3], np.random.default_rng(0))
    return explained(driver, whole)


def analyzed(simulate, simulations=80, whole=False, **spec):
    spec = {"parameters": floats(1, initial=0), "algorithm": "analysis", "budget": simulations} | spec
    return explained(Driver(simulate, **spec), whole)


def totals(output):
    return {driver.name: driver.total for driver in output.drivers.inputs}


AFTER = ["analysis", pytest.param("trust-region", marks=pytest.mark.slow)]


@pytest.mark.parametrize("algorithm", AFTER)
def test_the_ishigami_function_s_indices(algorithm):
    drivers = solved(ISHIGAMI, algorithm, 300).findings.outputs[0].drivers
    assert (drivers.source, [driver.name for driver in drivers.inputs]) == ("model", ["a", "b", "c"])
    for driver in drivers.inputs:
        assert (driver.first_order, driver.total) == pytest.approx(ISHIGAMI_INDICES[driver.name], abs=0.05)


@pytest.mark.parametrize("algorithm", [*AFTER, pytest.param("uh-cma", marks=pytest.mark.slow)])
def test_a_linear_limit_s_factors_sigma_level_and_failure_point(algorithm):
    found = solved(LINEAR_LIMIT, algorithm, 150 if algorithm == "analysis" else 300).findings
    [limit], margin, spread = found.limits, found.outputs[1], math.hypot(1, 0.5, 1.5, 0.7)
    assert {own.name: own.share for own in limit.failure.importance} == pytest.approx(LINEAR_SHARES, abs=0.02)
    assert [own.direction for own in limit.failure.importance] == ["high", "low", "high", "low"]
    assert totals(margin) == pytest.approx(LINEAR_SHARES, abs=0.02)
    mean = 4 * found.x["wall"] + found.x["rib"] - 23
    assert (margin.distribution.mean, margin.distribution.std) == pytest.approx((mean, spread), abs=0.02)
    assert sum(margin.distribution.shares) == pytest.approx(1)
    assert limit.predicted.sigma_level == pytest.approx(mean / spread, abs=0.05)
    assert limit.failure.point.environment["pressure"] == pytest.approx(
        20 + mean * (1.5 / spread) ** 2, abs=0.1
    )


@pytest.fixture(scope="module")
def linear():
    return solved(LINEAR_LIMIT, "analysis", 90, whole=True)


def test_savings_are_those_of_the_closed_form(linear):
    """The wall follows the margin's index times its standard deviation, over its slope of 4."""

    def wall(index=3, wall=1.0, pressure=1.5):
        return index * math.hypot(wall, 0.5, pressure, 0.7) / 4

    costs = linear.findings.costs
    savings = {(change.subject, change.kind, change.relaxes): change.saving for change in costs.changes}
    assert costs.reference_value == pytest.approx(LINEAR_LIMIT.best, abs=0.02)
    expected = {
        ("margin ≥ 0", "probability", True): wall() - wall(index=-ndtri(10 * ndtr(-3))),
        ("margin ≥ 0", "probability", False): wall() - wall(index=-ndtri(ndtr(-3) / 10)),
        ("margin ≥ 0", "limit", True): 2 / 4,
        ("wall", "tolerance", False): wall() - wall(wall=0.5),
        ("wall", "tolerance", True): wall() - wall(wall=2),
        ("pressure", "environment", False): wall() - wall(pressure=0.75),
    }
    assert {key: savings[key] for key in expected} == pytest.approx(expected, rel=0.1)


def test_what_if_predicts_near_the_runs_and_refuses_to_extrapolate(linear):
    near, far = linear.predict((6.6, 1.3)), linear.predict((11.5, 1.3))
    assert near.measure.interval[0] - 1e-3 < 7.9 < near.measure.interval[1] + 1e-3
    predicted = near.limits[0].predicted
    assert predicted.sigma_level == pytest.approx(4.7 / math.hypot(1, 0.5, 1.5, 0.7), abs=0.05)
    assert predicted.outlook == "misses"
    assert (far.measure.value, far.limits[0].predicted.probability) == (None, None)
    assert "extrapolate" in far.measure.withheld


def test_the_savings_of_a_yield_are_in_probability():
    found = analyzed(
        lambda x, _, load, __: {"gap": x["x0"] + load["w"]},
        40,
        whole=True,
        environment=[normal("w"), normal("idle")],
        objective={"measure": "yield"},
        constraints=[{"output": "gap", "min": -1, "max": 1}],
    ).findings.costs
    changes = {change.action: change for change in found.changes}
    assert found.reference_value == pytest.approx(0.6827, abs=0.01)
    assert changes["halving the spread of w"].saving == pytest.approx(0.9545 - 0.6827, abs=0.02)
    assert abs(changes["halving the spread of idle"].saving or 0) < 0.005


def test_a_design_far_from_any_optimum_has_no_costs():
    found = analyzed(
        lambda x, _, load, __: {"value": x["x0"], "load": load["w"] - x["x0"] - 9},
        50,
        environment=[normal("w")],
        whole=True,
        constraints=[{"output": "load", "max": 0, "probability": 0.9}],
    ).findings
    assert (found.costs.changes, "not near an optimum" in found.costs.withheld) == ([], True)
    assert found.outputs[0].drivers.model_dump(include={"source", "inputs"}) == {
        "source": "simulations",
        "inputs": [],
    }


def test_a_poor_model_is_withheld_and_the_simulations_still_give_the_distribution():
    found = analyzed(
        lambda x, _, load, __: dict.fromkeys(["value", "load"], math.sin(1e4 * (load["w"] + x["x0"]))),
        environment=[normal("w")],
        constraints=[{"output": "load", "max": 0.9, "probability": 0.2}],
    ).findings
    [limit], output = found.limits, found.outputs[0]
    assert output.model.relative_error > 0.5
    assert (output.drivers.inputs, "cross-validated" in output.drivers.withheld) == ([], True)
    assert (output.distribution.source, limit.simulated.verdict) == ("simulations", "holds")
    assert "is poor" in limit.predicted.withheld
    assert "is poor" in found.costs.withheld


def test_correlated_inputs_are_one_group_and_noise_has_its_own_share():
    found = analyzed(
        lambda _, __, load, rng: sum(load.values()) + rng.gauss(0, 1),
        200,
        environment=[normal("a"), normal("b"), normal("c")],
        correlations=[{"between": ["a", "b"], "coefficient": 0.5}],
        noisy=True,
    ).findings.outputs[0]
    assert totals(found) == pytest.approx({"a, b": 0.6, "c": 0.2, "noise": 0.2}, abs=0.1)
    assert [own.first_order for own in found.drivers.inputs[0].members] == pytest.approx([0.45] * 2, abs=0.1)


def test_a_grid_of_scenarios_needs_no_model_and_other_lists_are_one_group():
    grid = analyzed(
        lambda _, index, *__: 2 * (index // 2) + index % 2,
        4,
        scenarios={"grid": {"t": [0, 1], "v": ["a", "b"]}},
    )
    assert grid.findings.no_model
    assert grid.findings.outputs[0].drivers.source == "simulations"
    assert totals(grid.findings.outputs[0]) == pytest.approx({"t": 0.8, "v": 0.2}, abs=0.01)
    assert grid.predict((1.0,)).measure.withheld == grid.findings.no_model

    listed = [{"values": {"t": index, "odd": index % 2}} for index in range(24)]
    [group] = analyzed(lambda _, index, *__: index, 24, scenarios=listed).findings.outputs[0].drivers.inputs
    assert {own.name: own.first_order for own in group.members} == pytest.approx({"t": 1, "odd": 0}, abs=0.02)


def test_a_hard_limit_under_a_worst_case_with_ints_and_choices():
    parameters = [
        {"name": "x0", "low": 0, "high": 4, "initial": 1.1, "tolerance": 0.1},
        {"name": "ribs", "type": "int", "low": 1, "high": 9, "initial": 3},
        {"name": "alloy", "values": ["tin", "steel", "lead"], "initial": "tin"},
    ]
    found = analyzed(
        lambda x, *_: {"value": x["x0"] + x["ribs"] + (x["alloy"] == "lead"), "size": x["x0"]},
        whole=True,
        parameters=parameters,
        objective={"measure": "worst"},
        constraints=[{"output": "size", "min": 0.9}],
    )
    costs, other = found.findings.costs, found.predict((0.95, 4.0, 0.0))
    assert costs.held == ["ribs", "alloy"]
    savings = {change.action: change.saving for change in costs.changes}
    assert savings["halving the tolerance on x0"] == pytest.approx(0.1, rel=0.1)
    assert (other.measure.value, other.limits[0].predicted.worst) == pytest.approx((5.05, 0.85), abs=0.01)
    assert other.limits[0].predicted.outlook == "misses"
    assert "value of ribs" in found.predict((1.0, 8.0, 0.0)).measure.withheld


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ({"measure": "cvar", "alpha": 0.99}, 0.2 + 2.665),
        ({"measure": "mean_std", "k": 2, "direction": "maximize"}, 0.2 - 2),
        ({"measure": "probability", "threshold": 2}, ndtr(-1.8)),
        ({"measure": "yield"}, ndtr(0.8)),
    ],
)
def test_what_if_gives_each_measure(objective, expected):
    limits = [{"output": "value", "max": 1}] if objective["measure"] == "yield" else []
    found = analyzed(
        lambda x, _, load, __: x["x0"] + load["w"],
        40,
        environment=[normal("w")],
        objective=objective,
        constraints=limits,
    )
    assert found.predict((0.2,)).measure.value == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("uncertainty", [{"scenarios": 3}, {"environment": [normal("w")]}, {"noisy": True}])
def test_an_analysis_answers_with_its_own_design_and_survives_restores(uncertainty):
    def driver():
        spec = {"parameters": floats(2, initial=2), "algorithm": "analysis", "budget": 40, **uncertainty}
        return Driver(lambda x, *_: x["x0"] + x["x1"], **spec)

    plain, restored = driver(), driver()
    best = plain.run(workers=7, shuffle=random.Random(0))
    assert (best.design, best.verified, best.value) == ((2, 2), True, pytest.approx(4))
    assert restored.run(workers=7, shuffle=random.Random(0), restore_every=1) == best
    assert len(set(plain.requests)) == len(plain.requests) <= 40


def test_an_analysis_needs_a_design():
    with pytest.raises(InvalidInputError, match="give the value of 'x0'"):
        Driver(None, parameters=floats(1), algorithm="analysis", budget=40)


def test_crash_rules_name_the_region_or_the_outage_and_claim_nothing_of_random_failures():
    spec = StudySpec.parse(
        {"name": "test", "parameters": floats(3), "scenarios": ["hot", "cold"], "budget": 1}
    )
    rng, crashes, successes = np.random.default_rng(0), [], []
    for job, (*x, luck) in enumerate(rng.uniform(-5, 5, (600, 4)).tolist()):
        causes = {"mesh": x[1] > 2 and job % 2, "licence": job >= 560, "node": luck > 4.2}
        outcome = Outcome(Request(tuple(x), Case(job % 2)), None, job=job)
        if kind := next((kind for kind, happens in causes.items() if happens), None):
            crashes.append(Crash(outcome, kind, kind))
        else:
            successes.append(outcome)
    groups = {
        own.message: own
        for own in explain_crashes(spec, crashes, successes, len(crashes), len(successes)).groups
    }
    conditions = {own.input: (own.relation, own.value) for own in groups["mesh"].rule.conditions}
    assert conditions == {"x1": (">", pytest.approx(2, abs=0.2)), "scenario": ("=", "cold")}
    assert {axis.input for axis in groups["mesh"].axes} == set(conditions)
    assert [own.input for own in groups["licence"].rule.conditions] == ["job"]
    assert "no input tells them" in groups["node"].rule.withheld
