"""Long polls. One that waits holds no thread and no database connection."""

import asyncio
import itertools
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress

from fastapi.concurrency import run_in_threadpool

from stormproof.api.handover import Handover
from stormproof.storage.signals import Signal
from stormproof.studies.core.replies import AskReply
from stormproof.studies.core.service import Service
from stormproof.studies.jobs import leasing
from stormproof.studies.jobs.leasing import Ask
from stormproof.studies.reporting import feed
from stormproof.studies.reporting.feed import News

_POLL_SECONDS = leasing.DEMAND_SECONDS * 2 / 3  # each try renews the ask's demand
_NEWS_SECONDS = 0.25  # between looks, since every heartbeat is announced, and most change nothing
# Asks that are woken and not yet served. It fills two group commits, and leaves the event loop free for
# heartbeats while a generation of thousands is handed out.
_MAX_WOKEN = 200


class _Waiters:
    """The long polls of one kind on one study, the longest waiting first."""

    def __init__(self) -> None:
        self.events: dict[asyncio.Event, None] = {}
        self._woken: set[asyncio.Event] = set()
        self._owed = 0
        """How many more to wake, as those that were woken are served."""

    def wake(self, count: int) -> None:
        self._owed = min(self._owed + count, len(self.events))
        if room := min(self._owed, _MAX_WOKEN - len(self._woken)):
            asleep = (event for event in self.events if event not in self._woken)
            for event in list(itertools.islice(asleep, room)):
                event.set()
                self._woken.add(event)
            self._owed -= room

    def wake_all(self) -> None:
        for event in self.events:
            event.set()

    def found_nothing(self, event: asyncio.Event) -> None:
        if event in self._woken and not event.is_set():
            self._woken.remove(event)
            self._owed = 0

    def leave(self, event: asyncio.Event) -> None:
        """A wake-up that it did not use goes to the next."""
        del self.events[event]
        self._woken.discard(event)
        self.wake(int(event.is_set()))


class WaitingRoom:
    def __init__(self, service: Service, handover: Handover) -> None:
        self._service, self._handover = service, handover
        self._polls = (f"poll:{service.server_id}:{number}" for number in itertools.count())
        self._loop = asyncio.get_running_loop()
        self._asks: dict[str, _Waiters] = {}
        self._viewers: dict[str, _Waiters] = {}
        self.is_closing = False
        service.hub.subscribe(self._on_signal)
        service.meters.waiting_asks.set_function(
            lambda: sum(len(waiters.events) for waiters in list(self._asks.values()))
        )

    async def ask(self, name: str, ask: Ask, has_left: Callable[[], Awaitable[bool]]) -> AskReply:
        deadline, poll = self._loop.time() + ask.wait, next(self._polls)
        with _seat(self._asks, name) as woken:
            while True:
                woken.clear()
                will_wait = self._loop.time() < deadline and not self.is_closing
                operation = leasing.ask_operation(ask, poll, will_wait)
                reply = await self._handover.result(self._service.committer.submit(name, operation))
                if reply.jobs or reply.idle == "finished" or not will_wait:
                    return reply
                self._asks[name].found_nothing(woken)
                await self._sleep(woken, deadline)
                # A disconnect does not cancel the handler, and a job leased to nobody would lie idle.
                if self.is_closing or await has_left():
                    return reply

    async def news(self, name: str, after: str | None, wait: float) -> News:
        deadline = self._loop.time() + wait
        with _seat(self._viewers, name) as woken:
            while True:
                woken.clear()
                news = await run_in_threadpool(feed.latest, self._service, name)
                if news.mark != after or self._loop.time() >= deadline or self.is_closing:
                    return news
                await asyncio.sleep(_NEWS_SECONDS)
                await self._sleep(woken, deadline)

    def close(self) -> None:
        """Answers every long poll now, so that shutting down need not wait for them."""
        self.is_closing = True
        for name in self._asks | self._viewers:
            self._wake(Signal("state", name))

    async def _sleep(self, woken: asyncio.Event, deadline: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout_at(min(deadline, self._loop.time() + _POLL_SECONDS)):
                await woken.wait()

    def _on_signal(self, signal: Signal) -> None:
        if any(signal.study in waiters for waiters in self._concerned(signal)):
            with suppress(RuntimeError):  # the loop has just closed
                self._loop.call_soon_threadsafe(self._wake, signal)

    def _concerned(self, signal: Signal) -> list[dict[str, _Waiters]]:
        return {"jobs": [self._asks], "news": [self._viewers], "state": [self._asks, self._viewers]}.get(
            signal.kind, []
        )

    def _wake(self, signal: Signal) -> None:
        """Wakes no more asks than there are jobs, so that thousands of workers do not stampede."""
        for by_study in self._concerned(signal):
            if signal.study in by_study and signal.kind == "jobs":
                by_study[signal.study].wake(signal.count)
            elif signal.study in by_study:
                by_study[signal.study].wake_all()


@contextmanager
def _seat(by_study: dict[str, _Waiters], name: str) -> Iterator[asyncio.Event]:
    """Taken before the first try, so that no signal falls between the try and the wait."""
    woken = asyncio.Event()
    waiters = by_study[name] = by_study.get(name) or _Waiters()
    waiters.events[woken] = None
    try:
        yield woken
    finally:
        waiters.leave(woken)
        if not waiters.events:
            del by_study[name]
