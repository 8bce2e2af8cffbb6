"""Computes an explanation: in this thread if that is quick, and otherwise in a child process.

A thread shares the global interpreter lock with every request, and a process takes seconds to start.
"""

import importlib
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any

from stormproof.optimizers.explanation.crashes import explain_crashes
from stormproof.studies import process_settings
from stormproof.studies.explaining.reading import Evidence
from stormproof.studies.planning.runner_process import RunnerProcess

if TYPE_CHECKING:
    from stormproof.optimizers.explanation.explainer import Explanation

# Of CPU time. What is not begun by then is withheld. A study of 30 inputs and 7 limits needs half of it.
_SECONDS = 60.0
# Outputs times inputs times results up to 400: about a second of computing.
_MOST_WORK_IN_A_THREAD = 4_000


class Fitter:
    """Computes one explanation at a time, and can be stopped from another thread."""

    def __init__(self) -> None:
        self._lock, self._closed = threading.Lock(), False
        self._process: RunnerProcess | None = None

    def explain(self, evidence: Evidence) -> "Explanation":
        spec = evidence.spec
        inputs = len(spec.parameters) + spec.random_inputs + len(spec.scenario_set)
        work = len(spec.outputs) * inputs * min(len(evidence.outcomes), 400)
        with self._lock:
            if work > _MOST_WORK_IN_A_THREAD and os.name == "posix" and not self._closed:
                self._process = RunnerProcess(__name__)
        if not self._process:
            return _explained(evidence, lambda: self._closed)
        try:
            answer: Explanation | RuntimeError = self._process.call(evidence)
        finally:
            self._end_process()
        if isinstance(answer, RuntimeError):
            raise answer
        importlib.import_module("scipy.stats")  # or the first prediction would wait half a second for it
        return answer

    def close(self) -> None:
        self._closed = True
        with self._lock:
            if self._process:
                self._process.end()

    def _end_process(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process:
            process.end()


def _explained(evidence: Evidence, is_stopped: Callable[[], bool]) -> "Explanation":
    from stormproof.optimizers.explanation.explainer import explain  # most servers never need it

    deadline, spec = time.thread_time() + _SECONDS, evidence.spec

    def has_time() -> bool:
        return time.thread_time() < deadline and not is_stopped()

    found = explain(spec, evidence.recommendation, evidence.outcomes, has_time, evidence.series)
    found.findings.crashes = explain_crashes(
        spec, evidence.crashes, evidence.successes, evidence.failed, evidence.succeeded
    )
    return found


def _serve(connection: "Connection[Any, Any]") -> None:
    os.nice(5)  # as for planning, a lower priority than the server's
    process_settings.do_without_plots()
    connection.send(True)
    evidence = connection.recv()
    try:
        answer: Any = _explained(evidence, connection.poll)  # which is true once the server is gone
    except Exception as error:
        answer = RuntimeError(f"{type(error).__name__}: {error}")
        answer.add_note(traceback.format_exc())
    connection.send(answer)


if __name__ == "__main__":
    try:
        _serve(Connection(int(sys.argv[1])))
    except (EOFError, OSError):
        sys.exit()
