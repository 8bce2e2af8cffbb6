"""Long polls. A waiting ask holds no thread and no database connection."""

import asyncio
import secrets
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import suppress
from itertools import islice

from fastapi.concurrency import run_in_threadpool

from stormproof.storage.signals import Signal
from stormproof.studies import leasing
from stormproof.studies.leasing import Ask
from stormproof.studies.replies import AskReply
from stormproof.studies.service import Service

_POLL_SECONDS = leasing.DEMAND_SECONDS * 2 / 3  # each try renews the ask's demand


class WaitingRoom:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._loop = asyncio.get_running_loop()
        self._waiting: defaultdict[str, dict[asyncio.Event, None]] = defaultdict(dict)
        """The asks of each study, the longest waiting first."""
        self._closing = False
        service.signals.subscribe(self._hear)

    async def ask(self, name: str, ask: Ask, has_left: Callable[[], Awaitable[bool]]) -> AskReply:
        deadline = self._loop.time() + ask.wait
        poll, woken = f"poll:{secrets.token_hex(8)}", asyncio.Event()
        self._waiting[name][woken] = None  # before the first try, so that no signal falls between
        try:
            while True:
                woken.clear()
                will_wait = self._loop.time() < deadline and not self._closing
                reply = await run_in_threadpool(leasing.claim, self._service, name, ask, poll, will_wait)
                if reply.jobs or reply.idle == "finished" or not will_wait:
                    return reply
                with suppress(TimeoutError):
                    await asyncio.wait_for(woken.wait(), min(deadline - self._loop.time(), _POLL_SECONDS))
                # A disconnect does not cancel the handler, and a job leased to nobody would lie idle.
                if self._closing or await has_left():
                    self._wake(Signal("jobs", name, int(woken.is_set())))
                    return reply
        finally:
            del self._waiting[name][woken]
            if not self._waiting[name]:
                del self._waiting[name]

    def close(self) -> None:
        """Answers every waiting ask now, so that shutting down need not wait for them."""
        self._closing = True
        for name in self._waiting:
            self._wake(Signal("state", name))

    def _hear(self, signal: Signal) -> None:
        if signal.kind != "plan" and signal.study in self._waiting:
            self._loop.call_soon_threadsafe(self._wake, signal)

    def _wake(self, signal: Signal) -> None:
        """Wakes no more asks than there are jobs, so that thousands of workers do not stampede."""
        asleep = (event for event in self._waiting.get(signal.study, ()) if not event.is_set())
        for event in list(islice(asleep, signal.count if signal.kind == "jobs" else None)):
            event.set()
