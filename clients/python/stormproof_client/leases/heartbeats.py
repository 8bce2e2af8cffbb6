"""Keeps leases alive from a thread of its own, and passes on the server's cancellations."""

from __future__ import annotations

import logging
import math
import random
import threading
import time

from stormproof_client.errors import ServerUnavailableError
from stormproof_client.leases.backoff import JITTER
from stormproof_client.leases.lease import Lease
from stormproof_client.routes import MAX_BATCH, StudyRoutes

log = logging.getLogger(__name__)

_BEATS_PER_LEASE = 3
_SHORTEST_TIMEOUT_SECONDS = 2.0
_LONGEST_RETRY_SECONDS = 5.0


def first_beat_seconds(lease_seconds: float, rng: random.Random = JITTER) -> float:
    """With jitter, or the thousands who get the jobs of one generation would all beat at the same moment."""
    return rng.uniform(0.5, 1) * lease_seconds / _BEATS_PER_LEASE


class Heartbeats:
    def __init__(self, study: StudyRoutes) -> None:
        self._study = study
        self._leases: dict[str, Lease] = {}
        self._changed = threading.Condition()
        self._due = math.inf
        self._closed = False

    def hold(self, lease: Lease) -> None:
        with self._changed:
            self._leases[lease.token] = lease
            self._beat_within(first_beat_seconds(lease.seconds))

    def drop(self, token: str) -> None:
        with self._changed:
            self._leases.pop(token, None)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def run(self) -> None:
        """Renew until closed. A refusal that will not pass, such as a revoked token, is raised."""
        while (leases := self._wait_until_due()) is not None:
            for start in range(0, len(leases), MAX_BATCH):
                self._renew({lease.token: lease for lease in leases[start : start + MAX_BATCH]})

    def _wait_until_due(self) -> list[Lease] | None:
        with self._changed:
            while not self._closed and (remaining := self._due - time.monotonic()) > 0:
                self._changed.wait(min(remaining, threading.TIMEOUT_MAX))
            self._due = math.inf
            return None if self._closed else list(self._leases.values())

    def _renew(self, leases: dict[str, Lease]) -> None:
        period = min(lease.seconds for lease in leases.values()) / _BEATS_PER_LEASE
        self._beat_within(period)
        try:
            cancelled = self._study.heartbeat(leases, timeout=max(period, _SHORTEST_TIMEOUT_SECONDS))
        except ServerUnavailableError as error:
            log.debug("heartbeat failed: %s", error)
            self._beat_within(min(period / 2, _LONGEST_RETRY_SECONDS))
            return
        for token in leases.keys() & cancelled:
            leases[token].cancellation.request()

    def _beat_within(self, seconds: float) -> None:
        with self._changed:
            due = time.monotonic() + seconds
            if due < self._due:
                self._due = due
                self._changed.notify()
