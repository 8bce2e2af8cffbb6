"""Waiting for a Postgres that is starting, replaying its log, or still a standby."""

import logging
import time
from collections.abc import Callable
from contextlib import closing
from typing import Literal, TypeVar

import psycopg
from psycopg import pq
from psycopg.conninfo import make_conninfo
from sqlalchemy import URL
from sqlalchemy.dialects.postgresql.psycopg import dialect
from sqlalchemy.exc import DBAPIError

from stormproof.storage import pooler, postgres

logger = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0
_T = TypeVar("_T")


def once_recovered(address: URL, attempt: Callable[[], _T]) -> _T:
    """Repeats the attempt while waiting may help. A wrong address or password is raised at once."""
    was_ready, reported = False, ""
    while True:
        try:
            return attempt()
        except DBAPIError as error:
            state = "recovering" if pooler.is_waiting_for_postgres(error.orig) else _state(address)
            # A recovery may have ended between the failure and the look, so `ready` earns one more attempt.
            if state == "unusable" or (state == "ready" and was_ready):
                raise
            was_ready, cause = state == "ready", str(error.orig).strip().partition("\n")[0]
        if not was_ready:
            if cause != reported:
                logger.warning("Waiting for Postgres, which is not ready: %s", reported := cause)
            time.sleep(_RETRY_SECONDS)


def _state(address: URL) -> Literal["recovering", "ready", "unusable"]:
    """It reads no error message, since Postgres translates them."""
    _, arguments = dialect().create_connect_args(address)  # type: ignore[no-untyped-call]
    conninfo = make_conninfo(**arguments | postgres.defaults_for(address) | {"target_session_attrs": "any"})
    ping = pq.PGconn.ping(conninfo.encode())
    if ping != pq.Ping.OK:
        return "recovering" if ping == pq.Ping.REJECT else "unusable"
    try:
        with closing(psycopg.connect(conninfo)) as connection:
            recovering = pooler.run_promptly(connection, "SELECT pg_is_in_recovery()").get_value(0, 0) == b"t"
    except psycopg.Error:
        return "unusable"
    return "recovering" if recovering else "ready"
