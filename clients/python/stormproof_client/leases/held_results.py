"""Holds each result back for a moment, in case a signal to the whole job is what ended its simulation.

A scheduler signals a job's processes one after another. A solver that gets the signal first may write its
unconverged state and exit with 0, and only the worker's own signal, a moment later, shows that. The rule for
the length of the hold is our own. Its constants are guesses.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

from stormproof_client.leases.lease import Lease
from stormproof_client.results import Result

LONGEST_HOLD_SECONDS = 1.0
_SHARE_OF_RUN_TIME = 0.05
_REMEMBERED_RUN_TIMES = 100
_UNUSUAL_RATIO = 1.25


def hold_seconds(seconds: float, earlier: Collection[float]) -> float:
    """The hold after a simulation that ran for `seconds`, given the run times of earlier ones.

    It is a small share of the run time, so that short jobs stay quick. A signal comes at any moment, so an
    interrupted simulation tends to have a run time outside the usual range. That gets a whole run time.
    """
    scale = max(seconds, sum(earlier) / len(earlier)) if earlier else seconds
    is_usual = bool(earlier) and min(earlier) / _UNUSUAL_RATIO <= seconds <= max(earlier) * _UNUSUAL_RATIO
    return min(LONGEST_HOLD_SECONDS, scale * (_SHARE_OF_RUN_TIME if is_usual else 1))


class _Held(NamedTuple):
    until: float
    lease: Lease
    result: Result


class HeldResults:
    """Until a run time is known, a result is held for at least `first_hold` seconds. For one thread."""

    def __init__(self, first_hold: float) -> None:
        self._first_hold = first_hold
        self._run_times: deque[float] = deque(maxlen=_REMEMBERED_RUN_TIMES)
        self._held: list[_Held] = []

    def __len__(self) -> int:
        return len(self._held)

    def add(self, lease: Lease, result: Result) -> None:
        hold = 0.0
        if "seconds" in result:  # a release has none, and needs no hold
            hold = max(hold_seconds(result["seconds"], self._run_times), self._first_hold)
            # The server gives up on a job soon after its time limit, and would never get the log.
            hold = min(hold, (lease.job.timeout_seconds or math.inf) - result["seconds"])
        self._held.append(_Held(time.monotonic() + hold, lease, result))

    @property
    def next_due(self) -> float:
        """By `time.monotonic`."""
        return min((held.until for held in self._held), default=math.inf)

    def take_due(self, now: float) -> list[tuple[Lease, Result]]:
        due = [(held.lease, held.result) for held in self._held if held.until <= now]
        self._held = [held for held in self._held if held.until > now]
        # Only now, or the first of several interrupted simulations would make the others look usual.
        self._run_times.extend(result["seconds"] for _, result in due if "seconds" in result)
        if self._run_times:
            self._first_hold = 0.0
        return due
