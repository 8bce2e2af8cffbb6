"""A study under 32 workers, and what must be true of it afterwards, whatever happened meanwhile."""

import errno
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing, contextmanager, suppress
from types import SimpleNamespace

import httpx
import pytest

from tests.support.postgres import Postgres
from tests.support.processes import ServerProcess, wait_until
from tests.support.redis import Redis
from tests.support.studies import HttpStudy, bowl, spec

BUDGET, PROCESSES, SLOTS = 600, 4, 8

WORKER = """
import os, sys, time
from stormproof_client import Client
from stormproof_client.leases.backoff import Backoff

source, url, name, spool, slots = sys.argv[1:]
exec(source)
Backoff().retry(lambda: Client(url).study(name)).optimize(simulate, int(slots), spool=spool)
"""
SIMULATE = """
def simulate(job):
    time.sleep(0.1)
    os.write(1, b"%d " % job.id)
    return sum((value - 1 - job.scenario.index / 10) ** 2 for value in job.x.values())
"""


@contextmanager
def running_cluster(folder, disk=None):
    """Two replicas on Postgres and Redis."""
    with closing(Postgres(disk)) as postgres:
        redis, database = Redis(folder), postgres.new_database()
        options = "--redis", redis.url
        # Together, so both find the database empty.
        replicas = [
            ServerProcess(database, folder / f"{name}.log", options=options).launch() for name in "ab"
        ]
        try:
            urls = [replica.wait(600).url for replica in replicas]
            yield SimpleNamespace(
                postgres=postgres, redis=redis, database=database, replicas=replicas, urls=urls
            )
        finally:
            for process in *replicas, redis:
                process.kill()


def start_worker(source, study, folder, slots, urls, number, **options):
    """`source` defines `simulate`. Workers with odd numbers prefer the last of the URLs."""
    preferred = ",".join(urls[:: -1 if number % 2 else 1])
    arguments = [source, preferred, study, folder / f"spool{number}", str(slots)]
    return subprocess.Popen([sys.executable, "-c", WORKER, *arguments], **options)


def history(study):
    return {row["job"]: (row["x"], row["scenario"], row["seed"], row["outputs"]) for row in study.results()}


def calm_history(server):
    study = HttpStudy(server, spec(BUDGET, scenarios=10))
    study.work()
    return history(study)


@contextmanager
def filled(disk):
    if disk is None:
        pytest.skip("filling a disk needs the right to mount one")
    with (disk / "ballast").open("wb", buffering=0) as ballast:
        with pytest.raises(OSError, match=f"Errno {errno.ENOSPC}"):  # noqa: PT012
            while True:
                ballast.write(bytes(2**20))
        try:
            yield
        finally:
            ballast.truncate(0)


class Storm:
    def __init__(self, servers, folder):
        self._servers, self.folder = servers, folder
        algorithm = {"name": "trial", "orders": str(folder)}
        document = spec(BUDGET, scenarios=10, algorithm=algorithm, jobs={"lease_seconds": 3})
        self.views = [HttpStudy(server, document, expect=(200, 201)) for server in servers]
        self.acknowledged, self.statuses = {}, Counter()
        self._workers, self._over = [], threading.Event()

    @contextmanager
    def raging(self, urls):
        """Enters once the study is well under way, and leaves once every worker has seen it end."""
        with ExitStack() as cleanup:
            for number in range(PROCESSES):
                job = SIMULATE, self.views[0].name, self.folder, SLOTS
                worker = start_worker(*job, urls, number, stdout=subprocess.PIPE)
                self._workers.append(cleanup.enter_context(worker))
                cleanup.callback(worker.kill)
            for view in self.views:
                teller = threading.Thread(target=self._tell_by_hand, args=[view])
                teller.start()
                cleanup.callback(teller.join)
            cleanup.callback(self._over.set)
            self.advance(self.views[0], 100)
            yield self
            self.simulated = {int(job) for worker in self._workers for job in worker.stdout.read().split()}
            assert [worker.wait() for worker in self._workers] == [0] * PROCESSES

    def advance(self, view, results=70):
        """Waits for more than a generation's results, so planning works, and checks that more are to come."""
        mark = view.counts["completed"] + results
        assert mark < BUDGET

        def arrived():
            time.sleep(0.1)
            status = view.get()
            assert status["state"] != "failed", status["reason"]
            return status["counts"]["completed"] >= mark

        wait_until(arrived, f"{mark} results")

    def check(self, calm):
        study = self.views[0]
        status, rows = study.get(), study.results()
        assert (status["state"], status["used"]["simulations"]) == ("finished", BUDGET), status["reason"]
        assert status["counts"] == {"completed": BUDGET, "failed": 0, "running": 0, "queued": 0}
        assert sorted(row["job"] for row in rows) == list(range(1, BUDGET + 1))
        assert history(study) == calm
        assert self.acknowledged
        assert self.acknowledged.items() <= {row["job"]: row["seconds"] for row in rows}.items()
        assert len(self.simulated) > BUDGET / 3
        assert not list(self.folder.glob("spool*/**/*.json"))
        assert study.get("/recommendation")["verified"]
        assert set(self.statuses) <= {200, 503}
        assert not any("Traceback" in server.log.read_text() for server in self._servers)

    def _tell_by_hand(self, view):
        """Never sends a result again, so one that was acknowledged and then lost would stay lost."""
        with httpx.Client(base_url=view.url, trust_env=False, verify=False, timeout=3) as http:

            def post(route, body):
                reply = http.post(route, json=body)
                self.statuses[reply.status_code] += 1
                return reply.raise_for_status().json()

            while not self._over.wait(0.05):
                with suppress(httpx.HTTPError):
                    for job in post("/ask", {"wait": 0.3})["jobs"]:
                        stamp = time.time()
                        told = {"lease": job["lease"], "value": bowl(job), "seconds": stamp}
                        if post("/tell", {"results": [told]})["results"][0]["status"] == "accepted":
                            self.acknowledged[job["id"]] = stamp
