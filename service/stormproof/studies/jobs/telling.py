"""Records the results that workers report (tell). The planner reads them later."""

from functools import partial
from typing import Any

from stormproof.spec import InvalidInputError, limits
from stormproof.storage.tables import Job, Lease, ResultStatus, storable_text
from stormproof.storage.unit_of_work import LeaseAndJob
from stormproof.studies.core import reports, retries, states
from stormproof.studies.core.group_commit import Operation, WriteBatch
from stormproof.studies.core.replies import Receipt, TellReply, TellStatus
from stormproof.studies.core.reports import Report, Tell, Told
from stormproof.studies.core.service import Service

_Answer = tuple[TellStatus, str | None]
_ACCEPTED: _Answer = "accepted", None


def tell(service: Service, name: str, body: Tell) -> TellReply:
    """Returns only after the commit, so a receipt means that the result is safe."""
    return service.committer.submit(name, prepare(body)).result()


def prepare(body: Tell) -> Operation[TellReply]:
    """Builds the operation for a tell. It parses first, because large outputs would hold the lock long."""
    entries = [(_token_in(entry), _checked(entry)) for entry in body.results]
    return Operation(partial(_take_all, entries), tokens=[token for token, _ in entries if token])


def _checked(entry: Any) -> Told | InvalidInputError:
    try:
        return Told.parse(entry)
    except InvalidInputError as error:
        return error


def _take_all(entries: list[tuple[str | None, Told | InvalidInputError]], batch: WriteBatch) -> TellReply:
    leases = batch.unit.leases_by_token([token for token, _ in entries if token])
    answers = [(token, *_take(batch, told, leases)) for token, told in entries]
    return TellReply(
        results=[Receipt(lease=token, status=status, detail=detail) for token, status, detail in answers]
    )


def time_out(batch: WriteBatch, lease: Lease, job: Job) -> None:
    """Records a lease that passed its deadline as a retryable failure."""
    seconds = (lease.deadline or 0.0) - lease.started_at
    error = f"timed out after {seconds:.6g} s (jobs.timeout_seconds)"
    _fail(batch, lease, job, Report(error=error, retry=True, seconds=seconds))
    lease.state = "timed_out"


def _token_in(entry: Any) -> str | None:
    token = entry.get("lease") if isinstance(entry, dict) else None
    return storable_text(token[: limits.IDENTIFIER_LENGTH]) if isinstance(token, str) else None


def _take(batch: WriteBatch, told: Told | InvalidInputError, leases: dict[str, LeaseAndJob]) -> _Answer:
    try:
        if isinstance(told, InvalidInputError):
            raise told
        if told.lease not in leases:
            return "unknown", "this study has no such lease"
        report = reports.read_told(told, batch.definition)
    except InvalidInputError as error:
        return "invalid", storable_text(str(error))
    lease, job = leases[told.lease]
    return _release(batch, lease, job) if report is None else _apply(batch, lease, job, report)


def _release(batch: WriteBatch, lease: Lease, job: Job) -> _Answer:
    if lease.state in ("released", "told"):
        return "duplicate", None
    states.end_lease(batch.study, lease, job, "released")
    return _ACCEPTED


def _apply(batch: WriteBatch, lease: Lease, job: Job, report: Report) -> _Answer:
    digest = report.digest
    if lease.digest == digest:
        return "duplicate", None
    if lease.digest:
        _keep(batch, lease, report, "conflict")
        return "conflict", "another result was told on this lease; this one is kept but not counted"
    lease.digest = digest
    if job.state in ("completed", "retracted") or (report.error and job.state == "failed"):
        _keep(batch, lease, report, "late")
        return "duplicate", "the job has a result from another attempt; this one is kept but not counted"
    if report.error is None:
        _succeed(batch, lease, job, report)
    elif lease.state == "open":
        _fail(batch, lease, job, report)
    else:
        _keep(batch, lease, report, "late")
    return _ACCEPTED


def _succeed(batch: WriteBatch, lease: Lease, job: Job, report: Report) -> None:
    if job.state == "failed":
        batch.unit.set_aside_result_of(job)
    retries.note_success(batch.study, job)
    states.decide(batch.unit, lease, job, "succeed")
    _keep(batch, lease, report, "counted")


def _fail(batch: WriteBatch, lease: Lease, job: Job, report: Report) -> None:
    job.attempts += 1
    if retries.try_again(batch.study, batch.policy, job, report):
        batch.needs_planning = True  # the optimizer's budget may have changed
        states.end_lease(batch.study, lease, job, "told")
        _keep(batch, lease, report, "retried")
    else:
        states.decide(batch.unit, lease, job, "fail")
        _keep(batch, lease, report, "counted")


def _keep(batch: WriteBatch, lease: Lease, report: Report, status: ResultStatus) -> None:
    """Stores a result. Only a counted one gets a sequence number and reaches the optimizer."""
    study = batch.study
    if status == "counted":
        study.told += 1
        # With jobs in the queue the planner can wait for its next round, unless a simulation failed.
        batch.needs_planning |= not study.queued or report.error is not None
    batch.unit.add_result(
        job=lease.job,
        sequence=study.told if status == "counted" else None,
        status=status,
        **report.columns(),
        worker=lease.worker,
        started_at=lease.started_at,
        told_at=batch.now,
    )
