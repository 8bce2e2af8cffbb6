"""`gradient` with many parameters. The conformance suite covers it with few."""

import random

import numpy as np
import pytest
from scipy import optimize

from benchmarks.ensemble.problems import PROBLEMS, REALIZATIONS
from stormproof.optimizers import catalogue
from stormproof.optimizers.interface import Case, Outcome, Request
from stormproof.optimizers.methods.gradient.step import Programme, solve
from stormproof.spec import InvalidInputError, StudySpec
from tests.support.driving import Driver, floats

SIZE, SCENARIOS = 24, 12
RNG = np.random.default_rng(0)
OPTIMA = RNG.uniform(0.2, 0.8, SIZE) + RNG.normal(0, 0.1, (SCENARIOS, SIZE))
CONTROLS = [{"name": "u", "size": SIZE, "low": 0, "high": 1}]


def distance(x, scenario, *_):
    return float(((x["u"] - OPTIMA[scenario]) ** 2).sum())


def ensemble(simulate=distance, simulations=700, **spec):
    usual = {"parameters": CONTROLS, "scenarios": SCENARIOS, "objective": {"measure": "mean"}}
    return Driver(simulate, **usual | spec, algorithm="gradient", budget={"simulations": simulations})


def remaining(driver):
    """The share of the possible gain in the mean that is left."""
    best = OPTIMA.mean(axis=0)
    return ((driver.x["u"] - best) ** 2).sum() / ((0.5 - best) ** 2).sum()


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_scale_of_the_output_does_not_matter(scale):
    driver = ensemble(lambda *job: scale * (100 + distance(*job)))
    assert driver.run(workers=8).verified
    assert remaining(driver) < 0.04


def test_wide_bounds_around_a_good_start():
    driver = ensemble(parameters=[CONTROLS[0] | {"low": -100, "high": 100, "initial": 0.5}])
    driver.run(workers=8)
    assert remaining(driver) < 0.06


def test_cvar_guards_the_tail_that_the_mean_gives_up():
    def lopsided(x, scenario, *_):
        return float(((np.array(x["u"]) - (0.9 if scenario < 3 else 0.3)) ** 2).mean())

    best = ensemble(lopsided, objective={"measure": "cvar", "alpha": 0.75}).run(workers=8)
    assert best.value < 0.11  # 0.09 halfway between the two groups, and 0.2 at the best mean


def test_limits_on_an_output_on_sums_and_on_changes_hold_and_bind():
    driver = ensemble(
        lambda x, scenario, *_: {
            "value": distance(x, scenario),
            "load": (1 + scenario / 50) * sum(x["u"][:8]),
        },
        parameters=[CONTROLS[0] | {"max_change": 0.2}],
        constraints=[{"output": "load", "max": 3}],
        parameter_constraints=[{"weights": {"u": 1}, "max": 9}],
    )
    best = driver.run(workers=8)
    assert (best.verified, best.feasible) == (True, True)
    assert 2.85 < best.constraints[0].value <= 3
    assert sum(driver.x["u"]) > 8.8
    assert not any(driver.space.invalidity(request.design) for request in driver.requests)


def test_perturbations_grow_past_a_jitter_that_the_study_does_not_declare():
    driver = ensemble(lambda x, scenario, _, rng: distance(x, scenario) + rng.gauss(0, 0.003))
    driver.run(workers=8)
    assert 0.001 < driver.optimizer.progress().numbers["noise"] < 0.009
    assert remaining(driver) < 0.1


def test_random_failures_only_cost_their_simulations():
    driver = ensemble(
        lambda x, scenario, _, rng: None if rng.random() < 0.1 else distance(x, scenario),
        jobs={"on_failure": "skip"},
    )
    driver.run(workers=8)
    assert remaining(driver) < 0.06


def test_a_scenario_that_always_fails_does_not_cost_the_start():
    broken = ensemble().propose(1)[0].case.scenario
    driver = ensemble(
        lambda x, scenario, *_: None if scenario == broken else distance(x, scenario),
        jobs={"on_failure": "skip"},
    )
    for _ in range(15):
        driver.answer(driver.propose(1))
    assert driver.outcomes[0].values is None
    assert np.abs(np.array([request.design for request in driver.requests]) - 0.5).max() < 0.1


def test_many_workers_stay_busy_while_results_come_late():
    driver, order = ensemble(simulations=900), random.Random(0)
    while len(driver.outcomes) < 700:
        driver.propose(100 - len(driver.pending))
        assert len(driver.pending) == 100
        driver.answer(order.sample(driver.pending, 10))
    driver.run()
    assert remaining(driver) < 0.1


def test_it_starts_from_an_imported_design():
    driver, design = ensemble(), tuple(OPTIMA.mean(axis=0).tolist())
    driver.optimizer.observe([Outcome(Request(design, Case(0), "imported"), (0.2,))])
    assert driver.propose(1)[0].design == pytest.approx(design)


def test_a_target_gets_a_verified_answer_before_the_budget_ends():
    target = ((OPTIMA - OPTIMA.mean(axis=0)) ** 2).sum(axis=1).mean() + 0.2
    driver = ensemble()
    driver.restore(budget={"simulations": 100_000, "target": target})
    while not ((best := driver.optimizer.recommend()) and best.verified and best.value <= target):
        assert len(driver.outcomes) < 700
        driver.answer(driver.propose(8))


def test_it_finds_interleaved_series_among_plain_scalars():
    optimum = 0.5 + np.outer(np.linspace(1, 0.3, 50), [0.4, -0.3, 0.1, -0.4, 0.3, -0.1]).ravel()
    driver = Driver(
        lambda x, *_: float(((list(x.values()) - optimum) ** 2).sum()),
        parameters=floats(300, 0, 1),
        budget={"simulations": 200},
    )
    best = driver.run(workers=8)
    assert driver.optimizer.progress().numbers["series"] == 6
    assert best.value < 0.15 * ((0.5 - optimum) ** 2).sum()  # 200 slopes alone would leave a third


def test_a_restore_changes_nothing_with_tails_and_limits():
    def simulate(x, scenario, *_):
        return {"value": distance(x, scenario), "load": sum(x["u"]) + scenario / 10}

    spec = {"objective": {"measure": "cvar", "alpha": 0.7}, "constraints": [{"output": "load", "max": 11}]}
    plain, restored = ensemble(simulate, 250, **spec), ensemble(simulate, 250, **spec)
    assert restored.run(9, random.Random(0), restore_every=2) == plain.run(9, random.Random(0))
    assert restored.requests == plain.requests


def test_the_step_solves_its_programme():
    curvatures, gradient, row = (
        np.array([1.0, 2.0, 4.0]),
        np.array([-3.0, -1.0, -2.0]),
        np.ones((1, 3)) / 3**0.5,
    )
    ends = np.array([-1, -1, -1, -np.inf]), np.array([1, 1, 1, 1.25 / 3**0.5])
    programme = Programme(gradient, lambda v: v / curvatures, np.empty((0, 3)), row, *ends, 100.0)
    step, pull = solve(programme, solve(programme, np.zeros(4))[1])
    assert step == pytest.approx([1, 0, 0.25], abs=0.05)
    assert pull == pytest.approx([1, 0, 0, 3**0.5], abs=0.2)


def test_it_refuses_a_measure_that_it_cannot_follow():
    spec = {"name": "test", "parameters": CONTROLS, "scenarios": 5, "budget": {"simulations": 99}}
    with pytest.raises(InvalidInputError, match="cancel in the measure 'std'"):
        catalogue.choose(StudySpec.parse(spec | {"algorithm": "gradient", "objective": {"measure": "std"}}))


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_benchmark_s_gradients_are_those_of_its_outputs(name):
    rng, problem = np.random.default_rng(0), PROBLEMS[name](20)
    x, weights = rng.random(20), rng.random((REALIZATIONS, 2))
    differences = optimize.approx_fprime(x, lambda x: (problem.everywhere(x) * weights).sum())
    assert problem.gradient(x, weights) == pytest.approx(differences, abs=1e-3)
