"""The schema. Times are seconds since 1970 on the database's clock."""

import json
from functools import lru_cache
from typing import Any, Literal, cast

from sqlalchemy import (
    BigInteger,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    text,
    type_coerce,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

StudyState = Literal["running", "paused", "finished", "failed"]
JobState = Literal["queued", "running", "completed", "failed", "imported", "retracted"]
LeaseState = Literal["open", "told", "released", "lost", "timed_out", "cancelled"]
ResultStatus = Literal["counted", "retried", "late", "conflict", "replaced", "retracted"]

# Spelled out, because a database uses a partial index only for a query that repeats its literal.
JOB_IS_QUEUED = text("state = 'queued'")
LEASE_IS_OPEN = text("state = 'open'")


to_json = json.JSONEncoder(separators=(",", ":")).encode


def storable_text(value: str) -> str:
    """Postgres refuses NUL, and neither database takes a lone surrogate."""
    return value.replace("\0", "\ufffd").encode(errors="backslashreplace").decode()


class JsonText(TypeDecorator[Any]):
    """JSON as ASCII text. Postgres's jsonb would reorder keys and refuse NUL."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return None if value is None else to_json(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return None if value is None else json.loads(value)


class SharedJson(JsonText):
    """JSON whose equal texts are parsed once into one shared object, which callers must not change.

    It is for designs, which recur in every scenario. The cache's size, in texts, is a guess.
    """

    cache_ok = True
    load = staticmethod(lru_cache(4_096)(json.loads))

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return None if value is None else self.load(value)


class AnyText(TypeDecorator[str]):
    """Text that may come from a user, cleaned by `storable_text` before it is stored."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and storable_text(value)


class Base(DeclarativeBase):
    """The base of all tables, with the names of constraints and the SQL type of each Python type."""

    metadata = MetaData(
        naming_convention={
            "pk": "%(table_name)s_pk",
            "uq": "%(table_name)s_%(column_0_name)s_unique",
            "fk": "%(table_name)s_%(column_0_name)s_fk",
        }
    )
    type_annotation_map = {
        int: BigInteger().with_variant(Integer, "sqlite"),
        float: Double,
        str: AnyText,
        bytes: LargeBinary,
        Any: JsonText,
        StudyState: Text,
        JobState: Text,
        LeaseState: Text,
        ResultStatus: Text,
    }

    @classmethod
    def table(cls) -> Table:
        return cast(Table, cls.__table__)


def _of_study(primary_key: bool = True) -> Mapped[int]:
    return mapped_column(ForeignKey("studies.id", ondelete="CASCADE"), primary_key=primary_key)


class Study(Base):
    """A study's state and counters. Every write to the study locks this row first, so it is kept small."""

    __tablename__ = "studies"
    __table_args__ = ({"sqlite_autoincrement": True},)  # ids key caches, so none may be used twice

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)
    created_at: Mapped[float]
    seed: Mapped[int]
    algorithm: Mapped[str]
    algorithm_reason: Mapped[str]
    settings: Mapped[Any]
    """The parts of the spec that can be changed, `budget` and `jobs`; and `failures`, a stored `Retries`."""
    state: Mapped[StudyState] = mapped_column(default="running")
    reason: Mapped[str | None]
    stopping: Mapped[str | None]
    """The stopping rule that was met, while the answer is still being verified."""

    version: Mapped[int] = mapped_column(default=0)
    """Rises whenever an optimizer in memory goes stale.

    A planner commits only to the version that it read.
    """
    told: Mapped[int] = mapped_column(default=0)
    """The last result's sequence number. It is taken under the lock, so results commit in its order."""
    observed: Mapped[int] = mapped_column(default=0)
    """The sequence number of the last result that the planner has processed."""
    resumed_at: Mapped[int] = mapped_column(default=0)
    """The value of `told` when the study was last reopened. Earlier failures cannot stop it again."""
    starved: Mapped[bool] = mapped_column(default=False)
    """The optimizer has no more to propose until further results come."""

    retractions: Mapped[int] = mapped_column(default=0)
    inherited_budget: Mapped[int] = mapped_column(default=0)
    """The budget used before the last retraction, which the new optimizer cannot spend."""
    target_missed_at: Mapped[int] = mapped_column(default=0)
    """The budget used when a verification last showed that the target was not reached after all."""

    last_job: Mapped[int] = mapped_column(default=0)
    queued: Mapped[int] = mapped_column(default=0)
    running: Mapped[int] = mapped_column(default=0)
    completed: Mapped[int] = mapped_column(default=0)
    failed: Mapped[int] = mapped_column(default=0)
    imported: Mapped[int] = mapped_column(default=0)
    retracted: Mapped[int] = mapped_column(default=0)
    issued: Mapped[int] = mapped_column(default=0)
    """The budget used: jobs leased at least once, the jobs of baselines, and retries of failures."""
    retries: Mapped[int] = mapped_column(default=0)


class Definition(Base):
    """The spec as it was created."""

    __tablename__ = "definitions"

    study_id: Mapped[int] = _of_study()
    spec: Mapped[Any]


class Snapshot(Base):
    """The optimizer's serialized state at its last proposal."""

    __tablename__ = "snapshots"

    study_id: Mapped[int] = _of_study()
    data: Mapped[bytes]


class PublishedState(Base):
    """The recommendation and the progress figures that the planner last wrote."""

    __tablename__ = "standings"

    study_id: Mapped[int] = _of_study()
    recommendation: Mapped[Any] = mapped_column(nullable=True)
    brief: Mapped[Any] = mapped_column(nullable=True)
    """The recommendation's `value` and how far it is shown to hold, for lists of studies."""
    progress: Mapped[Any] = mapped_column(nullable=True)


class StoredHistory(Base):
    """The study's history for the dashboard, as the JSON of `studies.core.history.History`."""

    __tablename__ = "chronicles"

    study_id: Mapped[int] = _of_study()
    data: Mapped[Any] = mapped_column(nullable=True)


class PlannerLease(Base):
    """Says which server plans a study. Another server takes it over when the renewals stop."""

    __tablename__ = "watches"

    study_id: Mapped[int] = _of_study()
    server: Mapped[str]
    renewed_at: Mapped[float]
    seconds: Mapped[float] = mapped_column(default=0.0)
    """How long the study has run while a server held this lease. Time limits count this."""


class Demand(Base):
    """Jobs that a worker asked for and did not get."""

    __tablename__ = "demands"

    study_id: Mapped[int] = _of_study()
    asker: Mapped[str] = mapped_column(primary_key=True)
    jobs: Mapped[int]
    expires_at: Mapped[float]


class Job(Base):
    """One simulation to run: a design in one case, with the counts of its attempts."""

    __tablename__ = "jobs"
    __table_args__ = (
        Index("jobs_queue", "study_id", "number", sqlite_where=JOB_IS_QUEUED, postgresql_where=JOB_IS_QUEUED),
    )

    study_id: Mapped[int] = _of_study()
    number: Mapped[int] = mapped_column(primary_key=True)
    state: Mapped[JobState] = mapped_column(default="queued")
    leases: Mapped[int] = mapped_column(default=0)
    """All leases so far."""
    holders: Mapped[int] = mapped_column(default=0)
    """Open leases: two while a straggler has a copy."""
    attempts: Mapped[int] = mapped_column(default=0)
    """Errors and time-outs."""
    losses: Mapped[int] = mapped_column(default=0)
    """Leases that expired because their heartbeats stopped."""
    inherited: Mapped[bool] = mapped_column(default=False)
    """Whether it was decided before a retraction. The new optimizer treats such a job as imported."""

    nominal: Mapped[Any]
    """The design's parameters. `disturbed` holds them with their tolerances applied."""
    disturbed: Mapped[Any] = mapped_column(nullable=True)
    environment: Mapped[Any] = mapped_column(nullable=True)
    seed: Mapped[int]
    scenario: Mapped[int]
    draw: Mapped[Any]
    repeat: Mapped[int]
    probe: Mapped[bool]
    purpose: Mapped[str]


SHARED_DESIGN = type_coerce(Job.nominal, SharedJson).label("nominal")


class Lease(Base):
    """One attempt at a job."""

    __tablename__ = "leases"
    __table_args__ = (
        Index("leases_open", "study_id", "job", sqlite_where=LEASE_IS_OPEN, postgresql_where=LEASE_IS_OPEN),
        Index("leases_by_request", "study_id", "request_id"),
    )

    token: Mapped[str] = mapped_column(primary_key=True)
    study_id: Mapped[int] = _of_study(primary_key=False)
    job: Mapped[int]
    worker: Mapped[str | None]
    request_id: Mapped[str | None]
    state: Mapped[LeaseState] = mapped_column(default="open")
    started_at: Mapped[float]
    expires_at: Mapped[float]
    """When it is lost unless a heartbeat renews it. No renewal goes past `deadline`, the time limit."""
    deadline: Mapped[float | None]
    digest: Mapped[str | None]
    """The hash of the result reported on this lease, by which a repeated tell is recognized."""


class Result(Base):
    """Everything that a worker told. Only counted results have a sequence number, one for each job."""

    __tablename__ = "results"
    __table_args__ = (
        Index("results_in_order", "study_id", "sequence", unique=True),
        Index("results_by_job", "study_id", "job"),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    study_id: Mapped[int] = _of_study(primary_key=False)
    job: Mapped[int]
    sequence: Mapped[int | None]
    status: Mapped[ResultStatus]
    outputs: Mapped[Any] = mapped_column(nullable=True)
    error: Mapped[str | None]
    std_error: Mapped[float | None]
    seconds: Mapped[float | None]
    worker: Mapped[str | None]
    started_at: Mapped[float | None]
    told_at: Mapped[float]
    note: Mapped[str | None]
    """Why it was retracted."""


class Baseline(Base):
    """A design that the user submitted, to compare the recommendation with."""

    __tablename__ = "baselines"

    study_id: Mapped[int] = _of_study()
    label: Mapped[str] = mapped_column(primary_key=True)
    x: Mapped[Any]
    jobs: Mapped[Any]


class Token(Base):
    """An access token. Only the SHA-256 digest of its secret is stored."""

    __tablename__ = "tokens"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    digest: Mapped[str] = mapped_column(unique=True)
    role: Mapped[str]
    study: Mapped[str | None]
    label: Mapped[str | None]
