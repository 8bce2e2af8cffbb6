"""One worker's time on a study: it claims leases, and keeps heartbeats and deliveries going meanwhile."""

from __future__ import annotations

import math
import os
import socket
import threading
import time
import uuid
from concurrent.futures import wait
from pathlib import Path
from typing import Any

from stormproof_client.errors import ServerUnavailableError, StudyFailedError
from stormproof_client.job import Job
from stormproof_client.leases.backoff import Backoff
from stormproof_client.leases.heartbeats import Heartbeats
from stormproof_client.leases.lease import Lease
from stormproof_client.leases.outbox import Outbox
from stormproof_client.leases.spool import Spool, user_state_folder
from stormproof_client.routes import MAX_BATCH, StudyRoutes
from stormproof_client.threads import DaemonPool

LONG_POLL_SECONDS = 10.0  # with `PROMPT_SECONDS`, the longest that a frozen server keeps a worker waiting
_SHORTEST_IDLE_SECONDS = 0.05
_LAST_DELIVERY_SECONDS = 5.0


class Shift:
    def __init__(
        self,
        study: StudyRoutes,
        name: str | None,
        spool: str | os.PathLike[str] | None,
        default_spool: Path | None = None,
    ) -> None:
        self._name = name or f"{socket.gethostname()}-{os.getpid()}"
        self._heartbeats = Heartbeats(study)
        root = Path(
            spool or os.environ.get("STORMPROOF_SPOOL") or default_spool or user_state_folder() / "spool"
        )
        self.outbox = Outbox(study, Spool(root, study.name), self._heartbeats)
        self._asks = StudyRoutes(study.connection.another(), study.name)
        self._hung_up = threading.Event()
        self._backoff = Backoff(give_up=self._hung_up)
        self._request_id = uuid.uuid4().hex
        self._last_reply: dict[str, Any] = {}
        self.spec: dict[str, Any] = {}
        self._threads = DaemonPool()
        self.renewing = self._threads.submit(self._heartbeats.run)
        self.delivering = self._threads.submit(self.outbox.run)

    @property
    def study_is_over(self) -> bool:
        return self._last_reply.get("idle") == "finished"

    def claim(self, count: int, seconds: float = LONG_POLL_SECONDS) -> list[Lease]:
        """Ask once, waiting up to `seconds`. With no job or no server it pauses and returns nothing."""
        deadline = time.monotonic() + seconds
        try:
            self.spec = self.spec or self._read_spec()
            reply = self._asks.ask(
                min(count, MAX_BATCH), wait=seconds, worker=self._name, request_id=self._request_id
            )
        except ServerUnavailableError as error:
            # The request id stays, so the next ask gets any leases whose reply was lost.
            if not self._hung_up.is_set():
                self._backoff.pause(error)
            return []
        self._backoff.reset()
        self._request_id = uuid.uuid4().hex
        self._last_reply = reply
        leases = [Lease(job["lease"], job["lease_seconds"], Job.from_json(job)) for job in reply["jobs"]]
        for lease in leases:
            self._heartbeats.hold(lease)
        if not leases and not self.study_is_over:
            idle_seconds = max(reply.get("retry_after") or 0, _SHORTEST_IDLE_SECONDS)
            self._hung_up.wait(min(idle_seconds, deadline - time.monotonic()))
        return leases

    def hang_up(self) -> None:
        """Break off a claim that another thread is waiting for."""
        self._hung_up.set()
        self._asks.connection.hang_up()

    def raise_fault(self) -> None:
        """Raise what ended the heartbeats or the deliveries, if anything did."""
        for task in (self.renewing, self.delivering):
            if task.done():
                task.result()

    def raise_if_study_failed(self) -> None:
        if self._last_reply.get("state") == "failed":
            raise StudyFailedError(self._asks.name, self._last_reply.get("reason") or "no reason was given")

    def _read_spec(self) -> dict[str, Any]:
        spec: dict[str, Any] = self._asks.status()["spec"]
        self._backoff = Backoff(spec.get("jobs", {}).get("lease_seconds", math.inf), self._hung_up)
        return spec

    def __enter__(self) -> Shift:
        return self

    def __exit__(self, *exception: object) -> None:
        self.outbox.close()
        try:
            wait([self.delivering], _LAST_DELIVERY_SECONDS)
        finally:
            self.outbox.abandon()
            self._heartbeats.close()
            self._threads.close()
            self._asks.connection.close()
