"""Verdicts on limits whose true chance of failure is known in closed form."""

import math

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from stormproof.optimizers.core.ledger import Ledger
from stormproof.optimizers.core.steps import replay
from stormproof.optimizers.interface import Case, Request
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.verifiers.needs import least_to_prove, simulations_needed, verification_share
from stormproof.optimizers.verifiers.trials import Trials
from stormproof.spec import StudySpec
from tests.support.driving import Driver, floats

LOADS = [{"name": name, "distribution": "normal", "mean": 10, "std": 2} for name in "abc"]


def scores(environment):
    return np.array([(environment[name] - 10) / 2 for name in "abc"])


def plane(u):
    return (u[0] + 2 * u[1] + 2 * u[2]) / 3


def study(demand, allowed, capacity=(0, 12), noise=0.0, **spec):
    """The cost is the capacity, which must exceed a demand of the loads' standard normal scores."""

    def simulate(x, scenario, environment, rng):
        needed = demand(scores(environment)) if environment else 0.0
        if needed is not None:
            return {"value": x["capacity"], "reserve": x["capacity"] - needed + rng.gauss(0, noise)}
        return None

    document = {
        "parameters": [{"name": "capacity", "low": capacity[0], "high": capacity[1]}],
        "environment": LOADS,
        "noisy": noise > 0,
        "constraints": [{"output": "reserve", "min": 0, "probability": 1 - allowed}],
        "budget": {"simulations": 400},
    }
    return Driver(simulate, **document | spec)


def verified(driver, capacity, simulations=300, seed=0):
    """One design's verification, as any algorithm's closing would run it."""
    goal, ledger = Goal(driver.spec), Ledger(None)
    trials = Trials(goal, ledger)
    while True:
        requests, result = replay(trials.run((capacity,), simulations, seed), ledger)
        if not requests:
            assert ledger.spent <= simulations
            return result
        for request in requests:
            ledger.record(driver._outcome(request))


def chance_of(finding):
    low, high = finding.interval
    return 1 - high, 1 - finding.probability, 1 - low


@pytest.mark.parametrize("chance", [1e-2, 1e-5, 1e-9])
def test_a_rare_chance_is_estimated_with_its_index_and_its_failure_point(chance):
    index = -ndtri(chance)
    best = verified(study(plane, 2 * chance), index)
    [finding] = best.constraints
    low, estimate, high = chance_of(finding)
    assert low < chance < high
    assert estimate == pytest.approx(chance, rel=0.1)
    assert (finding.verdict, finding.method, finding.satisfied) == ("holds", "importance sampling", True)
    assert (best.verified, best.feasible) == (True, True)
    assert finding.reliability_index == pytest.approx(index, abs=0.04)
    assert finding.margin == pytest.approx(index + ndtri(2 * chance), abs=0.04)
    assert scores(finding.failure_point.environment) == pytest.approx(
        index * np.array([1, 2, 2]) / 3, abs=0.02
    )


def test_a_chance_above_the_allowed_one_fails():
    best = verified(study(plane, 1e-6), -ndtri(4.7e-3))
    [finding] = best.constraints
    assert (finding.verdict, finding.satisfied, best.feasible, best.promising) == (
        "fails",
        False,
        False,
        False,
    )
    assert finding.margin == pytest.approx(ndtri(1e-6) - ndtri(4.7e-3), abs=0.1)


def test_a_chance_at_the_allowed_one_is_undecided_and_asks_for_more():
    best = verified(study(plane, 1e-4), -ndtri(0.97e-4))
    [finding] = best.constraints
    assert (finding.verdict, finding.satisfied, best.verified, best.feasible) == (
        "undecided",
        False,
        False,
        False,
    )
    assert finding.simulations_needed > 300


HIDDEN = {
    "a second region": (lambda u: max(u[0], 3.4 - 3 * (u[1] + 3.0)), ndtr(-3.4) + ndtr(-3.0)),
    "a jump": (lambda u: u[0] + 9 * (u[2] > 3.0), ndtr(-3.4) + ndtr(-3.0)),
    "a crash": (lambda u: None if u[1] < -3.0 else u[0], ndtr(-3.4) + ndtr(-3.0)),
    "every side": (np.linalg.norm, 0.00906),
}


@pytest.mark.parametrize("name", HIDDEN)
def test_failures_that_no_slope_leads_to_are_found(name):
    demand, chance = HIDDEN[name]
    [finding] = verified(study(demand, 5e-4), 3.4, simulations=400).constraints
    low, _, high = chance_of(finding)
    assert finding.verdict != "holds"
    assert low < chance < high


def test_intervals_cover_the_truth_under_noise():
    driver, chance = study(plane, 1e-2, noise=0.5), ndtr(-3 / math.hypot(1, 0.5))
    ends = np.array([chance_of(verified(driver, 3.0, 200, seed).constraints[0]) for seed in range(12)])
    assert ((ends[:, 0] < chance) & (chance < ends[:, 2])).sum() >= 10
    assert ends[:, 1].mean() == pytest.approx(chance, rel=0.25)


def test_no_failure_in_a_small_sample_proves_nothing():
    driver = study(plane, 1e-6, noise=1.0, environment=[], capacity=(4, 5), algorithm="uh-cma")
    best = driver.run()
    [finding] = best.constraints
    assert (finding.probability, finding.verdict, finding.method) == (1, "undecided", "monte carlo")
    assert (best.verified, best.feasible, best.promising) == (False, False, True)
    assert finding.simulations_needed > least_to_prove(Goal(driver.spec)) > 3e6


@pytest.mark.parametrize("algorithm", ["uh-cma", "mem", "mc-kriging", "trust-region"])
def test_every_kind_of_algorithm_proves_a_rare_event(algorithm):
    budget = {"simulations": 160 if algorithm == "mc-kriging" else 400}
    driver = study(plane, 1e-6, capacity=(5.5, 9), algorithm=algorithm, budget=budget)
    best = driver.run()
    assert (best.verified, best.feasible, best.constraints[0].method) == (True, True, "importance sampling")
    assert len(driver.requests) <= budget["simulations"]


def test_a_restore_in_a_rare_verification_changes_nothing():
    plain, restored = (study(plane, 1e-6, capacity=(5.5, 9), algorithm="uh-cma") for _ in range(2))
    assert restored.run(workers=30, restore_every=1) == plain.run(workers=30)
    assert restored.requests == plain.requests


@pytest.mark.parametrize("algorithm", ["uh-cma", "trust-region"])
def test_the_extension_that_an_undecided_answer_asks_for_settles_it(algorithm):
    budget = {"simulations": 200, "verification": 0.1}
    driver = study(
        plane, 1e-2, noise=1.0, environment=[], capacity=(3, 4), algorithm=algorithm, budget=budget
    )
    needed = simulations_needed(driver.run())
    assert 300 < needed < 3000
    driver.restore(budget=budget | {"simulations": 200 + needed})
    best = driver.run()
    assert best.constraints[0].verdict == "holds"
    assert (best.verified, best.feasible) == (True, True)


def test_the_share_for_verification_follows_the_need_unless_it_is_given():
    goal = Goal(study(plane, 1e-6).spec)
    assert [verification_share(goal, budget) for budget in (200, 10**6)] == [0.5, 0.1]
    assert 0.1 < verification_share(goal, 2000) < 0.5
    stated = study(plane, 1e-6, budget={"simulations": 200, "verification": 0.1}).spec
    assert verification_share(Goal(stated), 200) == 0.1
    assert StudySpec.parse(goal.spec.model_dump(exclude_none=True)).budget == goal.spec.budget


def test_a_noisy_hard_limit_on_its_edge_is_undecided():
    def verdict(capacity):
        limits = [{"output": "reserve", "min": 0}]
        driver = study(plane, 0, capacity, 1.0, environment=[], constraints=limits, algorithm="mem")
        return driver.run().constraints[0].verdict

    assert [verdict(box) for box in [(-3, -2), (0, 0.01), (2, 3)]] == ["fails", "undecided", "holds"]


def test_a_joint_probability_decides_for_its_parts():
    def simulate(x, scenario, environment, rng):
        return {"value": x["capacity"], **dict(zip("abc", scores(environment) - x["capacity"], strict=True))}

    driver = Driver(
        simulate,
        parameters=[{"name": "capacity", "low": 0, "high": 9}],
        environment=LOADS,
        constraints=[{"output": name, "max": 0} for name in "abc"],
        joint_probability=0.9999,
        budget={"simulations": 400},
    )
    best = driver.run(workers=8)
    assert 0.55e-4 < 1 - ndtr(driver.x["capacity"]) ** 3 < 1e-4
    assert [finding.verdict for finding in (best.joint, *best.constraints)] == ["holds"] * 4
    assert 1 - best.constraints[0].probability == pytest.approx(ndtr(-driver.x["capacity"]), rel=0.15)


@pytest.mark.parametrize("algorithm", ["uh-cma", "trust-region"])
def test_a_verified_answer_stands_while_a_baseline_is_pending(algorithm):
    def simulate(x, _, environment, __):
        return (x["x0"] - environment["a"] / 10) ** 2

    driver = Driver(
        simulate, parameters=floats(1), environment=LOADS[:1], algorithm=algorithm, budget={"simulations": 80}
    )
    best = driver.run()
    driver.pending.append(Request((-4.0,), Case(0, (0.5,)), "verify"))
    driver.restore(budget={"simulations": 81})
    assert best.verified
    assert driver.optimizer.recommend() == best
