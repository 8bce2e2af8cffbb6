"""Leases jobs to workers (ask), and renews those leases (heartbeat)."""

from functools import partial
from typing import Annotated

from pydantic import AfterValidator, Field

from stormproof.spec import limits
from stormproof.spec.base import Model, NotBoolean
from stormproof.storage import queries
from stormproof.storage.tables import Job, Study, storable_text
from stormproof.storage.unit_of_work import LeaseAndJob, UnitOfWork
from stormproof.studies.core import states
from stormproof.studies.core.group_commit import Operation, WriteBatch
from stormproof.studies.core.replies import AskReply, HeartbeatReply, Idle, LeasedJob, job_inputs
from stormproof.studies.core.reports import Token
from stormproof.studies.core.service import Service

# How long an unmet ask counts as demand for the planner. A guess. Long polls renew it before it ends.
DEMAND_SECONDS = 30.0
# Lost leases of one job after which the study fails. A guess, set high because nodes also vanish by chance.
MAX_LOSSES = 20
# A job may get a second copy once it has run this many times the median duration. A guess.
_STRAGGLER_FACTOR = 1.5

# Seconds that a worker should wait before it asks again, by the reason that it got no job. They are guesses.
_RETRY_AFTER = {None: 0.0, "planning": 0.05, "awaiting_results": 1.0, "paused": 5.0, "finished": 0.0}

_Identifier = Annotated[str, Field(max_length=limits.IDENTIFIER_LENGTH), AfterValidator(storable_text)]


class Ask(Model):
    """A worker's request for up to `count` jobs. Repeating a `request_id` returns the same leases."""

    worker: _Identifier | None = None
    count: Annotated[int, Field(ge=1, le=limits.BATCH), NotBoolean] = 1
    wait: Annotated[float, Field(ge=0, le=limits.WAIT_SECONDS), NotBoolean] = 0.0
    request_id: _Identifier | None = None


class Heartbeat(Model):
    """The leases that a worker is still running."""

    leases: Annotated[list[Token], Field(max_length=limits.BATCH)]


def claim(service: Service, name: str, ask: Ask, poll: str, will_wait: bool) -> AskReply:
    return service.committer.submit(name, ask_operation(ask, poll, will_wait)).result()


def ask_operation(ask: Ask, poll: str, will_wait: bool) -> Operation[AskReply]:
    """One attempt to serve an ask. `poll` identifies the long poll that it is part of."""
    return Operation(
        partial(_hand_out, ask, poll, will_wait), request_id=ask.request_id, queued_jobs=ask.count
    )


def _hand_out(ask: Ask, poll: str, will_wait: bool, batch: WriteBatch) -> AskReply:
    study, policy = batch.study, batch.policy
    batch.hub.note_worker(study.id, ask.worker or "", batch.now)
    leased = batch.unit.leases_of_request(ask.worker, ask.request_id) if ask.request_id else []
    if not leased and study.state == "running":
        leased = _lease(batch, ask)
        _note_demand(batch, ask, poll, len(leased), will_wait)
    idle = None if leased else why_idle(study)
    jobs = [
        LeasedJob(
            **job_inputs(job, batch.definition),
            id=job.number,
            lease=lease.token,
            lease_seconds=policy.lease_seconds,
            timeout_seconds=policy.timeout_seconds,
        )
        for lease, job in leased
    ]
    retry_after = 0.0 if ask.wait else _RETRY_AFTER[idle]
    return AskReply(state=study.state, reason=study.reason, idle=idle, retry_after=retry_after, jobs=jobs)


def _lease(batch: WriteBatch, ask: Ask) -> list[LeaseAndJob]:
    study, unit = batch.study, batch.unit
    count = min(ask.count, states.claimable(study))
    jobs = unit.oldest_queued(count)
    copies = stragglers(unit)[: ask.count - len(jobs)] if len(jobs) < ask.count else []
    for job in jobs:
        states.move(study, job, "lease")
    for job in jobs + copies:
        study.issued += job.leases == 0 and job.purpose != "baseline"  # baselines are charged on submission
        study.retries += job.leases > 0
        job.leases += 1
        job.holders += 1
    # A grace period lets the worker report the time-out first, with the simulator's log. Its size, a tenth
    # of the limit and at most 30 seconds, is a guess.
    timeout = batch.policy.timeout_seconds
    deadline = timeout and batch.now + timeout + min(timeout / 10, 30)
    terms = {
        "worker": ask.worker,
        "request_id": ask.request_id,
        "started_at": batch.now,
        "deadline": deadline,
        "expires_at": _expiry(batch, deadline),
    }
    return [(unit.add_lease(job, token=_new_token(batch), **terms), job) for job in jobs + copies]


def _new_token(batch: WriteBatch) -> str:
    # The time comes first, so that new tokens are neighbours in the index, however large it has grown.
    return f"{int(batch.now):09x}{next(batch.secrets)}"


def stragglers(unit: UnitOfWork) -> list[Job]:
    """The overdue jobs that deserve a second copy, oldest first, when the optimizer is waiting for them."""
    study = unit.study
    if not (study.settings["jobs"].get("copy_stragglers") and study.starved and study.observed == study.told):
        return []
    typical = queries.typical_duration(unit.driver, study.id)
    return [] if typical is None else unit.jobs_running_alone_since(unit.now - _STRAGGLER_FACTOR * typical)


def _expiry(batch: WriteBatch, deadline: float | None) -> float:
    renewed_until = batch.now + batch.policy.lease_seconds
    return min(renewed_until, deadline or renewed_until)


def _note_demand(batch: WriteBatch, ask: Ask, poll: str, given: int, will_wait: bool) -> None:
    """Records the unmet part of an ask, which the planner tries to fill.

    Each open long poll has its own entry. Otherwise a worker's latest ask replaces its earlier ones.
    """
    worker = f"worker:{ask.worker or ''}"
    batch.unit.forget_demand(poll)
    batch.unit.forget_demand(worker)
    if given < ask.count:
        asker = poll if will_wait and not given else worker
        batch.unit.note_demand(asker, ask.count - given, batch.now + DEMAND_SECONDS)
        batch.needs_planning |= why_idle(batch.study) == "planning"


def why_idle(study: Study) -> Idle:
    if study.state != "running":
        return "paused" if study.state == "paused" else "finished"
    if not states.free_slots(study) or (study.starved and study.observed == study.told):
        return "awaiting_results"
    return "planning"


def renew(service: Service, name: str, heartbeat: Heartbeat) -> HeartbeatReply:
    return service.committer.submit(name, heartbeat_operation(heartbeat)).result()


def heartbeat_operation(heartbeat: Heartbeat) -> Operation[HeartbeatReply]:
    return Operation(partial(_keep_alive, heartbeat), tokens=heartbeat.leases)


def _keep_alive(heartbeat: Heartbeat, batch: WriteBatch) -> HeartbeatReply:
    study, alive = batch.study, set()
    for token, (lease, job) in batch.unit.leases_by_token(heartbeat.leases).items():
        if lease.state == "lost" and job.state == "queued" and states.claimable(study):
            # The worker is back and nobody took the job meanwhile, so its simulation can go on.
            lease.state, job.holders, job.losses = "open", 1, max(job.losses - 1, 0)
            states.move(study, job, "lease")
        if lease.state == "open":
            lease.expires_at = _expiry(batch, lease.deadline)
            if lease.expires_at >= batch.now and study.state != "finished":
                alive.add(token)
    return HeartbeatReply(cancel=[token for token in dict.fromkeys(heartbeat.leases) if token not in alive])


def release_all(service: Service, name: str, worker: str) -> None:
    """Returns the jobs of a worker that is known to be dead, without waiting for its leases to run out."""

    def release(batch: WriteBatch) -> None:
        for lease, job in batch.unit.open_leases_of(worker):
            states.end_lease(batch.study, lease, job, "released")

    service.committer.submit(name, Operation(release)).result()
