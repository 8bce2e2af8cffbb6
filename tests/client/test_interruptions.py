"""A simulation that a signal cut short is never a result, whichever process got the signal first."""

from __future__ import annotations

import os
import signal
import socket
import time
from contextlib import closing, suppress

import pytest

from stormproof_client import Job
from stormproof_client.cli import main
from stormproof_client.leases.held_results import HeldResults, hold_seconds
from stormproof_client.leases.lease import Lease
from stormproof_client.simulators import FunctionSimulator
from stormproof_client.worker import Worker
from tests.client.helpers import counts, read_pids, spec, wait_until_ended, write_script, write_study

SLOTS = 4
# Until `go` exists, they run for ever, and answer SIGTERM with an unconverged 99.
SOLVER = """
trap 'echo 99; exit $2' TERM
echo $$ >> "$1/pids"
[ -e "$1/go" ] || { sleep 100 & wait; }
echo 1
"""
MODEL = """
import os, signal, time

def solve(job):
    if os.path.exists("go"):
        return 1
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with open("pids", "a") as file:
            print(os.getpid(), file=file)
        time.sleep(100)
    except KeyboardInterrupt:
        return 99
"""
SIMULATORS = {
    "exit 0": {"command": ["./solver", "{study_dir}", "0"]},
    "exit 1": {"command": ["./solver", "{study_dir}", "1"]},
    "python": {"python": "model:solve"},
}


@pytest.mark.parametrize(
    ("kind", "first"),
    [
        ("exit 0", "solvers"),
        ("exit 0", "worker"),
        ("exit 1", "solvers"),
        pytest.param("python", "solvers", marks=pytest.mark.slow),
    ],
)
def test_an_interrupted_simulation_is_released_and_run_again(client, tmp_path, start_worker, kind, first):
    write_script(tmp_path / "solver", SOLVER)
    (tmp_path / "model.py").write_text(MODEL)
    path = write_study(tmp_path, spec(jobs={"lease_seconds": 3600}), **SIMULATORS[kind])
    study = client.create_study(path)
    worker = start_worker(path, "--url", client.url, "--workers", SLOTS, "--unfinished-code", 75)
    solvers = read_pids(tmp_path / "pids", SLOTS)
    if first == "worker":
        worker.terminate()
    for pid in solvers:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGTERM)
    if first == "solvers":
        time.sleep(0.05)
        worker.terminate()
    assert worker.wait() == 75
    wait_until_ended(solvers)
    assert [counts(study)[state] for state in ("completed", "failed", "running")] == [0, 0, 0]
    assert not list(tmp_path.glob(".stormproof/spool/**/*.json"))

    (tmp_path / "go").touch()
    assert main([str(path), "--url", client.url, "--workers", str(SLOTS), "--max-jobs", str(SLOTS)]) == 0
    assert sorted((row["job"], row["outputs"]["value"]) for row in study.results()) == [
        (job + 1, 1) for job in range(SLOTS)
    ]


def test_a_function_that_returns_after_the_stop_is_released(client):
    study = client.create_study(spec())
    worker = Worker(study, FunctionSimulator(lambda job: worker.stop() or 99))
    worker.run()
    assert (counts(study)["completed"], counts(study)["running"]) == (0, 0)


@pytest.mark.parametrize(
    ("seconds", "earlier", "hold"),
    [
        (0.01, [0.009, 0.011], 0.0005),  # short jobs lose a twentieth
        (3600, [3000, 4000], 1),
        (0.01, [600, 700], 1),  # cut short just after its start
        (0.2, [0.5, 0.5], 0.5),
        (0.01, [0.01, 600], 1),  # where some jobs are long, a short one may be a long one cut short
    ],
)
def test_the_hold_is_short_only_for_a_job_that_is_short_as_usual(seconds, earlier, hold):
    assert hold_seconds(seconds, earlier) == pytest.approx(hold)


def test_only_the_first_results_get_the_first_hold_and_none_passes_its_time_limit():
    def add(**limit):
        held.add(Lease("token", 60, Job(1, {}, **limit)), {"value": 1, "seconds": 0.0})

    held = HeldResults(first_hold=3600)
    add()
    add(timeout_seconds=600)
    assert held.take_due(time.monotonic() + 1) == []
    assert len(held.take_due(time.monotonic() + 600)) == 1
    add()
    assert (len(held.take_due(time.monotonic())), len(held)) == (1, 1)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT], ids=lambda n: n.name)
def test_a_signal_before_the_first_connection_gives_the_usual_exit_code(start_worker, number):
    with closing(socket.create_server(("127.0.0.1", 0))) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        worker = start_worker("any", "--url", url, "--unfinished-code", 75, "--", "true")
        with closing(silent.accept()[0]):
            worker.send_signal(number)
            assert worker.wait() == 75
