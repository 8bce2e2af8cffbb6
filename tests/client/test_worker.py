"""The worker's side of the lease rules, against the real server."""

from __future__ import annotations

import random
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pytest

from stormproof_client import Client, Job, NotFoundError, RefusedError, ServerUnavailableError, Study
from stormproof_client.cli import main
from stormproof_client.leases.heartbeats import first_beat_seconds
from stormproof_client.routes import StudyRoutes
from stormproof_client.simulators import FunctionSimulator
from stormproof_client.worker import Worker
from tests.client.helpers import (
    counts,
    read_pids,
    spec,
    sphere,
    unused_url,
    wait_until_ended,
    write_script,
    write_study,
)
from tests.support.processes import wait_until

# The first pause lets the worker take note of the process before a test kills the worker.
HANGING_COMMAND = ["sh", "-c", "sleep 0.3; echo $$ >> {study_dir}/pids; exec sleep 100"]
STORED_RESULT = Path(__file__).parent / "data/spool-format-1.json"


def spooled(spool: Path, study: Study, folder: str = "") -> list[Path]:
    return list((spool / study.name / folder).glob("*.json"))


def test_workers_that_get_their_jobs_together_do_not_beat_together():
    rng = random.Random(1)
    pauses = [first_beat_seconds(60, rng) for _ in range(100)]
    assert 10 <= min(pauses) < 12 < 18 < max(pauses) <= 20


def test_a_study_file_is_created_and_worked_to_its_end(client: Client, tmp_path: Path) -> None:
    definition = spec(12)
    path = write_study(tmp_path, definition, command=["echo", "{a}"])
    assert main([str(path), "--url", client.url, "--workers", "3", "--unfinished-code", "75"]) == 0
    study = client.study(definition["name"])
    assert [row["outputs"]["value"] - row["x"]["a"] for row in study.results()] == [0] * 12
    assert not spooled(tmp_path / ".stormproof/spool", study)


def test_a_named_study_takes_a_command_and_a_job_limit(client: Client) -> None:
    study = client.create_study(spec())
    assert (
        main([study.name, "--url", client.url, "--workers", "2", "--max-jobs", "3", "--", "echo", "{b}"]) == 0
    )
    assert (counts(study)["completed"], counts(study)["running"]) == (3, 0)


@pytest.mark.parametrize("limit", ["--idle-exit", "--max-seconds"])
def test_a_limit_ends_the_wait_on_a_paused_study(client: Client, limit: str) -> None:
    study = client.create_study(spec())
    study.pause()
    assert main([study.name, "--url", client.url, limit, "0.2", "--", "echo", "1"]) == 0
    assert counts(study)["completed"] == 0


def test_each_mistake_gets_one_clear_message(
    client: Client, tmp_path: Path, capsys: pytest.CaptureFixture[str]
) -> None:
    study = client.create_study(spec())
    path = write_study(tmp_path, spec(sede=1), command="true")
    for arguments, message in [
        ([study.name, "--url", client.url, "--", "no-such-solver"], "cannot start no-such-solver"),
        (["no-such-study", "--url", client.url, "--", "true"], "no-such-study"),
        ([str(path), "--url", client.url], "study.json, line 1"),
        ([str(path), "--url", unused_url(), "--connect-seconds", "0.1"], "cannot reach"),
        ([str(tmp_path / "gone.yaml")], "gone.yaml: cannot be read"),
        ([study.name, "--url", client.url, "--spool", str(path), "--", "true"], "cannot keep results"),
    ]:
        assert main(arguments) == 1
        assert message in capsys.readouterr().err
    assert (counts(study)["failed"], counts(study)["running"]) == (0, 0)


def test_sigterm_ends_simulations_and_releases_jobs(
    client: Client, tmp_path: Path, start_worker: Callable[..., Any]
) -> None:
    study = client.create_study(
        path := write_study(tmp_path, spec(jobs={"max_running": 2}), command=HANGING_COMMAND)
    )
    worker = start_worker(path, "--url", client.url, "--workers", 3)  # the third slot is in a long poll
    pids = read_pids(tmp_path / "pids", 2)
    worker.send_signal(signal.SIGTERM)
    assert worker.wait() == 0
    wait_until_ended(pids)
    assert (counts(study)["running"], counts(study)["failed"]) == (0, 0)


def test_sigusr1_lets_simulations_finish_and_starts_no_more(
    client: Client, tmp_path: Path, start_worker: Callable[..., Any]
) -> None:
    # The simulation sends it, while the second slot is in a long poll.
    command = ["sh", "-c", "kill -USR1 $PPID; sleep 1; echo 1"]
    study = client.create_study(path := write_study(tmp_path, spec(jobs={"max_running": 1}), command=command))
    assert start_worker(path, "--url", client.url, "--workers", 2, "--unfinished-code", 75).wait() == 75
    assert (counts(study)["completed"], counts(study)["running"]) == (1, 0)


@pytest.mark.parametrize(
    "simulator", [{"command": HANGING_COMMAND}, {"python": "model:spin"}], ids=["command", "python"]
)
def test_simulations_die_with_a_killed_worker(
    client: Client, tmp_path: Path, start_worker: Callable[..., Any], simulator: dict[str, Any]
) -> None:
    (tmp_path / "model.py").write_text(
        "import os, pathlib\n"
        "def spin(job):\n"
        "    pathlib.Path('pids').write_text(str(os.getpid()))\n"
        "    return sum(range(10**11))  # holds the interpreter's lock"
    )
    worker = start_worker(write_study(tmp_path, spec(), **simulator), "--url", client.url)
    pids = read_pids(tmp_path / "pids", 1)
    worker.kill()
    wait_until_ended(pids)


def test_finishing_the_study_cancels_its_simulations(
    client: Client, tmp_path: Path, start_worker: Callable[..., Any]
) -> None:
    study = client.create_study(
        path := write_study(tmp_path, spec(jobs={"lease_seconds": 1}), command=HANGING_COMMAND)
    )
    worker = start_worker(path, "--url", client.url)
    pids = read_pids(tmp_path / "pids", 1)
    study.finish()
    assert worker.wait(60) == 0
    wait_until_ended(pids)


def test_results_outlive_an_outage_and_a_killed_worker(
    tmp_path: Path, start_server: Callable[..., Any], start_worker: Callable[..., Any]
) -> None:
    server = start_server()
    write_script(
        tmp_path / "sim", 'echo $$ >> "$1/pids"; until [ -e "$1/go" ]; do sleep 0.02; done; echo "$2"'
    )
    path = write_study(tmp_path, spec(12), command=["./sim", "{study_dir}", "{a}"])
    with Client(server.url) as client:
        study = client.create_study(path)
        doomed = start_worker(path, "--url", server.url, "--spool", tmp_path / "doomed")
        survivor = start_worker(path, "--url", server.url, "--spool", tmp_path / "survivor")
        read_pids(tmp_path / "pids", 2)
        server.kill()
        (tmp_path / "go").touch()
        wait_until(lambda: all(spooled(tmp_path / name, study) for name in ("doomed", "survivor")), "results")
        doomed.kill()
        server.start()
        assert main([str(path), "--url", server.url, "--spool", str(tmp_path / "doomed")]) == 0
        assert survivor.wait(60) == 0
        assert counts(study)["completed"] == len(read_pids(tmp_path / "pids", 12)) == 12


def test_a_stored_result_of_format_1_is_sent_even_to_a_finished_study(client: Client, tmp_path: Path) -> None:
    study = client.create_study(spec())
    [job] = study.ask(wait=20)["jobs"]
    study.finish()
    (tmp_path / study.name).mkdir()
    (tmp_path / study.name / "old.json").write_text(STORED_RESULT.read_text().replace("LEASE", job["lease"]))
    (tmp_path / study.name / "stranger.json").write_text(STORED_RESULT.read_text())
    (tmp_path / study.name / "future.json").write_text('{"format": 99}')
    study.optimize(sphere, spool=tmp_path)
    assert [row["outputs"] for row in study.results()] == [{"value": 1.5, "stress": 180}]
    assert [path.name for path in spooled(tmp_path, study)] == ["future.json"]
    assert [path.name for path in spooled(tmp_path, study, "unknown")] == ["stranger.json"]


def test_an_invalid_result_is_kept_and_fails_its_job(client: Client, tmp_path: Path) -> None:
    study = client.create_study(spec(jobs={"retry_failures": False}))
    Worker(study, FunctionSimulator(lambda job: {"valeu": 3.25}), spool=tmp_path, max_jobs=1).run()
    assert "3.25" in spooled(tmp_path, study, "rejected")[0].read_text()
    assert "valeu" in next(study.results())["error"]


def test_a_result_for_a_deleted_study_is_kept(client: Client, tmp_path: Path) -> None:
    study = client.create_study(spec())
    with pytest.raises(NotFoundError):
        study.optimize(lambda job: study.delete() or 3.25, spool=tmp_path)
    assert "3.25" in spooled(tmp_path, study, "unknown")[0].read_text()


def test_a_refused_token_stops_the_worker_and_keeps_the_result(
    client: Client, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    def refuse(*arguments: object) -> None:
        raise RefusedError(401, "the token was revoked", {})

    study = client.create_study(spec())
    monkeypatch.setattr(StudyRoutes, "tell", refuse)
    with pytest.raises(RefusedError, match="revoked"):
        study.optimize(sphere, spool=tmp_path)
    assert spooled(tmp_path, study)


@pytest.mark.parametrize("route", ["ask", "tell"])
def test_a_lost_reply_loses_and_repeats_nothing(
    client: Client, monkeypatch: pytest.MonkeyPatch, route: str
) -> None:
    study = client.create_study(spec(6, jobs={"lease_seconds": 3600}))  # so no expiry can cover for a loss
    send = getattr(StudyRoutes, route)
    losses = iter([True, False, True])
    simulated: list[int] = []

    def lose_replies(*arguments: Any, **options: Any) -> Any:
        reply = send(*arguments, **options)
        if next(losses, False):
            raise ServerUnavailableError("the reply was lost")
        return reply

    monkeypatch.setattr(StudyRoutes, route, lose_replies)
    study.optimize(lambda job: simulated.append(job.id) or sphere(job), workers=2)
    assert len(simulated) == counts(study)["completed"] == 6


def test_stop_returns_although_a_function_hangs(client: Client) -> None:
    study = client.create_study(spec())
    started, never = threading.Event(), threading.Event()

    def hang(job: Job) -> None:
        started.set()
        never.wait()

    worker = Worker(study, FunctionSimulator(hang))
    with ThreadPoolExecutor() as pool:
        run = pool.submit(worker.run)
        started.wait()
        worker.stop()
        run.result()
    assert counts(study)["running"] == 0
