"""The signals by which a scheduler or a user tells a worker to leave."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

_STOP = signal.SIGINT, signal.SIGTERM
_DRAIN = (signal.SIGUSR1,) if hasattr(signal, "SIGUSR1") else ()  # Windows has none


@contextlib.contextmanager
def handling_signals(stop: Callable[[], None], drain: Callable[[], None]) -> Iterator[None]:
    """Meanwhile SIGINT and SIGTERM call `stop`, and SIGUSR1 calls `drain`, if this is the main thread."""

    def handle(number: int, _frame: object) -> None:
        (stop if number in _STOP else drain)()

    with contextlib.ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (*_STOP, *_DRAIN):
                restore.callback(signal.signal, number, signal.signal(number, handle))
        yield


def ignore_signals() -> None:
    for number in (*_STOP, *_DRAIN):
        signal.signal(number, signal.SIG_IGN)
