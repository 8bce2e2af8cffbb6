"""The database's errors, sorted by what a caller can do about them."""

from sqlalchemy.exc import InterfaceError, InternalError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

# psycopg calls it internal when Postgres ends a stalled transaction, or is a standby that cannot be written.
UNAVAILABLE = OperationalError, InterfaceError, InternalError, PoolTimeoutError
"""The errors after which the same request may succeed."""

TOO_MANY_CONNECTIONS = "53300"  # an SQLSTATE


class DatabaseSetupError(Exception):
    """The database cannot be used as it was named. The message says what to do."""


def shortage_behind(cause: object) -> str | None:
    """What the database has run out of, if an error of psycopg or sqlite3 says so."""
    state = getattr(cause, "sqlstate", "")
    if state == "53100" or getattr(cause, "sqlite_errorname", "") == "SQLITE_FULL":
        return "has no space left"
    return "has no connection to spare" if state == TOO_MANY_CONNECTIONS else None
