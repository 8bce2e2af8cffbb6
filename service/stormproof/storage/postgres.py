"""How stormproof connects to Postgres."""

from typing import Any

from sqlalchemy import URL, Engine, create_engine, event
from sqlalchemy.exc import DisconnectionError

# A database that vanishes without closing its connections is given up on within half a minute.
_CONNECTION = {
    "application_name": "stormproof",
    "client_encoding": "utf8",
    "connect_timeout": 10,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "tcp_user_timeout": 30_000,
}

STALLED_WRITE_SECONDS = 10
"""How long a brief write may be idle. A guess, and a backstop: `stalls.py` acts sooner if others wait."""

DEFAULT_CONNECTIONS = 20
"""Of one server, half of them for writing. A guess; that half covers the 8 threads of group commit."""

# The wait for one of our own connections. It outlasts a frozen server's locks, which may be holding them all.
_POOL_SECONDS = STALLED_WRITE_SECONDS + 5

# Each of our queries has an index made for it. Statistics lag behind a study that has just begun or a table
# that has just filled, and a plan that trusts them reads the whole study for each job.
_BY_INDEX = """
    SET {scope} plan_cache_mode = force_generic_plan; SET {scope} jit = off;
    SET {scope} enable_seqscan = off; SET {scope} enable_bitmapscan = off;
    SET {scope} enable_hashjoin = off; SET {scope} enable_mergejoin = off;
"""
_WRITING = f"""
    SET {{scope}} idle_in_transaction_session_timeout = '{STALLED_WRITE_SECONDS}s';
    SELECT set_config('synchronous_commit', 'on', '{{scope}}' = 'LOCAL')
    WHERE current_setting('synchronous_commit') = 'off'
"""
# For transactions that compute between their statements, such as imports. The length is a guess.
LONG_IDLE_TIMEOUT = "SET LOCAL idle_in_transaction_session_timeout = '10min'"


def writing_engine(address: URL, connections: int) -> Engine:
    return _engine(address, connections, _BY_INDEX + _WRITING, "READ COMMITTED")


def reading_engine(address: URL, connections: int) -> Engine:
    return _engine(address, connections, _BY_INDEX, "REPEATABLE READ")


def _engine(address: URL, connections: int, settings: str, isolation: str) -> Engine:
    from stormproof.storage import pooler  # it loads psycopg, which a server on SQLite does without

    engine = create_engine(
        address.set(drivername="postgresql+psycopg"),
        pool_size=connections,
        max_overflow=0,
        pool_timeout=_POOL_SECONDS,
        isolation_level=isolation,
        connect_args=defaults_for(address),
    )
    begin = f"BEGIN ISOLATION LEVEL {isolation}; {settings.format(scope='LOCAL')}"

    @event.listens_for(engine, "connect", insert=True)  # ahead of SQLAlchemy's own queries, which might hang
    def configure(connection: Any, record: Any) -> None:
        record.info["pooled"] = pooler.is_behind_pooler(connection)
        if record.info["pooled"]:
            connection.prepare_threshold = None
        else:
            connection.execute(settings.format(scope="SESSION"))
            connection.commit()

    @event.listens_for(engine, "checkout")
    def prepare_for_a_transaction(connection: Any, record: Any, _proxy: object) -> None:
        # An idle connection has something to read only if Postgres hung up. This costs less than a ping.
        if pooler.has_input(connection):
            raise DisconnectionError
        if record.info["pooled"]:  # psycopg sees that a transaction is open, and begins none
            pooler.run_promptly(connection, begin)

    return engine


def defaults_for(address: URL) -> dict[str, Any]:
    return {key: value for key, value in _CONNECTION.items() if key not in address.query}
