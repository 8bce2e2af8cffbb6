"""A front between two outputs."""

import random
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from stormproof.optimizers import catalogue
from stormproof.optimizers.interface import Recommendation, TradeOffFinding
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.verifiers.front import front_of
from tests.support.driving import Driver, floats

LOAD = [{"name": "load", "distribution": "normal", "mean": 0, "std": 1}]


def parabolas(x, scenario, environment, rng):
    return {"cost": x["x0"] ** 2, "drag": (x["x0"] - 2) ** 2}


def study(simulate=parabolas, simulations=100, trade_off=None, **keys):
    document = {
        "parameters": floats(1),
        "objective": {"output": "cost"},
        "trade_off": {"output": "drag", **(trade_off or {})},
        "budget": {"simulations": simulations},
    }
    return Driver(simulate, **document | keys)


def front(best):
    return [best, *best.alternatives]


def designs(best):
    return np.array([own.design for own in front(best)])


@pytest.mark.parametrize(("algorithm", "simulations"), [("trust-region", 100), ("front", 800)])
def test_two_parabolas_give_designs_from_one_minimum_to_the_other(algorithm, simulations):
    best = study(simulations=simulations, algorithm=algorithm).run(workers=8)
    assert designs(best)[:, 0] == pytest.approx(np.linspace(0, 2, 5), abs=0.06)
    for own in front(best):
        assert (own.verified, own.feasible, own.basis) == (True, True, "exact")
        assert (own.value, own.trade_off.value) == (own.design[0] ** 2, (own.design[0] - 2) ** 2)


@pytest.mark.parametrize(
    ("keys", "algorithm"),
    [
        ({}, "trust-region"),
        ({"simulations": 100_000}, "front"),
        ({"budget": {"seconds": 60}}, "front"),
        ({"environment": LOAD, "trade_off": {"measure": "probability", "threshold": 1}}, "front"),
        ({"noisy": True, "trade_off": {"measure": "std"}}, "front"),
    ],
)
def test_auto_models_the_front_where_that_pays(keys, algorithm):
    assert catalogue.choose(study(**keys).spec)[0] == algorithm


@pytest.mark.parametrize(("algorithm", "simulations"), [("trust-region", 150), ("front", 1500)])
def test_each_output_has_its_own_measure_and_direction_and_a_limit_cuts_the_front(algorithm, simulations):
    def simulate(x, scenario, environment, rng):
        return {"cost": x["x0"] ** 2 + scenario, "lift": x["x0"] - 3 * scenario, "span": x["x0"] + scenario}

    trade_off = {"output": "lift", "direction": "maximize", "measure": "mean", "designs": 3}
    keys = {"scenarios": 2, "constraints": [{"output": "span", "max": 4}], "algorithm": algorithm}
    best = study(simulate, simulations, trade_off, **keys).run(workers=8)
    assert designs(best)[[0, -1], 0] == pytest.approx([0, 3], abs=0.05)
    for own in front(best):
        assert (own.value, own.trade_off.value) == pytest.approx(
            (own.design[0] ** 2 + 1, own.design[0] - 1.5)
        )
        assert [constraint.verdict for constraint in own.constraints] == ["holds"]
        assert own.scenarios[0].decides == ["cost", "span", "lift"]


def test_an_end_takes_what_costs_it_nothing():
    def simulate(x, *_):
        return {"cost": x["x0"] ** 2, "drag": (x["x0"] - 2) ** 2 + (x["x1"] - 3) ** 2}

    best = study(simulate, 200, {"designs": 3}, parameters=floats(2)).run(workers=4)
    assert designs(best) == pytest.approx(np.array([[0, 3], [1, 3], [2, 3]]), abs=0.1)


def test_outputs_that_agree_give_one_design():
    best = study(lambda x, *_: {"cost": (x["x0"] - 1) ** 2, "drag": 3 * (x["x0"] - 1) ** 2}).run(workers=4)
    assert designs(best) == pytest.approx(np.array([[1]]), abs=0.01)


def test_restores_and_late_results_keep_the_budget_and_more_budget_goes_on():
    driver = study(simulations=24, trade_off={"designs": 3})
    driver.run(workers=4, shuffle=random.Random(0), restore_every=1)
    assert len(driver.outcomes) <= 24
    driver.restore(budget={"simulations": 90})
    best = driver.run(workers=4, shuffle=random.Random(0), restore_every=3)
    assert designs(best)[:, 0] == pytest.approx([0, 1, 2], abs=0.06)
    assert len({request[:2] for request in driver.requests}) == len(driver.requests) <= 90


def test_a_promising_design_stays_on_the_front_but_is_not_recommended_over_a_proven_one():
    def finding(cost, drag, **standing):
        return Recommendation((cost,), cost, "estimate", trade_off=TradeOffFinding(drag, None), **standing)

    unproven, failing = {"feasible": False, "promising": True}, {"feasible": False}
    findings = [
        finding(0, 3, **unproven),
        finding(1, 4),
        finding(2, 1, **failing),
        finding(3, 0),
        finding(4, 1),
    ]
    assert designs(front_of(Goal(study().spec), findings))[:, 0].tolist() == [1, 0, 3]


def loaded(simulations, **keys):
    """The limit holds at 99.9% from x0 = 0.309 on."""

    def simulate(x, scenario, environment, rng):
        load = environment["load"]
        return {"cost": x["x0"] ** 2, "drag": (x["x0"] - 2) ** 2 + load, "excess": load / 10 - x["x0"]}

    limit = [{"output": "excess", "max": 0, "probability": 0.999}]
    return study(simulate, simulations, environment=LOAD, constraints=limit, **keys)


@pytest.mark.slow
def test_a_chance_limit_is_proven_for_each_design_against_a_tail_of_the_second_output():
    best = loaded(400, trade_off={"measure": "cvar", "alpha": 0.9, "designs": 3}).run(workers=8)
    assert designs(best)[[0, -1], 0] == pytest.approx([0.33, 2], abs=0.04)
    for own in front(best):
        assert (own.verified, own.feasible, own.constraints[0].verdict) == (True, True, "holds")
        assert ndtr(10 * own.design[0]) >= 0.999
        assert own.trade_off.value == pytest.approx((own.design[0] - 2) ** 2 + 1.755, abs=1)


@pytest.mark.slow
def test_a_small_extension_goes_to_the_designs_that_are_undecided():
    driver = loaded(80, trade_off={"designs": 2})
    best = driver.run(workers=8)
    assert [own.promising for own in front(best)] == [False, True]  # the end that rests on the limit
    needed = best.alternatives[0].constraints[0].simulations_needed
    driver.restore(budget={"simulations": len(driver.outcomes) + needed})
    settled = driver.run(workers=8)
    assert (settled.feasible, settled.alternatives) == (True, [replace(best, alternatives=[])])


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "simulations"), [("trust-region", 200), ("front", 3000)])
def test_the_worst_case_of_the_second_output_is_searched_for(algorithm, simulations):
    def simulate(x, scenario, environment, rng):
        return {"cost": x["x0"] ** 2, "drag": (x["x0"] - 2) ** 2 + environment["a"] - environment["b"]}

    winds = [{"name": name, "distribution": "uniform", "low": 0, "high": 1} for name in "ab"]
    keys = {"environment": winds, "algorithm": algorithm}
    best = study(simulate, simulations, {"measure": "worst", "designs": 2}, **keys).run(workers=8)
    assert designs(best)[:, 0] == pytest.approx([0, 2], abs=0.1)
    assert [own.trade_off.value - (own.design[0] - 2) ** 2 for own in front(best)] == pytest.approx([1, 1])
