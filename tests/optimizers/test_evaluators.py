"""What sets each evaluator apart, as its paper describes it."""

import math
import random

import numpy as np
import pytest

from stormproof.optimizers import catalogue
from stormproof.optimizers.core import snapshots
from stormproof.optimizers.engines.cma_es import CmaEngine
from stormproof.optimizers.evaluators.archive import least_represented
from stormproof.optimizers.evaluators.uh import joint_ranks, uncertainty_level
from stormproof.optimizers.risk.goal import Score
from stormproof.problems import tolerances, worst_case
from stormproof.spec import StudySpec
from tests.support.driving import Driver, floats


def vector(x):
    return np.array(list(x.values()))


def numbers(driver):
    return driver.optimizer.progress().numbers


@pytest.mark.parametrize("make", [worst_case.p1, worst_case.p2, worst_case.p3, worst_case.p4, worst_case.p5])
def test_the_paper_s_problems_have_their_optimum_and_support_where_it_says(make):
    problem = make()
    nearby = 1e-3 * np.random.default_rng(0).standard_normal((2000, 10))
    assert problem.gap(np.zeros(10)) == pytest.approx(0, abs=1e-12)
    assert min(map(problem.gap, nearby)) > 0
    assert {int(problem.values(x).argmax()) for x in nearby} == set(problem.support)


@pytest.mark.parametrize("options", [{}, {"subset_size": 6}])
def test_as3_settles_on_the_support_scenarios_and_checks_its_incumbent(options):
    problem = worst_case.p1(30, 4, dimension=3)
    driver = Driver(
        lambda x, scenario, *_: problem.values(vector(x))[scenario],
        parameters=floats(3, initial=3),
        scenarios=30,
        budget={"simulations": 20_000},
        algorithm={"name": "as3", "restarts": "none", **options},
    )
    best, probabilities = driver.run(), np.array(numbers(driver)["probabilities"])
    assert probabilities[:4].mean() > 0.8 > 0.25 > probabilities[4:].mean()
    assert best.value == problem.values(np.array(best.design)).max() < 1e-9
    checks = [request for request in driver.requests if request.purpose == "verify"]
    assert 0.03 < len(checks) / len(driver.requests) < 0.12
    assert len(driver.requests) < 30 * 7 * numbers(driver)["generation"] / 2


def test_as3_tracks_the_scenario_that_decides_a_constraint():
    driver = Driver(
        lambda x, scenario, *_: {
            "value": x["x0"] ** 2 + (scenario == 3),
            "g": (scenario == 17) - x["x0"],
            "flat": 0,
        },
        parameters=floats(2),
        scenarios=20,
        constraints=[{"output": "g", "max": 0}, {"output": "flat", "max": 1}],
        budget={"simulations": 2500},
        algorithm={"name": "as3", "restarts": "none"},
    )
    best, probabilities = driver.run(), numbers(driver)["probabilities"]
    assert (best.feasible, best.design[0]) == (True, pytest.approx(1, abs=0.01))
    assert probabilities[3] == probabilities[17] == 1
    assert sum(probabilities) < 6


def test_with_nothing_feasible_the_nearest_design_is_shown():
    driver = Driver(
        lambda x, *_: {"value": -x["x0"], "g": 1 + (x["x0"] + 2) ** 2},
        parameters=floats(1),
        constraints=[{"output": "g", "max": 0}],
        budget={"simulations": 200},
        algorithm="cma",
    )
    best = driver.run()
    assert (best.feasible, best.constraints[0].satisfied, best.design[0]) == (
        False,
        False,
        pytest.approx(-2, abs=0.01),
    )


@pytest.mark.parametrize(("restarts", "growth"), [("plain", 1), ("double", 2)])
def test_restarts_keep_or_double_the_population(restarts, growth):
    algorithm = {"name": "cma", "restarts": restarts, "convergence": 0.01}
    driver = Driver(
        lambda x, *_: x["x0"] ** 2, parameters=floats(1), budget={"simulations": 500}, algorithm=algorithm
    )
    driver.run()
    assert numbers(driver)["restarts"] >= 2
    assert numbers(driver)["population"] == 4 * growth ** numbers(driver)["restarts"]


def test_an_engine_whose_replay_disagrees_continues_from_the_stored_distribution():
    def step(engine):
        engine.advance(np.argsort(((engine.population.points - 0.3) ** 2 * [1, 1000]).sum(axis=1)).tolist())

    engine, restored, again = (CmaEngine(np.zeros(2)) for _ in range(3))
    engine.start(np.full(2, 0.7), 0.2, size=8, seed=1)
    for _ in range(30):
        step(engine)
    state = snapshots.load(snapshots.dump(engine.snapshot()))
    state["origin"]["seed"] += 1
    restored.restore(state)
    assert (restored.population.points == engine.population.points).all()
    assert restored.population.distances == pytest.approx(engine.population.distances, rel=1e-3)
    for _ in range(30):
        step(restored)
    assert restored.centre == pytest.approx([0.3, 0.3], abs=1e-4)
    again.restore(snapshots.load(snapshots.dump(restored.snapshot())))
    assert (again.centre == restored.centre).all()


def test_the_uncertainty_level_by_hand():
    old, new = joint_ranks([Score(cost=1), Score(cost=2)], [Score(cost=4), Score(cost=3)])
    assert (old.tolist(), new.tolist()) == ([1, 2], [4, 3])
    # The rank changes are 2 and 0. With θ = 1 each limit is a median: of {0, 1, 2} or of {0, 1, 1}, so 1.
    assert uncertainty_level(old, new, population=2, theta=1) == ((2 * 2 - 2) + (2 * 0 - 2)) / 2


@pytest.mark.parametrize("options", [{}, {"reevaluate": 0.3}])
def test_uh_takes_more_samples_only_where_there_is_noise(options):
    def samples(noise):
        driver = Driver(
            lambda x, _, __, rng: x["x0"] ** 2 + x["x1"] ** 2 + noise * rng.gauss(0, 1),
            parameters=floats(2, initial=3),
            noisy=True,
            budget={"simulations": 1500},
            algorithm={"name": "uh-cma", "restarts": "none", **options},
        )
        assert math.hypot(*driver.run().design) < 0.6
        return numbers(driver)["samples"]

    assert samples(0) <= 2 < 8 < samples(1)


@pytest.mark.parametrize(("reuse", "distinct"), [("fresh", 24), ("generation", 6), ("run", 3)])
def test_mem_shares_its_latin_hypercube_as_told(reuse, distinct):
    driver = Driver(
        lambda x, *_: x["x0"] ** 2,
        parameters=floats(1, tolerance={"half_width": 1}),
        budget={"simulations": 500},
        algorithm={"name": "mem", "samples": 3, "reuse": reuse},
    )
    for _ in range(2):
        driver.answer(driver.propose(100))
    assert len({request.case.draw for request in driver.requests}) == distinct
    first = driver.requests[0].design
    assert sorted(int(3 * case.draw[0]) for design, case, _ in driver.requests if design == first) == [
        0,
        1,
        2,
    ]


def test_the_archive_samples_where_it_is_thinnest():
    references, rng = np.array([[-1.0], [0.0], [1.0]]), np.random.default_rng(0)
    assert least_represented(references, np.array([[-0.9], [0.1]]), rng) == 2
    assert least_represented(references, np.array([[-0.9], [0.3], [1.2]]), rng) == 1


def heaviside(algorithm):
    driver = Driver(
        lambda x, *_: tolerances.heaviside_sphere(vector(x)),
        parameters=floats(2, -10, 10, tolerance={"half_width": 1}, initial=5),
        budget={"simulations": 1500},
        algorithm=algorithm,
    )
    return driver.run(), driver


def test_the_archive_finds_the_shifted_optimum_that_the_nominal_search_misses():
    assert (
        heaviside("archive")[0].value < 0.06 < 0.3 < heaviside({"name": "cma", "restarts": "none"})[0].value
    )


def test_prox_simulates_only_nominal_designs():
    driver = heaviside({"name": "archive", "selection": "prox"})[1]
    assert {case.draw for _, case, purpose in driver.requests if purpose == "search"} == {(0.5, 0.5)}


@pytest.mark.slow
def test_the_archive_weighs_a_normal_disturbance_at_its_true_width():
    # E[exp(x + δ) - x] is least at x = -σ²/2, and weighing by the density twice would give half of that.
    driver = Driver(
        lambda x, *_: math.exp(x["x0"]) - x["x0"] + (x["y"] - 1) ** 2,
        parameters=[
            *floats(1, tolerance={"distribution": "normal", "std": 1}),
            {"name": "y", "low": -5, "high": 5},
        ],
        budget={"simulations": 3000},
        algorithm={"name": "archive", "restarts": "none"},
    )
    assert driver.run().design == pytest.approx((-0.5, 1), abs=0.15)


@pytest.mark.parametrize(("measure", "optimum"), [("mean", 5), ("worst", 3.49)])
def test_each_measure_has_its_own_optimum_on_equation_7_15(measure, optimum):
    driver = Driver(
        lambda x, *_: tolerances.three_optima(vector(x)),
        parameters=floats(1, 0, 10, tolerance={"half_width": 0.5}),
        objective={"measure": measure},
        budget={"simulations": 4000},
    )
    assert driver.run().design[0] == pytest.approx(optimum, abs=0.05 if measure == "mean" else 0.01)


@pytest.mark.parametrize("noisy", [False, True])
def test_probes_find_the_worst_corner_among_a_thousand(noisy):
    slopes = np.array([random.Random(index).choice([-1, 1]) for index in range(10)])
    driver = Driver(
        lambda x, _, environment, rng: (
            x["x0"] ** 2 + slopes @ vector(environment) + noisy * rng.gauss(0, 0.3)
        ),
        parameters=floats(1),
        environment=[{"name": f"e{i}", "distribution": "uniform", "low": -1, "high": 1} for i in range(10)],
        noisy=noisy,
        objective={"measure": "worst"},
        budget={"simulations": 2000},
    )
    best = driver.run()
    assert best.value == pytest.approx(best.design[0] ** 2 + 10, abs=0.3 if noisy else 1e-9)
    assert (best.basis, best.verified) == ("bound", True)


def test_the_reported_value_is_not_the_luckiest_observation():
    def value(seed):
        spec = {"parameters": floats(2), "noisy": True, "budget": {"simulations": 400}, "algorithm": "mem"}
        return Driver(lambda x, _, __, rng: rng.gauss(0, 1), seed, **spec).run().value

    assert abs(np.mean([value(seed) for seed in range(20)])) < 0.1


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"scenarios": 50}, "models"),
        ({"scenarios": 5, "noisy": True}, "models"),
        ({"scenarios": 5, "noisy": True, "objective": {"measure": "std"}}, "uh-cma"),
        ({"scenarios": 50, "parameters": floats(79)}, "models"),
        ({"scenarios": 50, "parameters": floats(80)}, "gradient"),
        ({"scenarios": 50, "parameters": floats(20), "objective": {"measure": "mean"}}, "gradient"),
        ({"parameters": floats(201)}, "gradient"),
        ({"scenarios": 50, "parameters": floats(201), "algorithm": {"population": 20}}, "as3"),
        ({"parameters": floats(201), "algorithm": {"population": 20}}, "cma"),
        ({"noisy": True}, "stochastic-region"),
    ],
)
def test_what_auto_picks(changes, expected):
    spec = StudySpec.parse({"name": "a", "parameters": floats(2), "budget": {"simulations": 9_000}} | changes)
    assert catalogue.choose(spec)[0] == expected


def test_the_smallest_population_works():
    algorithm = {"name": "cma", "population": 3}
    driver = Driver(
        lambda x, *_: x["x0"] ** 2, parameters=floats(2), budget={"simulations": 200}, algorithm=algorithm
    )
    assert driver.run().value < 0.01
