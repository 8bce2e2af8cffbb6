"""Searches that start from imported results."""

import numpy as np
import pytest

from stormproof.optimizers.interface import Case, Outcome, Request
from tests.support.driving import Driver, floats

OPTIMUM = 3.0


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
