"""How long a new server takes to go on with a study of a million results, and how much memory it needs."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from sqlalchemy import select, update

from benchmarks.service.rig import BareWorker, NewDatabase, Served, memory_of, served, study, value_of
from stormproof.spec import StudySpec
from stormproof.storage import queries
from stormproof.storage.database import Database
from stormproof.storage.tables import JOB_IS_QUEUED, SHARED_DESIGN, Demand, Job, PlannerLease, Result
from stormproof.studies.core.service import Service
from stormproof.studies.editing import lifecycle
from stormproof.studies.planning.planner import Planner

HEADINGS = "Database", "Results", "First new job", "Server", "With planners"
NAME = "large"


def fill(database: str, results: int) -> None:
    """The planner proposes every job. Their results go straight into the database, which is far quicker."""
    with closing(Database(database)) as opened:
        service = Service(opened)
        lifecycle.create(service, StudySpec.parse(study(name=NAME)))
        with closing(Planner(service, NAME)) as planner:
            while _answer_the_queue(service) < results:
                planner.round()


def _answer_the_queue(service: Service) -> int:
    """Returns the study's number of results."""
    with service.writing(NAME) as transaction:
        session, own, now = transaction.session, transaction.study, transaction.now
        queued = Job.study_id == own.id, JOB_IS_QUEUED, Job.number > own.last_job - own.queued
        jobs = session.execute(select(Job.number, SHARED_DESIGN, Job.scenario).where(*queued)).all()
        alike = {"study_id": own.id, "status": "counted", "worker": "fill", "started_at": now, "told_at": now}
        rows = [
            {**alike, "job": job, "sequence": sequence, "outputs": {"value": value_of(x, scenario)}}
            for sequence, (job, x, scenario) in enumerate(jobs, own.told + 1)
        ]
        queries.insert_rows(session, Result, rows)
        session.execute(update(Job.table()).where(*queued).values(state="completed", leases=1))
        session.execute(update(PlannerLease).values(renewed_at=0))
        session.merge(Demand(study_id=own.id, asker="fill", jobs=1, expires_at=now + 60))
        own.told = own.completed = own.issued = own.told + len(jobs)
        own.queued = 0
    return own.told


@contextmanager
def _peak_memory(server: Served) -> Iterator[list[int]]:
    peak, done = [0, 0], threading.Event()

    def watch() -> None:
        while not done.wait(0.25):
            peak[:] = map(max, peak, memory_of(server.pid))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


def take_over(kind: str, database: str) -> list[object]:
    """The queue is empty, so the first job needs the whole optimizer."""
    with closing(Database(database)) as opened:
        results = _answer_the_queue(Service(opened))
    with served(database) as server, _peak_memory(server) as peak:
        started = time.perf_counter()
        with closing(BareWorker(server.url, NAME)) as worker:
            while not worker.work(1):
                pass
        seconds = time.perf_counter() - started
        time.sleep(0.5)
    return [kind, f"{results:,}", f"{seconds:.1f} s", *(f"{size / 1e6:.0f} MB" for size in peak)]


def measure(kind: str, new_database: NewDatabase) -> Iterator[list[object]]:
    fill(database := new_database(), 1_000_000)
    yield take_over(kind, database)
