"""Any order of asks, tells, heartbeats, expiries and plans, alone or sharing a transaction."""

import itertools
import threading
from collections import Counter
from contextlib import closing, contextmanager

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test
from sqlalchemy import select, update

from stormproof.spec import StudySpec
from stormproof.storage.database import Database
from stormproof.storage.direct import Driver
from stormproof.storage.tables import Job, Lease, Result
from stormproof.studies import revisions
from stormproof.studies.core import states
from stormproof.studies.core.group_commit import Operation
from stormproof.studies.core.reports import Tell
from stormproof.studies.core.retries import Retries
from stormproof.studies.core.service import Service
from stormproof.studies.editing import imports, lifecycle
from stormproof.studies.jobs import leasing, telling
from stormproof.studies.jobs.expiry import Expiry
from stormproof.studies.planning.planner import Planner
from tests.support.studies import spec

BUDGET = 20
TOLD = {
    "one": {"value": 1.0},
    "two": {"value": 2.0},
    "error": {"error": "mesh"},
    "retry": {"error": "licence", "retry": True},
    "released": {"released": True},
}
RECENT = st.integers(0, 4)
OPERATIONS = st.one_of(
    st.tuples(st.just("ask"), st.integers(1, 3), st.sampled_from([None, "again"])),
    st.tuples(st.just("tell"), RECENT, st.sampled_from(list(TOLD))),
    st.tuples(st.just("tell"), RECENT, st.sampled_from(list(TOLD))),
    st.tuples(st.just("heartbeat"), RECENT, st.none()),
)


@contextmanager
def blocked(service, name):
    """Blocks the study's queue, so that all that is submitted meanwhile shares the next batch."""
    entered, gate = threading.Event(), threading.Event()
    service.committer.submit(name, Operation(lambda _: (entered.set(), gate.wait())))
    entered.wait()
    try:
        yield service.committer
    finally:
        gate.set()


class Jobs(RuleBasedStateMachine):
    def __init__(self, service):
        super().__init__()
        self.service = service
        self.leases = {"unknown": None}
        self.first_told, self.successes, self.retracted = {}, {}, set()
        self.leases_of_request, self.imports = None, itertools.count()

    @initialize(attempts=st.integers(1, 2), copies=st.booleans(), retrying=st.booleans())
    def create(self, attempts, copies, retrying):
        policy = {"max_attempts": attempts, "timeout_seconds": 600, "copy_stragglers": copies}
        policy["retry_failures"] = retrying
        document = spec(BUDGET, jobs=policy, algorithm={"name": "cma", "population": 4})
        self.name = document["name"]
        lifecycle.create(self.service, StudySpec.parse(document))
        self.planner = Planner(self.service, self.name)
        self.plan(afresh=False)
        self.share_a_batch([("ask", 2, None)])

    def recent(self, age):
        return list(self.leases)[max(-1 - age, -len(self.leases))]

    @rule(afresh=st.booleans())
    def plan(self, afresh):
        self.planner = Planner(self.service, self.name) if afresh else self.planner
        self.planner.round()

    @rule(operations=st.lists(OPERATIONS, min_size=1, max_size=6))
    def share_a_batch(self, operations):
        submissions = [getattr(self, kind)(*arguments) for kind, *arguments in operations]
        with blocked(self.service, self.name) as committer:
            replies = [committer.submit(self.name, operation) for operation, _ in submissions]
        for reply, (_, check) in zip(replies, submissions, strict=True):
            check(reply.result())

    def ask(self, count, request_id):
        def check(reply):
            given = {job.lease: job.id for job in reply.jobs}
            if request_id and self.leases_of_request:
                assert given == self.leases_of_request
                return
            assert len(set(given.values())) == len(given) <= count
            assert not set(given.values()) & set(self.successes)
            self.leases |= given
            self.leases_of_request = given if request_id else self.leases_of_request

        return leasing.ask_operation(leasing.Ask(count=count, request_id=request_id), "poll", False), check

    def tell(self, age, kind):
        token = self.recent(age)
        job = self.leases[token]

        def check(reply):
            status = reply.results[0].status
            if job is None:
                assert status == "unknown"
            elif kind == "released":
                assert status in ("accepted", "duplicate")
            elif token in self.first_told:
                assert status == ("duplicate" if self.first_told[token] == kind else "conflict")
            else:
                self.first_told[token] = kind
                if "value" in TOLD[kind]:
                    is_news = job not in self.successes and job not in self.retracted
                    assert status == ("accepted" if is_news else "duplicate")
                    self.successes.setdefault(job, TOLD[kind])

        return telling.prepare(Tell(results=[{"lease": token, **TOLD[kind]}])), check

    def heartbeat(self, age, _):
        token = self.recent(age)

        def check(reply):
            assert reply.cancel == [token] or (
                self.leases[token] and self.leases[token] not in self.successes
            )

        return leasing.heartbeat_operation(leasing.Heartbeat(leases=[token])), check

    @rule(age=RECENT, timed_out=st.booleans())
    def expire(self, age, timed_out):
        past = {"expires_at": 1.0} | ({"deadline": 1.0, "started_at": 0.5} if timed_out else {})
        with self.service.writing(self.name) as transaction:
            transaction.session.execute(update(Lease).where(Lease.token == self.recent(age)).values(past))
        Expiry(self.service).start(self.name, transaction.now)
        self.share_a_batch([])

    @rule(endings=st.permutations(["error", "lost", "timed out"]))
    def end_badly_and_retract(self, endings):
        """Chance alone would seldom line these up."""
        for ending in endings[:2]:
            self.plan(afresh=False)
            self.share_a_batch([("ask", 1, None)])
            if ending != "error":
                self.expire(0, ending == "timed out")
            self.share_a_batch([("tell", 0, "error" if ending == "error" else "one")])
        self.retract(False, 0)

    @rule(imported=st.booleans(), age=RECENT)
    def retract(self, imported, age):
        if imported:
            row = {"x": {"x0": 1 / (next(self.imports) + 7), "x1": 0}, "value": 3}
            imports.add(self.service, self.name, imports.Import(results=[row]))
        job = self.leases[self.recent(age)] or 1
        which = {"imported": True} if imported else {"jobs": [job]}
        if revisions.retract(self.service, self.name, revisions.Retraction(**which)) and not imported:
            self.retracted.add(job)

    @invariant()
    def the_books_balance(self):
        with self.service.reading(self.name) as transaction:
            study = transaction.study
            jobs, leases, results = (
                transaction.session.scalars(select(table).where(table.study_id == study.id)).all()
                for table in (Job, Lease, Result)
            )
        by_state = Counter(job.state for job in jobs)
        assert all(getattr(study, state) == by_state[state] for state, _ in states.TRANSITIONS)
        charged = Retries.of(study).spent
        assert study.issued == len({lease.job for lease in leases}) + charged <= BUDGET
        assert study.issued - charged + study.retries == len(leases) == len(self.leases) - 1
        for job in jobs:
            assert job.holders == sum(lease.job == job.number and lease.state == "open" for lease in leases)
            assert (job.state == "running") == (job.holders > 0)
            counted = [
                result for result in results if result.job == job.number and result.status == "counted"
            ]
            assert len(counted) == (job.state in ("completed", "failed", "imported"))
            if job.number in self.successes and job.number not in self.retracted:
                assert (job.state, counted[0].outputs) == ("completed", self.successes[job.number])
        assert len(results) >= len(self.first_told)
        assert all(result.sequence <= study.told for result in results if result.status == "counted")


@pytest.mark.slow
def test_the_states_of_jobs(database_url, monkeypatch):
    moves, move = set(), states.move
    monkeypatch.setattr(
        states, "move", lambda s, job, event: (moves.add((job.state, event)), move(s, job, event))
    )
    budget = settings(max_examples=20, stateful_step_count=15, suppress_health_check=list(HealthCheck))
    with closing(Database(database_url)) as database:
        service = Service(database)
        run_state_machine_as_test(lambda: Jobs(service), settings=budget)
    assert moves == set(states.TRANSITIONS)


def test_a_faulty_request_fails_alone_and_leaves_no_trace(database_url):
    def spoil(batch):
        batch.study.issued += 100
        batch.unit.flush()
        raise KeyError("spoilt")

    with closing(Database(database_url)) as database:
        service, gate = Service(database), threading.Event()
        lifecycle.create(service, StudySpec.parse(spec(name="a")))
        Planner(service, "a").round()
        ask = leasing.ask_operation(leasing.Ask(), "poll", False)
        operations = [
            Operation(lambda _: gate.wait()),
            ask,
            Operation(spoil),
            ask,
            Operation(lambda batch: batch.study.issued),
        ]
        _, first, spoilt, second, issued = [
            service.committer.submit("a", operation) for operation in operations
        ]
        gate.set()
        assert [reply.result().jobs[0].id for reply in (first, second)] == [1, 2]
        assert (type(spoilt.exception()), issued.result()) == (KeyError, 2)


def test_requests_in_one_batch_share_their_queries(database_url, monkeypatch):
    def together(operations):
        with blocked(service, "a") as committer:
            replies = [committer.submit("a", operation) for operation in operations]
            queries.clear()
        return [reply.result() for reply in replies]

    queries, run = [], Driver.run
    monkeypatch.setattr(Driver, "run", lambda *given, **named: queries.append(1) or run(*given, **named))
    with closing(Database(database_url)) as database:
        service = Service(database)
        lifecycle.create(service, StudySpec.parse(spec(10**5, name="a", scenarios=100, algorithm="cma")))
        Planner(service, "a").round()
        asks = [
            leasing.ask_operation(leasing.Ask(count=5, request_id=str(n)), "poll", False) for n in range(60)
        ]
        given = [reply.jobs for reply in together(asks + asks[:1] + asks[-1:])]
        assert [job.id for jobs in given[:60] for job in jobs] == list(range(1, 301))
        assert given[60:] == [given[0], given[59]]
        assert len(queries) == 6  # the lock, requests and jobs for each of two chunks, the repeated request
        tells = [telling.prepare(Tell(results=[{"lease": jobs[0].lease, "value": 1}])) for jobs in given]
        assert [reply.results[0].status for reply in together(tells)] == ["accepted"] * 60 + ["duplicate"] * 2
        assert len(queries) == 2
