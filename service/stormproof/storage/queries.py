"""The queries on jobs, leases, results and demand. Those that write need the study's lock."""

import hashlib
import statistics
from collections.abc import Collection, Iterable, Sequence
from typing import Any, cast

from sqlalchemy import CursorResult, Delete, Row, Update, bindparam, delete, func, select, type_coerce, update
from sqlalchemy.orm import Session

from stormproof.storage.direct import Change, Driver, Query
from stormproof.storage.expressions import its_job
from stormproof.storage.tables import (
    JOB_IS_QUEUED,
    LEASE_IS_OPEN,
    SHARED_DESIGN,
    Demand,
    Job,
    Lease,
    Result,
    SharedJson,
    Snapshot,
    Token,
)

# Rows in one insert, which bounds the size of the statement. A guess.
_ROWS_AT_ONCE = 2_000
UNDECIDED = Job.state.in_(["queued", "running"])
_OF_ITS_JOB = its_job(Result)
_CASE = Job.scenario, type_coerce(Job.draw, SharedJson).label("draw"), Job.repeat, Job.probe
_REQUEST = Job.number, SHARED_DESIGN, *_CASE, Job.purpose, Job.inherited
_AS_SIMULATED = Job.disturbed, Job.environment

_LATEST_DURATIONS = Query(
    select((Result.told_at - Result.started_at).label("seconds"))
    .where(Result.study_id == bindparam("study"), Result.sequence > 0)
    .where(Result.error.is_(None), Result.started_at.is_not(None))
    .order_by(Result.sequence.desc())
    .limit(31)  # a guess at enough results for a steady median that still follows a trend
)


def rows_changed(session: Session, statement: Update | Delete) -> int:
    """Runs the statement. Use it in place of RETURNING, which SQLite has only since 3.35."""
    return cast(CursorResult[Any], session.execute(statement)).rowcount


def studies_with_overdue_leases(session: Session, now: float) -> set[int]:
    return set(
        session.scalars(select(Lease.study_id).where(LEASE_IS_OPEN, Lease.expires_at < now).distinct())
    )


def delete_never_issued_jobs(session: Session, study: int) -> int:
    never_issued = Job.study_id == study, JOB_IS_QUEUED, Job.leases == 0, Job.purpose != "baseline"
    return rows_changed(session, delete(Job).where(*never_issued))


def insert_rows(session: Session, table: type[Job | Result], rows: list[dict[str, Any]]) -> None:
    session.flush()
    columns = (column for column in table.table().columns if column.name != "id")
    blank = {column.name: getattr(column.default, "arg", None) for column in columns}
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        whole = [blank | row for row in rows[start : start + _ROWS_AT_ONCE]]
        Driver.of(session).write([Change("insert", table.table(), whole)])


def typical_duration(driver: Driver, study: int) -> float | None:
    """The median of the latest successful simulations."""
    durations = [row["seconds"] for row in driver.run(_LATEST_DURATIONS, study=study)]
    return statistics.median(durations) if durations else None


def stored_snapshot(session: Session, study: int, cached: bytes | None) -> bytes | None:
    """A study's snapshot. If the digest in Postgres matches `cached`, the data is not transferred."""
    its_own = Snapshot.study_id == study
    if cached and session.get_bind().dialect.name != "sqlite":
        digest = session.scalar(select(func.sha256(Snapshot.data)).where(its_own))
        if digest == hashlib.sha256(cached).digest():
            return cached
    return session.scalar(select(Snapshot.data).where(its_own))


def revoke_tokens_of(session: Session, study_name: str) -> None:
    session.execute(delete(Token).where(Token.study == study_name))


def forget_losses(session: Session, study: int) -> None:
    session.execute(update(Job).where(Job.study_id == study, JOB_IS_QUEUED).values(losses=0))


def undecided_requests(session: Session, study: int, *conditions: Any) -> Iterable[Any]:
    return session.execute(select(*_REQUEST).where(Job.study_id == study, UNDECIDED, *conditions))


def outcomes_where(session: Session, study: int, *conditions: Any) -> Iterable[Any]:
    """Counted results in order, with what the optimizer asked for."""
    return session.execute(
        select(Result.sequence, Result.outputs, Result.error, Result.std_error, *_REQUEST, *_AS_SIMULATED)
        .join(Job, _OF_ITS_JOB)
        .where(Result.study_id == study, Result.status == "counted", *conditions)
        .order_by(Result.sequence)
    )


def results_page(
    session: Session, study: int, counted: bool, after: int, limit: int
) -> Sequence[Row[int, Result, Job]]:
    """Rows of (cursor, result, job) after the cursor `after`, for counted results or for the others."""
    cursor: Any = Result.sequence if counted else Result.id
    page = select(cursor, Result, Job).join(Job, _OF_ITS_JOB).where(Result.study_id == study, cursor > after)
    if not counted:
        page = page.where(Result.sequence.is_(None))
    return session.execute(page.order_by(cursor).limit(limit)).all()


def counted_with_jobs(session: Session, study: int, *conditions: Any) -> Iterable[Row[Result, Job]]:
    counted = select(Result, Job).join(Job, _OF_ITS_JOB).where(Result.study_id == study, Result.sequence > 0)
    return session.execute(counted.where(*conditions).execution_options(yield_per=1_000))


def counted_results(session: Session, study: int, jobs: Collection[int]) -> Iterable[Result]:
    return session.scalars(
        select(Result).where(Result.study_id == study, Result.job.in_(jobs), Result.status == "counted")
    )


def forget_expired_demand(session: Session, study: int, now: float) -> None:
    session.execute(delete(Demand).where(Demand.study_id == study, Demand.expires_at < now))


def live_demands(session: Session, now: float, only: int | None = None) -> dict[int, int]:
    """The jobs that workers are waiting for, by study."""
    totals = (
        select(Demand.study_id, func.sum(Demand.jobs))
        .where(Demand.expires_at >= now)
        .group_by(Demand.study_id)
    )
    if only is not None:
        totals = totals.where(Demand.study_id == only)
    return {study: int(total) for study, total in session.execute(totals)}


def busy_workers(session: Session, study: int) -> int:
    return len(running_by_worker(session, study))


def running_by_worker(session: Session, study: int) -> dict[str, int]:
    held = select(Lease.worker, func.count()).where(Lease.study_id == study, LEASE_IS_OPEN)
    return {worker or "": count for worker, count in session.execute(held.group_by(Lease.worker))}
