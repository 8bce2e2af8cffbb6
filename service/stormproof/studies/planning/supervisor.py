"""The background work of a server: it runs the planners, expires leases, and backs up lost signals."""

import logging
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

from sqlalchemy import Row, case, select, update
from sqlalchemy.exc import SQLAlchemyError

from stormproof.spec.policies import Budget
from stormproof.storage import queries, stalls
from stormproof.storage.direct import Driver
from stormproof.storage.hub import PRESENCE_SECONDS
from stormproof.storage.signals import Signal
from stormproof.storage.tables import PlannerLease, Study, StudyState
from stormproof.storage.unit_of_work import UnitOfWork
from stormproof.studies.core import states
from stormproof.studies.core.service import CROWD, Service
from stormproof.studies.jobs import leasing
from stormproof.studies.jobs.expiry import Expiry
from stormproof.studies.planning import stopping
from stormproof.studies.planning.planner import Planner
from stormproof.studies.reporting import feed

logger = logging.getLogger(__name__)

# The time between polls of the database, and so the most that a lost signal delays anything. A guess.
TICK_SECONDS = 0.2
# The age at which another server may take a planner lease. A guess: five times the longest renewal interval.
TAKEOVER_SECONDS = 5.0
# Studies that can be planned at once. A guess.
_PLANNING_THREADS = 16


class Supervisor:
    """Schedules a planner for each study whose `PlannerLease` this server holds.

    A signal starts a round at once. A periodic tick also polls the database, renews and takes over planner
    leases, and expires the leases of jobs.
    """

    def __init__(self, service: Service) -> None:
        self._service = service
        self._pool = ThreadPoolExecutor(_PLANNING_THREADS, thread_name_prefix="planner")
        self._thread = threading.Thread(target=self._run, name="supervisor", daemon=True)
        self._stopping = threading.Event()
        self._lock = threading.Lock()
        self._planners: dict[str, Planner] = {}
        self._rounds_under_way: dict[str, bool] = {}
        """The studies being planned, and whether another round must follow."""
        self._states: dict[str, StudyState] = {}
        self._marks: dict[str, str] = {}
        self._planned_elsewhere: set[str] = set()
        self._expiry = Expiry(service)
        self._next_sweep = 0.0
        self._watching = ExitStack()

    def start(self) -> None:
        if self._service.database.is_sqlite:  # the only server, so it takes every planner lease
            with self._service.database.write(brief=True) as session:
                session.execute(update(PlannerLease).values(server=self._service.server_id, renewed_at=0))
        else:  # in a thread of its own, since a tick may be waiting for the very lock
            self._watching.enter_context(stalls.repeating(stalls.Watchdog(self._service.database.read).look))
        self._service.hub.subscribe(self._on_signal)
        self._thread.start()

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
        self._thread.join()
        for planner in list(self._planners.values()):
            planner.close()
        self._pool.shutdown(cancel_futures=True)
        with suppress(SQLAlchemyError), self._service.database.write(brief=True) as session:
            session.execute(
                update(PlannerLease)
                .where(PlannerLease.server == self._service.server_id)
                .values(renewed_at=0)
            )
        self._watching.close()

    def _on_signal(self, signal: Signal) -> None:
        if signal.kind != "plan" or signal.study in self._planned_elsewhere:
            return
        with self._lock:
            if signal.study in self._rounds_under_way:
                self._rounds_under_way[signal.study] = True
            elif not self._stopping.is_set():
                self._rounds_under_way[signal.study] = False
                if signal.study not in self._planners:
                    self._planners[signal.study] = Planner(self._service, signal.study)
                self._pool.submit(self._plan, signal.study, self._planners[signal.study])

    def _plan(self, name: str, planner: Planner) -> None:
        try:
            planner.round()
        except Exception:
            logger.exception("Planning %s failed", name)
        with self._lock:
            again = self._rounds_under_way.pop(name)
        if again:  # it queues behind the other studies, so that a busy study cannot keep a thread
            self._on_signal(Signal("plan", name))

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._tick()
            except SQLAlchemyError as error:
                logger.warning("The database does not answer: %s", getattr(error, "orig", error))
                self._stopping.wait(1)
            except Exception:
                logger.exception("A round of supervision failed")
            self._stopping.wait(TICK_SECONDS)

    def _tick(self) -> None:
        database = self._service.database
        with database.read() as session:
            now = session.execute(select(database.now)).scalar_one()
            overdue = queries.studies_with_overdue_leases(session, now)
            active = (
                Study.state.in_(["running", "paused"]) | (Study.observed < Study.told) | Study.id.in_(overdue)
            )
            rows = session.execute(select(Study, PlannerLease).join(PlannerLease).where(active)).all()
            demands = queries.live_demands(session, now)
            running = (study for study, _ in rows if study.state == "running")
            units = (UnitOfWork(Driver.of(session), study, now) for study in running)
            copies = {unit.study.id: len(leasing.stragglers(unit)) for unit in units}
        self._service.is_crowded = sum(study.running for study, _ in rows) + sum(demands.values()) >= CROWD
        taken = self._renew_planner_leases(rows, now)
        self._expiry.note_tick(now)
        self._planned_elsewhere = {
            study.name for study, lease in rows if lease.server != self._service.server_id
        } - taken
        for study, lease in rows:
            if study.id in overdue:
                self._expiry.start(study.name, now)
            if self._needs_planning(study, lease, demands.get(study.id, 0)):
                self._on_signal(Signal("plan", study.name))
            if count := states.claimable(study) + copies.get(study.id, 0):
                self._service.hub.deliver(Signal("jobs", study.name, count))
        self._note_changes([study for study, _ in rows])
        if now >= self._next_sweep:
            self._service.hub.forget_absent_workers(now)
            self._next_sweep = now + PRESENCE_SECONDS

    def _needs_planning(self, study: Study, lease: PlannerLease, demand: int) -> bool:
        planner = self._planners.get(study.name)
        if planner and planner.can_wait(study, demand):
            return False
        if study.state != "running" or study.observed < study.told:
            return study.observed < study.told
        deadline = stopping.seconds_to_search(Budget.model_validate(study.settings["budget"]))
        return (
            not (planner and planner.is_up_to_date(study))
            or (not study.starved and states.unmet_demand(study, demand) > 0)
            or (deadline is not None and lease.seconds >= deadline)
        )

    def _renew_planner_leases(self, rows: Sequence[Row[Study, PlannerLease]], now: float) -> set[str]:
        """Renews our leases and advances the studies' clocks. Returns the names of the studies taken over."""
        me, lapsed = self._service.server_id, now - TAKEOVER_SECONDS
        wanted = [
            study
            for study, lease in rows
            if (study.state == "running" or study.observed < study.told)
            and lease.renewed_at < (now - _renewal_seconds(study, lease) if lease.server == me else lapsed)
        ]
        if not wanted:
            return set()
        named = PlannerLease.study_id.in_([study.id for study in wanted])
        running = PlannerLease.study_id.in_([study.id for study in wanted if study.state == "running"])
        elapsed = case(
            (running & PlannerLease.renewed_at.between(lapsed, now), now - PlannerLease.renewed_at), else_=0.0
        )
        with self._service.database.write(brief=True) as session:
            session.execute(
                update(PlannerLease)
                .where(named)
                .where((PlannerLease.server == me) | (PlannerLease.renewed_at < lapsed))
                .values(server=me, renewed_at=now, seconds=PlannerLease.seconds + elapsed)
            )
            ours = set(session.scalars(select(PlannerLease.study_id).where(named, PlannerLease.server == me)))
        taken = {study.name for study, lease in rows if lease.server != me and study.id in ours}
        for name in taken:
            logger.info("This server now plans %s", name, extra={"study": name})
        return taken

    def _note_changes(self, active: list[Study]) -> None:
        """Signals what other servers did, in case their own signals do not arrive."""
        present = {study.name: study.state for study in active}
        marks = {study.name: feed.mark_of(study) for study in active}
        for name in present.keys() | self._states.keys():
            if present.get(name) != self._states.get(name):
                self._service.hub.deliver(Signal("state", name))
            if marks.get(name) != self._marks.get(name):
                self._service.hub.deliver(Signal("news", name))
        self._states, self._marks = present, marks
        with self._lock:
            for name in self._planners.keys() - self._rounds_under_way.keys():
                if name not in present or name in self._planned_elsewhere:
                    self._planners.pop(name).close()


def _renewal_seconds(study: Study, lease: PlannerLease) -> float:
    """The time between renewals of a planner lease, each of which costs a commit.

    A renewal also advances the study's clock, so it happens at every tick in the study's first second and
    under a time limit.
    """
    return 0.0 if lease.seconds < 1 or "seconds" in study.settings["budget"] else 1.0
