"""Handing out jobs, keeping their leases alive, and taking them back."""

import secrets
from typing import Annotated

from pydantic import AfterValidator, Field
from sqlalchemy.orm import Session

from stormproof.spec import limits
from stormproof.spec.base import Model, NotBoolean
from stormproof.storage import queries
from stormproof.storage.tables import Demand, Job, Lease, Study
from stormproof.studies import states, telling
from stormproof.studies.replies import AskReply, HeartbeatReply, Idle, LeasedJob, job_inputs
from stormproof.studies.reports import Token, storable
from stormproof.studies.service import Service, Visit

DEMAND_SECONDS = 30.0
MOST_LOSSES = 20
_OVERDUE = 1.5  # times the typical duration

_RETRY_AFTER = {None: 0.0, "planning": 0.05, "awaiting_results": 1.0, "paused": 5.0, "finished": 0.0}

_Identifier = Annotated[str, Field(max_length=limits.IDENTIFIER_LENGTH), AfterValidator(storable)]


class Ask(Model):
    worker: _Identifier | None = None
    count: Annotated[int, Field(ge=1, le=limits.BATCH), NotBoolean] = 1
    wait: Annotated[float, Field(ge=0, le=limits.WAIT_SECONDS), NotBoolean] = 0.0
    request_id: _Identifier | None = None


class Heartbeat(Model):
    leases: Annotated[list[Token], Field(max_length=limits.BATCH)]


def claim(service: Service, name: str, ask: Ask, poll: str, will_wait: bool) -> AskReply:
    """One try at an ask. `poll` names the long poll that it is part of."""
    with service.writing(name) as visit:
        study, policy = visit.study, visit.policy
        leased = []
        if ask.request_id:
            leased = queries.leases_of_request(visit.session, study.id, ask.worker, ask.request_id)
        if not leased and study.state == "running":
            leased = _lease(visit, ask)
            _note_demand(visit, ask, poll, len(leased), will_wait)
        idle = None if leased else why_idle(study)
        jobs = [
            LeasedJob(
                **job_inputs(job, visit.definition),
                id=job.number,
                lease=lease.token,
                lease_seconds=policy.lease_seconds,
                timeout_seconds=policy.timeout_seconds,
            )
            for lease, job in leased
        ]
    retry_after = 0.0 if ask.wait else _RETRY_AFTER[idle]
    return AskReply(state=study.state, reason=study.reason, idle=idle, retry_after=retry_after, jobs=jobs)


def _lease(visit: Visit, ask: Ask) -> list[tuple[Lease, Job]]:
    study, policy = visit.study, visit.policy
    count = min(ask.count, states.claimable(study))
    jobs = queries.claim_oldest_queued(visit.session, study.id, count) if count else []
    study.queued -= len(jobs)
    study.running += len(jobs)
    if len(jobs) < ask.count:
        jobs += stragglers(visit.session, study, visit.now)[: ask.count - len(jobs)]
    for job in jobs:
        study.issued += job.leases == 0 and job.purpose != "baseline"  # that one paid when it was submitted
        study.retries += job.leases > 0
        job.leases += 1
        job.holders += 1
    # A worker that keeps the time itself gets a moment to tell first, since it has the simulator's log.
    timeout = policy.timeout_seconds
    deadline = timeout and visit.now + timeout + min(timeout / 10, 30)
    leases = [
        Lease(
            token=secrets.token_hex(16),
            study_id=study.id,
            job=job.number,
            worker=ask.worker,
            request_id=ask.request_id,
            started_at=visit.now,
            deadline=deadline,
            expires_at=_expiry(visit.now + policy.lease_seconds, deadline),
        )
        for job in jobs
    ]
    visit.session.add_all(leases)
    return list(zip(leases, jobs, strict=True))


def stragglers(session: Session, study: Study, now: float) -> list[Job]:
    """The jobs worth a second copy, oldest first: overdue, and holding up a planner that has nothing else."""
    if not (study.settings["jobs"].get("copy_stragglers") and study.starved and study.observed == study.told):
        return []
    typical = queries.typical_duration(session, study.id)
    if typical is None:
        return []
    slow = queries.open_leases(
        session, study.id, Lease.started_at < now - _OVERDUE * typical, Job.holders == 1
    )
    return [job for _, job in sorted(slow, key=lambda pair: pair[0].started_at)]


def _expiry(renewed_until: float, deadline: float | None) -> float:
    return min(renewed_until, deadline or renewed_until)


def _note_demand(visit: Visit, ask: Ask, poll: str, given: int, will_wait: bool) -> None:
    """Each open long poll counts for itself. Otherwise a worker's latest ask replaces its earlier ones."""
    study, worker = visit.study, f"worker:{ask.worker or ''}"
    queries.forget_demand(visit.session, study.id, [poll, worker])
    if given < ask.count:
        asker = poll if will_wait and not given else worker
        expires_at = visit.now + DEMAND_SECONDS
        visit.session.add(
            Demand(study_id=study.id, asker=asker, jobs=ask.count - given, expires_at=expires_at)
        )
        visit.needs_planning = why_idle(study) == "planning"


def why_idle(study: Study) -> Idle:
    if study.state != "running":
        return "paused" if study.state == "paused" else "finished"
    if not states.free_slots(study) or (study.starved and study.observed == study.told):
        return "awaiting_results"
    return "planning"


def renew(service: Service, name: str, heartbeat: Heartbeat) -> HeartbeatReply:
    cancel = []
    with service.writing(name) as visit:
        study, until = visit.study, visit.now + visit.policy.lease_seconds
        known = queries.leases_by_token(visit.session, study.id, heartbeat.leases)
        for token in dict.fromkeys(heartbeat.leases):
            lease, job = known.get(token, (None, None))
            if lease and job and lease.state == "lost" and job.state == "queued" and states.claimable(study):
                # The worker is back and nobody took the job meanwhile, so its simulation can go on.
                lease.state, job.holders, job.losses = "open", 1, max(job.losses - 1, 0)
                states.move(study, job, "lease")
            if lease and lease.state == "open":
                lease.expires_at = _expiry(until, lease.deadline)
            if (
                not lease
                or lease.state != "open"
                or lease.expires_at < visit.now
                or study.state == "finished"
            ):
                cancel.append(token)
    return HeartbeatReply(cancel=cancel)


def expire(service: Service, name: str, started_after: float) -> None:
    with service.writing(name) as visit:
        study, overdue = visit.study, (Lease.expires_at < visit.now) & (Lease.started_at > started_after)
        for lease, job in queries.open_leases(visit.session, study.id, overdue):
            if lease.expires_at == lease.deadline:
                telling.time_out(visit, lease, job)
                continue
            states.end_lease(study, lease, job, "lost")
            job.losses += 1
            if job.losses >= MOST_LOSSES and study.state == "running":
                reason = (
                    f"{job.losses} workers in a row vanished while running job {job.number}. Find out what "
                    "ends them (memory, a time limit, a lease too short), then resume the study."
                )
                states.stop(visit.session, study, "failed", reason)


def release_all(service: Service, name: str, worker: str) -> None:
    """Returns the jobs of a worker that is known to be dead, without waiting for its leases to run out."""
    with service.writing(name) as visit:
        for lease, job in queries.open_leases(visit.session, visit.study.id, Lease.worker == worker):
            states.end_lease(visit.study, lease, job, "released")
