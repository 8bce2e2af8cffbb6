"""Feeds results to one study's optimizer and turns its proposals into jobs.

A round reads from the database, lets the optimizer plan with no transaction open, and commits the snapshot,
the read position and the new jobs together. This is optimistic concurrency control: if the study's version
has changed since the read, the optimizer in memory is dropped and rebuilt from the database.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack

from sqlalchemy import update
from sqlalchemy.exc import SQLAlchemyError

from stormproof.storage import queries, result_pages
from stormproof.storage.result_pages import ResultPage
from stormproof.storage.tables import (
    Job,
    PlannerLease,
    PublishedState,
    Snapshot,
    StoredHistory,
    Study,
)
from stormproof.studies.core import states
from stormproof.studies.core.errors import StudyNotFoundError
from stormproof.studies.core.service import Service, StudyTransaction
from stormproof.studies.planning.runner import Plan, RoundInput, StoredState
from stormproof.studies.planning.runner_host import Runner, RunnerHost, RunnerLostError
from stormproof.studies.planning.stopping import Stop

logger = logging.getLogger(__name__)

# The time between rounds while the queue is long. A guess: the dashboard still follows closely.
_RELAXED_INTERVAL_SECONDS = 1.0


class Planner:
    """Runs the planning rounds of one study, and does all their reading and writing.

    The optimizer itself is in a runner, which a `RunnerHost` places in this thread or in a child process.
    """

    def __init__(self, service: Service, name: str) -> None:
        self._service, self._name = service, name
        self._runner: Runner | None = None
        self._host = RunnerHost(name, service)
        self._last_round = 0.0

    def is_up_to_date(self, study: Study) -> bool:
        runner = self._runner
        return (
            runner is not None and runner.key == (study.id, study.version) and not runner.needs_another_round
        )

    def can_wait(self, study: Study, demand: int) -> bool:
        """Whether the queue is long enough to put off the next round, which would compete with requests."""
        queue_lasts = study.state == "running" and study.queued > demand + study.told - study.observed
        return (
            queue_lasts
            and self._runner is not None
            and time.monotonic() < self._last_round + _RELAXED_INTERVAL_SECONDS
        )

    def round(self) -> None:
        self._last_round = time.monotonic()
        runner, self._runner = self._runner, None  # kept only if the round goes through
        try:
            with ExitStack() as reading:
                self._runner = self._round(runner, reading)
        except StudyNotFoundError:
            pass
        except (SQLAlchemyError, RunnerLostError) as error:
            logger.warning("Planning %s will be tried again: %s", self._name, getattr(error, "orig", error))

    def close(self) -> None:
        self._host.close()

    def _round(self, runner: Runner | None, reading: ExitStack) -> Runner | None:
        """Plans once, and returns the runner if it is still valid for the next round."""
        transaction = reading.enter_context(self._service.reading(self._name))
        study, session = transaction.study, transaction.session
        lease = session.get_one(PlannerLease, study.id)
        if lease.server != self._service.server_id:
            return None
        if study.state != "running" and study.observed == study.told and not runner:
            return None
        current = runner and runner.key == (study.id, study.version) and not self._host.should_move_runner
        if not current:
            self._host.prepare(study.told)
        source = runner if runner and current else _stored(transaction)
        seen = 0 if isinstance(source, StoredState) else source.position
        demand = queries.live_demands(session, transaction.now, study.id).get(study.id, 0)

        def results() -> Iterator[ResultPage]:
            yield from result_pages.read(session, study.id, seen, study.told)
            reading.close()  # before the optimizer plans

        round_input = RoundInput(study, transaction.spec, transaction.now, lease.seconds, demand, results())
        try:
            with self._service.meters.planning.time():
                runner = (
                    self._host.new_runner(round_input, source) if isinstance(source, StoredState) else source
                )
                plan = self._host.step(runner, round_input)
        except (SQLAlchemyError, RunnerLostError):
            raise
        except Exception as error:
            reading.close()
            logger.exception("The optimizer of %s failed", self._name, extra={"study": self._name})
            self._give_up(study, error)
            return None
        return self._commit(runner, plan)

    def _commit(self, runner: Runner, plan: Plan) -> Runner | None:
        with self._service.writing(self._name, brief=True) as transaction:
            study, session = transaction.study, transaction.session
            if (study.id, study.version) != runner.key or study.observed > runner.position:
                transaction.needs_planning = True
                return None
            study.observed, study.starved = runner.position, plan.starved
            session.execute(
                update(PublishedState).where(PublishedState.study_id == study.id).values(plan.published_state)
            )
            if plan.history:
                session.execute(
                    update(StoredHistory).where(StoredHistory.study_id == study.id).values(data=plan.history)
                )
            if plan.snapshot is not None:
                session.merge(Snapshot(study_id=study.id, data=plan.snapshot))
                states.add_jobs(session, study, plan.jobs)
                study.version += 1
                runner.key = study.id, study.version
                queries.forget_expired_demand(session, study.id, transaction.now)
            if plan.stop:
                _apply(transaction, plan.stop)
        if plan.snapshot is not None:
            self._service.hub.keep_snapshot(study.id, plan.snapshot)
        return runner if study.state in ("running", "paused") else None

    def _give_up(self, as_read: Study, error: Exception) -> None:
        """Marks the study as failed after an error in its optimizer, unless it has changed since the read."""
        with self._service.writing(self._name, brief=True) as transaction:
            study = transaction.study
            if (study.id, study.version) != (as_read.id, as_read.version):
                return
            study.observed = as_read.told  # or it would be tried again at once
            if study.state != "finished":
                reason = (
                    f"the optimizer failed with {type(error).__name__}: {str(error)[:500]}. Every result is "
                    "kept, and the server's log has the details. Resume the study to try again."
                )
                states.stop(transaction.session, study, "failed", reason)


def _apply(transaction: StudyTransaction, stop: Stop) -> None:
    study, session = transaction.study, transaction.session
    if study.state != "running":
        states.invalidate_optimizer(study)  # paused meanwhile, so the rule must be met again on resuming
    elif stop.action == "go on":
        study.stopping, study.target_missed_at = None, study.issued
        states.invalidate_optimizer(study)
    elif stop.action == "failed" or (stop.action == "finished" and not _awaits_a_baseline(transaction)):
        states.stop(session, study, stop.action, stop.reason)
    elif not study.stopping:
        study.stopping = stop.reason
        states.withdraw_unissued(session, study)
        transaction.needs_planning = True


def _awaits_a_baseline(transaction: StudyTransaction) -> bool:
    return bool(
        list(queries.undecided_requests(transaction.session, transaction.study.id, Job.purpose == "baseline"))
    )


def _stored(transaction: StudyTransaction) -> StoredState:
    session, study = transaction.session, transaction.study
    return StoredState(
        snapshot=queries.stored_snapshot(session, study.id, transaction.hub.snapshot(study.id)),
        pending=list(queries.undecided_requests(session, study.id)),
        history=session.get_one(StoredHistory, study.id).data,
    )
