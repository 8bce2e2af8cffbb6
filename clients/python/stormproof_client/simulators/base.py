"""What a worker needs of a simulator."""

from __future__ import annotations

import math
import threading
import time
from abc import ABC, abstractmethod
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from stormproof_client.errors import RetryableError, SimulationError
from stormproof_client.job import Job
from stormproof_client.results import Result, failure, released
from stormproof_client.threads import Cancellation


class JobCancelledError(Exception):
    """The job's result is no longer wanted, or the worker is stopping."""


class Watch:
    """Watches over one simulation for its time-out and its cancellation."""

    def __init__(self, timeout_seconds: float | None, cancellation: Cancellation) -> None:
        self._timeout = timeout_seconds or math.inf
        self._cancellation = cancellation
        self._started = time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def wait(self, task: Future[Any], at_most: float = threading.TIMEOUT_MAX) -> bool:
        """Whether the task is done within `at_most` seconds. Raises if the simulation must end."""
        self._cancellation.wait_for(task, max(0, min(at_most, self._timeout - self.seconds)))
        if task.done():
            return True
        if self._cancellation.requested:
            raise JobCancelledError
        if self.seconds >= self._timeout:
            raise RetryableError(f"timed out after {self._timeout:g} s (jobs.timeout_seconds)")
        return False

    def finish(self, task: Future[Any]) -> None:
        """Wait until the task is done. Raises if the simulation must end before that."""
        while not self.wait(task):
            pass

    def linger(self, seconds: float) -> None:
        """Give a cancellation time to arrive, and raise if it does.

        A scheduler signals the worker and its simulations together. One that dies first has not failed.
        """
        self._cancellation.wait_for(Future(), seconds)
        if self._cancellation.requested:
            raise JobCancelledError


class Simulator(ABC):
    """Runs jobs, from any number of threads at a time."""

    spool: Path | None = None  # where its results are spooled by default
    starts_processes = True  # which a scheduler may signal before it signals the worker

    def simulate(self, job: Job, spec: dict[str, Any], cancellation: Cancellation | None = None) -> Result:
        """The result to tell, failures included. Raises only when this machine is at fault."""
        cancellation = cancellation or Cancellation()
        watch = Watch(job.timeout_seconds, cancellation)
        try:
            result = self._run(job, spec, watch)
        except JobCancelledError:
            return released()
        except SimulationError as error:
            result = failure(str(error), retry=isinstance(error, RetryableError))
        if "error" in result and cancellation.requested:
            return released()  # the signal that stops the worker may be what ended the simulation
        return {**result, "seconds": round(watch.seconds, 6)}

    @abstractmethod
    def _run(self, job: Job, spec: dict[str, Any], watch: Watch) -> Result:
        """Run one job, waiting only through `watch`."""

    @abstractmethod
    def close(self) -> None:
        """End its threads and processes. It can be used again afterwards."""
