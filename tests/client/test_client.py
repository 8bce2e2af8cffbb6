"""The Python interface, against the real server."""

from __future__ import annotations

import multiprocessing
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from stormproof.api.server import Server
from stormproof_client import (
    Client,
    InvalidResultError,
    Job,
    NotFoundError,
    RefusedError,
    RetryableError,
    ServerUnavailableError,
    SetupError,
    StudyFailedError,
)
from tests.client.helpers import counts, spec, sphere, unused_url, write_study


def test_a_study_is_steered_through_its_life(client: Client, tmp_path: Path) -> None:
    study = client.create_study(write_study(tmp_path, spec(6), command="true"))
    assert study.name in [listed["name"] for listed in client.studies()]
    assert "cma" in [algorithm["name"] for algorithm in client.algorithms()]
    assert study.recommendation().x is None
    assert study.pause()["state"] == "paused"
    assert study.resume()["state"] == "running"
    study.optimize(sphere)
    study.extend(simulations=13)
    study.optimize(sphere)
    assert len({row["job"] for row in study.results(page_size=5)}) == 13
    study.delete()
    with pytest.raises(NotFoundError):
        client.study(study.name)


def test_a_refusal_carries_the_servers_explanation(client: Client) -> None:
    with pytest.raises(RefusedError, match="budgte") as caught:
        client.create_study(spec(budgte=1))
    assert 400 <= caught.value.status < 500
    assert caught.value.body["errors"][0]["location"] == ["budgte"]


def test_a_wrong_address_is_named() -> None:
    url = unused_url()
    with Client(url) as client, pytest.raises(ServerUnavailableError, match=url):
        client.studies()
    with pytest.raises(SetupError, match="not a server address"):
        Client("ftp://127.0.0.1")


def test_every_way_a_function_can_end_is_recorded(client: Client) -> None:
    study = client.create_study(spec(12, jobs={"retry_failures": False}))
    answers = iter(
        [
            lambda: np.float32(0.5),
            lambda: {"value": np.int64(2), "note": "fine"},
            lambda: float("nan"),
            lambda: 1 / 0,
            lambda: None,
            lambda: {"valeu": 1},
        ]
    )
    study.optimize(lambda job: next(answers, lambda: 1.0)())
    rows = list(study.results())
    errors = "\n".join(row["error"] for row in rows if row["error"])
    assert (counts(study)["completed"], counts(study)["failed"]) == (8, 4)
    assert {"value": 0.5} in [row["outputs"] for row in rows]
    assert all(cause in errors for cause in ("ZeroDivisionError", "found None", "valeu"))


def test_a_retryable_error_and_a_time_out_are_tried_again(client: Client) -> None:
    study = client.create_study(spec(6, jobs={"timeout_seconds": 1}))
    calls: list[int] = []

    def simulate(job: Job) -> float:
        calls.append(job.id)
        if len(calls) == 1:
            raise RetryableError("no licence")
        if len(calls) == 3:
            time.sleep(100)
        return sphere(job)

    study.optimize(simulate)
    assert (len(calls), counts(study)["completed"], counts(study)["failed"]) == (8, 6, 0)


def test_a_process_pool_runs_jobs_and_a_closure_is_explained(client: Client) -> None:
    study = client.create_study(spec())
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        with pytest.raises(SetupError, match="executor cannot run"):
            study.optimize(lambda job: 0, executor=pool)
        for job in study.jobs():
            job.tell(pool.submit(sphere, job).result())
            break
        study.optimize(sphere, executor=pool)
    assert (counts(study)["completed"], counts(study)["failed"]) == (12, 0)


def test_a_call_that_the_executor_cancels_is_tried_again(client: Client) -> None:
    class Forgetful(ThreadPoolExecutor):
        def submit(self, *arguments: Any) -> Future[Any]:
            return dropped.pop() if dropped else super().submit(*arguments)

    study, dropped = client.create_study(spec(3)), [Future()]
    dropped[0].cancel()
    with Forgetful(1) as pool:
        study.optimize(sphere, executor=pool)
    assert (counts(study)["completed"], counts(study)["failed"]) == (3, 0)


def test_a_study_whose_simulations_all_fail_raises_its_reason(client: Client) -> None:
    with pytest.raises(StudyFailedError, match="ZeroDivisionError"):
        client.create_study(spec(1000)).optimize(lambda job: 1 / 0, workers=4)


def test_a_hand_written_loop_may_skip_fail_and_mend(client: Client) -> None:
    study = client.create_study(spec(12, scenarios=[{"name": "hot", "values": {"t": 9}}]))
    for turn, job in enumerate(study.jobs()):
        assert (job.scenario.index, job.scenario["name"], job.scenario["t"], job["x"]) == (0, "hot", 9, job.x)
        if turn == 0:
            continue
        if turn == 1:
            job.fail("mesh failed")
            continue
        if turn == 2:
            with pytest.raises(InvalidResultError, match="valeu"):
                job.tell({"valeu": 1})
        job.tell(sphere(job))
    assert (counts(study)["failed"], study.status()["failures"]["recovered"]) == (0, 1)


def test_leaving_the_loop_releases_its_job(client: Client) -> None:
    study = client.create_study(spec())
    for _ in study.jobs():
        assert counts(study)["running"] == 1
        break
    assert counts(study)["running"] == 0


def test_a_lease_is_renewed_while_the_caller_works(client: Client) -> None:
    study = client.create_study(spec(jobs={"lease_seconds": 1}))
    for job in study.jobs():
        time.sleep(3)
        assert job.id not in [other["id"] for other in study.ask(12, wait=1)["jobs"]]
        break


def test_the_token_comes_from_the_environment(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    token = "a-long-secret-for-this-test"
    with Server(f"sqlite:///{tmp_path}/test.db", token=token).in_background() as server:
        with Client(server.url) as client, pytest.raises(RefusedError) as caught:
            client.studies()
        assert caught.value.status == 401
        monkeypatch.setenv("STORMPROOF_TOKEN", token)
        with Client(server.url) as client:
            assert client.create_study(spec(6)).optimize(sphere).x
