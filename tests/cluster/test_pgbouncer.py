"""Servers behind a real PgBouncer."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import psycopg
import pytest
from sqlalchemy import text

from stormproof.api.server import Server
from stormproof.storage.database import Database
from tests.support.pgbouncer import pgbouncer
from tests.support.processes import wait_until
from tests.support.studies import HttpStudy, call

SETTINGS = (
    "enable_seqscan",
    "synchronous_commit",
    "idle_in_transaction_session_timeout",
    "transaction_isolation",
)


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "size", "connections"), [("session", 8, 4), ("transaction", 3, None)])
def test_two_servers_serve_a_crowd_with_no_error(postgres, mode, size, connections):
    with pgbouncer(postgres.new_database(), mode, size) as url, ExitStack() as running:
        first, second = (
            running.enter_context(Server(url, database_connections=connections).in_background()) for _ in "ab"
        )
        study = HttpStudy(first, simulations=200, scenarios=5)
        study.answer(study.take())
        views = study, HttpStudy(second, study.document, expect=200)
        with ThreadPoolExecutor(32) as pool:
            endings = list(pool.map(lambda view: view.work(count=1), views * 16))
        assert {ending["state"] for ending in endings} == {"finished"}
        exported = call("GET", f"{study.url}/results.jsonl").splitlines()
        assert len(exported) == len(study.results()) == study.counts["completed"] > 150
        assert call("GET", f"{second.url}/readyz") == {"status": "ok"}


@pytest.mark.parametrize("mode", ["session", "transaction"])
def test_each_transaction_has_our_settings_and_no_other_client_gets_them(postgres, mode):
    def settings(connection, sql=text):
        return [connection.execute(sql(f"SHOW {name}")).fetchone()[0] for name in SETTINGS]

    direct = postgres.new_database()
    with psycopg.connect(direct, autocommit=True) as connection:
        connection.execute(f"ALTER DATABASE {connection.info.dbname} SET synchronous_commit = off")
    with pgbouncer(direct, mode, size=3) as url, closing(Database(url)) as database:
        for _ in range(8):  # psycopg would prepare a statement at its sixth use
            with database.write(brief=True) as writing, database.read() as reading:
                assert settings(writing) == ["off", "on", "10s", "read committed"]
                assert settings(reading) == ["off", "off", "0", "repeatable read"]
            with psycopg.connect(url) as stranger:
                assert settings(stranger, str) == ["on", "off", "0", "read committed"]


@pytest.mark.parametrize("mode", ["session", "transaction"])
def test_a_starved_request_gets_503_and_the_server_is_not_ready(postgres, monkeypatch, mode):
    def is_ready():
        return "status" in call("GET", f"{server.url}/readyz", expect=(200, 503))

    with pgbouncer(postgres.new_database(), mode, size=4) as url, ExitStack() as running:
        server = running.enter_context(Server(url, database_connections=4).in_background())
        monkeypatch.setattr("stormproof.storage.pooler.WAIT_SECONDS", 0.5)
        with server.service.database.write(), ExitStack() as strangers:  # so that a write needs a new session
            for _ in range(4):  # without waiting for the replies, as some of these get no session either
                strangers.enter_context(closing(psycopg.connect(url))).pgconn.send_query(b"BEGIN")
            refusal = call("DELETE", f"{server.url}/v1/studies/any", expect=503)
            assert "no connection to spare" in refusal["detail"]
            assert "no connection to spare" in call("GET", f"{server.url}/readyz", expect=503)["detail"]
        monkeypatch.setattr("stormproof.api.readiness._MEMORY_SECONDS", 0)
        wait_until(is_ready, "the server to recover")
