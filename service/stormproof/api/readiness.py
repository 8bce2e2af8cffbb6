"""Whether this server can take results, for `/readyz`."""

import asyncio
import math
import time
from concurrent.futures import Future, ThreadPoolExecutor

from stormproof.storage.database import Database

_PROBE_SECONDS = 5.0  # a guess, far above a healthy database's delay
_MEMORY_SECONDS = 10.0  # the default period of Kubernetes' probes, so that one of them sees each refusal


class Readiness:
    """Probes the database. For use in the event loop."""

    def __init__(self, database: Database) -> None:
        self._database = database
        # A thread of its own, because those of requests may all be waiting for the database.
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="readiness")
        self._probe: Future[bool] | None = None
        self._shortage, self._shortage_at = "", -math.inf

    def note_shortage(self, trouble: str) -> None:
        """A request lacked disk space or a connection. A probe needs so little that it may pass meanwhile."""
        self._shortage, self._shortage_at = trouble, time.monotonic()

    async def trouble(self) -> str | None:
        """What is wrong with the database, if anything. Its own errors are raised."""
        if time.monotonic() < self._shortage_at + _MEMORY_SECONDS:
            return self._shortage
        if self._probe is None or self._probe.done():
            self._probe = self._thread.submit(self._database.accepts_writes)
        try:
            writable = await asyncio.wait_for(
                asyncio.shield(asyncio.wrap_future(self._probe)), _PROBE_SECONDS
            )
        except TimeoutError:
            return f"gave no answer within {_PROBE_SECONDS:g} s"
        return None if writable else "is read-only"
