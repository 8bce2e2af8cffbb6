"""Lets a request await what a thread of the server computes."""

import asyncio
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

_Result = TypeVar("_Result")


class Handover:
    """Like `asyncio.wrap_future`, but cheaper when futures end in hundreds, as in a group commit.

    All that end together wake the event loop once. Cancelling the wait leaves the future alone, so several
    requests can share one.
    """

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._ended: deque[asyncio.Future[None]] = deque()
        self._is_due = False

    async def result(self, future: Future[_Result]) -> _Result:
        waiter = self._loop.create_future()
        future.add_done_callback(lambda _: self._note(waiter))
        await waiter
        return future.result()

    def _note(self, waiter: asyncio.Future[Any]) -> None:
        self._ended.append(waiter)
        if not self._is_due:
            self._is_due = True
            with suppress(RuntimeError):  # the loop has just closed
                self._loop.call_soon_threadsafe(self._resume)

    def _resume(self) -> None:
        self._is_due = False
        while self._ended:
            if not (waiter := self._ended.popleft()).cancelled():
                waiter.set_result(None)
