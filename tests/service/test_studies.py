"""Creating, steering and ending studies, on each database."""

import pytest

from stormproof.optimizers.engines.cma_es import CmaEngine
from tests.support.driving import floats
from tests.support.processes import wait_until
from tests.support.studies import bowl, call


def test_creating_twice_is_harmless_and_another_definition_is_refused(new_study, any_server):
    study = new_study(scenarios={"grid": {"temp": [-40, 27], "vdd": [3.0, 3.3]}})
    new_study(study.document, expect=200)
    new_study(study.get()["spec"], expect=200)
    refusal = call("POST", f"{any_server.url}/v1/studies", study.document | {"scenarios": 4}, expect=409)
    assert refusal["differences"] == ["scenarios"]
    study.patch(budget={"simulations": 99})
    new_study(study.document, expect=200)
    assert [entry["name"] for entry in call("GET", f"{any_server.url}/v1/studies")["studies"]] == [study.name]


def test_a_deleted_study_is_gone_and_its_name_is_free(new_study):
    study = new_study()
    job = study.take()[0]
    study.tell(job, value=1)
    call("DELETE", study.url, expect=204)
    assert study.name in call("GET", study.url, expect=404)["detail"]
    again = new_study(study.document | {"parameters": floats(3)})
    assert again.tell(job, value=1) == "unknown"
    assert again.work()["counts"]["completed"] == 60


def test_a_worst_case_study_ends_verified_with_its_deciding_scenarios_first(new_study):
    study = new_study(simulations=1500, scenarios=12, algorithm={"name": "as3"})
    assert study.get("/recommendation")["x"] is None
    status = study.work(lambda job: {"outputs": {"value": bowl(job), "extra": "kept"}})
    best = study.get("/recommendation")
    assert (status["state"], best["verified"], best["feasible"], best["interval"]) == (
        "finished",
        True,
        True,
        None,
    )
    assert best["value"] == pytest.approx(2 * 0.55**2, abs=0.005)
    assert best["value"] == max(bowl({"x": best["x"], "scenario": s}) for s in best["scenarios"])
    assert {scenario["index"] for scenario in best["scenarios"] if scenario["decides"]} == {0, 11}
    assert {scenario["index"] for scenario in best["scenarios"][:2]} == {0, 11}
    assert [scenario["outputs"]["extra"] for scenario in best["scenarios"]] == ["kept"] * 12
    assert status["used"]["simulations"] == len(study.results()) <= 1500


def test_results_come_in_pages(new_study):
    study = new_study(simulations=10)
    study.work()
    first = study.get("/results", limit=5)
    second = study.get("/results", limit=5, after=first["next"])
    assert second["next"] is None
    assert sorted(row["job"] for row in first["results"] + second["results"]) == list(range(1, 11))


def test_extending_continues_from_what_was_learned(new_study):
    study = new_study(simulations=90)
    study.work()
    before = study.get("/recommendation")["value"]
    assert study.patch(budget={"simulations": 180})["state"] == "running"
    assert study.work()["counts"]["completed"] == 180
    assert max(row["outputs"]["value"] for row in study.results()[90:]) < 0.5
    assert study.get("/recommendation")["value"] < before / 10


def test_a_lowered_budget_is_kept(new_study):
    study = new_study(simulations=1000, scenarios=10)
    study.answer(study.take(15))
    assert "15 are used already" in study.patch(422, budget={"simulations": 14})["detail"]
    study.patch(budget={"simulations": 40})
    assert study.work()["used"]["simulations"] <= 40
    assert study.get("/recommendation")["verified"]


def test_finishing_cancels_running_jobs_but_takes_their_results(new_study):
    study = new_study()
    job = study.take()[0]
    assert study.patch(state="finished")["counts"]["queued"] == 0
    assert study.cancelled(job) == [job["lease"]]
    assert study.tell(job, value=4) == "accepted"
    wait_until(lambda: study.get("/recommendation")["value"] == 4, "the late result to be used")
    assert "extend" in study.patch(409, state="paused")["detail"]
    study.patch(state="running")
    assert study.work()["counts"]["completed"] == 60


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_the_target_ends_a_study_once_it_is_verified(new_study, direction, sign):
    budget = {"simulations": 10**6, "target": sign * 0.6}
    study = new_study(
        scenarios=10, algorithm={"name": "as3"}, budget=budget, objective={"direction": direction}
    )
    assert "target" in study.work(lambda job: sign * bowl(job))["reason"]
    best = study.get("/recommendation")
    assert best["verified"]
    assert sign * best["value"] <= 0.6


@pytest.mark.parametrize(
    "uncertainty", [{"scenarios": 10, "algorithm": "as3"}, {"noisy": True, "algorithm": "mem"}]
)
def test_a_stalled_study_is_verified_and_ends(new_study, uncertainty):
    study = new_study(budget={"stall": 150}, **uncertainty)
    assert "stalled" in study.work(lambda job: max(bowl(job), 1))["reason"]
    assert study.get("/recommendation")["verified"]


def test_a_lucky_estimate_does_not_pass_for_the_target(new_study):
    study = new_study(budget={"simulations": 400, "target": 0}, noisy=True, algorithm="mem")
    status = study.work(lambda job: bowl(job) + (-50 if job["id"] <= 60 else 1))
    assert (status["counts"]["completed"], "budget" in status["reason"]) == (400, True)
    assert study.get("/recommendation")["verified"]


def test_time_ends_a_study_with_or_without_workers(new_study):
    idle, busy = (
        new_study(budget={"seconds": 0.5}),
        new_study(budget={"seconds": 3}, scenarios=9, algorithm="as3"),
    )
    assert "seconds" in busy.work()["reason"]
    assert busy.get("/recommendation")["verified"]
    wait_until(lambda: idle.get()["state"] == "finished", "the idle study's end")


@pytest.mark.parametrize("algorithm", ["cma", "as3"])
def test_a_small_discrete_space_is_never_simulated_twice(new_study, algorithm):
    parameters = [{"name": "n", "type": "int", "low": 1, "high": 4}, {"name": "c", "values": ["a", "b", "c"]}]
    study = new_study(simulations=1000, parameters=parameters, scenarios=3, algorithm=algorithm)
    status = study.work(
        lambda job: (job["x"]["n"] - 3) ** 2 + (job["x"]["c"] != "b") + job["scenario"]["index"]
    )
    pairs = [(*row["x"].values(), row["scenario"]["index"]) for row in study.results()]
    assert len(pairs) == len(set(pairs)) <= 36
    assert "every design" in status["reason"]
    assert study.get("/recommendation")["x"] == {"n": 3, "c": "b"}


def test_a_broken_simulator_stops_the_study_early_and_it_can_be_resumed(new_study):
    study = new_study(simulations=3000, scenarios=10)
    status = study.work(lambda job: {"error": "x" * 20_000 + "no mesh file"}, count=10)
    assert status["state"] == "failed"
    assert "every simulation failed" in status["reason"]
    assert status["reason"].endswith("no mesh file")
    assert status["counts"]["failed"] < 200
    study.patch(state="running")
    assert study.work()["state"] == "finished"
    assert study.get("/recommendation")["value"] < 0.5


def test_a_simulator_that_breaks_later_stops_the_study_too(new_study):
    study = new_study(simulations=3000)
    status = study.work(lambda job: bowl(job) if job["id"] < 30 else {"error": "disk full"})
    assert (status["state"], status["counts"]["failed"] < 100) == ("failed", True)


def test_a_scenario_that_never_works_is_named(new_study):
    study = new_study(simulations=3000, scenarios=["mild", "wild"])
    status = study.work(lambda job: {"error": "diverged"} if job["scenario"]["name"] == "wild" else bowl(job))
    assert "every simulation of scenario 'wild' failed" in status["reason"]
    best = study.get("/recommendation")
    assert (best["verified"], best["feasible"], best["failed"]) == (False, False, 1)


def test_a_budget_spent_on_failures_alone_is_a_failure(new_study):
    assert new_study(simulations=5).work(lambda job: {"error": "no"})["state"] == "failed"


def test_an_optimizer_error_stops_the_study_and_loses_nothing(new_study, monkeypatch):
    study, twin = new_study(), new_study()
    with monkeypatch.context() as patch:
        patch.setattr(CmaEngine, "advance", lambda *_: 1 / 0)
        status = study.work()
    assert (status["state"], status["counts"]["completed"]) == ("failed", 6)
    assert "ZeroDivisionError" in status["reason"]
    study.patch(state="running")
    study.work()
    twin.work()
    assert study.get("/recommendation") == twin.get("/recommendation")


@pytest.mark.parametrize("common", [False, True])
def test_random_inputs_reach_the_job_and_the_answer_has_an_interval(new_study, common):
    study = new_study(
        simulations=600,
        parameters=floats(1, tolerance={"half_width": 0.1}),
        environment=[{"name": "load", "distribution": "uniform", "low": 2, "high": 3}],
        constraints=[{"output": "load", "max": 2.9, "probability": 0.5}],
        noisy=True,
        common_random_numbers=common,
        algorithm="uh-cma",
    )
    jobs = study.take(16)
    assert all(0 < abs(job["x"]["x0"] - job["nominal"]["x0"]) <= 0.1 for job in jobs)
    assert all(2 <= job["environment"]["load"] <= 3 for job in jobs)
    assert len({job["seed"] for job in jobs}) == (4 if common else 16)

    def simulate(job):
        return {"outputs": {"value": bowl(job) + job["environment"]["load"], **job["environment"]}}

    study.answer(jobs, simulate)
    study.work(simulate)
    best = study.get("/recommendation")
    assert best["verified"]
    assert best["interval"][0] < best["value"] < best["interval"][1] < 2.7
    constraint = best["constraints"][0]
    assert constraint["interval"][0] < constraint["probability"] <= constraint["interval"][1]


def test_the_catalogue_is_listed(any_server):
    algorithms = {
        entry["name"]: entry for entry in call("GET", f"{any_server.url}/v1/algorithms")["algorithms"]
    }
    assert algorithms.keys() >= {"auto", "cma", "as3", "uh-cma", "mem", "archive"}
    assert algorithms["as3"]["options"]["eta"]["default"] == 0.3
    assert "/v1/studies/{name}/ask" in call("GET", f"{any_server.url}/openapi.json")["paths"]
