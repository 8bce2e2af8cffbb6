"""What a connection pooler such as PgBouncer requires of its clients.

In transaction mode each transaction may run in another Postgres session, so nothing may outlast one: no
setting and no prepared statement. In either mode a pooler with no session to spare accepts the connection,
and makes its first statement wait, by default for two minutes.
"""

import selectors
import time
from typing import Any

from psycopg import OperationalError, pq

from stormproof.storage.errors import TOO_MANY_CONNECTIONS

# A guess. It is below the limit of `/readyz`, so that the probe can name the cause.
WAIT_SECONDS = 4.0

_NO_POSTGRES_YET = "the database system is ", "cannot connect to server", "server login has been failing"
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)  # select() fails past 1,024 files


class PoolerExhaustedError(OperationalError):
    sqlstate = TOO_MANY_CONNECTIONS

    def __init__(self, seconds: float) -> None:
        super().__init__(
            f"no session within {seconds:g} s. Behind PgBouncer, raise its pool size or lower "
            "--database-connections"
        )


def is_behind_pooler(connection: Any) -> bool:
    """A pooler announces a process id of its own invention, since it must intercept cancellations."""
    backend_pid = run_promptly(connection, "SELECT pg_backend_pid()").get_value(0, 0)
    return bool(int(backend_pid) != connection.info.backend_pid)


def is_waiting_for_postgres(error: BaseException | None) -> bool:
    """PgBouncer passes on a refusal without its SQLSTATE, so only the text tells."""
    return isinstance(error, PoolerExhaustedError) or any(text in str(error) for text in _NO_POSTGRES_YET)


def run_promptly(connection: Any, statements: str) -> Any:
    """Runs statements that take Postgres no time, and returns the last one's result.

    psycopg cannot limit the wait for a reply, so this uses libpq. After a failure the connection is closed.
    """
    libpq, deadline = connection.pgconn, time.monotonic() + WAIT_SECONDS
    results: list[Any] = []
    try:
        libpq.send_query(statements.encode())
        while True:
            while libpq.flush() or libpq.is_busy():
                if not has_input(connection, deadline - time.monotonic()):
                    raise PoolerExhaustedError(WAIT_SECONDS)
                libpq.consume_input()
            if (result := libpq.get_result()) is None:
                return results[-1]
            if result.status == pq.ExecStatus.FATAL_ERROR:
                raise OperationalError(result.error_message.decode(errors="replace").strip())
            results.append(result)
    except BaseException:
        connection.close()
        raise


def has_input(connection: Any, seconds: float = 0) -> bool:
    with _Selector() as selector:
        selector.register(connection.fileno(), selectors.EVENT_READ)
        return bool(selector.select(seconds))
