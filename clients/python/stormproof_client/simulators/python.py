"""A Python function in long-lived child processes, so that its crash or hang spares the worker."""

from __future__ import annotations

import contextlib
import json
import queue
import socket
import subprocess
import sys
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any

from stormproof_client.errors import RetryableError, SetupError
from stormproof_client.job import Job
from stormproof_client.results import Result
from stormproof_client.simulators.base import Simulator, Watch
from stormproof_client.simulators.processes import Processes, exit_error
from stormproof_client.simulators.settings import PythonSettings

_EXIT_SECONDS = 1.0


class PythonSimulator(Simulator):
    """One child for each job that runs at the same time. A child imports once and serves many jobs."""

    def __init__(self, settings: PythonSettings, home: Path, state: Path) -> None:
        self.spool = state / "spool"
        self._settings = settings
        self._home = home
        self._processes = Processes()
        self._idle: queue.SimpleQueue[_Child] = queue.SimpleQueue()

    def _run(self, job: Job, spec: dict[str, Any], watch: Watch) -> Result:
        child = self._take_child()
        try:
            return child.run(job, watch)
        finally:
            # One that is still importing is kept, or an import slower than the time-out could never end.
            if child.is_simulating:
                child.end()
            else:
                self._idle.put(child)

    def close(self) -> None:
        children = [self._idle.get() for _ in range(self._idle.qsize())]
        for child in children:
            child.hang_up()
        wait([child.exited for child in children], _EXIT_SECONDS)  # lets their exit handlers run
        for child in children:
            child.end()
        self._processes.close()

    def _take_child(self) -> _Child:
        with contextlib.suppress(queue.Empty):
            while (child := self._idle.get_nowait()).exited.done():
                child.end()
            return child
        return _Child(self._processes, self._settings, self._home)


class _Child:
    """Speaks lines of JSON over a socket of its own, which nothing that the function prints can disturb."""

    def __init__(self, processes: Processes, settings: PythonSettings, home: Path) -> None:
        self._processes = processes
        self._target = (settings.arguments or {}).get("fmu") or f"{settings.module}:{settings.function}"
        arguments = json.dumps(settings.arguments, default=str)
        self._socket, theirs = socket.socketpair()
        self._replies = self._socket.makefile("rb")
        command = [sys.executable, "-u", str(Path(__file__).with_name("python_child.py"))]
        with theirs:
            self._process = processes.start(
                [*command, str(theirs.fileno()), settings.module, settings.function, arguments],
                home,
                {},
                stdin=subprocess.DEVNULL,
                stdout=2,  # the worker's standard output may be a result that a script reads
                pass_fds=[theirs.fileno()],
            )
        self.exited = processes.exit_of(self._process)
        # A process that the function forked may hold the socket open, which would hide a crash.
        self.exited.add_done_callback(lambda _: self.hang_up())
        self._greeting = processes.in_background(self._replies.readline)
        self.is_simulating = False

    def run(self, job: Job, watch: Watch) -> Result:
        self._receive(self._greeting, watch)
        self.is_simulating = True
        with contextlib.suppress(OSError):  # a child that has died is noticed by its silence
            self._socket.sendall(json.dumps(job.to_json()).encode() + b"\n")
        result = self._receive(self._processes.in_background(self._replies.readline), watch)
        self.is_simulating = False
        return result

    def hang_up(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def end(self) -> None:
        self._processes.end(self._process)
        self.hang_up()
        self._replies.close()
        self._socket.close()

    def _receive(self, line: Future[bytes], watch: Watch) -> Result:
        watch.finish(line)
        if line.exception() or not line.result().endswith(b"\n"):
            watch.finish(self.exited)
            error = exit_error(f"the Python process of {self._target}", self.exited.result(), watch)
            if self.is_simulating or isinstance(error, RetryableError):
                raise error
            raise SetupError(f"{error} while importing")
        reply: Result = json.loads(line.result())
        if "setup_error" in reply:
            raise SetupError(reply["setup_error"])
        return reply
