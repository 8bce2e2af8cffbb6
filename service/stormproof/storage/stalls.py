"""Frees the locks of a frozen server in Postgres. Our own design.

Postgres's own time-out covers only a session that is idle. It misses a server that froze while it sent a
statement or received rows, and it must be long for an edit that computes between its statements. So a server
at work shows signs of life, and every server ends the sessions that block others without any.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sqlalchemy import text
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

logger = logging.getLogger(__name__)

LOOK_SECONDS = 1.0
"""The time between looks for stalled sessions, and between an edit's signs of life."""
# Together with the above, less than the 8 s after which a client tries another replica. Looks are counted,
# not seconds, so that a server that was itself held up does not blame its own sessions.
_LOOKS = 5

_BLOCKING = text("""
    SELECT pid, query_start FROM pg_stat_activity
    WHERE wait_event_type = 'Client' AND datname = current_database()
    AND application_name = current_setting('application_name')
    AND pid = ANY (ARRAY(
        SELECT unnest(pg_blocking_pids(pid)) FROM pg_stat_activity WHERE wait_event_type = 'Lock'
    ))
""")
_END = text("SELECT pg_terminate_backend(:pid)")


class Watchdog:
    """Ends the sessions of stormproof that hold up another while they wait for their own server."""

    def __init__(self, read: Callable[[], Session]) -> None:
        self._read = read
        self._sightings: dict[tuple[Any, ...], int] = {}
        """By session and the start of its last statement, the looks in a row that found it blocking."""

    def look(self) -> None:
        earlier, self._sightings = self._sightings, {}
        with suppress(SQLAlchemyError), self._read() as session:  # the supervisor reports outages
            self._sightings = {key: earlier.get(key, 0) + 1 for key in map(tuple, session.execute(_BLOCKING))}
            for (pid, _), looks in self._sightings.items():
                if looks >= _LOOKS:
                    logger.warning("Ending Postgres session %d, whose server holds locks and is silent", pid)
                    session.execute(_END, {"pid": pid})


@contextmanager
def showing_life(session: Session) -> Iterator[None]:
    """Meanwhile a thread keeps sending a statement in the session's transaction, which psycopg allows."""
    connection: Any = session.connection().connection.driver_connection

    def show() -> None:
        with suppress(connection.Error):  # the transaction's owner meets the same error
            if connection.info.transaction_status.name == "INTRANS":
                connection.execute("SELECT", prepare=False)

    with repeating(show):
        yield
        session.flush()


@contextmanager
def repeating(task: Callable[[], None]) -> Iterator[None]:
    """Meanwhile a thread runs `task` every `LOOK_SECONDS`."""
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(LOOK_SECONDS):
            task()

    thread = threading.Thread(target=repeat, name="stalls", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
