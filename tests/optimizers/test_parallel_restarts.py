"""Where runs start: beside each other to fill idle workers, or from imported results."""

import random

import numpy as np
import pytest

from stormproof.optimizers.interface import Case, Outcome, Request
from tests.support.driving import Driver, floats

OPTIMUM = 3.0
KINDS = {
    "cma": {"parameters": floats(2)},
    "as3": {"parameters": floats(2), "scenarios": 4},
    "archive": {"parameters": floats(2, tolerance={"half_width": 0.1})},
    "surface": {"parameters": floats(2, tolerance={"half_width": 0.1})},
}


def bowl(x, scenario, *_):
    return (x["x0"] - 1.5) ** 2 + (x["x1"] + 2) ** 2 + 0.01 * scenario


def study(name="cma", simulations=2_000, parallel=True, **spec):
    algorithm = {"name": name, "parallel_restarts": parallel}
    return Driver(bowl, algorithm=algorithm, budget={"simulations": simulations}, **KINDS[name] | spec)


def searches(driver):
    return driver.optimizer.progress().numbers["searches"]


def test_fills_the_workers_that_a_generation_leaves_free():
    assert len(study(parallel=False).propose(40)) == 6
    assert len(study().propose(40)) == 40


def test_opens_no_search_without_demand_or_budget():
    few_workers, small_budget = study(), study(simulations=300)
    for _ in range(20):
        few_workers.answer(few_workers.propose(3))
    small_budget.propose(40)
    assert searches(few_workers) == searches(small_budget) == 1


def test_a_straggler_holds_up_only_its_own_search():
    driver = study()
    driver.answer(driver.propose(18)[1:])
    for _ in range(5):
        requests = driver.propose(12)
        assert len(requests) == 12
        driver.answer(requests)
    assert searches(driver) == 3


@pytest.mark.parametrize("name", ["as3", "surface"])
def test_keeps_the_budget_and_repeats_nothing_through_restores(name):
    driver = study(name, 1_600 if name == "surface" else 800)
    assert driver.run(workers=20, shuffle=random.Random(0), restore_every=100).verified
    assert len(driver.optimizer.snapshot()["searches"]) > 1
    assert len({request[:2] for request in driver.requests}) == len(driver.requests)
    assert len(driver.requests) <= driver.spec.budget.simulations
    assert bowl(driver.x, 0) < 0.05


def test_searches_that_meet_on_a_design_share_its_simulation():
    driver = study(parameters=floats(2, type="int"))
    assert driver.run(workers=30, shuffle=random.Random(0)).value == 0.25
    assert searches(driver) > 1
    assert len(set(driver.requests)) == len(driver.requests) <= 11 * 11


def test_each_archive_is_restored_from_its_own_entries():
    plain, restored = study("archive", 600), study("archive", 600)
    assert restored.run(workers=12, restore_every=30) == plain.run(workers=12)
    assert searches(restored) == 2


def graded_bowl(x, scenario=0, *_):
    """Higher scenarios are harsher."""
    return sum((value - OPTIMUM) ** 2 for value in x.values()) + 10 * scenario


def warm_study(name="cma", parameters=None, simulations=3_000, **spec):
    algorithm, budget = {"name": name}, {"simulations": simulations}
    return Driver(graded_bowl, parameters=parameters or floats(4), algorithm=algorithm, budget=budget, **spec)


def give(driver, designs, scenarios):
    draw = (0.5,) * driver.spec.random_inputs
    outcomes = [
        Outcome(
            Request(design, Case(index, draw), "imported"), (graded_bowl(driver.space.named(design), index),)
        )
        for design, index in zip(map(tuple, np.asarray(designs).tolist()), scenarios, strict=True)
    ]
    driver.outcomes += outcomes
    driver.optimizer.observe(outcomes)


def scattered(count=1_000):
    return np.random.default_rng(0).uniform(-5, 5, (count, 4))


def centre(driver):
    return driver.optimizer.progress().numbers["centre"]


def needed(driver, gap):
    before = len(driver.outcomes)
    while graded_bowl(centre(driver)) > gap:
        driver.answer(driver.propose(1_000))
    return len(driver.outcomes) - before


@pytest.mark.parametrize(
    ("name", "tolerance"), [("cma", {}), ("surface", {"tolerance": {"half_width": 0.1}})], ids=str
)
def test_a_thousand_earlier_results_cut_the_simulations_needed(name, tolerance):
    cold, warm = (warm_study(name, floats(4, **tolerance)) for _ in range(2))
    give(warm, scattered(), [0] * 1_000)
    assert needed(warm, 0.1) < 0.6 * needed(cold, 0.1)


def test_a_study_rebuilt_from_its_results_goes_on_where_it_was():
    first, rebuilt = warm_study("as3", scenarios=6), warm_study("as3", scenarios=6)
    spent = needed(first, 1e-3)
    give(rebuilt, [request.design for request in first.requests], [r.case.scenario for r in first.requests])
    assert needed(rebuilt, 1e-3) < spent / 5


def test_a_design_that_met_only_a_mild_scenario_is_not_flattered():
    driver = warm_study(scenarios=2)
    good = OPTIMUM + scattered(20) / 50
    give(driver, [*good, *good], [0] * 20 + [1] * 20)
    give(driver, good - 1, [0] * 20)
    driver.propose(1)
    assert graded_bowl(centre(driver)) < 0.1


def test_imports_that_arrive_during_the_first_generation_count_and_survive_a_restore():
    plain, restored = warm_study(), warm_study()
    for driver in plain, restored:
        requests = driver.propose(100)
        give(driver, scattered(), [0] * 1_000)
        driver.answer(requests)
        driver.propose(3)
    restored.restore()
    assert graded_bowl(centre(restored)) < 2
    assert restored.propose(100) == plain.propose(100)


def test_later_imports_wait_for_the_next_restart():
    driver = warm_study(parameters=floats(1))
    needed(driver, 0.01)
    give(driver, [[-4.0]], [0])
    driver.answer(driver.propose(100))
    assert centre(driver)["x0"] > 2
    while not driver.optimizer.progress().numbers["restarts"]:
        driver.answer(driver.propose(100))
    assert centre(driver)["x0"] == pytest.approx(-4, abs=2)
