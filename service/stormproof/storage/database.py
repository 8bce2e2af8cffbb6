"""Opens SQLite or Postgres, migrates it, and hands out transactions."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, make_url, select, text
from sqlalchemy.exc import ArgumentError, DBAPIError
from sqlalchemy.orm import Session

from stormproof.storage import postgres, schema, sqlite, stalls
from stormproof.storage.direct import Driver
from stormproof.storage.errors import DatabaseSetupError
from stormproof.storage.expressions import Now


class Database:
    """An open, migrated database, with separate connection pools for reading and for writing.

    Opening waits while Postgres recovers. `connections` is the most that it opens to Postgres.
    """

    now = Now()

    def __init__(self, url: str, connections: int | None = None) -> None:
        address = _parse(url)
        self.is_sqlite = address.drivername == "sqlite"
        self._cleanup = ExitStack()
        self._write_lock: AbstractContextManager[Any] = nullcontext()
        try:
            if self.is_sqlite:
                self._open_sqlite(Path(address.database or "").expanduser().absolute())
                self.revisions = self._migrate()
            else:
                from stormproof.storage.recovery import once_recovered  # it loads psycopg

                self._open_postgres(address, connections or postgres.DEFAULT_CONNECTIONS)
                self.revisions = once_recovered(address, self._migrate)
        except BaseException as error:
            self.close()
            if isinstance(error, DBAPIError):
                raise DatabaseSetupError(
                    f"Cannot open {address.set(query={})}: {error.orig}".strip()
                ) from error
            raise

    def _open_sqlite(self, path: Path) -> None:
        sqlite.refuse_old_library()
        sqlite.refuse_network_file_system(path)
        self._cleanup.enter_context(sqlite.sole_server(path))
        self._writer = self._own(sqlite.writing_engine(path))
        self._reader = self._own(sqlite.reading_engine(path))
        self._write_lock = threading.Lock()

    def _open_postgres(self, address: URL, connections: int) -> None:
        self._writer = self._own(postgres.writing_engine(address, connections - connections // 2))
        self._reader = self._own(postgres.reading_engine(address, connections // 2))

    def _migrate(self) -> schema.Revisions:
        with self.write() as session:
            return schema.migrate(session.connection())

    def _own(self, engine: Engine) -> Engine:
        self._cleanup.callback(engine.dispose)
        return engine

    @contextmanager
    def write(self, brief: bool = False) -> Iterator[Session]:
        """A transaction that is durably committed when the block ends.

        A `brief` one is ended if it pauses for seconds, so that a frozen server cannot keep its locks. Any
        other may compute for as long as its server lives. See `stalls.py`.
        """
        with self._write_lock, Session(self._writer, expire_on_commit=False) as session, session.begin():
            if brief or self.is_sqlite:
                yield session
            else:
                session.execute(text(postgres.LONG_IDLE_TIMEOUT))
                with stalls.showing_life(session):
                    yield session

    @contextmanager
    def write_directly(self) -> Iterator[Driver]:
        """A brief write transaction on the driver, without an ORM session."""
        with self._write_lock, self._directly(self._writer, "BEGIN IMMEDIATE") as driver:
            yield driver

    def read(self) -> Session:
        """A consistent view, to be used in a `with` block."""
        return Session(self._reader)

    def read_directly(self) -> AbstractContextManager[Driver]:
        return self._directly(self._reader, "BEGIN")

    @contextmanager
    def _directly(self, engine: Engine, begin: str) -> Iterator[Driver]:
        with engine.connect() as borrowed:  # giving it back undoes whatever was not committed
            connection: Any = borrowed.connection.driver_connection
            driver = Driver(connection, self.is_sqlite)
            try:
                with driver.translating_errors():
                    if self.is_sqlite:  # psycopg begins by itself
                        connection.execute(begin)
                    yield driver
                    connection.commit()
            except DBAPIError:
                borrowed.invalidate()
                raise

    def accepts_writes(self) -> bool:
        """Tries a connection of each pool, and raises if one fails. It writes nothing."""
        with self.read() as session:
            session.execute(select(self.now))
        if self.is_sqlite:  # whose one writing connection a long import may hold
            return True
        with self.write(brief=True) as session:
            return bool(session.scalar(text("SHOW transaction_read_only")) == "off")

    def close(self) -> None:
        self._cleanup.close()


def _parse(url: str) -> URL:
    remedy = "write sqlite:///FILE or postgresql://USER@HOST/NAME"
    try:
        address = make_url(url if "://" in url else f"sqlite:///{url}")
    except (ArgumentError, ValueError):
        raise DatabaseSetupError(f"The database URL cannot be read; {remedy}.") from None
    backend = address.get_backend_name()
    if backend not in ("sqlite", "postgresql", "postgres"):
        raise DatabaseSetupError(f"The database {backend!r} is not supported; {remedy}.")
    if backend == "sqlite" and address.database in (None, "", ":memory:"):
        raise DatabaseSetupError(f"A database in memory would lose results; {remedy}.")
    return address.set(drivername=backend)
