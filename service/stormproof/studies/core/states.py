"""Every state that a job can be in, and what moves it.

A job is *queued* until a worker leases it, and *running* while a lease is open. When the last one ends
without a result (released, lost, timed out, or told an error to retry), the job returns to the queue. A
success counts whenever it comes, even after the job was queued again or given up on, because a finished
simulation is never thrown away. Results from elsewhere are *imported* jobs, and only the user can make a
decided job *retracted*.
"""

from typing import Any, Literal

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from stormproof.storage import queries
from stormproof.storage.tables import Job, JobState, Lease, LeaseState, Study, StudyState
from stormproof.storage.unit_of_work import UnitOfWork

Event = Literal["lease", "return", "fail", "succeed", "retract"]

TRANSITIONS: dict[tuple[JobState, Event], JobState] = {
    ("queued", "lease"): "running",
    ("running", "return"): "queued",
    ("running", "fail"): "failed",
    ("running", "succeed"): "completed",
    ("queued", "succeed"): "completed",
    ("failed", "succeed"): "completed",
    ("completed", "retract"): "retracted",
    ("failed", "retract"): "retracted",
    ("imported", "retract"): "retracted",
}


def move(study: Study, job: Job, event: Event) -> None:
    """Applies a transition to a job, and updates the study's counters, which are named after the states."""
    after = TRANSITIONS[job.state, event]
    setattr(study, job.state, getattr(study, job.state) - 1)
    setattr(study, after, getattr(study, after) + 1)
    job.state = after


def end_lease(study: Study, lease: Lease, job: Job, how: LeaseState) -> None:
    """Ends a lease that neither completed nor failed its job. The last one to end requeues the job."""
    if lease.state == "open":
        job.holders -= 1
        if not job.holders:
            move(study, job, "return")
    lease.state = how


def decide(unit: UnitOfWork, lease: Lease, job: Job, verdict: Event) -> None:
    """Completes or fails a job through one lease, and cancels its other leases."""
    if job.holders > (lease.state == "open"):
        for rival, _ in unit.open_leases_on(job):
            rival.state = "cancelled"
    lease.state, job.holders = "told", 0
    move(unit.study, job, verdict)


def add_jobs(session: Session, study: Study, rows: list[dict[str, Any]], state: JobState = "queued") -> range:
    numbers = range(study.last_job + 1, study.last_job + len(rows) + 1)
    keyed = [
        {**row, "study_id": study.id, "number": n, "state": state}
        for n, row in zip(numbers, rows, strict=True)
    ]
    queries.insert_rows(session, Job, keyed)
    study.last_job += len(rows)
    setattr(study, state, getattr(study, state) + len(rows))
    return numbers


def claimable(study: Study) -> int:
    """How many jobs may be leased right now."""
    return min(study.queued, free_slots(study)) if study.state == "running" else 0


def free_slots(study: Study) -> int:
    """How many more jobs may run under the study's `max_running`."""
    most: int | None = study.settings["jobs"].get("max_running")
    return 2**31 if most is None else max(most - study.running, 0)


def unmet_demand(study: Study, demand: int) -> int:
    """How many more jobs could be leased at once if they were queued."""
    return max(min(demand, free_slots(study)) - study.queued, 0)


def invalidate_optimizer(study: Study) -> None:
    """Makes the planner rebuild its optimizer from the database and plan again."""
    study.version += 1
    study.starved = False


def withdraw_unissued(session: Session, study: Study) -> None:
    """Deletes the queued jobs that were never leased. They have used no budget."""
    study.queued -= queries.delete_never_issued_jobs(session, study.id)
    study.last_job = session.scalar(select(func.max(Job.number)).where(Job.study_id == study.id)) or 0
    invalidate_optimizer(study)


def halt(study: Study, state: StudyState, reason: str) -> None:
    """Sets the study's state and leaves its queue as it is."""
    study.state, study.reason, study.stopping = state, reason, None


def stop(session: Session, study: Study, state: StudyState, reason: str) -> None:
    """Sets the study's state. A finished study also loses its unissued jobs."""
    halt(study, state, reason)
    if state == "finished":
        withdraw_unissued(session, study)
