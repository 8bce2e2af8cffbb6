"""A private server on loopback, for a study that is to run or one that has run."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from stormproof.api.server import Server
from stormproof.spec import StudySpec
from stormproof.spec.policies import BY_NEED
from stormproof.studies.editing import lifecycle
from stormproof.studies.jobs import leasing
from stormproof.studies.planning.planner import Planner
from stormproof_client import Client, RefusedError, Study

WORKER_NAME = "embedded"
SCRATCH_DATABASE = "study.db"


@contextmanager
def local_study(spec: dict[str, Any], database_url: str, port: int = 0) -> Iterator[Study]:
    """Serves the database on loopback, and creates the study in it or takes it up where it was left."""
    spec = {key: value for key, value in spec.items() if key != "simulator"}
    parsed = StudySpec.parse(spec)
    with Server(database_url, port=port).in_background() as server, Client(server.url) as client:
        try:
            study = client.create_study(spec)
        except RefusedError as refusal:
            differences = refusal.body.get("differences")
            if not differences or not set(differences) <= set(lifecycle.SETTINGS):
                raise
            study = client.study(parsed.name)
            study.update(**parsed.model_dump(mode="json", include=set(differences)))
        study.update(jobs=parsed.jobs.model_dump())  # also when the file has gone back to what it first said
        status = study.status()
        if status["budget"].get(BY_NEED) and not parsed.budget.verification_by_need:
            study.extend(verification=parsed.budget.verification)  # the file now states the usual share
        if status["state"] in ("paused", "failed"):
            study.resume()
        if server.service.database.is_sqlite:  # we hold the file, so an earlier run on it is dead
            leasing.release_all(server.service, study.name, WORKER_NAME)
        yield study


@dataclass(frozen=True)
class SavedStudy:
    """A study whose server has stopped. It is in the user's database, or else in a copy in memory."""

    name: str
    database: str | None = field(repr=False)
    files: dict[str, bytes] = field(repr=False)
    """The compressed files of a temporary database. Unlike a folder, they can be pickled and never leak."""

    @classmethod
    def of(cls, name: str, database: str | None, scratch: str) -> Self:
        if database:
            return cls(
                name, database if "://" in database else str(Path(database).expanduser().absolute()), {}
            )
        paths = Path(scratch).glob(f"{SCRATCH_DATABASE}*")
        return cls(name, None, {path.name: zlib.compress(path.read_bytes(), 1) for path in paths})

    @contextmanager
    def served(self) -> Iterator[Study]:
        with TemporaryDirectory(prefix="stormproof-") as scratch:
            for name, data in self.files.items():
                Path(scratch, name).write_bytes(zlib.decompress(data))
            url = self.database or str(Path(scratch, SCRATCH_DATABASE))
            with Server(url).in_background() as server, Client(server.url) as client:
                study = client.study(self.name)
                Planner(server.service, self.name).round()  # so that what is read takes in every result
                yield study
