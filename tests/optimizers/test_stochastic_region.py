"""`stochastic-region` on what simulators with chance inside are like."""

import math
import random

import numpy as np
import pytest

from stormproof.optimizers import catalogue
from stormproof.optimizers.core.ledger import Ledger
from stormproof.optimizers.interface import Case, Outcome, Request
from stormproof.optimizers.methods.response_surface.stochastic.verification import GuardingVerifier
from stormproof.optimizers.risk.goal import Goal, Score
from stormproof.optimizers.verifiers import Shortlist
from stormproof.spec import StudySpec
from tests.support.driving import Driver, floats

WIDE = floats(2, 0.01, 1e5, initial=8)


def study(simulate, parameters=WIDE, simulations=600, kind=Driver, **spec):
    spec = {"budget": {"simulations": simulations}, "algorithm": {"name": "stochastic-region"}} | spec
    return kind(lambda x, _, __, rng: simulate(x, rng), parameters=parameters, noisy=True, **spec)


def capacities(x, rng):
    """Best at 1 and 2. The noise has a heavy tail, and grows without bound toward 0."""
    return x["x0"] + x["x1"] + (1 / x["x0"] + 4 / x["x1"]) * rng.lognormvariate(-0.125, 0.5)


def mean_capacities(x):
    return x["x0"] + x["x1"] + 1 / x["x0"] + 4 / x["x1"]


def bowl(x):
    return (x["x0"] - 1.5) ** 2 + (x["x1"] + 2) ** 2


def test_finds_the_scale_within_wide_bounds_and_verifies_on_a_small_share():
    driver = study(capacities)
    assert driver.run().verified
    assert mean_capacities(driver.x) < 6.5  # 16.6 at the start, and 6 at best
    assert max(max(request.design) for request in driver.requests) < 100
    assert sum(request.purpose == "verify" for request in driver.requests) < 45


def test_a_stated_share_of_verification_is_kept():
    driver = study(capacities, budget={"simulations": 300, "verification": 0.3})
    driver.run()
    assert 90 <= sum(request.purpose == "verify" for request in driver.requests) < 95


def test_common_random_numbers_cancel_what_a_seed_does_to_all_designs():
    driver = study(lambda x, rng: bowl(x) + rng.gauss(0, 1000), floats(2), 300, common_random_numbers=True)
    driver.run()
    assert bowl(driver.x) < 1e-4


def test_results_count_by_their_std_error():
    class Stating(Driver):
        def _outcome(self, request):
            outcome = super()._outcome(request)
            rng = random.Random(repr(request))
            error = rng.choice([0.01, 30])
            return outcome._replace(values=(outcome.values[0] + rng.gauss(0, error),), std_error=error)

    driver = study(lambda x, _: bowl(x), floats(2), kind=Stating)
    driver.run()
    assert bowl(driver.x) < 1e-3  # with equal weights it would be about 0.1


def test_a_limit_on_a_mean_is_kept_with_a_margin_that_verifies():
    def simulate(x, rng):
        return {"value": x["x0"] + x["x1"], "wait": (1 / x["x0"] + 4 / x["x1"]) * rng.uniform(0.5, 1.5)}

    driver = study(simulate, constraints=[{"output": "wait", "max": 1.5}])
    assert driver.run().looks_feasible
    assert 1 / driver.x["x0"] + 4 / driver.x["x1"] < 1.5
    assert driver.x["x0"] + driver.x["x1"] < 7.2  # 6 with no margin


def test_whole_numbers_share_a_total_and_reach_a_bound():
    def simulate(x, rng):
        return (x["x0"] - 14) ** 2 + (x["x1"] - 10) ** 2 + 20 * x["x2"] + rng.gauss(0, 0.3)

    total = {"weights": {"x0": 1, "x1": 1, "x2": 1}, "max": 20}
    driver = study(simulate, floats(3, 0, 40, type="int", initial=10), parameter_constraints=[total])
    driver.run()
    assert all(sum(request.design) <= 20 for request in driver.requests)
    assert driver.x == {"x0": 12, "x1": 8, "x2": 0}


def test_switches_move_though_two_levels_show_no_curvature():
    driver = study(lambda x, rng: x["x0"] - x["x1"] + rng.gauss(0, 0.1), floats(2, 0, 1, type="int"), 150)
    driver.run()
    assert driver.x == {"x0": 0, "x1": 1}


@pytest.mark.parametrize("beyond", [None, 1e12])
def test_stops_short_of_where_the_simulator_fails_or_blows_up(beyond):
    driver = study(lambda x, rng: beyond if x["x0"] < 3 else capacities(x, rng))
    assert driver.run().value < 10
    assert 3 <= driver.x["x0"] < 5


def test_failures_at_random_cost_only_their_pairs():
    def simulate(x, rng):
        return None if rng.random() < 0.1 else bowl(x) + rng.gauss(0, 0.3)

    driver = study(simulate, floats(2), jobs={"on_failure": "skip"})
    driver.run()
    assert bowl(driver.x) < 0.03


def test_goes_on_while_a_result_is_missing_and_fills_many_workers():
    driver = study(capacities, simulations=1_000)
    straggler, *others = driver.propose(64)
    assert len(others) == 63
    driver.answer(others)
    while requests := driver.propose(63):
        driver.answer(requests)
    assert driver.pending == [straggler]
    assert mean_capacities(driver.optimizer.progress().numbers["centre"]) < 6.5


def test_starts_from_the_best_import():
    driver = study(capacities)
    known = [((1.0, 2.0), 6.0), ((50.0, 50.0), 100.0)]
    driver.optimizer.observe(Outcome(Request(design, Case(), "imported"), (cost,)) for design, cost in known)
    assert driver.propose(1)[0].design == pytest.approx((1, 2))


@pytest.mark.parametrize(("excess", "answer"), [(3, (8.0, 8.0)), (-3, (1.0, 2.0))])
def test_the_start_is_the_answer_if_the_search_s_is_clearly_worse(excess, answer):
    spec = study(capacities).spec
    ledger, rng = Ledger(600), np.random.default_rng(0)
    verifier = GuardingVerifier(Goal(spec), ledger, 1)
    verifier.takes_its_whole_share = True
    shortlist = Shortlist(1, [(1.0, 2.0), (8.0, 8.0)], Score())
    while requests := verifier.closing(shortlist, None):
        for request in requests:
            ledger.record(Outcome(request, (excess * (request.design == (1, 2)) + rng.normal(),)))
    assert verifier.recommend(shortlist).design == answer


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ({}, "stochastic-region"),
        ({"budget": {"simulations": 100}}, "stochastic-region"),
        ({"budget": {"simulations": 100}, "parameters": floats(2, 0, 10, initial=8)}, "rkg"),
        ({"constraints": [{"output": "wait", "max": 1}]}, "stochastic-region"),
        ({"objective": {"measure": "cvar", "alpha": 0.9}}, "stochastic-region"),
        ({"objective": {"measure": "probability", "threshold": math.pi}}, "uh-cma"),
        ({"parameters": [*WIDE, {"name": "rule", "values": ["oldest", "shortest", "any"]}]}, "surface"),
        ({"algorithm": {"name": "auto", "step_size": 0.1}}, "surface"),
    ],
)
def test_auto_picks_it_for_noise_alone(more, expected):
    document = {"name": "test", "parameters": WIDE, "noisy": True, "budget": {"simulations": 1_000}}
    assert catalogue.choose(StudySpec.parse(document | more))[0] == expected
