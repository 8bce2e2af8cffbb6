"""Servers to measure, and a worker that takes next to no time of its own."""

import json
import os
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import psutil

from benchmarks.harness import box
from tests.support.postgres import Postgres

NewDatabase = Callable[[], str]


class Served(NamedTuple):
    url: str
    pid: int


@contextmanager
def databases(kind: str) -> Iterator[NewDatabase]:
    """Both commit durably, to the disk of the temporary folder."""
    if kind == "postgres":
        with closing(Postgres()) as postgres:
            yield postgres.new_database
    else:
        with TemporaryDirectory() as folder:
            yield lambda: f"sqlite:///{Path(folder, uuid.uuid4().hex)}.db"


@contextmanager
def served(database: str, *options: str) -> Iterator[Served]:
    """`BENCHMARK_PYTHON` may name the interpreter of another installation, to measure that one's server."""
    python = os.environ.get("BENCHMARK_PYTHON", sys.executable)
    command = [python, "-m", "stormproof", "serve", "--port", "0", "--log-level", "warning", *options]
    with subprocess.Popen([*command, "--database", database], stdout=subprocess.PIPE, text=True) as server:
        try:
            yield Served(next(server.stdout or iter([""])).split()[-1], server.pid)
        finally:
            server.terminate()


def study(parameters: int = 10, **changes: Any) -> dict[str, Any]:
    return {
        "name": uuid.uuid4().hex,
        "parameters": box(np.full(parameters, 3.0), -5, 5),
        "scenarios": 100,
        "budget": {"simulations": 10**7},
        "algorithm": "cma",
        "seed": 1,
    } | changes


def value_of(x: dict[str, float], scenario: int) -> float:
    return sum((value - scenario / 100) ** 2 for value in x.values())


def result_of(job: dict[str, Any]) -> dict[str, Any]:
    return {"lease": job["lease"], "value": value_of(job["x"], job["scenario"]["index"])}


def memory_of(pid: int) -> tuple[int, int]:
    """A server's resident bytes, and the proportional set size of it and its planners' processes."""
    server, sizes = psutil.Process(pid), []
    for process in [server, *server.children()]:
        with suppress(psutil.NoSuchProcess):
            sizes.append(process.memory_full_info())
    return sizes[0].rss, sum(size.pss for size in sizes)


def milliseconds(seconds: list[float]) -> list[str]:
    """The median and the 99th percentile."""
    return [f"{value * 1e3:.1f}" for value in np.percentile(seconds, [50, 99])]


class BareWorker:
    """One connection of the standard library, and one request at a time."""

    def __init__(self, url: str, name: str | None = None) -> None:
        """Without a `name`, it works on a new study."""
        self._connection = HTTPConnection(url.removeprefix("http://"))
        self._route = f"/v1/studies/{name or self._post('/v1/studies', study())['name']}"
        self.asks: list[float] = []
        self.tells: list[float] = []

    def work(self, count: int) -> int:
        ask = {"count": count, "wait": 60, "worker": "benchmark", "request_id": uuid.uuid4().hex}
        jobs = self._timed("/ask", ask, self.asks)["jobs"]
        receipts = self._timed("/tell", {"results": list(map(result_of, jobs))}, self.tells)["results"]
        return sum(receipt["status"] == "accepted" for receipt in receipts)

    def close(self) -> None:
        self._connection.close()

    def _timed(self, route: str, body: object, times: list[float]) -> Any:
        started = time.perf_counter()
        reply = self._post(self._route + route, body)
        times.append(time.perf_counter() - started)
        return reply

    def _post(self, path: str, body: object) -> Any:
        self._connection.request("POST", path, json.dumps(body).encode())
        return json.loads(self._connection.getresponse().read())
