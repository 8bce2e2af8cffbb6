"""Threads that never keep the process alive, and waits that can be cut short."""

from __future__ import annotations

import contextlib
import queue
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, InvalidStateError, wait
from typing import Any, TypeVar

T = TypeVar("T")


class Cancellation:
    """A request to stop, which any thread may make."""

    def __init__(self) -> None:
        self._request: Future[None] = Future()

    @property
    def requested(self) -> bool:
        return self._request.done()

    def request(self) -> None:
        with contextlib.suppress(InvalidStateError):
            self._request.set_result(None)

    def wait_for(self, task: Future[Any], timeout: float | None) -> None:
        """Wait until the task is done, the time is up, or the request is made."""
        wait([task, self._request], timeout, FIRST_COMPLETED)


class DaemonPool:
    """Runs each task at once, on an idle thread or a new one.

    ThreadPoolExecutor joins its threads at exit, so one hung simulation would block Ctrl-C for ever.
    """

    def __init__(self) -> None:
        self._tasks: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = queue.SimpleQueue()
        self._idle = threading.Semaphore(0)

    def submit(self, function: Callable[..., T], /, *arguments: Any) -> Future[T]:
        future: Future[T] = Future()
        future.set_running_or_notify_cancel()
        self._tasks.put((future, lambda: function(*arguments)))
        if not self._idle.acquire(blocking=False):
            threading.Thread(target=self._work, name="stormproof", daemon=True).start()
        return future

    def close(self) -> None:
        """Let every thread end once it is idle. The pool takes no tasks after this."""
        self._tasks.put(None)

    def _work(self) -> None:
        while (task := self._tasks.get()) is not None:
            future, function = task
            try:
                value = function()
            except BaseException as error:
                self._idle.release()
                future.set_exception(error)
            else:
                self._idle.release()
                future.set_result(value)
        self._tasks.put(None)
