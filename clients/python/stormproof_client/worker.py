"""The worker: keeps its slots busy with a study's jobs.

The thread that calls `run` makes every decision. Claims and simulations run in other threads, and wake it
when they end. It alone lets a result go to the spool, because Python handles signals only in the main
thread, and any other might not yet know of a stop.
"""

from __future__ import annotations

import contextlib
import logging
import math
import os
import queue
import time
from concurrent.futures import Future, wait

from stormproof_client.error_log import ErrorLog
from stormproof_client.errors import SetupError
from stormproof_client.leases.held_results import LONGEST_HOLD_SECONDS, HeldResults
from stormproof_client.leases.lease import Lease
from stormproof_client.leases.shift import LONG_POLL_SECONDS, Shift
from stormproof_client.results import Result, released
from stormproof_client.routes import StudyRoutes
from stormproof_client.signals import handling_signals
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
        self._running: dict[Future[Result], Lease] = {}
        self._held = HeldResults(LONGEST_HOLD_SECONDS if simulator.starts_processes else 0.0)
        self._spooling: set[Future[None]] = set()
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
            except (KeyboardInterrupt, SystemExit):  # a signal that we were not asked to handle
                self.stop()
                raise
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

    def obeying_signals(self) -> contextlib.AbstractContextManager[None]:
        """Meanwhile SIGINT and SIGTERM `stop` it and SIGUSR1 `drain`s it, if this is the main thread."""
        return handling_signals(self.stop, self.drain)

    @property
    def _busy_slots(self) -> int:
        # A slot stays busy until its result is on its way, so that the optimizer proposes with that result.
        return len(self._running) + len(self._held) + len(self._spooling)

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
            self._spool_results(shift, due_by=time.monotonic())
            self._collect_claim(shift)
            free_slots = int(min(self._slots - self._busy_slots, self._jobs_left))
            if self._claim is None and free_slots and not (shift.study_is_over or self._time_is_up()):
                self._claim = self._threads.submit(shift.claim, free_slots, self._poll_seconds())
                self._claim.add_done_callback(self._wake_ups.put)
            if self._claim is None and not self._busy_slots:
                return
            self._sleep()

    def _collect_simulations(self) -> None:
        for simulation in [simulation for simulation in self._running if simulation.done()]:
            result = simulation.result()
            self._held.add(self._running.pop(simulation), result)

    def _spool_results(self, shift: Shift, due_by: float) -> None:
        for lease, result in self._held.take_due(due_by):
            spooling = self._threads.submit(
                self._post, shift, lease, released() if self._stopping else result
            )
            self._spooling.add(spooling)
            spooling.add_done_callback(self._wake_ups.put)
        for spooling in [spooling for spooling in self._spooling if spooling.done()]:
            self._spooling.remove(spooling)
            self._idle_since = time.monotonic()
            spooling.result()

    def _collect_claim(self, shift: Shift) -> None:
        if self._claim is None or not self._claim.done():
            return
        claim, self._claim = self._claim, None
        for lease in claim.result():
            self._jobs_left -= 1
            simulation = self._threads.submit(
                self._simulator.simulate, lease.job, shift.spec, lease.cancellation
            )
            self._running[simulation] = lease
            simulation.add_done_callback(self._wake_ups.put)
        self._idled_out = not self._busy_slots and time.monotonic() >= self._idle_since + self._idle_exit

    def _time_is_up(self) -> bool:
        return self._draining or self._idled_out or time.monotonic() >= self._deadline

    def _poll_seconds(self) -> float:
        """A long poll that ends in time for the limits to be kept."""
        now = time.monotonic()
        until_idle = max(self._idle_exit, 1) if self._busy_slots else self._idle_since + self._idle_exit - now
        return max(0, min(LONG_POLL_SECONDS, self._deadline - now, until_idle))

    def _sleep(self) -> None:
        # Python handles a signal that another thread caught only once the main thread wakes.
        seconds = min(_SIGNAL_CHECK_SECONDS, self._held.next_due - time.monotonic())
        with contextlib.suppress(queue.Empty):
            self._wake_ups.get(timeout=max(0, seconds))

    def _wind_down(self, shift: Shift) -> None:
        for lease in self._running.values():
            lease.cancellation.request()
        self._break_off_claim(shift)
        wait(self._running)
        for simulation, lease in self._running.items():  # an exception means that this machine is at fault
            self._held.add(lease, released() if simulation.exception() else simulation.result())
        self._spool_results(shift, due_by=math.inf)
        wait(self._spooling)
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

    def _post(self, shift: Shift, lease: Lease, result: Result) -> None:
        shift.outbox.post(lease, result)
        if "error" in result:
            self._errors.note(lease.job.id, result["error"])
        else:
            log.debug("job %s: %s", lease.job.id, result)
