"""How long a study is held up when the replica that plans it, and that all its workers use, gets SIGSTOP."""

import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psycopg

from benchmarks.service.rig import NewDatabase, study
from stormproof_client import Client
from tests.cluster.storm import SIMULATE, start_worker
from tests.support.processes import ServerProcess, wait_until

HEADINGS = "The replica freezes", "Until a generation more is done"
WORKERS, SLOTS, GENERATION = 2, 8, 12  # with more slots than jobs, some always wait in a long poll
_IMPORTED_ROWS = 5_000


def _is_locked(database: Any) -> bool:
    try:
        database.execute("SELECT FROM studies FOR NO KEY UPDATE NOWAIT")
    except psycopg.errors.LockNotAvailable:
        return True
    return False


def _is_importing(database: Any) -> bool:
    old = "SELECT FROM pg_stat_activity WHERE backend_xid IS NOT NULL AND now() - xact_start > '0.15 s'"
    return database.execute(old).fetchone() is not None and _is_locked(database)


MOMENTS: dict[str, Callable[[Any], bool]] = {
    "between transactions": lambda database: not _is_locked(database),
    "with the study's lock": _is_locked,
    "with that lock, in an import": _is_importing,
}


def _held_up(url: str, moment: Callable[[Any], bool], folder: Path) -> float:
    with ExitStack() as cleanup:
        pool = cleanup.enter_context(ThreadPoolExecutor())
        frozen, other = replicas = [ServerProcess(url, folder / name).launch() for name in "ab"]
        for replica in replicas:
            cleanup.callback(replica.kill)
        first, second = (cleanup.enter_context(Client(replica.wait().url)) for replica in replicas)
        document = study(2, scenarios=2, algorithm={"name": "cma", "population": GENERATION // 2})
        planned, watched = first.create_study(document), second.create_study(document)
        for number in range(0, 2 * WORKERS, 2):
            job = SIMULATE, planned.name, folder, SLOTS, [frozen.url, other.url], number
            worker = cleanup.enter_context(start_worker(*job, stdout=subprocess.DEVNULL))
            cleanup.callback(worker.kill)

        def completed() -> int:
            time.sleep(0.1)
            return int(watched.status()["counts"]["completed"])

        def freezes() -> bool:
            frozen.process.send_signal(signal.SIGSTOP)
            time.sleep(0.02)  # for what it has sent to arrive
            if not (caught := moment(database)):
                frozen.process.send_signal(signal.SIGCONT)
            return caught

        database = cleanup.enter_context(psycopg.connect(url, autocommit=True))
        wait_until(lambda: completed() > 5 * GENERATION, "the study to get going")
        if moment is _is_importing:
            rows = [
                {"x": {"x0": n / 1e4, "x1": 0}, "scenario": 0, "value": 99} for n in range(_IMPORTED_ROWS)
            ]
            pool.submit(planned.send_results, rows, 1)
        wait_until(freezes, "the moment")
        started, mark = time.monotonic(), completed() + GENERATION
        wait_until(lambda: completed() > mark, "the study to go on", 700)
        return time.monotonic() - started


def measure(kind: str, new_database: NewDatabase) -> Iterator[list[object]]:
    for label, moment in MOMENTS.items() if kind == "postgres" else ():
        with TemporaryDirectory() as folder:
            yield [label, f"{_held_up(new_database(), moment, Path(folder)):.1f} s"]
