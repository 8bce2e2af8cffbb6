"""The files that a local run keeps beside its study file: the database and the server's address."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stormproof_client.leases.spool import STATE_FOLDER


def database_beside(study_file: Path) -> Path:
    return study_file.absolute().with_suffix(".db")


def address_file(study_file: Path) -> Path:
    return study_file.parent / STATE_FOLDER / f"{study_file.name}.url"


@contextmanager
def announced(study_file: Path, url: str) -> Iterator[None]:
    """Lets other commands on the same study file reach this process's server."""
    address = address_file(study_file)
    with suppress(OSError):  # a folder that is read-only costs only this convenience
        address.parent.mkdir(exist_ok=True)
        address.write_text(url)
    try:
        yield
    finally:
        with suppress(OSError):
            address.unlink()
