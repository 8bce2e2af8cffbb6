"""`trust-region` on each measure, constraint and kind of uncertainty, against answers in closed form."""

import math
import random

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

from stormproof.optimizers import catalogue
from stormproof.optimizers.interface import Case, Outcome, Request
from stormproof.optimizers.methods.trust_region import search
from stormproof.problems.reliability import TEXTBOOK
from stormproof.problems.tolerances import three_optima
from tests.support.driving import Driver, floats

LOAD = {"name": "load", "distribution": "normal", "mean": 0, "std": 1}
NORMAL = {"distribution": "normal", "std": 0.1}


def driven(simulate, simulations=200, seed=1, **spec):
    return Driver(simulate, seed, algorithm="trust-region", budget={"simulations": simulations}, **spec)


def of_problem(problem, simulations, seed=1):
    def simulate(x, scenario, environment, rng):
        return problem.simulate_job(x, scenario, environment, np.random.default_rng(rng.getrandbits(32)))

    return driven(simulate, simulations, seed, **problem.study)


@pytest.mark.parametrize(
    "problem", [pytest.param(p, id=p.name, marks=[pytest.mark.slow] * (len(p.optimum) > 2)) for p in TEXTBOOK]
)
def test_a_textbook_problem_ends_safe_proven_and_near_the_best(problem):
    driver = of_problem(problem, 400)
    assert catalogue.choose(problem.spec)[0] == "trust-region"
    best = driver.run(workers=8, shuffle=random.Random(0))
    excess, failure_ratio = problem.judge(best.design)
    assert (best.verified, best.feasible) == (True, True)
    assert failure_ratio < 1
    assert excess < 0.02
    assert (
        best.interval[0] - 1e-4 * best.value
        < problem.measure(best.design)
        < best.interval[1] + 1e-4 * best.value
    )


def spread_and_level(x, scenario, environment, rng):
    """Normal, with mean (x − 1)² and standard deviation 0.5 + (x + 1)² / 4."""
    return (x["x0"] - 1) ** 2 + (0.5 + (x["x0"] + 1) ** 2 / 4) * environment["load"]


def best_with(factor):
    return (4 - factor) / (4 + factor)


@pytest.mark.parametrize(
    ("objective", "optimum"),
    [
        ({"measure": "mean"}, 1),
        ({"measure": "std"}, -1),
        ({"measure": "mean_std", "k": 3}, best_with(3)),
        ({"measure": "quantile", "alpha": 0.99}, best_with(ndtri(0.99))),
        ({"measure": "quantile", "alpha": 0.7}, best_with(ndtri(0.7))),
        ({"measure": "cvar", "alpha": 0.95}, best_with(stats.norm.pdf(ndtri(0.95)) / 0.05)),
    ],
    ids=lambda own: own["measure"] if isinstance(own, dict) else "",
)
def test_each_measure_of_a_distribution(objective, optimum):
    driver = driven(
        spread_and_level, 100, parameters=floats(1, -2, 2), environment=[LOAD], objective=objective
    )
    assert driver.run(workers=4).verified
    assert driver.x["x0"] == pytest.approx(optimum, abs=0.04)


def test_a_small_probability_is_minimized_and_estimated():
    def index(x):
        return (4 - (x - 1) ** 2) / (0.5 + (x + 1) ** 2 / 4)

    objective = {"measure": "probability", "threshold": 4}
    driver = driven(spread_and_level, parameters=floats(1, -2, 2), environment=[LOAD], objective=objective)
    best = driver.run(workers=4)
    assert driver.x["x0"] == pytest.approx(
        optimize.minimize_scalar(lambda x: -index(x), (-0.5, 0.5)).x, abs=0.03
    )
    assert best.interval[0] < ndtr(-index(driver.x["x0"])) < best.interval[1] < 2 * best.value < 2e-4


def test_a_yield_centres_the_design_between_its_limits():
    driver = driven(
        lambda x, *_: {"size": x["x0"] ** 3},
        parameters=floats(1, 0, 3, tolerance=NORMAL),
        constraints=[{"output": "size", "min": 1, "max": 1.6**3}],
        objective={"measure": "yield"},
    )
    best = driver.run(workers=4)
    assert driver.x["x0"] == pytest.approx(1.3, abs=0.005)
    assert best.interval[0] < 1 - 2 * ndtr(-3) < best.interval[1]
    assert (best.verified, best.feasible) == (True, True)


@pytest.mark.parametrize("measure", ["worst", "worst_mean"])
def test_worst_cases_over_scenarios_and_a_tolerance(measure):
    driver = driven(
        lambda x, scenario, *_: (x["x0"] - [-1, 0, 3][scenario]) ** 2,
        parameters=floats(1, tolerance={"half_width": 0.3}),
        scenarios=3,
        objective={"measure": measure},
    )
    best = driver.run(workers=4)
    assert driver.x["x0"] == pytest.approx(1, abs=0.01)
    assert best.value == pytest.approx(2.3**2 if measure == "worst" else 4.03, abs=0.05)


def test_a_hard_limit_holds_in_the_worst_corner():
    driver = driven(
        lambda x, *_: {"value": -x["x0"] - x["x1"], "size": x["x0"] ** 2 + x["x1"] ** 2},
        parameters=floats(2, 0, 3, tolerance={"half_width": 0.1}),
        constraints=[{"output": "size", "max": 2}],
    )
    [finding] = driver.run(workers=4).constraints
    assert 1.99 < sum((x + 0.1) ** 2 for x in driver.x.values()) <= 2
    assert (finding.verdict, finding.method) == ("holds", "worst-case search")


@pytest.mark.parametrize("environment", [[], [LOAD | {"std": 0.01}]], ids=["scenarios alone", "with a load"])
def test_a_rare_scenario_may_be_given_up(environment):
    driver = driven(
        lambda x, scenario, load, _: {
            "value": x["x0"],
            "over": [1, 2, 4][scenario] + (load or {"load": 0})["load"] - x["x0"],
        },
        parameters=floats(1, 0, 5),
        scenarios=[{"name": name, "weight": weight} for name, weight in zip("abc", [60, 37, 3], strict=True)],
        environment=environment,
        objective={"measure": "mean"},
        constraints=[{"output": "over", "max": 0, "probability": 0.9}],
    )
    best = driver.run(workers=4)
    assert (best.verified, best.feasible) == (True, True)
    assert 2 <= driver.x["x0"] < 2.03


@pytest.mark.slow
def test_whole_numbers_and_choices_under_a_chance_constraint():
    strength, price = {"pine": 1, "oak": 2, "steel": 5}, {"pine": 1, "oak": 1.5, "steel": 6}

    def simulate(x, scenario, environment, rng):
        section, kind = x["beams"] * x["depth"], x["material"]
        return {
            "value": price[kind] * section + x["beams"],
            "usage": environment["load"] / (strength[kind] * section),
        }

    driver = driven(
        simulate,
        400,
        parameters=[
            {"name": "depth", "low": 0.5, "high": 2},
            {"name": "beams", "type": "int", "low": 1, "high": 12},
            {"name": "material", "values": list(price)},
        ],
        environment=[{"name": "load", "distribution": "gumbel", "mean": 10, "std": 1}],
        constraints=[{"output": "usage", "max": 1, "probability": 0.999}],
    )
    best = driver.run(workers=4)
    assert (driver.x["beams"], driver.x["material"], best.feasible) == (4, "oak", True)
    assert (
        1
        < 8 * driver.x["depth"] / (10 + math.sqrt(6) / math.pi * (stats.gumbel_r.isf(1e-3) - np.euler_gamma))
        < 1.02
    )


def test_crashes_count_as_failures():
    def simulate(x, scenario, environment, rng):
        return (
            None
            if environment["load"] > x["x0"]
            else {"value": x["x0"], "other": x["x0"] + environment["load"]}
        )

    limit = {"output": "other", "max": 50, "probability": 0.9999}
    driver = driven(simulate, 400, parameters=floats(1, 0, 9), environment=[LOAD], constraints=[limit])
    best = driver.run(workers=4)
    assert (best.verified, best.feasible) == (True, True)
    assert -ndtri(1e-4) < driver.x["x0"] < 4.2


def test_an_impossible_limit_fails_at_the_nearest_design():
    driver = driven(
        lambda x, scenario, environment, rng: {"value": x["x0"], "over": environment["load"] - x["x0"]},
        parameters=floats(1, 0, 2),
        environment=[LOAD],
        constraints=[{"output": "over", "max": 0, "probability": 0.999}],
    )
    best = driver.run(workers=4)
    assert (driver.x["x0"], best.constraints[0].verdict, best.feasible) == (pytest.approx(2), "fails", False)
    assert best.constraints[0].probability == pytest.approx(ndtr(2), abs=0.003)


@pytest.mark.slow
def test_restarts_find_the_better_basin():
    def simulate(x, *_):
        return min(1 + (x["x0"] + 1) ** 2 + x["x1"] ** 2, 2 * (x["x0"] - 3.5) ** 2 + 2 * (x["x1"] - 3) ** 2)

    driver = driven(simulate, 400, parameters=floats(2, tolerance=NORMAL))
    driver.run(workers=1)
    assert list(driver.x.values()) == pytest.approx([3.5, 3], abs=0.05)


def test_imported_results_spare_the_search():
    problem = TEXTBOOK[0]
    earlier, later = of_problem(problem, 120), of_problem(problem, 1000, seed=2)
    earlier.run(workers=4)
    for (design, case, _), values, *_ in earlier.outcomes:
        inputs = tuple(problem.space.disturbed(design, np.array([case.draw]))[0])
        placeholder = Case(0, (0.5, 0.5), len(later.outcomes) + 1)
        later.outcomes.append(Outcome(Request(design, placeholder, "imported"), values, inputs=inputs))
    later.optimizer.observe(later.outcomes)
    for _ in range(6):
        later.answer(later.propose(1))
    assert abs(problem.judge(later.optimizer.recommend().design).excess) < 0.01


def test_a_restore_at_every_step_changes_nothing_under_a_chance_constraint():
    plain, restored = of_problem(TEXTBOOK[0], 150), of_problem(TEXTBOOK[0], 150)
    expected = plain.run(workers=9, shuffle=random.Random(0))
    assert restored.run(workers=9, shuffle=random.Random(0), restore_every=1) == expected
    assert restored.requests == plain.requests


def test_concluding_proves_the_design_that_it_has():
    problem = TEXTBOOK[2]
    driver = of_problem(problem, 100_000)
    while len(driver.outcomes) < 80:
        driver.answer(driver.propose(4))
    driver.optimizer.conclude()
    searched = len(driver.outcomes)
    best = driver.run()
    assert (best.verified, best.feasible) == (True, True)
    assert {request.purpose for request in driver.requests[searched:]} == {"verify"}
    assert len(driver.requests) < 600
    assert problem.judge(best.design).excess < 0.02


def test_a_small_extension_keeps_an_answer_that_held():
    driver = of_problem(TEXTBOOK[0], 200)
    before = driver.run(workers=8)
    driver.restore(budget={"simulations": 212})
    assert before.feasible
    assert driver.run(workers=8) == before


@pytest.mark.slow
def test_a_large_budget_is_left_unspent_once_restarts_find_nothing(monkeypatch):
    monkeypatch.setattr(search, "_PATIENCE", 1)
    monkeypatch.setattr(search, "_LEAST_PATIENCE", 150)
    driver = of_problem(TEXTBOOK[0], 1_000_000)
    assert driver.run(workers=16).feasible
    assert 150 < len(driver.requests) < 1000


@pytest.mark.parametrize("flag", [lambda over: over > 0, lambda over: max(over, 0)], ids=["flag", "penalty"])
def test_a_limit_on_an_output_that_shows_no_margin(flag):
    def simulate(x, scenario, environment, rng):
        return {"value": x["x0"], "buckled": flag(environment["load"] - x["x0"])}

    limit = {"output": "buckled", "max": 0, "probability": 0.999}
    driver = driven(simulate, 400, parameters=floats(1, 0, 9), environment=[LOAD], constraints=[limit])
    best = driver.run(workers=4)
    assert (best.verified, best.feasible) == (True, True)
    assert -ndtri(1e-3) < driver.x["x0"] < 3.5
    assert best.constraints[0].margin == 0


def test_a_flag_that_never_fails_holds():
    limit = {"output": "errors", "max": 0, "probability": 0.9999}
    driver = driven(
        lambda x, *_: {"value": (x["x0"] - 1) ** 2, "errors": 0},
        parameters=floats(1, tolerance=NORMAL),
        constraints=[limit],
    )
    best = driver.run(workers=4)
    assert (driver.x["x0"], best.feasible, best.constraints[0].margin) == (
        pytest.approx(1, abs=0.01),
        True,
        0,
    )


def test_a_study_that_was_concluded_goes_on_when_it_gets_a_budget():
    driver = Driver(
        lambda x, _, __, rng: {"value": x["x0"], "reserve": x["x0"] + rng.gauss(0, 1)},
        algorithm="trust-region",
        parameters=floats(1, 3, 4),
        noisy=True,
        constraints=[{"output": "reserve", "min": 0, "probability": 0.99}],
        budget={"seconds": 10, "verification": 0.1},
    )
    while len(driver.outcomes) < 40:
        driver.answer(driver.propose(4))
    driver.optimizer.conclude()
    needed = driver.run().constraints[0].simulations_needed
    driver.restore(budget={"simulations": len(driver.outcomes) + needed, "verification": 0.1})
    assert driver.run().feasible


def test_with_nothing_uncertain_it_soon_simulates_a_feasible_design_near_the_best():
    def simulate(x, *_):
        return {"value": x["x0"] + x["x1"] + x["x2"], "ball": sum(own**2 for own in x.values())}

    driver = driven(simulate, 30, parameters=floats(3), constraints=[{"output": "ball", "max": 3}])
    best = driver.run(workers=1)
    assert (best.verified, best.feasible) == (True, True)
    assert best.value == pytest.approx(-3, rel=0.01)


def test_among_few_designs_a_region_that_waits_does_not_end_the_search():
    def simulate(x, *_):
        return sum((own - 7) ** 2 for own in x.values())

    parameters = [{"name": f"n{i}", "type": "int", "low": 0, "high": 20} for i in range(4)]
    driver = driven(simulate, 120, parameters=parameters)
    assert driver.run(workers=4).value == 0
    assert len(driver.outcomes) > 110


@pytest.mark.slow
def test_a_region_s_worst_case_is_not_the_value_in_a_dip():
    def simulate(x, *_):
        return float(three_optima(np.array([x["x"]])))

    parameters = [{"name": "x", "low": 0, "high": 10, "tolerance": {"half_width": 0.5}}]
    driver = driven(simulate, 1000, parameters=parameters, objective={"measure": "worst"})
    driver.run(workers=8)
    costs = [region.score.cost for region in driver.optimizer._search.regions.all if region.ended]
    assert min(costs) > 0.6  # the best worst case is 1.04, and the dips reach 0.2 and 0
