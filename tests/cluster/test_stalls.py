"""Who loses a lock in Postgres: a server that is frozen, and not one that is busy."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import psycopg
import pytest
from sqlalchemy import text

from stormproof.spec import StudySpec
from stormproof.storage import stalls
from stormproof.storage.database import Database
from stormproof.studies.core.group_commit import Operation
from stormproof.studies.core.service import Service
from stormproof.studies.editing import lifecycle
from tests.support.processes import wait_until
from tests.support.studies import spec

LOCK = "SELECT FROM studies FOR NO KEY UPDATE"
FROZEN = f"""
import os, signal, sys, psycopg
connection = psycopg.connect(sys.argv[1], application_name=sys.argv[2])
connection.execute("{LOCK}")
if sys.argv[3:]:
    connection.pgconn.send_query(sys.argv[3].encode())
os.kill(os.getpid(), signal.SIGSTOP)
"""


@pytest.fixture
def url(postgres):
    return postgres.new_database()


@pytest.fixture
def service(url):
    with closing(Database(url)) as database, closing((service := Service(database)).committer):
        lifecycle.create(service, StudySpec.parse(spec(name="a")))
        yield service


@contextmanager
def frozen(*arguments):
    with subprocess.Popen([sys.executable, "-c", FROZEN, *arguments]) as process:
        try:
            assert os.WSTOPSIG(os.waitpid(process.pid, os.WUNTRACED)[1]) == signal.SIGSTOP
            yield
        finally:
            process.kill()


def sessions(service, condition):
    query = f"SELECT query_start FROM pg_stat_activity WHERE datname = current_database() AND {condition}"
    with service.database.read() as session:
        return session.scalars(text(query)).all()


def blocked_request(service):
    reply = service.committer.submit("a", Operation(lambda batch: "served"))
    wait_until(lambda: sessions(service, "wait_event_type = 'Lock'"), "it to wait")
    return reply


@pytest.mark.parametrize(
    "statement", [[], ["SELECT repeat('x', 1000) FROM generate_series(1, 50000)"]], ids=["idle", "receiving"]
)
def test_a_frozen_server_loses_its_lock(service, url, statement):
    watchdog = stalls.Watchdog(service.database.read)
    with frozen(url, "stormproof", *statement):
        reply = blocked_request(service)
        wait_until(lambda: watchdog.look() or reply.done(), "the lock to be freed")
    assert reply.result() == "served"


def test_another_program_keeps_its_lock(service, url):
    watchdog = stalls.Watchdog(service.database.read)
    with frozen(url, "psql"):
        blocked_request(service)
        for _ in range(20):
            watchdog.look()
        assert sessions(service, "wait_event_type = 'Lock'")


def test_an_edit_that_computes_keeps_its_lock(service, url, monkeypatch):
    monkeypatch.setattr(stalls, "LOOK_SECONDS", 0.02)
    watchdog, seen = stalls.Watchdog(service.database.read), set()
    with closing(Database(url)) as database, Service(database).writing("a") as transaction:
        reply = blocked_request(service)
        for _ in range(10):
            seen.update(wait_until(lambda: set(sessions(service, "query = 'SELECT'")) - seen, "a sign"))
            watchdog.look()
        transaction.study.reason = "edited"
    assert reply.result() == "served"
    with service.reading("a") as transaction:
        assert transaction.study.reason == "edited"


def test_a_server_has_one_transaction_in_line_for_a_study(service, url):
    with ThreadPoolExecutor() as pool, psycopg.connect(url) as holder:
        holder.execute(LOCK)
        edits = [pool.submit(lifecycle.change, service, "a", lifecycle.Change(state="paused")) for _ in "abc"]
        reply = blocked_request(service)
        assert {len(sessions(service, "wait_event_type = 'Lock'")) for _ in range(50)} == {1}
    assert [reply.result(), *(edit.result() for edit in edits)] == ["served", None, None, None]
