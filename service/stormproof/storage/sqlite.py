"""What SQLite needs to be safe: a library that is new enough, a local disk, one server, and one writer."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import psutil
from filelock import FileLock, Timeout
from sqlalchemy import URL, Engine, create_engine, event

from stormproof.storage.errors import DatabaseSetupError

# That of RHEL 8. So no statement may use RETURNING (3.35), UPDATE FROM (3.33) or NULLS LAST (3.30).
_OLDEST_VERSION = 3, 26
_NETWORK_FILE_SYSTEMS = (
    *("nfs", "lustre", "gpfs", "beegfs", "panfs", "wekafs", "ceph", "glusterfs"),
    *("cifs", "smb", "afs", "sshfs", "dvs"),
)


def refuse_old_library() -> None:
    found, remedy = f"This Python uses SQLite {sqlite3.sqlite_version}", "use another Python, or Postgres"
    if sqlite3.sqlite_version_info < _OLDEST_VERSION:
        needed = ".".join(map(str, _OLDEST_VERSION))
        raise DatabaseSetupError(f"{found}, and stormproof needs {needed} or later; {remedy}.")
    with closing(sqlite3.connect(":memory:")) as connection:
        try:
            connection.execute("SELECT * FROM json_each('[]')")
        except sqlite3.OperationalError:
            raise DatabaseSetupError(f"{found}, built without its JSON functions; {remedy}.") from None


def refuse_network_file_system(path: Path) -> None:
    folder = path.resolve().parent
    mounts = [m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint)]
    # Of mounts at the same point, the last hides the others.
    nearest = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    if nearest and nearest.fstype.lower().removeprefix("fuse.").startswith(_NETWORK_FILE_SYSTEMS):
        raise DatabaseSetupError(
            f"{folder} is on a network file system ({nearest.fstype}), where SQLite can be corrupted. "
            f"Put the database on a local disk, as in --database sqlite:////var/tmp/{path.name}, "
            "or use Postgres."
        )


@contextmanager
def sole_server(path: Path) -> Iterator[None]:
    """Holds a lock file beside the database, so that no second server can open it."""
    lock = FileLock(f"{path.resolve()}.lock", thread_local=False)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise DatabaseSetupError(
            f"Another stormproof server is using {path}, and SQLite allows only one. Connect to that server, "
            "name another file with --database, or use Postgres for several servers."
        ) from None
    except OSError as error:
        raise DatabaseSetupError(
            f"Cannot write beside {path} ({error.strerror}); name another file."
        ) from None
    try:
        yield
    finally:
        lock.release()


def writing_engine(path: Path) -> Engine:
    pragmas = "journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"
    return _engine(path, pragmas, "BEGIN IMMEDIATE", connections=1)


def reading_engine(path: Path) -> Engine:
    return _engine(path, ("query_only = ON",), "BEGIN", connections=16)  # a guess at concurrent readers


def _engine(path: Path, pragmas: tuple[str, ...], begin: str, connections: int) -> Engine:
    engine = create_engine(
        URL.create("sqlite", database=str(path)),
        pool_size=connections,
        max_overflow=0,
        # Without an isolation level, Python's driver leaves BEGIN to us.
        connect_args={"isolation_level": None, "timeout": 30},
    )

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: object) -> None:
        for pragma in pragmas:
            connection.execute(f"PRAGMA {pragma}")

    event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(begin))
    return engine
