"""Every state that a job can be in, and what moves it.

A job is *queued* until a worker leases it, and *running* while that lease is open. A lease that ends
without a verdict (released, lost, timed out, or told a retryable error) returns the job to the queue. A
success counts whenever it comes, even after the job was queued again or given up on, because a finished
simulation is never thrown away. So *completed* is the only final state.
"""

from typing import Literal

from sqlalchemy.orm import Session

from stormproof.storage import queries
from stormproof.storage.tables import Job, JobState, Study, StudyState

Event = Literal["lease", "return", "fail", "succeed"]

TRANSITIONS: dict[tuple[JobState, Event], JobState] = {
    ("queued", "lease"): "running",
    ("running", "return"): "queued",
    ("running", "fail"): "failed",
    ("running", "succeed"): "completed",
    ("queued", "succeed"): "completed",
    ("failed", "succeed"): "completed",
}


def move(study: Study, job: Job, event: Event) -> None:
    """The study has a counter named after each state."""
    after = TRANSITIONS[job.state, event]
    setattr(study, job.state, getattr(study, job.state) - 1)
    setattr(study, after, getattr(study, after) + 1)
    job.state = after


def claimable(study: Study) -> int:
    """How many jobs may be leased right now."""
    return min(study.queued, free_slots(study)) if study.state == "running" else 0


def free_slots(study: Study) -> int:
    most: int | None = study.settings["jobs"].get("max_running")
    return 2**31 if most is None else max(most - study.running, 0)


def unsettle(study: Study) -> None:
    """Makes the planner rebuild its optimizer and think again."""
    study.version += 1
    study.starved = False


def withdraw_unissued(session: Session, study: Study) -> None:
    """Takes back the jobs that no worker has seen, which cost no budget yet."""
    withdrawn = queries.delete_never_issued_jobs(session, study.id)
    study.queued -= withdrawn
    study.last_job -= withdrawn  # jobs are leased in order, so these were the last
    unsettle(study)


def stop(session: Session, study: Study, state: StudyState, reason: str) -> None:
    study.state, study.reason, study.stopping = state, reason, None
    if state == "finished":
        withdraw_unissued(session, study)
