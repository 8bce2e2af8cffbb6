"""Waiting out a server that is down."""

from __future__ import annotations

import logging
import math
import random
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from stormproof_client.errors import ServerUnavailableError

log = logging.getLogger(__name__)

T = TypeVar("T")

_FIRST_SECONDS = 0.05
_LONGEST_SECONDS = 5.0
JITTER = random.SystemRandom()  # leaves the user's seeded generator alone, and differs between workers


class Backoff:
    """Pauses that double, with jitter so that a cluster of workers does not return all at once."""

    def __init__(self, lease_seconds: float = math.inf, give_up: threading.Event | None = None) -> None:
        # A restarted server waits one lease period for its workers, so try several times within it.
        self._longest = min(_LONGEST_SECONDS, lease_seconds / 4)
        self._give_up = give_up or threading.Event()
        self._seconds = 0.0

    def pause(self, error: ServerUnavailableError) -> None:
        if not self._seconds:
            log.warning("%s; trying again", error)
        self._seconds = min(self._longest, max(_FIRST_SECONDS, 2 * self._seconds))
        self._give_up.wait(self._seconds * JITTER.uniform(0.5, 1))

    def reset(self) -> None:
        if self._seconds:
            log.info("the server answers again")
        self._seconds = 0.0

    def retry(self, request: Callable[[], T], patience: float = math.inf) -> T:
        """Repeat a request until it is answered, `patience` seconds have passed, or we give up."""
        deadline = time.monotonic() + patience
        while True:
            try:
                reply = request()
            except ServerUnavailableError as error:
                if self._give_up.is_set() or time.monotonic() >= deadline:
                    raise
                self.pause(error)
            else:
                self.reset()
                return reply
