"""A Python function, called in threads of this process or in the caller's executor."""

from __future__ import annotations

import logging
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future
from typing import Any

from stormproof_client.errors import RetryableError, SetupError, SimulationError
from stormproof_client.job import Job
from stormproof_client.results import Result, call
from stormproof_client.simulators.base import JobCancelledError, Simulator, Watch
from stormproof_client.threads import DaemonPool

log = logging.getLogger(__name__)


class FunctionSimulator(Simulator):
    """A call cannot be killed: after a time-out or a cancellation it runs on, and its answer is ignored."""

    starts_processes = False

    def __init__(self, function: Callable[[Job], object], executor: Executor | None = None) -> None:
        if not callable(function):
            raise SetupError(f"expected a function that takes a job, found {function!r:.60}")
        self._function = function
        # A Dask client has `submit` too, but its futures are not the standard ones.
        self._executor: Executor | None = getattr(executor, "get_executor", lambda: executor)()
        self._threads = DaemonPool()

    def capacity(self) -> int:
        """How many calls the executor runs at a time, as far as it shows; `Executor` has no way to ask."""
        dask: Any = getattr(self._executor, "_client", None)
        if not hasattr(dask, "nthreads"):
            return getattr(self._executor, "_max_workers", 1)
        if not (threads := sum(dask.nthreads().values())):
            log.warning("the Dask cluster has no workers yet, so jobs run one at a time; pass workers=")
        return max(threads, 1)

    def _run(self, job: Job, spec: dict[str, Any], watch: Watch) -> Result:
        try:
            task = (self._executor or self._threads).submit(_attempt, self._function, job, uuid.uuid4().hex)
            ended: Future[None] = Future()  # a task that is cancelled in its queue wakes only its callbacks
            task.add_done_callback(lambda _: ended.set_result(None))
            try:
                watch.finish(ended)
            finally:
                task.cancel()
            return task.result()
        except (JobCancelledError, SimulationError, SetupError):
            raise
        except Exception as error:  # `call` catches the function's own, so this one is the executor's
            # Dask raises KilledWorker once several of its workers have died under one task, and carries on.
            if isinstance(error, CancelledError) or type(error).__name__ == "KilledWorker":
                raise RetryableError(f"the executor lost the simulation: {error!r}") from None
            raise SetupError(f"the executor cannot run the function: {error!r}") from error

    def close(self) -> None:
        self._threads.close()
        self._threads = DaemonPool()


def _attempt(function: Callable[[Job], object], job: Job, _unique: str) -> Result:
    """Dask takes calls with equal arguments for one, and would answer a second attempt with the first's."""
    return call(function, job)
