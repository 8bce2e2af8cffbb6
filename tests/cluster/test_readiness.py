"""A Postgres that is there but cannot serve: at a server's start, and later."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import psycopg
import pytest

from stormproof.api.server import Server
from stormproof.storage.database import Database
from stormproof.storage.errors import DatabaseSetupError
from tests.support.pgbouncer import pgbouncer
from tests.support.postgres import Postgres
from tests.support.processes import wait_until
from tests.support.studies import HttpStudy, call


@pytest.fixture(scope="module")
def own_postgres():
    with closing(Postgres()) as postgres:
        yield postgres


@pytest.mark.slow
@pytest.mark.parametrize("hot", [False, True], ids=["refusing connections", "read-only"])
def test_a_server_waits_for_the_end_of_a_recovery(own_postgres, start_server, hot):
    url = own_postgres.new_database()
    with own_postgres.as_standby(hot):
        server = start_server(url, wait=False)
        wait_until(lambda: server.process.poll() or "Waiting for" in server.log.read_text(), "a message")
        assert server.process.poll() is None, server.log.read_text()
    assert HttpStudy(server.wait()).take()


@pytest.mark.slow
def test_it_waits_behind_pgbouncer_too(own_postgres, caplog):
    with pgbouncer(own_postgres.new_database(), "transaction") as url, ThreadPoolExecutor() as pool:
        with own_postgres.as_standby(hot=False):
            opening = pool.submit(Database, url)
            wait_until(lambda: opening.done() or "Waiting for" in caplog.text, "a message")
        with closing(opening.result()) as database:
            assert database.accepts_writes()


def test_a_refused_login_is_not_waited_for(postgres):
    with pytest.raises(DatabaseSetupError, match='"nobody" does not exist'):
        Database(postgres.new_database().replace("test@", "nobody@"))


def test_a_server_is_not_ready_while_its_database_is_read_only(postgres):
    url = postgres.new_database()
    Database(url).close()
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"ALTER DATABASE {connection.info.dbname} SET default_transaction_read_only = on")
    with Server(url).in_background() as server:
        assert call("GET", f"{server.url}/readyz", expect=503) == {"detail": "The database is read-only."}


def test_a_server_is_not_ready_while_its_database_is_frozen(postgres, monkeypatch):
    url = postgres.new_database()
    with Server(url).in_background() as server, psycopg.connect(url, autocommit=True) as connection:
        call("GET", f"{server.url}/readyz")
        ours = (
            "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"
        )
        backends = [psutil.Process(pid) for (pid,) in connection.execute(f"{ours} AND usename = 'test'")]
        with monkeypatch.context() as patch:
            patch.setattr("stormproof.api.readiness._PROBE_SECONDS", 0.2)
            try:
                for backend in backends:
                    backend.send_signal(signal.SIGSTOP)
                assert "no answer" in call("GET", f"{server.url}/readyz", expect=503)["detail"]
            finally:
                for backend in backends:
                    backend.send_signal(signal.SIGCONT)
        call("GET", f"{server.url}/readyz")
