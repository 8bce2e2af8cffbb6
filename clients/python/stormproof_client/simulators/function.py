"""A Python function, called in threads of this process or in the caller's executor."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from stormproof_client.errors import SetupError, SimulationError
from stormproof_client.job import Job
from stormproof_client.results import Result, call
from stormproof_client.simulators.base import JobCancelledError, Simulator, Watch
from stormproof_client.threads import DaemonPool


class FunctionSimulator(Simulator):
    """A call cannot be killed: after a time-out or a cancellation it runs on, and its answer is ignored."""

    def __init__(self, function: Callable[[Job], object], executor: Executor | None = None) -> None:
        if not callable(function):
            raise SetupError(f"expected a function that takes a job, found {function!r:.60}")
        self._function = function
        self._executor = executor
        self._threads = DaemonPool()

    def _run(self, job: Job, spec: dict[str, Any], watch: Watch) -> Result:
        try:
            task = (self._executor or self._threads).submit(call, self._function, job)
            try:
                watch.finish(task)
            finally:
                task.cancel()
            return task.result()
        except (JobCancelledError, SimulationError, SetupError):
            raise
        except Exception as error:  # `call` catches the function's own, so this one is the executor's
            raise SetupError(f"the executor cannot run the function: {error!r}") from error

    def close(self) -> None:
        self._threads.close()
        self._threads = DaemonPool()
