"""The hand-written loop: jobs that the caller answers one by one."""

from __future__ import annotations

import os
from collections.abc import Generator
from dataclasses import fields
from typing import Any

from stormproof_client.job import Job
from stormproof_client.leases.lease import Lease
from stormproof_client.leases.outbox import Outbox
from stormproof_client.leases.shift import Shift
from stormproof_client.results import Result, failure, released, result_from
from stormproof_client.routes import StudyRoutes


class OpenJob(Job):
    """A job that waits for its result. Each answer returns once the server has acknowledged it."""

    def __init__(self, lease: Lease, outbox: Outbox) -> None:
        super().__init__(**vars(lease.job))
        self._lease = lease
        self._outbox = outbox
        self.answered = False

    @property
    def cancelled(self) -> bool:
        """Whether the server has said that it no longer needs this result."""
        return self._lease.cancellation.requested

    def tell(self, outputs: object) -> None:
        """Give a number or a dict of outputs. After an InvalidResultError the job is still open."""
        self._answer(result_from(outputs))

    def fail(self, why: object, retry: bool = False) -> None:
        """Count a failure against the design or, with `retry`, have the job tried again."""
        self._answer(failure(str(why), retry))

    def release(self) -> None:
        """Give the job back for someone else to run."""
        self._answer(released())

    def _answer(self, result: Result) -> None:
        self._outbox.send_now(self._lease, result)
        self.answered = True

    def __reduce__(self) -> tuple[type[Job], tuple[Any, ...]]:
        """Travel to another process as a plain job, since the connection cannot follow."""
        return Job, tuple(getattr(self, item.name) for item in fields(Job))


def open_jobs(
    study: StudyRoutes, name: str | None, spool: str | os.PathLike[str] | None
) -> Generator[OpenJob, None, None]:
    with Shift(study, name, spool) as shift:
        while not shift.study_is_over:
            for lease in shift.claim(1):
                job = OpenJob(lease, shift.outbox)
                try:
                    yield job
                finally:
                    if not job.answered:
                        shift.outbox.post(lease, released())
            shift.raise_fault()
        shift.raise_if_study_failed()
