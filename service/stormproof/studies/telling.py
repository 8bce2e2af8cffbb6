"""Taking results. It only records them; the planner reads them later."""

from typing import Any

from stormproof.spec import InvalidInputError, limits
from stormproof.storage import queries
from stormproof.storage.tables import Job, Lease, Result, ResultStatus
from stormproof.studies import reports, states
from stormproof.studies.replies import Receipt, TellReply, TellStatus
from stormproof.studies.reports import Report, Tell, Told
from stormproof.studies.service import Service, Visit

_Answer = tuple[TellStatus, str | None]
_ACCEPTED: _Answer = "accepted", None


def tell(service: Service, name: str, body: Tell) -> TellReply:
    """Returns only after the commit, so a receipt means that the result is safe."""
    entries: list[Any] = body.results
    tokens = [_token_in(entry) for entry in entries]
    with service.writing(name) as visit:
        desk = _Desk(visit, queries.leases_by_token(visit.session, visit.study.id, filter(None, tokens)))
        answers = [desk.take(entry) for entry in entries]
        desk.file()
    return TellReply(
        results=[
            Receipt(lease=token, status=status, detail=detail)
            for token, (status, detail) in zip(tokens, answers, strict=True)
        ]
    )


def time_out(visit: Visit, lease: Lease, job: Job) -> None:
    seconds = (lease.deadline or 0.0) - lease.started_at
    desk = _Desk(visit, {})
    desk.fail(
        lease,
        job,
        Report(error=f"timed out after {seconds:.6g} s (jobs.timeout_seconds)", retry=True, seconds=seconds),
    )
    lease.state = "timed_out"
    desk.file()


def _token_in(entry: Any) -> str | None:
    token = entry.get("lease") if isinstance(entry, dict) else None
    return reports.storable(token[: limits.IDENTIFIER_LENGTH]) if isinstance(token, str) else None


class _Desk:
    """Applies the reports of one transaction."""

    def __init__(self, visit: Visit, leases: dict[str, tuple[Lease, Job]]) -> None:
        self._visit, self._study, self._leases = visit, visit.study, leases
        self._rows: list[dict[str, Any]] = []

    def take(self, entry: Any) -> _Answer:
        try:
            told = Told.parse(entry)
            if told.lease not in self._leases:
                return "unknown", "this study has no such lease"
            report = reports.read_told(told, self._visit.definition)
        except InvalidInputError as error:
            return "invalid", reports.storable(str(error))
        lease, job = self._leases[told.lease]
        if report is None:
            return self._release(lease, job)
        if lease.digest == report.digest:
            return "duplicate", None
        if lease.digest:
            self._keep(lease, report, "conflict")
            return "conflict", "another result was told on this lease; this one is kept but not counted"
        lease.digest = report.digest
        if job.state in ("completed", "retracted") or (report.error and job.state == "failed"):
            self._keep(lease, report, "late")
            return "duplicate", "the job has a result from another attempt; this one is kept but not counted"
        if report.error is None:
            self._succeed(lease, job, report)
        elif lease.state == "open":
            self.fail(lease, job, report)
        else:
            self._keep(lease, report, "late")
        return _ACCEPTED

    def _release(self, lease: Lease, job: Job) -> _Answer:
        if lease.state in ("released", "told"):
            return "duplicate", None
        states.end_lease(self._study, lease, job, "released")
        return _ACCEPTED

    def _succeed(self, lease: Lease, job: Job, report: Report) -> None:
        session = self._visit.session
        if job.state == "failed":
            self.file()
            for failure in queries.counted_results(session, self._study.id, [job.number]):
                failure.status, failure.sequence = "replaced", None
        states.decide(session, self._study, lease, job, "succeed")
        self._keep(lease, report, "counted")

    def fail(self, lease: Lease, job: Job, report: Report) -> None:
        job.attempts += 1
        if report.retry and (job.attempts < self._visit.policy.max_attempts or job.holders > 1):
            states.end_lease(self._study, lease, job, "told")
            self._keep(lease, report, "retried")
        else:
            states.decide(self._visit.session, self._study, lease, job, "fail")
            self._keep(lease, report, "counted")

    def _keep(self, lease: Lease, report: Report, status: ResultStatus) -> None:
        study = self._study
        if status == "counted":
            study.told += 1
            # With jobs in the queue the planner can wait for its next round, unless things are going wrong.
            self._visit.needs_planning |= not study.queued or report.error is not None
        self._rows.append(
            {
                "study_id": study.id,
                "job": lease.job,
                "sequence": study.told if status == "counted" else None,
                "status": status,
                **report.columns(),
                "worker": lease.worker,
                "started_at": lease.started_at,
                "told_at": self._visit.now,
            }
        )

    def file(self) -> None:
        queries.insert_rows(self._visit.session, Result, self._rows)
        self._rows = []
