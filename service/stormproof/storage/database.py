"""Opens SQLite or Postgres, migrates it, and hands out transactions."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import URL, ColumnElement, Double, Engine, create_engine, literal_column, make_url, text
from sqlalchemy.exc import ArgumentError, DBAPIError
from sqlalchemy.orm import Session

from stormproof.storage import sqlite
from stormproof.storage.errors import DatabaseSetupError

_MIGRATION_LOCK = 0x5707  # any number, the same in every server


class Database:
    now: ColumnElement[float]
    """The database's clock, which is the only one that counts."""

    def __init__(self, url: str) -> None:
        address = _parse(url)
        self.is_sqlite = address.drivername == "sqlite"
        self._cleanup = ExitStack()
        self._write_lock: AbstractContextManager[Any] = nullcontext()
        try:
            if self.is_sqlite:
                self._open_sqlite(Path(address.database or "").expanduser().absolute())
            else:
                self._open_postgres(address)
            self._migrate()
        except BaseException as error:
            self.close()
            if isinstance(error, DBAPIError):
                raise DatabaseSetupError(f"Cannot open {address}: {error.orig}".strip()) from error
            raise

    def _open_sqlite(self, path: Path) -> None:
        sqlite.refuse_network_file_system(path)
        self._cleanup.enter_context(sqlite.sole_server(path))
        self._writer = self._own(sqlite.writing_engine(path))
        self._reader = self._own(sqlite.reading_engine(path))
        self._write_lock = threading.Lock()
        self.now = literal_column("((julianday('now') - 2440587.5) * 86400.0)", Double)

    def _open_postgres(self, address: URL) -> None:
        self._writer = self._own(
            create_engine(
                address.set(drivername="postgresql+psycopg"),
                pool_size=10,
                max_overflow=10,
                pool_pre_ping=True,
                connect_args={} if "connect_timeout" in address.query else {"connect_timeout": 10},
            )
        )
        self._reader = self._writer.execution_options(isolation_level="REPEATABLE READ")
        self.now = literal_column("extract(epoch from clock_timestamp())::float8", Double)

    def _own(self, engine: Engine) -> Engine:
        self._cleanup.callback(engine.dispose)
        return engine

    @contextmanager
    def write(self) -> Iterator[Session]:
        """A transaction that is durably committed when the block ends."""
        with self._write_lock, Session(self._writer, expire_on_commit=False) as session, session.begin():
            yield session

    def read(self) -> Session:
        """A consistent view, to be used in a `with` block."""
        return Session(self._reader)

    def close(self) -> None:
        self._cleanup.close()

    def _migrate(self) -> None:
        with self.write() as session:
            if not self.is_sqlite:
                session.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _MIGRATION_LOCK})
            config = Config(attributes={"connection": session.connection()})
            config.set_main_option("script_location", str(_migrations()).replace("%", "%%"))
            try:
                command.upgrade(config, "head")
            except CommandError as error:
                raise DatabaseSetupError(
                    f"A later stormproof wrote this database ({error}); upgrade to open it."
                ) from error


def _migrations() -> Path:
    """A wheel holds them inside the package; a checkout, at its top."""
    package = Path(__file__).resolve().parents[1]
    in_wheel = package / "migrations"
    return in_wheel if (in_wheel / "env.py").exists() else package.parents[1] / "migrations"


def _parse(url: str) -> URL:
    mend = "write sqlite:///FILE or postgresql://USER@HOST/NAME"
    try:
        address = make_url(url if "://" in url else f"sqlite:///{url}")
    except (ArgumentError, ValueError):
        raise DatabaseSetupError(f"The database URL cannot be read; {mend}.") from None
    backend = address.get_backend_name()
    if backend not in ("sqlite", "postgresql", "postgres"):
        raise DatabaseSetupError(f"The database {backend!r} is not supported; {mend}.")
    if backend == "sqlite" and address.database in (None, "", ":memory:"):
        raise DatabaseSetupError(f"A database in memory would lose results; {mend}.")
    return address.set(drivername=backend)
