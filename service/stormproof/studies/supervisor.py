"""The background work of a server: it runs the planners, expires leases, and backs up lost signals."""

import logging
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from sqlalchemy import Row, case, select, update
from sqlalchemy.exc import SQLAlchemyError

from stormproof.spec.study import Budget
from stormproof.storage import queries
from stormproof.storage.signals import Signal
from stormproof.storage.tables import Study, StudyState, Watch
from stormproof.studies import leasing, states, stopping
from stormproof.studies.errors import StudyNotFoundError
from stormproof.studies.planner import Planner
from stormproof.studies.service import Service

logger = logging.getLogger(__name__)

TICK_SECONDS = 0.2
TAKEOVER_SECONDS = 5.0
_PLANNING_THREADS = 16


class Supervisor:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._pool = ThreadPoolExecutor(_PLANNING_THREADS, thread_name_prefix="planner")
        self._thread = threading.Thread(target=self._keep_watch, name="supervisor", daemon=True)
        self._stopping = threading.Event()
        self._lock = threading.Lock()
        self._planners: dict[str, Planner] = {}
        self._asked_again: dict[str, bool] = {}
        """The studies being planned, and whether another round must follow."""
        self._states: dict[str, StudyState] = {}
        self._last_tick: float | None = None
        self._outages: list[tuple[float, float]] = []
        """How long each recent outage lasted, and when it ended."""

    def start(self) -> None:
        if self._service.database.is_sqlite:  # the only server, so no watch can be another's
            with self._service.database.write() as session:
                session.execute(update(Watch).values(server=self._service.server_id, renewed_at=0))
        self._service.signals.subscribe(self._hear)
        self._thread.start()

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
        self._thread.join()
        self._pool.shutdown(cancel_futures=True)
        with suppress(SQLAlchemyError), self._service.database.write() as session:
            session.execute(update(Watch).where(Watch.server == self._service.server_id).values(renewed_at=0))

    def _hear(self, signal: Signal) -> None:
        if signal.kind != "plan":
            return
        with self._lock:
            if signal.study in self._asked_again:
                self._asked_again[signal.study] = True
            elif not self._stopping.is_set():
                self._asked_again[signal.study] = False
                planner = self._planners.setdefault(signal.study, Planner(self._service, signal.study))
                self._pool.submit(self._plan, signal.study, planner)

    def _plan(self, name: str, planner: Planner) -> None:
        try:
            planner.round()
        except Exception:
            logger.exception("Planning %s failed", name)
        with self._lock:
            again = self._asked_again.pop(name)
        if again:  # at the back of the line, so that a busy study cannot keep a thread
            self._hear(Signal("plan", name))

    def _keep_watch(self) -> None:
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
            rows = session.execute(select(Study, Watch).join(Watch).where(active)).all()
            demands = queries.live_demands(session, now)
            running = (study for study, _ in rows if study.state == "running")
            copies = {study.id: len(leasing.stragglers(session, study, now)) for study in running}
        self._renew_watches(rows, now)
        self._note_outage(now)
        for study, watch in rows:
            if study.id in overdue:
                with suppress(StudyNotFoundError):
                    leasing.expire(self._service, study.name, self._end_of_recent_outage(study, now))
            if watch.server == self._service.server_id and self._needs_planning(
                study, watch, demands.get(study.id, 0)
            ):
                self._hear(Signal("plan", study.name))
            if count := states.claimable(study) + copies.get(study.id, 0):
                self._service.signals.publish(Signal("jobs", study.name, count))
        self._note_states({study.name: study.state for study, _ in rows})

    def _needs_planning(self, study: Study, watch: Watch, demand: int) -> bool:
        if study.state != "running" or study.observed < study.told:
            return study.observed < study.told
        planner = self._planners.get(study.name)
        deadline = stopping.seconds_to_search(Budget.model_validate(study.settings["budget"]))
        return (
            not (planner and planner.is_up_to_date(study))
            or (not study.starved and states.unmet(study, demand) > 0)
            or (deadline is not None and watch.seconds >= deadline)
        )

    def _renew_watches(self, rows: Sequence[Row[Study, Watch]], now: float) -> None:
        """Keeps our watches, takes over those that lapsed, and runs the studies' clocks."""
        me, lapsed = self._service.server_id, now - TAKEOVER_SECONDS
        wanted = [
            study
            for study, watch in rows
            if (study.state == "running" or study.observed < study.told)
            and (watch.server == me or watch.renewed_at < lapsed)
        ]
        if not wanted:
            return
        running = Watch.study_id.in_([study.id for study in wanted if study.state == "running"])
        elapsed = case((running & Watch.renewed_at.between(lapsed, now), now - Watch.renewed_at), else_=0.0)
        with self._service.database.write() as session:
            session.execute(
                update(Watch)
                .where(Watch.study_id.in_([study.id for study in wanted]))
                .where((Watch.server == me) | (Watch.renewed_at < lapsed))
                .values(server=me, renewed_at=now, seconds=Watch.seconds + elapsed)
            )

    def _note_outage(self, now: float) -> None:
        """A gap between ticks is a time in which heartbeats may not have got through either."""
        gap = now - (self._last_tick or 0.0)
        self._last_tick = now
        if gap > 3 * TICK_SECONDS:
            self._outages = [*(outage for outage in self._outages if outage[0] > gap), (gap, now)]

    def _end_of_recent_outage(self, study: Study, now: float) -> float:
        """Leases that lived through an outage long enough to cost a heartbeat get a full period after it."""
        period = study.settings["jobs"]["lease_seconds"]
        return max(
            (end for gap, end in self._outages if gap > period / 3 and now < end + period), default=0.0
        )

    def _note_states(self, present: dict[str, StudyState]) -> None:
        for name in present.keys() | self._states.keys():
            if present.get(name) != self._states.get(name):
                self._service.signals.publish(Signal("state", name))
        self._states = present
        with self._lock:
            for name in self._planners.keys() - present.keys() - self._asked_again.keys():
                del self._planners[name]
