"""Runs an `OptimizerRunner` in a child process. The server still does all database reads and writes."""

import os
import socket
import subprocess
import sys
import traceback
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import nullcontext, suppress
from multiprocessing.connection import Connection
from typing import Any, cast

from stormproof.storage.result_pages import ResultPage
from stormproof.studies import process_settings
from stormproof.studies.planning.runner import OptimizerRunner, Plan, RoundInput, StoredState

_READ_FAILED = "the results could not be read"


class ProcessEndedError(Exception):
    """The child process ended before it replied."""


class RunnerProcess:
    """A child process that runs this module or another, and the socket over which it is called.

    It is started with `subprocess`, because `multiprocessing` would run the user's main script again.
    """

    def __init__(self, module: str = __name__) -> None:
        ours, theirs = socket.socketpair()
        with ours, theirs:
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                env={
                    **process_settings.ONE_THREAD,
                    **os.environ,
                    "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
                },
                process_group=0,  # Ctrl-C is for the server, which then ends this process
            )
            self._connection: Connection[Any, Any] = Connection(ours.detach())
        self._has_started = False

    @property
    def is_ready(self) -> bool:
        return self._has_started or self._connection.poll()

    def call(self, message: object, pages: Iterable[ResultPage] | None = None) -> Any:
        """Any `pages` follow the message."""
        try:
            self._has_started = self._has_started or self._connection.recv()
            self._connection.send(message)
            if pages is not None:
                self._send(pages)
            return self._connection.recv()
        except (EOFError, OSError):
            self.end()
            raise ProcessEndedError(
                f"its process ended with code {self._child.returncode}, perhaps for lack of memory"
            ) from None

    def end(self) -> None:
        self._child.kill()
        self._child.wait()

    def _send(self, pages: Iterable[ResultPage]) -> None:
        """The child converts each page while the next is read."""
        try:
            for page in pages:
                self._connection.send(page)
        except Exception:
            self._connection.send(_READ_FAILED)
            self._connection.recv()
            raise
        self._connection.send(None)


class RemoteRunner:
    """A proxy with the interface of `OptimizerRunner`, for the runner in a `RunnerProcess`."""

    def __init__(self, process: RunnerProcess, round_input: RoundInput, stored: StoredState) -> None:
        self._process, self._stored = process, stored
        self._is_built = False
        self.key = round_input.study.id, round_input.study.version
        self.position, self.needs_another_round = 0, False

    def step(self, round_input: RoundInput) -> Plan:
        # The spec may be large, so it is sent once. A change that affects the optimizer makes a new runner.
        fields = vars(round_input) | {"results": None}
        message = (fields | {"spec": None}, None) if self._is_built else (fields, self._stored)
        answer = self._process.call(message, round_input.results)
        if isinstance(answer, RuntimeError):
            raise answer
        plan, self.position, self.needs_another_round = cast(tuple[Plan, int, bool], answer)
        self._is_built = True
        return plan


def _pages(connection: "Connection[Any, Any]") -> Iterator[ResultPage]:
    while page := connection.recv():
        if page == _READ_FAILED:
            raise RuntimeError(page)
        yield page


def _serve(connection: "Connection[Any, Any]") -> None:
    os.nice(5)  # a lower priority than the server's, which must answer heartbeats in time
    process_settings.do_without_plots()
    process_settings.collect_garbage_seldom()
    connection.send(True)
    while True:
        fields, stored = connection.recv()
        pages = _pages(connection)
        try:
            if stored:
                spec, runner = fields["spec"], OptimizerRunner(RoundInput(**fields), stored)
            with process_settings.loading() if stored else nullcontext():
                plan = runner.step(RoundInput(**fields | {"spec": spec, "results": pages}))
            answer: Any = plan, runner.position, runner.needs_another_round
        except Exception as error:
            answer = RuntimeError(f"{type(error).__name__}: {error}")  # not every error can be pickled
            answer.add_note(traceback.format_exc())
            with suppress(RuntimeError):
                deque(pages, maxlen=0)  # the server is still sending them
        connection.send(answer)


if __name__ == "__main__":
    try:
        _serve(Connection(int(sys.argv[1])))
    except (EOFError, OSError):
        sys.exit()  # the server is gone
