"""The worker: keeps its slots busy with a study's jobs.

The thread that calls `run` makes every decision. Claims and simulations run in other threads, and wake it
when they end.
"""

from __future__ import annotations

import contextlib
import logging
import math
import os
import queue
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from typing import Any

from stormproof_client.error_log import ErrorLog
from stormproof_client.errors import SetupError
from stormproof_client.leases.lease import Lease
from stormproof_client.leases.shift import LONG_POLL_SECONDS, Shift
from stormproof_client.results import released
from stormproof_client.routes import StudyRoutes
from stormproof_client.simulators.base import Simulator
from stormproof_client.threads import DaemonPool

log = logging.getLogger(__name__)

_REPLY_GRACE_SECONDS = 0.3
_SIGNAL_CHECK_SECONDS = 0.5


class Worker:
    """Runs up to `slots` simulations at a time. Use each worker for one `run`.

    After `max_seconds`, `max_jobs` jobs, `idle_exit` seconds without a job, or a call of `drain`, it
    claims no more and lets its simulations finish.
    """

    def __init__(
        self,
        study: StudyRoutes,
        simulator: Simulator,
        *,
        slots: int = 1,
        name: str | None = None,
        spool: str | os.PathLike[str] | None = None,
        max_seconds: float | None = None,
        max_jobs: int | None = None,
        idle_exit: float | None = None,
    ) -> None:
        if slots < 1:
            raise SetupError(f"a worker needs at least one slot, not {slots}")
        self._study = study
        self._simulator = simulator
        self._slots = slots
        self._name = name
        self._spool = spool
        self._max_seconds = math.inf if max_seconds is None else max_seconds
        self._jobs_left = math.inf if max_jobs is None else max_jobs
        self._idle_exit = math.inf if idle_exit is None else idle_exit
        self._threads = DaemonPool()
        self._errors = ErrorLog(log)
        self._wake_ups: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._stopping = self._draining = False
        self._claim: Future[list[Lease]] | None = None
        self._running: dict[Future[None], Lease] = {}
        self._idle_since = self._deadline = math.inf
        self._idled_out = False

    def run(self) -> bool:
        """Work until the study finishes, a limit is reached or `stop` is called. True if it finished.

        Raises StudyFailedError if the study failed, and SetupError if this machine cannot simulate.
        """
        with Shift(self._study, self._name, self._spool, self._simulator.spool) as shift:
            for task in (shift.renewing, shift.delivering):
                task.add_done_callback(self._wake_ups.put)
            try:
                self._keep_slots_busy(shift)
            finally:
                self._wind_down(shift)
            self._await_delivery(shift)
            shift.raise_if_study_failed()
            return shift.study_is_over

    def stop(self) -> None:
        """End the simulations, release their jobs and make `run` return. Safe in a signal handler."""
        self._stopping = True
        self._wake_ups.put(None)

    def drain(self) -> None:
        """Claim no more jobs, so that `run` returns when the running ones end. Safe in a signal handler."""
        self._draining = True
        self._wake_ups.put(None)

    @contextlib.contextmanager
    def obeying_signals(self) -> Iterator[None]:
        """Meanwhile SIGINT and SIGTERM `stop` it and SIGUSR1 `drain`s it, if this is the main thread."""
        actions = {"SIGINT": self.stop, "SIGTERM": self.stop, "SIGUSR1": self.drain}

        def obey(number: int, _frame: object) -> None:
            actions[signal.Signals(number).name]()

        with contextlib.ExitStack() as restore:
            for number in signal.Signals:  # Windows has no SIGUSR1
                if number.name in actions and threading.current_thread() is threading.main_thread():
                    restore.callback(signal.signal, number, signal.signal(number, obey))
            yield

    def _keep_slots_busy(self, shift: Shift) -> None:
        self._idle_since = time.monotonic()
        self._deadline = self._idle_since + self._max_seconds
        drained = False
        while not self._stopping:
            shift.raise_fault()
            if self._draining and not drained:
                log.info("claiming no more jobs; %d still run", len(self._running))
                self._break_off_claim(shift)
                drained = True
            self._collect_simulations()
            self._collect_claim(shift)
            free_slots = int(min(self._slots - len(self._running), self._jobs_left))
            if self._claim is None and free_slots and not (shift.study_is_over or self._time_is_up()):
                self._claim = self._threads.submit(shift.claim, free_slots, self._poll_seconds())
                self._claim.add_done_callback(self._wake_ups.put)
            if self._claim is None and not self._running:
                return
            self._sleep()

    def _collect_simulations(self) -> None:
        for simulation in [simulation for simulation in self._running if simulation.done()]:
            del self._running[simulation]
            self._idle_since = time.monotonic()
            simulation.result()

    def _collect_claim(self, shift: Shift) -> None:
        if self._claim is None or not self._claim.done():
            return
        claim, self._claim = self._claim, None
        for lease in claim.result():
            self._jobs_left -= 1
            simulation = self._threads.submit(self._simulate, shift, lease)
            self._running[simulation] = lease
            simulation.add_done_callback(self._wake_ups.put)
        self._idled_out = not self._running and time.monotonic() >= self._idle_since + self._idle_exit

    def _time_is_up(self) -> bool:
        return self._draining or self._idled_out or time.monotonic() >= self._deadline

    def _poll_seconds(self) -> float:
        """A long poll that ends in time for the limits to be kept."""
        now = time.monotonic()
        until_idle = max(self._idle_exit, 1) if self._running else self._idle_since + self._idle_exit - now
        return max(0, min(LONG_POLL_SECONDS, self._deadline - now, until_idle))

    def _sleep(self) -> None:
        # Python handles a signal that another thread caught only once the main thread wakes.
        with contextlib.suppress(queue.Empty):
            self._wake_ups.get(timeout=_SIGNAL_CHECK_SECONDS)

    def _simulate(self, shift: Shift, lease: Lease) -> None:
        result: dict[str, Any] = released()  # stands if this machine turns out to be at fault
        try:
            result = self._simulator.simulate(lease.job, shift.spec, lease.cancellation)
        finally:
            shift.outbox.post(lease, result)
        if "error" in result:
            self._errors.note(lease.job.id, result["error"])
        else:
            log.debug("job %s: %s", lease.job.id, result)

    def _wind_down(self, shift: Shift) -> None:
        for lease in self._running.values():
            lease.cancellation.request()
        self._break_off_claim(shift)
        wait(self._running)
        self._errors.summarize()
        self._simulator.close()
        self._threads.close()

    def _break_off_claim(self, shift: Shift) -> None:
        claim, self._claim = self._claim, None
        if claim is not None:
            # A reply that is already on its way holds leases, which would otherwise have to expire.
            wait([claim], _REPLY_GRACE_SECONDS)
            shift.hang_up()
            if wait([claim], _REPLY_GRACE_SECONDS).done and not claim.exception():
                for lease in claim.result():
                    shift.outbox.post(lease, released())

    def _await_delivery(self, shift: Shift) -> None:
        """Sit out an outage for the last results, unless it is time to leave."""
        shift.outbox.close()
        while not (shift.delivering.done() or self._stopping or self._time_is_up()):
            self._sleep()
        if shift.delivering.done():
            shift.delivering.result()
