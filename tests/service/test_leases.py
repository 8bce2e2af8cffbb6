"""The life of a job, on each database."""

import json
import random
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

from sqlalchemy.exc import OperationalError

from stormproof.studies.core.group_commit import Operation
from stormproof.studies.jobs import leasing
from tests.support.processes import wait_until
from tests.support.studies import bowl

BRIEF = {"lease_seconds": 0.3}


def test_a_job_holds_what_the_contract_says(new_study):
    study = new_study(scenarios=[{"name": "hot", "values": {"temp": 125}}], jobs={"timeout_seconds": 90})
    reply = study.ask()
    job = reply["jobs"][0]
    assert (reply["state"], reply["idle"], reply["retry_after"]) == ("running", None, 0)
    assert job["scenario"] == {"index": 0, "name": "hot", "values": {"temp": 125}}
    assert (job["nominal"], job["environment"]) == (job["x"], {})
    assert (job["id"], job["lease_seconds"], job["timeout_seconds"]) == (1, 60, 90)
    assert 0 <= job["seed"] < 2**31


def test_abandoned_jobs_are_issued_again_and_all_finish(new_study):
    study = new_study(simulations=10, jobs=BRIEF)
    abandoned = study.take(3)
    status = study.work()
    assert status["counts"] == {"completed": 10, "failed": 0, "running": 0, "queued": 0}
    assert status["used"]["simulations"] == 10
    assert status["used"]["retries"] >= 3
    rows = {row["job"]: row["x"] for row in study.results()}
    assert all(rows[job["id"]] == job["x"] for job in abandoned)


def test_a_renewed_lease_is_held_and_another_is_queued_again(new_study):
    study = new_study(jobs={"lease_seconds": 1.5})
    kept, dropped = study.take(2)
    until = time.monotonic() + 3 * 1.5
    while time.monotonic() < until:
        assert study.cancelled(kept) == []
        time.sleep(0.1)
    assert study.counts["running"] == 1
    again = study.take()[0]
    assert again["id"] == dropped["id"]
    assert again["lease"] != dropped["lease"]
    assert study.cancelled(kept, dropped) == [dropped["lease"]]


def test_a_worker_that_comes_back_keeps_a_job_that_nobody_took(new_study):
    study = new_study(jobs=BRIEF)
    job = study.take()[0]
    study.wait_for(running=0)
    study.patch(jobs={"lease_seconds": 60})
    assert study.cancelled(job) == []
    assert study.counts["running"] == 1
    assert study.take()[0]["id"] != job["id"]


def test_a_late_result_counts_once_and_a_different_one_is_kept_aside(new_study):
    study = new_study(jobs=BRIEF)
    job = study.take()[0]
    study.wait_for(running=0)
    assert [study.tell(job, value=value) for value in (1.0, 1, 2.0)] == ["accepted", "duplicate", "conflict"]
    assert study.tell(job, outputs={"value": 1}, seconds=3) == "duplicate"
    assert [row["outputs"] for row in study.results()] == [{"value": 1.0}]
    assert [(row["status"], row["outputs"]) for row in study.results(counted=False)] == [
        ("conflict", {"value": 2})
    ]


def test_the_first_success_wins_and_cancels_the_other_attempt(new_study):
    study = new_study(jobs=BRIEF)
    first = study.take()[0]
    study.wait_for(running=0)
    study.patch(jobs={"lease_seconds": 60})
    second = study.take()[0]
    assert study.tell(first, value=1) == "accepted"
    assert study.cancelled(second) == [second["lease"]]
    assert study.tell(second, value=2) == "duplicate"
    assert [row["outputs"]["value"] for row in study.results()] == [1]
    assert [row["status"] for row in study.results(counted=False)] == ["late"]
    assert study.counts["running"] == 0


def test_a_late_failure_changes_nothing(new_study):
    study = new_study(jobs=BRIEF)
    job = study.take()[0]
    study.wait_for(running=0)
    before = study.counts
    assert study.tell(job, error="mesh failed") == "accepted"
    assert study.counts == before
    assert study.take()[0]["id"] == job["id"]


def test_with_few_attempts_an_error_is_final_unless_it_asks_for_a_retry(new_study):
    study = new_study(jobs={"max_attempts": 2})
    study.tell(study.take()[0], error="mesh failed")
    attempts = []
    for _ in range(2):
        attempts += study.take()
        study.tell(attempts[-1], error="no licence", retry=True)
    assert [job["id"] for job in attempts] == [2, 2]
    assert [(row["job"], row["error"]) for row in study.results()] == [(1, "mesh failed"), (2, "no licence")]
    assert study.get()["used"].items() >= {"simulations": 2, "retries": 1}.items()


def test_released_and_lost_leases_never_count_against_a_design(new_study):
    study = new_study(jobs={"max_attempts": 1, **BRIEF})
    for _ in range(2):
        job = study.take()[0]
        assert [study.tell(job, released=True) for _ in range(2)] == ["accepted", "duplicate"]
        assert study.take()[0]["id"] == job["id"] == 1
        study.wait_for(running=0)
    assert study.counts["failed"] == 0


def test_a_job_that_kills_every_worker_stops_the_study(new_study, monkeypatch):
    monkeypatch.setattr(leasing, "MAX_LOSSES", 2)
    study = new_study(simulations=1, jobs=BRIEF)
    while study.ask()["jobs"]:
        pass
    assert "2 workers in a row vanished while running job 1" in study.get()["reason"]
    study.patch(state="running")
    assert study.work()["counts"]["completed"] == 1


def test_heartbeats_do_not_outlast_the_time_limit_but_a_late_success_still_counts(new_study):
    study = new_study(jobs={"timeout_seconds": 0.4, "max_attempts": 1})
    job = study.take()[0]
    wait_until(lambda: study.cancelled(job), "the cancellation")
    study.wait_for(failed=1)
    assert "timed out" in study.results()[0]["error"]
    assert study.tell(job, value=-5) == "accepted"
    study.patch(jobs={"timeout_seconds": None})
    assert study.work()["counts"]["failed"] == 0
    assert len(study.results()) == 60
    assert study.get("/recommendation")["x"] == job["x"]


def test_a_repeated_request_id_returns_the_same_leases(new_study):
    study = new_study()
    first = study.ask(3, worker="a", request_id="r")
    assert study.ask(3, worker="a", request_id="r") == first
    assert study.counts["running"] == 3
    assert study.ask(worker="b", request_id="r")["jobs"][0]["id"] == 4


def test_max_running_holds_and_a_result_frees_a_waiting_ask(new_study):
    study = new_study(jobs={"max_running": 2})
    jobs = study.ask(5)["jobs"]
    assert len(jobs) == 2
    assert study.ask(wait=0)["idle"] == "awaiting_results"
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(study.ask, 5)
        study.answer(jobs[:1])
        assert len(waiting.result()["jobs"]) == 1


def test_idle_says_why(new_study):
    study = new_study(simulations=6)
    jobs = study.take(6)
    wait_until(lambda: study.ask(wait=0)["idle"] == "awaiting_results", "the planner to run dry")
    assert study.ask(wait=0)["retry_after"] > 0
    study.patch(state="paused")
    assert study.ask(wait=0.05)["idle"] == "paused"
    assert study.answer(jobs) == ["accepted"] * 6
    assert study.patch(state="running")["state"] in ("running", "finished")
    assert study.ask()["idle"] == "finished"


def test_a_long_poll_whose_caller_left_takes_no_job(new_study):
    study = new_study()
    study.patch(state="paused")
    address, body = urlsplit(study.url), json.dumps({"wait": 30, "count": 6})
    with socket.create_connection((address.hostname, address.port)) as caller:
        head = f"POST {address.path}/ask HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
        caller.sendall((head + body).encode())
        study.ask(wait=0.5)
    study.ask(wait=0.2)
    study.patch(state="running")
    assert len(study.take(6)) == 6


def test_one_bad_entry_never_rejects_its_neighbours(new_study):
    study = new_study(scenarios=2)
    jobs = study.take(9)
    entries = [
        {"value": 1},
        {"value": "high"},
        {"outputs": {"Value": 1, "mass": 2}},
        {"valu": 1, "\ud800": 1},
        {},
        {"value": 1, "released": True},
        {"value": 1, "seconds": -1},
        {"value": True},
        {"outputs": {"value": 1, "note": "a\0b\ud800", "history": [1, float("nan")]}},
    ]
    told = [{"lease": job["lease"], **entry} for job, entry in zip(jobs, entries, strict=True)]
    receipts = study.post("/tell", {"results": [*told, 7, {"lease": "\0", "value": 1}]})["results"]
    assert [r["status"] for r in receipts] == ["accepted", *["invalid"] * 7, "accepted", "invalid", "unknown"]
    assert "expected 'value' but found 'Value', 'mass'" in receipts[2]["detail"]
    assert "did you mean 'value'" in receipts[3]["detail"]
    assert study.results()[1]["outputs"]["history"] == [1, None]
    assert study.tell(jobs[1], value=2) == "accepted"


def test_a_null_value_is_a_failure_even_without_the_other_outputs(new_study):
    study = new_study(constraints=[{"output": "stress", "max": 1}], jobs={"retry_failures": False})
    results = [
        {"value": None},
        {"outputs": {"value": float("inf")}},
        {"value": None, "outputs": {"stress": 0}},
    ]
    assert [study.tell(job, **result) for job, result in zip(study.take(3), results, strict=True)] == [
        "accepted"
    ] * 3
    assert study.counts["failed"] == 3


def test_a_lease_is_good_only_in_its_own_study(new_study):
    job, other = new_study().take()[0], new_study()
    assert other.tell(job, value=1) == "unknown"
    assert other.cancelled(job) == [job["lease"]]


def test_values_that_are_not_finite_are_failures_and_replies_stay_strict_json(new_study):
    study = new_study(
        scenarios=2, objective={"measure": "mean_std", "k": 1e6}, jobs={"retry_failures": False}
    )
    values = [None, float("nan"), float("inf"), -float("inf"), 10**400, 1.7e308]
    assert [study.tell(job, value=value) for job, value in zip(study.take(6), values, strict=True)] == [
        "accepted"
    ] * 6
    assert study.work(lambda job: random.choice([1.7e308, -1.7e308]))["counts"]["failed"] == 5
    assert [row["outputs"] for row in study.results()[:5]] == [{"value": None}] * 5
    assert study.get("/recommendation")["verified"]


def test_many_workers_with_shuffled_tells_give_the_same_study_as_one(new_study):
    options = {"simulations": 300, "scenarios": 8, "algorithm": {"name": "cma", "population": 6}}
    alone, crowded = new_study(**options), new_study(**options)
    alone.work()

    def slow_bowl(job):
        time.sleep(random.random() / 50)
        return bowl(job)

    with ThreadPoolExecutor(40) as pool:
        list(pool.map(lambda _: crowded.work(slow_bowl, count=1), range(40)))
    told = [
        {row["job"]: (row["x"], row["scenario"]) for row in study.results()} for study in (alone, crowded)
    ]
    assert told[0] == told[1]
    assert crowded.get("/recommendation") == alone.get("/recommendation")


def test_a_lease_outlasts_a_delay_that_kept_its_heartbeats_from_getting_through(new_study, any_server):
    study, service = new_study(jobs={"lease_seconds": 2}), any_server.service
    [job] = study.take()
    service.committer.submit(study.name, Operation(lambda _: time.sleep(3))).result()
    time.sleep(0.3)
    assert study.counts["running"] == 1
    assert leasing.renew(service, study.name, leasing.Heartbeat(leases=[job["lease"]])).cancel == []
    study.wait_for(running=0)


def test_a_lease_outlasts_a_time_in_which_writes_were_refused(new_study, any_server):
    def fail(_write_batch):
        raise OperationalError(None, None, OSError("no space left"))

    study = new_study(jobs={"lease_seconds": 2})
    study.take()
    for _ in range(25):
        any_server.service.committer.submit(study.name, Operation(fail)).exception()
        time.sleep(0.1)
    assert study.counts["running"] == 1
    study.wait_for(running=0)


def test_an_offer_of_http_2_does_not_cost_a_request_its_body(new_study):
    offer = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAMAAABk"}
    assert len(new_study().post("/ask", {"count": 2, "wait": 30}, headers=offer)["jobs"]) == 2
