"""Thousands of workers on one server with tokens, while another study fits its models without pause."""

import asyncio
import gc
import json
import random
import resource
import secrets
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import psutil
import uvloop
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.service.rig import NewDatabase, Served, memory_of, milliseconds, result_of, served, study
from stormproof_client import Client
from stormproof_client.leases.heartbeats import first_beat_seconds
from stormproof_client.leases.shift import LONG_POLL_SECONDS

HEADINGS = (
    *("Database", "Workers", "Requests", "Errors", "Expired", "Most waiting", "Most running", "Fitting"),
    *("Heartbeat p50", "p99", "Tell p50", "p99", "Server CPU", "Server", "With planners"),
)
SECONDS, ARRIVAL_SECONDS = 80, 10
LEASE_SECONDS, SIMULATION_SECONDS = 20, (20, 45)
FITTING_WORKERS = 16


class _Connection:
    """The least of HTTP/1.1 that the server's replies need.

    One process plays every worker, and with an HTTP library its own delays would be most of what it measures.
    """

    def __init__(self, url: str, token: str) -> None:
        self._host, _, self._port = url.removeprefix("http://").partition(":")
        self._headers = f"Host: {self._host}\r\nAuthorization: Bearer {token}\r\n"
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def request(self, line: str, body: str = "") -> bytes:
        reader, writer = self._streams or await asyncio.open_connection(self._host, int(self._port))
        self._streams = None  # unless it ends well
        writer.write(f"{line} HTTP/1.1\r\n{self._headers}Content-Length: {len(body)}\r\n\r\n{body}".encode())
        head = await reader.readuntil(b"\r\n\r\n")
        content = await reader.readexactly(int(head.partition(b"content-length:")[2].partition(b"\r")[0]))
        self._streams = reader, writer
        if not head.startswith(b"HTTP/1.1 200"):
            raise ConnectionError(head)
        return content


class _Crowd:
    def __init__(self, server: Served, token: str) -> None:
        self._server, self._token, self._rng = server, token, random.Random(1)
        self.times: defaultdict[str, list[float]] = defaultdict(list)
        self.errors = 0
        self.gauges: Counter[str] = Counter()

    async def run(self, workers: int) -> None:
        work = [self._work("crowd", worker, SIMULATION_SECONDS) for worker in range(workers)]
        work += [self._work("fitting", worker, (0.1, 0.3)) for worker in range(FITTING_WORKERS)]
        tasks = list(map(asyncio.create_task, work))
        await self._watch()
        for task in tasks:
            if not task.cancel():
                task.result()  # a worker never ends, except by a fault

    async def _work(self, name: str, worker: int, durations: tuple[float, float]) -> None:
        http = _Connection(self._server.url, self._token)
        await asyncio.sleep(self._rng.uniform(0, ARRIVAL_SECONDS))
        while True:
            ask = {"worker": f"node{worker}", "wait": LONG_POLL_SECONDS, "request_id": secrets.token_hex(8)}
            for job in (await self._post(http, name, "ask", ask)).get("jobs", []):
                ends = time.monotonic() + self._rng.uniform(*durations)
                pause = first_beat_seconds(LEASE_SECONDS, self._rng)
                while (left := ends - time.monotonic()) > pause:
                    await asyncio.sleep(pause)
                    pause = LEASE_SECONDS / 3
                    cancelled = await self._post(http, name, "heartbeat", {"leases": [job["lease"]]})
                    self.errors += len(cancelled.get("cancel", []))
                await asyncio.sleep(left)
                told = await self._post(http, name, "tell", {"results": [result_of(job)]})
                self.errors += sum(receipt["status"] != "accepted" for receipt in told.get("results", []))

    async def _watch(self) -> None:
        """Keeps the highest value of each figure."""
        http, ends = _Connection(self._server.url, self._token), time.monotonic() + SECONDS
        while time.monotonic() < ends:
            await asyncio.sleep(1)
            own, total = await asyncio.to_thread(memory_of, self._server.pid)
            self.gauges |= Counter(server=own, memory=total)
            families = text_string_to_metric_families((await http.request("GET /metrics")).decode())
            samples = (sample for family in families for sample in family.samples)
            self.gauges |= Counter({" ".join([s.name, *s.labels.values()]): s.value for s in samples})

    async def _post(self, http: _Connection, name: str, route: str, body: object) -> Any:
        started = time.perf_counter()
        try:
            content = await http.request(f"POST /v1/studies/{name}/{route}", json.dumps(body))
        except (OSError, EOFError):
            self.errors += 1
            return {}
        self.times[f"{name} {route}"].append(time.perf_counter() - started)
        return json.loads(content)


def measure(kind: str, new_database: NewDatabase, workers: int = 2_000) -> Iterator[list[object]]:
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 2 * workers), most_files))
    admin = secrets.token_hex(16)
    with served(new_database(), "--token", admin) as server, Client(server.url, admin) as client:
        algorithm = {"name": "cma", "population": workers * 3 // 400}  # jobs for 3 workers in 4
        client.create_study(study(name="crowd", algorithm=algorithm, jobs={"lease_seconds": LEASE_SECONDS}))
        client.create_study(study(30, name="fitting", algorithm="models"))
        crowd, process = _Crowd(server, client.create_token("worker")["token"]), psutil.Process(server.pid)
        idle_cpu = sum(process.cpu_times()[:2])
        gc.disable()  # a collection here would pass for the server's latency
        uvloop.run(crowd.run(workers))
        gc.enable()
        cpu = sum(process.cpu_times()[:2]) - idle_cpu
    gauges = crowd.gauges
    yield [
        kind,
        f"{workers:,}",
        f"{sum(map(len, crowd.times.values())):,}",
        crowd.errors,
        int(gauges["stormproof_expired_leases_total lost"]),
        f"{gauges['stormproof_waiting_asks']:,.0f}",
        f"{gauges['stormproof_jobs running crowd']:,.0f}",
        f"{gauges['stormproof_planning_seconds_sum']:.0f} s",
        *milliseconds(crowd.times["crowd heartbeat"]),
        *milliseconds(crowd.times["crowd tell"]),
        f"{cpu:.0f} s",
        *(f"{gauges[key] / 1e6:.0f} MB" for key in ("server", "memory")),
    ]
