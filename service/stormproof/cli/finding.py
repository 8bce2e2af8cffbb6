"""Finds the study that a command means: on a server, in a `run` under way, or in the database of one."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stormproof.cli.local_files import address_file, database_beside
from stormproof_client import (
    Client,
    InputFileError,
    NotFoundError,
    ServerUnavailableError,
    SetupError,
    StormproofError,
    Study,
)
from stormproof_client.cli import STUDY_FILE_SUFFIXES


def names_a_file(argument: str) -> bool:
    return argument.lower().endswith(STUDY_FILE_SUFFIXES)


@contextmanager
def found(target: str, url: str | None, token: str | None, may_create: bool = False) -> Iterator[Study]:
    """Without a URL, a study file means its own database, if it has one or the command may start one."""
    path, name = Path(target), target
    if names_a_file(target) and path.is_file():
        from stormproof_client.study_file import read_study_file

        study_file = read_study_file(path)
        name = str(study_file.spec.get("name"))
        url = url or _address_of_run(path, name)
        if not url and (may_create or database_beside(path).exists()):
            from stormproof.cli.local import opened  # imports the server, which takes a second

            with opened(study_file) as study:
                yield study
            return
    with Client(url, token) as client:
        try:
            study = client.study(name)
        except (NotFoundError, ServerUnavailableError) as error:
            if names_a_file(target) and not path.is_file():
                raise InputFileError(path, "there is no such file") from None
            if path.is_file() and not url:
                raise SetupError(
                    f"{path} has not been run here; for a server's study, give --url ({error})"
                ) from None
            raise
        yield study


def _address_of_run(study_file: Path, name: str) -> str | None:
    # A run that was killed leaves its address behind, so see whether it answers.
    with suppress(OSError, StormproofError), Client(address_file(study_file).read_text()) as client:
        client.study(name)
        return client.url
    return None
