"""The queries on jobs, leases, results and demand. Those that write need the study's lock."""

import statistics
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from sqlalchemy import Row, bindparam, delete, func, insert, select, update
from sqlalchemy.orm import Session

from stormproof.storage.tables import JOB_IS_QUEUED, LEASE_IS_OPEN, Demand, Job, Lease, Result

_STUDY = bindparam("study", type_=Job.study_id.type)
UNDECIDED = Job.state.in_(["queued", "running"])
_OF_ITS_JOB = (Job.study_id == Result.study_id) & (Job.number == Result.job)
_REQUEST = Job.number, Job.nominal, Job.scenario, Job.draw, Job.repeat, Job.probe, Job.purpose, Job.inherited

# The statements of ask and tell are built once, because building one costs more than running it.
_OLDEST_QUEUED = (
    select(Job.number)
    .where(Job.study_id == _STUDY, JOB_IS_QUEUED)
    .order_by(Job.number)
    .limit(bindparam("count"))
    .with_for_update(skip_locked=True)
    .cte("oldest")
)
_CLAIM = (
    update(Job)
    .where(Job.study_id == _STUDY, Job.number.in_(select(_OLDEST_QUEUED.c.number)))
    .values(state="running")
    .returning(Job)
    .execution_options(synchronize_session=False)
)
_LEASES = select(Lease, Job).join(Job, (Job.study_id == Lease.study_id) & (Job.number == Lease.job))
# No study in this condition, or SQLite would walk the study's index instead of looking the tokens up.
_BY_TOKEN = _LEASES.where(Lease.token.in_(bindparam("tokens", expanding=True)))
_BY_REQUEST = _LEASES.where(Lease.study_id == _STUDY, Lease.request_id == bindparam("request_id"))
_OPEN = _LEASES.where(
    Lease.study_id == _STUDY, Lease.state == bindparam("open", "open", literal_execute=True)
)
_FORGET_DEMAND = (
    delete(Demand)
    .where(Demand.study_id == _STUDY, Demand.asker.in_(bindparam("askers", expanding=True)))
    .execution_options(synchronize_session=False)
)


def claim_oldest_queued(session: Session, study: int, count: int) -> list[Job]:
    claimed = session.scalars(_CLAIM, {"study": study, "count": count})
    return sorted(claimed, key=lambda job: job.number)


def leases_by_token(session: Session, study: int, tokens: Iterable[str]) -> dict[str, tuple[Lease, Job]]:
    rows = session.execute(_BY_TOKEN, {"tokens": list(set(tokens))})
    return {lease.token: (lease, job) for lease, job in rows if lease.study_id == study}


def leases_of_request(
    session: Session, study: int, worker: str | None, request_id: str
) -> list[tuple[Lease, Job]]:
    rows = session.execute(_BY_REQUEST, {"study": study, "request_id": request_id})
    return sorted(
        ((lease, job) for lease, job in rows if lease.worker == worker), key=lambda pair: pair[0].job
    )


def open_leases(session: Session, study: int, *conditions: Any) -> list[tuple[Lease, Job]]:
    return [(lease, job) for lease, job in session.execute(_OPEN.where(*conditions), {"study": study})]


def studies_with_overdue_leases(session: Session, now: float) -> set[int]:
    return set(
        session.scalars(select(Lease.study_id).where(LEASE_IS_OPEN, Lease.expires_at < now).distinct())
    )


def delete_never_issued_jobs(session: Session, study: int) -> int:
    never_issued = Job.study_id == study, JOB_IS_QUEUED, Job.leases == 0, Job.purpose != "baseline"
    return len(session.scalars(delete(Job).where(*never_issued).returning(Job.number)).all())


def insert_rows(session: Session, table: type[Job | Result], rows: list[dict[str, Any]]) -> None:
    if rows:  # without render_nulls, rows with different empty columns would go in separate statements
        session.execute(insert(table).execution_options(render_nulls=True), rows)


def typical_duration(session: Session, study: int) -> float | None:
    """The median of the latest successful simulations."""
    latest = (
        select(Result.told_at - Result.started_at)
        .where(Result.study_id == study, Result.sequence > 0)
        .where(Result.error.is_(None), Result.started_at.is_not(None))
        .order_by(Result.sequence.desc())
        .limit(31)
    )
    durations = session.scalars(latest).all()
    return statistics.median(durations) if durations else None


def forget_losses(session: Session, study: int) -> None:
    session.execute(update(Job).where(Job.study_id == study, JOB_IS_QUEUED).values(losses=0))


def undecided_requests(session: Session, study: int, *conditions: Any) -> Iterable[Any]:
    return session.execute(select(*_REQUEST).where(Job.study_id == study, UNDECIDED, *conditions))


def outcomes_where(session: Session, study: int, *conditions: Any) -> Iterable[Any]:
    """Counted results in order, with what the optimizer asked for."""
    return session.execute(
        select(Result.sequence, Result.outputs, Result.error, Result.std_error, *_REQUEST)
        .join(Job, _OF_ITS_JOB)
        .where(Result.study_id == study, Result.status == "counted", *conditions)
        .order_by(Result.sequence)
    )


def results_page(
    session: Session, study: int, counted: bool, after: int, limit: int
) -> Sequence[Row[int, Result, Job]]:
    """Results with their jobs, each after the cursor that continues from it."""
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


def forget_demand(session: Session, study: int, askers: list[str]) -> None:
    session.execute(_FORGET_DEMAND, {"study": study, "askers": askers})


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
    names = func.coalesce(Lease.worker, "").distinct()
    return session.scalar(select(func.count(names)).where(Lease.study_id == study, LEASE_IS_OPEN)) or 0
