"""The files that a local run keeps beside its study file: databases, the server's address, an explanation."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stormproof_client.leases.spool import STATE_FOLDER


def database_beside(study_file: Path) -> Path:
    return study_file.absolute().with_suffix(".db")


def address_file(study_file: Path) -> Path:
    return study_file.parent / STATE_FOLDER / f"{study_file.name}.url"


def analyses_beside(study_file: Path) -> Path:
    """A database of their own, so that a design can be analyzed while its study runs."""
    return study_file.absolute().with_suffix(".analyses.db")


def explanation_file(study_file: Path) -> Path:
    return study_file.parent / STATE_FOLDER / f"{study_file.name}.explanation.json"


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
