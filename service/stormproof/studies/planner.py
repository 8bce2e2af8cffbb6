"""Feeds results to one study's optimizer and turns its proposals into jobs.

A round reads, thinks with no transaction open, and then commits the snapshot, the read position and the new
jobs together. The commit holds only if the study's version is the one that was read; otherwise the
optimizer in memory is dropped and rebuilt from the database.
"""

import logging
from dataclasses import dataclass
from typing import Any

from sqlalchemy import update
from sqlalchemy.exc import SQLAlchemyError

from stormproof.optimizers import catalogue, snapshots
from stormproof.optimizers.interface import Optimizer, Outcome, Recommendation, Request
from stormproof.spec import StudySpec
from stormproof.storage import queries
from stormproof.storage.tables import Snapshot, Standing, Study, Watch
from stormproof.studies import states, stopping
from stormproof.studies.errors import StudyNotFoundError
from stormproof.studies.service import Service
from stormproof.studies.stopping import FailureWatch, Stop
from stormproof.studies.translation import Translator

logger = logging.getLogger(__name__)

_QUEUE_AHEAD = 2_000


@dataclass
class _Reading:
    study: Study
    spec: StudySpec
    seconds: float
    demand: int
    results: list[Any]
    snapshot: bytes | None
    pending: list[Any]


@dataclass
class _Mind:
    """What is kept in memory between rounds."""

    key: tuple[int, int]
    """The study's id and version."""
    position: int
    optimizer: Optimizer
    translator: Translator
    failures: FailureWatch
    published: Recommendation | None = None


@dataclass
class _Plan:
    jobs: list[dict[str, Any]]
    snapshot: bytes | None
    starved: bool
    stop: Stop | None
    standing: dict[str, Any]


class Planner:
    def __init__(self, service: Service, name: str) -> None:
        self._service, self._name = service, name
        self._mind: _Mind | None = None

    def round(self) -> None:
        mind, self._mind = self._mind, None  # kept only if the round goes through
        try:
            if reading := self._read(mind):
                self._think_and_commit(mind, reading)
        except StudyNotFoundError:
            pass
        except SQLAlchemyError as error:
            logger.warning("Planning %s will be tried again: %s", self._name, getattr(error, "orig", error))

    def _read(self, mind: _Mind | None) -> _Reading | None:
        with self._service.reading(self._name) as visit:
            study, session = visit.study, visit.session
            watch = session.get_one(Watch, study.id)
            if watch.server != self._service.server_id:
                return None
            if study.state != "running" and study.observed == study.told:
                return None
            position = mind.position if mind and mind.key == (study.id, study.version) else None
            snapshot = session.get(Snapshot, study.id) if position is None else None
            return _Reading(
                study,
                visit.spec,
                watch.seconds,
                demand=queries.live_demand(session, study.id, visit.now),
                results=list(queries.outcomes_after(session, study.id, position or 0)),
                snapshot=snapshot.data if snapshot else None,
                pending=list(queries.undecided_requests(session, study.id)) if position is None else [],
            )

    def _think_and_commit(self, mind: _Mind | None, reading: _Reading) -> None:
        if mind and mind.key != (reading.study.id, reading.study.version):
            mind = None
        try:
            mind = _catch_up(mind, reading)
            plan = _think(mind, reading)
        except Exception as error:
            logger.exception("The optimizer of %s failed", self._name)
            self._give_up(reading, error)
        else:
            self._mind = self._commit(mind, reading, plan)

    def _commit(self, mind: _Mind, reading: _Reading, plan: _Plan) -> _Mind | None:
        with self._service.writing(self._name) as visit:
            study, session = visit.study, visit.session
            if (study.id, study.version) != mind.key or study.observed > mind.position:
                visit.needs_planning = True
                return None
            study.observed, study.starved = mind.position, plan.starved
            session.execute(update(Standing).where(Standing.study_id == study.id).values(plan.standing))
            if plan.snapshot is not None:
                session.merge(Snapshot(study_id=study.id, data=plan.snapshot))
                states.add_jobs(session, study, plan.jobs)
                study.version += 1
                mind.key = study.id, study.version
                queries.forget_expired_demand(session, study.id, visit.now)
            if plan.stop and study.state != "running":
                study.starved = False  # paused meanwhile, so the rule must be met again on resuming
            elif plan.stop and plan.stop.action == "conclude":
                study.stopping = plan.stop.reason
                states.withdraw_unissued(session, study)
                visit.needs_planning = True
            elif plan.stop and plan.stop.action != "conclude":
                states.stop(session, study, plan.stop.action, plan.stop.reason)
        return mind if study.state in ("running", "paused") else None

    def _give_up(self, reading: _Reading, error: Exception) -> None:
        with self._service.writing(self._name) as visit:
            study = visit.study
            if (study.id, study.version) != (reading.study.id, reading.study.version):
                return
            study.observed = reading.study.told  # or it would be tried again at once
            if study.state != "finished":
                reason = (
                    f"the optimizer failed with {type(error).__name__}: {str(error)[:500]}. Every result is "
                    "kept, and the server's log has the details. Resume the study to try again."
                )
                states.stop(visit.session, study, "failed", reason)


def _catch_up(mind: _Mind | None, reading: _Reading) -> _Mind:
    study = reading.study
    translator = mind.translator if mind else Translator(reading.spec, study.seed, study.inherited_jobs)
    outcomes = [translator.outcome(row) for row in reading.results]
    if mind:
        mind.optimizer.observe(outcomes)
    else:
        optimizer = _rebuild(reading, translator, outcomes)
        mind = _Mind((study.id, study.version), 0, optimizer, translator, FailureWatch(reading.spec))
    for row, outcome in zip(reading.results, outcomes, strict=True):
        if row.sequence > study.resumed_at and row.purpose != "imported":
            mind.failures.note(outcome, row.error)
    mind.position = study.told
    return mind


def _rebuild(reading: _Reading, translator: Translator, outcomes: list[Outcome]) -> Optimizer:
    study, spec = reading.study, reading.spec
    if spec.budget.simulations:
        left = spec.budget.model_copy(
            update={"simulations": spec.budget.simulations - study.inherited_budget}
        )
        spec = spec.model_copy(update={"budget": left})
    # Another seed after a retraction, or fresh samples would repeat those that were drawn before it.
    optimizer = catalogue.build(spec, study.algorithm, study.seed + study.inherited_jobs)
    pending = [translator.request(row) for row in reading.pending if row.number > study.inherited_jobs]
    if reading.snapshot or pending:
        state = snapshots.load(reading.snapshot) if reading.snapshot else optimizer.snapshot()
        optimizer.restore(state, outcomes, pending)
    else:
        optimizer.observe(outcomes)
    if study.stopping:
        optimizer.conclude()
    return optimizer


def _think(mind: _Mind, reading: _Reading) -> _Plan:
    study, optimizer = reading.study, mind.optimizer
    requests: list[Request] = []
    stop, starved = None, False
    if study.state == "running":
        stop = mind.failures.verdict() if not study.stopping else None
        if not stop:
            requests, starved = _propose(optimizer, reading)
    progress, best = optimizer.progress(), optimizer.recommend()
    if study.state == "running" and not stop:
        stop = stopping.by_budget(reading.spec, reading.seconds, progress, best)
        if stop and stop.action == "conclude" and (study.stopping or progress.ending):
            stop = None
        if progress.ending and not (stop or study.queued or study.running):
            stop = Stop("finished", study.stopping or progress.ending)
        if stop and stop.action == "finished" and study.failed and not study.completed:
            stop = mind.failures.all_failed()

    standing: dict[str, Any] = {"progress": progress.numbers}
    if best is None or best != mind.published:
        standing["recommendation"], mind.published = mind.translator.published(best), best
    # Observing alone needs no snapshot: a restore is given every result anyway.
    snapshot = snapshots.dump(optimizer.snapshot()) if requests else None
    return _Plan(
        [mind.translator.job_row(request) for request in requests], snapshot, starved, stop, standing
    )


def _propose(optimizer: Optimizer, reading: _Reading) -> tuple[list[Request], bool]:
    """Requests for present demand and those that cannot go stale, and whether that was all there is."""
    study = reading.study
    wanted = max(min(reading.demand, states.free_slots(study)) - study.queued, 0)
    requests = optimizer.propose(wanted)
    ready = optimizer.progress().ready
    if ready and study.queued + len(requests) < _QUEUE_AHEAD // 2:
        ahead = min(ready + 1, _QUEUE_AHEAD)  # one more than is ready shows whether it can go further
        requests += optimizer.propose(ahead)
        wanted += ahead
    return requests, len(requests) < wanted or (
        study.starved and not requests and not ready and not reading.results
    )
