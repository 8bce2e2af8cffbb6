"""Runs a study's optimizer in a thread of the server at first, and in a child process if it proves slow.

A thread costs nothing to start, but it shares the global interpreter lock with every request.
"""

import logging
import os
import threading
import time

from stormproof.studies.core.service import Service
from stormproof.studies.planning.runner import OptimizerRunner, Plan, RoundInput, StoredState
from stormproof.studies.planning.runner_process import ProcessEndedError, RemoteRunner, RunnerProcess

logger = logging.getLogger(__name__)

Runner = OptimizerRunner | RemoteRunner

# The share of wall time that an optimizer may compute in a thread for as long as it likes. A guess.
_THREAD_CPU_SHARE = 0.1
# CPU time beyond that share after which it moves. Starting a process takes about as long.
_MAX_EXCESS_SECONDS = 2.0
# How many times its CPU time counts in a crowd, where every request waits behind it. Chosen with the crowd of
# benchmarks/service, whose fitting otherwise stays in a thread for half a minute.
_WEIGHT_IN_A_CROWD = 10
# A move reads every result again, so a large study moves while that is still quick, or not at all. Both
# numbers of results are guesses.
_MOVE_AT_RESULTS, _NEVER_MOVE_AT_RESULTS = 50_000, 100_000
# One child process for each core. The cap of 16 is the number of the supervisor's planning threads.
_spare_processes = threading.BoundedSemaphore(min(os.cpu_count() or 1, 16))


class RunnerLostError(Exception):
    """The runner's process ended. The next round builds a new runner."""


class RunnerHost:
    """Creates one study's runners, measures their CPU time, and owns their child process if there is one."""

    def __init__(self, study: str, service: Service) -> None:
        self._study, self._service, self._moved = study, service, service.slow_studies
        self._lock = threading.Lock()
        self._process: RunnerProcess | None = None
        self._excess_seconds, self._noted_at = 0.0, time.monotonic()
        self._closed = self._lost_last_round = False
        self.should_move_runner = False
        """Whether the child process is ready, so that the planner should ask for a new runner."""

    def prepare(self, results: int) -> None:
        """Call it ahead of `new_runner`, so that a process can load its libraries while the study is read."""
        if results >= _MOVE_AT_RESULTS or self._study in self._moved:
            self._start_process()

    def new_runner(self, round_input: RoundInput, stored: StoredState) -> Runner:
        self.should_move_runner = False
        return (
            RemoteRunner(self._process, round_input, stored)
            if self._process
            else OptimizerRunner(round_input, stored)
        )

    def step(self, runner: Runner, round_input: RoundInput) -> Plan:
        started = time.thread_time()
        try:
            plan = runner.step(round_input)
        except ProcessEndedError as error:
            self._end_process()
            if self._lost_last_round and not self._closed:  # twice in a row, so the optimizer is at fault
                self._lost_last_round = False
                raise
            self._lost_last_round = True
            raise RunnerLostError("this server has let go of it" if self._closed else str(error)) from error
        self._lost_last_round = False
        if isinstance(runner, OptimizerRunner) and round_input.study.told < _NEVER_MOVE_AT_RESULTS:
            weight = _WEIGHT_IN_A_CROWD if self._service.is_crowded else 1
            self._note_cpu_time(weight * (time.thread_time() - started))
            if self._excess_seconds >= _MAX_EXCESS_SECONDS or round_input.study.told >= _MOVE_AT_RESULTS:
                self._start_process()
        # Until the process has loaded its libraries, the thread goes on, and so no worker waits.
        self.should_move_runner = (
            isinstance(runner, OptimizerRunner) and self._process is not None and self._process.is_ready
        )
        return plan

    def close(self) -> None:
        self._closed = True
        self._end_process()

    def _note_cpu_time(self, seconds: float) -> None:
        """Adds to the excess CPU time, which decreases at `_THREAD_CPU_SHARE` seconds a second."""
        now = time.monotonic()
        self._excess_seconds = max(
            self._excess_seconds + seconds - _THREAD_CPU_SHARE * (now - self._noted_at), seconds
        )
        self._noted_at = now

    def _start_process(self) -> None:
        with self._lock:
            if self._process or self._closed or os.name != "posix" or not _spare_processes.acquire(False):
                return
            try:
                self._process = RunnerProcess()
                self._moved.add(self._study)
            except OSError as error:
                _spare_processes.release()
                self._excess_seconds = 0.0
                logger.warning("Planning %s stays in a thread: %s", self._study, error)
                return
        logger.info("Planning %s moves to a process of its own", self._study, extra={"study": self._study})

    def _end_process(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process:
            process.end()
            _spare_processes.release()
