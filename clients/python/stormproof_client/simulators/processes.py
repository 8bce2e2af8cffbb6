"""Child processes that end with everything they started, and never outlive the worker."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any, TypeVar

from stormproof_client.errors import RetryableError, SetupError, SimulationError
from stormproof_client.leases.held_results import LONGEST_HOLD_SECONDS
from stormproof_client.simulators import reaper
from stormproof_client.simulators.base import Watch
from stormproof_client.threads import DaemonPool

T = TypeVar("T")

_GRACE_SECONDS = 2.0  # between SIGTERM and SIGKILL, for a solver to return its licence
_SENT_FROM_OUTSIDE = ("SIGTERM", "SIGKILL", "SIGINT", "SIGHUP", "SIGUSR1", "SIGUSR2")


class Processes:
    def __init__(self) -> None:
        self._threads = DaemonPool()
        self._lock = threading.Lock()
        self._reaper: subprocess.Popen[bytes] | None = None
        self._exits: dict[subprocess.Popen[bytes], Future[int]] = {}

    def start(
        self, arguments: Sequence[str], folder: Path, variables: Mapping[str, str], **streams: Any
    ) -> subprocess.Popen[bytes]:
        if os.name != "posix":
            raise SetupError("commands and Python modules need Linux, macOS or WSL; here, use Study.optimize")
        environment = {**os.environ, **variables}
        environment.pop("STORMPROOF_TOKEN", None)  # a simulator that prints its environment would leak it
        self._start_reaper()  # first, so that the process is unguarded for as short a time as possible
        try:
            process = subprocess.Popen(
                arguments, cwd=folder, env=environment, start_new_session=True, **streams
            )
        except (OSError, ValueError) as error:
            is_script = "/" in arguments[0] and (folder / arguments[0]).is_file()
            hint = "; it needs `chmod +x`, a right #! line and no Windows line ends" if is_script else ""
            raise SetupError(f"cannot start {arguments[0]}: {error}{hint}") from None
        self._tell_reaper(f"+{process.pid}")
        self._exits[process] = self._threads.submit(process.wait)
        return process

    def exit_of(self, process: subprocess.Popen[bytes]) -> Future[int]:
        return self._exits[process]

    def in_background(self, function: Callable[[], T]) -> Future[T]:
        return self._threads.submit(function)

    def end(self, process: subprocess.Popen[bytes]) -> int:
        """End a process and whatever it left running. Returns its exit code."""
        exited = self._exits.pop(process)
        if not exited.done():
            reaper.signal_family(process.pid, signal.SIGTERM)
            wait([exited], _GRACE_SECONDS)
        reaper.signal_family(process.pid, signal.SIGKILL)
        self._tell_reaper(f"-{process.pid}")
        # A process stuck in a dead network file system outlasts even SIGKILL.
        return exited.result() if wait([exited], _GRACE_SECONDS).done else -signal.SIGKILL

    def close(self) -> None:
        self._threads.close()
        self._threads = DaemonPool()
        with self._lock:
            if self._reaper is not None:
                self._reaper.communicate()
                self._reaper = None

    def _start_reaper(self) -> None:
        with self._lock:
            self._reaper = self._reaper or subprocess.Popen(
                [sys.executable, "-I", "-S", reaper.__file__],
                stdin=subprocess.PIPE,
                bufsize=0,
                start_new_session=True,
            )

    def _tell_reaper(self, line: str) -> None:
        if self._reaper is not None and self._reaper.stdin is not None:
            with contextlib.suppress(BrokenPipeError):  # a scheduler's signal reached it too
                self._reaper.stdin.write(f"{line}\n".encode())


def exit_error(program: str, code: int, watch: Watch) -> SimulationError:
    """Why a process ended. A signal from outside says nothing about the design, so that job is retried."""
    names = {number.value: number.name for number in signal.Signals}
    name = names.get(-code if code < 0 else code - 128)  # shells report a child's signal as 128 + its number
    message = f"{program} was ended by {name or -code}" if code < 0 else f"{program} exited with code {code}"
    if name not in _SENT_FROM_OUTSIDE:
        return SimulationError(message)
    watch.linger(LONGEST_HOLD_SECONDS)
    return RetryableError(message)
