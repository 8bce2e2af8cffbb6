"""Delivers results: spooled first, sent in batches, and sent again until the server has answered."""

from __future__ import annotations

import json
import logging
import threading
from collections import deque
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import Any

from stormproof_client.errors import InvalidResultError, NotFoundError, RefusedError
from stormproof_client.leases.backoff import Backoff
from stormproof_client.leases.heartbeats import Heartbeats
from stormproof_client.leases.lease import Lease
from stormproof_client.leases.spool import REJECTED, UNKNOWN, Spool
from stormproof_client.results import Result, failure
from stormproof_client.routes import MAX_BATCH, StudyRoutes

log = logging.getLogger(__name__)

_MAX_BATCH_BYTES = 8_000_000
_ACKNOWLEDGED = ("accepted", "duplicate", "conflict")
_BAD_BODY = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY)


@dataclass
class _Parcel:
    result: Result  # with its lease
    path: Path | None

    def __post_init__(self) -> None:
        self.size = len(json.dumps(self.result))


class Outbox:
    def __init__(self, study: StudyRoutes, spool: Spool, heartbeats: Heartbeats) -> None:
        self._study = study
        self._spool = spool
        self._heartbeats = heartbeats
        self._lease_seconds = float("inf")
        self._waiting = deque(_Parcel(result, path) for path, result in spool.leftovers())
        self._changed = threading.Condition()
        self._closing = False
        self._abandoned = threading.Event()

    def post(self, lease: Lease, result: Result) -> None:
        """Spool a result and leave it for the sending thread."""
        self._enqueue(self._pack(lease, result))

    def send_now(self, lease: Lease, result: Result) -> None:
        """Spool a result and deliver it from this thread. An invalid one is raised, and its lease kept."""
        parcel = self._pack(lease, result)
        try:
            [answer] = self._send([parcel], Backoff(lease.seconds))
        except KeyboardInterrupt:
            self._enqueue(parcel)  # so that it goes ahead of the release that follows
            raise
        if answer["status"] == "invalid":
            self._spool.set_aside(parcel.path, REJECTED)
            raise InvalidResultError(answer.get("detail"))
        self._settle(parcel, answer)

    def run(self) -> None:
        """Send until closed and empty. A refusal that will not pass, such as a revoked token, is raised."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closing)
                if not self._waiting:
                    return
            self._deliver_batch()

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()

    def abandon(self) -> None:
        """Stop trying. What is undelivered stays in the spool."""
        self._abandoned.set()
        if unsent := sum(parcel.path is not None for parcel in list(self._waiting)):
            log.warning("%d unsent results wait in %s for the next worker", unsent, self._spool.folder)

    def _pack(self, lease: Lease, result: Result) -> _Parcel:
        self._lease_seconds = lease.seconds
        result = {"lease": lease.token, **result}
        # A release that gets lost does no harm: the lease expires.
        return _Parcel(result, None if "released" in result else self._spool.save(lease.job, result))

    def _enqueue(self, parcel: _Parcel) -> None:
        with self._changed:
            self._waiting.append(parcel)
            self._changed.notify()

    def _deliver_batch(self) -> None:
        batch: list[_Parcel] = []
        size = 0
        with self._changed:
            for parcel in self._waiting:
                size += parcel.size
                if batch and (size > _MAX_BATCH_BYTES or len(batch) == MAX_BATCH):
                    break
                batch.append(parcel)
        for parcel, answer in zip(batch, self._send(batch, Backoff(self._lease_seconds, self._abandoned))):
            self._settle(parcel, answer)
            with self._changed:
                self._waiting.popleft()

    def _send(self, batch: list[_Parcel], backoff: Backoff) -> list[dict[str, Any]]:
        if batch[0].size > _MAX_BATCH_BYTES:
            return [{"status": "invalid", "detail": f"the result is too large: {batch[0].size:,} bytes"}]
        try:
            return backoff.retry(lambda: self._study.tell(parcel.result for parcel in batch))
        except NotFoundError:
            return [{"status": "unknown"} for _ in batch]
        except RefusedError as error:
            if error.status not in _BAD_BODY:
                raise
            if len(batch) == 1:
                return [{"status": "invalid", "detail": error.detail}]
            return [answer for parcel in batch for answer in self._send([parcel], backoff)]

    def _settle(self, parcel: _Parcel, answer: dict[str, Any]) -> None:
        token = parcel.result["lease"]
        if answer["status"] in _ACKNOWLEDGED:
            self._spool.remove(parcel.path)
        elif answer["status"] == "invalid":
            detail = str(answer.get("detail"))
            folder = self._spool.set_aside(parcel.path, REJECTED)
            log.warning("the server rejected a result, which is kept in %s: %s", folder, detail)
            if "error" not in parcel.result and "released" not in parcel.result:
                self._enqueue(_Parcel({"lease": token, **failure(detail)}, None))
                return
        elif parcel.path is not None and parcel.path.parent == self._spool.folder:
            folder = self._spool.set_aside(parcel.path, UNKNOWN)
            log.warning("the server does not know the job of a result, which is kept in %s", folder)
        self._heartbeats.drop(token)
