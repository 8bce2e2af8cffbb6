"""Second thoughts: setting wrong results aside, and starting again from the ones that still apply."""

from collections import Counter
from itertools import islice
from typing import Annotated, Any, Self

from pydantic import AwareDatetime, Field, model_validator
from sqlalchemy import delete, update

from stormproof.spec import InvalidInputError, StudySpec, limits
from stormproof.spec.base import Count, Model
from stormproof.storage import queries
from stormproof.storage.tables import Job, PublishedState, Result, Snapshot, StoredHistory
from stormproof.studies.core import proof_budget, states
from stormproof.studies.core.errors import ConflictError
from stormproof.studies.core.replies import CloneReply
from stormproof.studies.core.reports import Token
from stormproof.studies.core.retries import Retries
from stormproof.studies.core.service import Service
from stormproof.studies.editing import imports, lifecycle
from stormproof.studies.editing.earlier_results import check_assumptions
from stormproof.studies.reporting import views


class Retraction(Model):
    """The results that match everything given."""

    jobs: Annotated[list[Count], Field(max_length=limits.RETRACTED_JOBS)] | None = None
    first_job: Count | None = None
    last_job: Count | None = None
    since: AwareDatetime | None = Field(None, description="ISO 8601 with a time zone, or seconds since 1970.")
    until: AwareDatetime | None = None
    worker: Token | None = None
    failed: bool | None = None
    imported: bool | None = None
    note: Token | None = Field(None, description="Why, for the record.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.conditions():
            raise ValueError(
                "say which results: jobs, first_job, last_job, since, until, worker, failed, imported"
            )
        return self

    def conditions(self) -> list[Any]:
        tests: dict[str, Any] = {
            "jobs": Result.job.in_,
            "first_job": lambda number: Result.job >= number,
            "last_job": lambda number: Result.job <= number,
            "since": lambda moment: Result.told_at >= moment.timestamp(),
            "until": lambda moment: Result.told_at <= moment.timestamp(),
            "worker": lambda name: Result.worker == name,
            "failed": lambda failed: Result.error.is_not(None) if failed else Result.error.is_(None),
            "imported": lambda imported: Job.purpose == "imported" if imported else Job.purpose != "imported",
        }
        return [test(value) for key, test in tests.items() if (value := getattr(self, key)) is not None]


def retract(service: Service, name: str, retraction: Retraction) -> int:
    """The wrong results have shaped the optimizer's state, so a new one starts from the rest."""
    with service.writing(name) as transaction:
        study, session = transaction.study, transaction.session
        wrong = list(queries.counted_with_jobs(session, study.id, *retraction.conditions()))
        if not wrong:
            return 0
        for result, job in wrong:
            result.status, result.sequence, result.note = "retracted", None, retraction.note
            states.move(study, job, "retract")
        states.withdraw_unissued(session, study)
        session.execute(delete(Snapshot).where(Snapshot.study_id == study.id))
        session.execute(
            update(PublishedState)
            .where(PublishedState.study_id == study.id)
            .values(recommendation=None, brief=None)
        )
        session.execute(update(StoredHistory).where(StoredHistory.study_id == study.id).values(data=None))
        session.execute(
            update(Job).where(Job.study_id == study.id, ~queries.UNDECIDED).values(inherited=True)
        )
        study.retractions += 1
        study.inherited_budget = study.issued - study.queued - study.running - Retries.of(study).spent
        study.stopping = None
        if study.state == "finished":
            study.reason = "results were retracted after it ended; extend it to search and verify again"
        study.told += 1  # news for the planner, even of a study that has ended
        transaction.needs_planning = True
    return len(wrong)


def clone(service: Service, name: str, changes: dict[str, Any]) -> CloneReply:
    if "name" not in changes:
        raise InvalidInputError.at("name", say="is required; give the new study a name")
    source = views.describe(service, name)
    merged = source.spec | {"budget": source.budget} | changes
    assume = imports.Assumptions.parse({"assume": merged.pop("assume", None) or {}}).assume
    spec = StudySpec.parse({key: value for key, value in merged.items() if value is not None})
    check_assumptions(spec, assume)
    if not lifecycle.create(service, spec, "paused"):  # until it has its results
        raise ConflictError(f"name: a study named {spec.name!r} exists; choose another name.")
    rows, imported, skipped = views.all_results(service, name), 0, Counter[str]()
    while batch := list(islice(rows, limits.IMPORT_BATCH)):
        reply = imports.add(service, spec.name, imports.Import(results=batch, assume=assume, lenient=True))
        imported += reply.imported
        skipped.update(reply.skipped)
    lifecycle.change(service, spec.name, lifecycle.Change(state="running"))
    return CloneReply(
        name=spec.name, imported=imported, skipped=skipped, warnings=proof_budget.warnings(spec)
    )
