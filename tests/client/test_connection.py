"""The way to the server: replicas, proxies and TLS."""

from __future__ import annotations

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime

import pytest
import trustme

from stormproof_client import Client, NotFoundError, RefusedError, ServerUnavailableError, SetupError
from stormproof_client.cli import main
from stormproof_client.connection import Connection
from stormproof_client.routes import StudyRoutes
from tests.client.helpers import counts, spec, sphere, unused_url
from tests.support.processes import wait_until
from tests.support.proxy import DROP_REPLY, Proxy


@pytest.fixture
def start_proxy(server):
    proxies = []

    def start(prefix="", certificate=None):
        proxies.append(Proxy(server.url, prefix, certificate))
        return proxies[-1]

    yield start
    for proxy in proxies:
        proxy.close()


@pytest.fixture
def authority(tmp_path, monkeypatch):
    """A private one, in ca.pem, which nothing trusts yet."""
    for name in "SSL_CERT_FILE", "SSL_CERT_DIR", "STORMPROOF_CA_FILE":
        monkeypatch.delenv(name, raising=False)
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    return authority


def test_a_replica_that_is_down_is_passed_over_even_by_a_request_that_may_not_be_repeated(client):
    name = client.create_study(spec()).name
    with closing(Connection(f"{unused_url()}, {client.url}", None)) as connection:
        assert StudyRoutes(connection, name).ask(wait=20)["jobs"]
        assert connection.url == client.url


def test_with_every_replica_down_each_is_named():
    first, second = unused_url(), unused_url()
    with (
        Client(f"{first},{second}") as client,
        pytest.raises(ServerUnavailableError, match=f"{first}.+{second}"),
    ):
        client.studies()


def test_a_worker_moves_between_replicas_as_they_fail(start_proxy):
    first, second, simulated = start_proxy(), start_proxy(), []
    first.faults["ask"].extend([None, DROP_REPLY])
    first.faults["tell"].extend([None, None, DROP_REPLY])
    second.faults["tell"].extend([None, 503])
    with Client(f"{first.url},{second.url}") as client:
        study = client.create_study(
            spec(12, jobs={"lease_seconds": 3600})
        )  # so no expiry can cover for a loss
        study.optimize(lambda job: simulated.append(job.id) or sphere(job))
        assert len(simulated) == counts(study)["completed"] == 12
    assert not any([*first.faults.values(), *second.faults.values()])


def test_a_heartbeat_leaves_a_frozen_replica_and_takes_the_other_requests_along(client):
    name = client.create_study(spec()).name
    frozen = socket.create_server(("127.0.0.1", 0))  # it takes connections, and never answers
    with frozen, closing(Connection(f"127.0.0.1:{frozen.getsockname()[1]},{client.url}", None)) as connection:
        asks = connection.another()
        assert StudyRoutes(connection, name).heartbeat(["gone"], timeout=1) == ["gone"]
        assert asks.url == client.url


@pytest.mark.parametrize(
    ("call", "wait"),
    [(lambda study: study.tell([]), 0), (lambda study: study.ask(wait=0.1, request_id="a"), 0.1)],
)
def test_every_replica_is_tried_briefly_before_any_is_waited_for(call, wait, monkeypatch):
    def never_answer(replica, method, path, content, timeout):
        tries.append((replica.url[-1], timeout - wait))
        time.sleep(min(timeout, 0.2))
        raise ServerUnavailableError("timed out")

    tries = []
    monkeypatch.setattr("stormproof_client.connection.PROMPT_SECONDS", 0.05)
    monkeypatch.setattr("stormproof_client.replica.Replica.request", never_answer)
    urls = f"{unused_url()}/a,{unused_url()}/b"
    with closing(Connection(urls, None)) as connection, pytest.raises(ServerUnavailableError):
        call(StudyRoutes(connection, "study"))
    assert [(name, round(seconds, 2)) for name, seconds in tries] == [
        *(("a", 0.05), ("b", 0.05)),
        *(("a", 60), ("b", 60)),
    ]


def test_a_request_that_may_have_arrived_is_not_repeated_if_that_could_do_harm(start_proxy):
    first, second = start_proxy(), start_proxy()
    first.faults["ask"].append(DROP_REPLY)
    with Client(f"{first.url},{second.url}") as client:
        study = client.create_study(spec())
        with pytest.raises(ServerUnavailableError):
            study.ask(wait=20)
        assert not second.seen
        assert counts(study)["running"] == 1
        assert second.seen


def test_a_long_poll_that_is_broken_off_does_not_move_on(start_proxy, authority, tmp_path):
    first, second = start_proxy(certificate=authority.issue_cert("127.0.0.1")), start_proxy()
    with (
        Client(f"{first.url},{second.url}", ca_file=tmp_path / "ca.pem") as client,
        ThreadPoolExecutor() as pool,
    ):
        study = client.create_study(spec(jobs={"max_running": 1}))
        study.ask(wait=20)
        poll = pool.submit(study.ask, wait=30, request_id="again")
        wait_until(lambda: sum(path.endswith("/ask") for path, _ in first.seen) == 2, "the long poll")
        study.connection.hang_up()
        assert isinstance(poll.exception(), ServerUnavailableError)
    assert not second.seen


@pytest.mark.parametrize("status", [404, 429, 502, 503, 504, 507])
def test_a_proxy_s_error_or_a_full_disk_loses_and_repeats_nothing(start_proxy, status):
    proxy, simulated = start_proxy("/stormproof"), []
    for route in "ask", "tell", "recommendation":
        proxy.faults[route].append(status)
    with Client(f"{proxy.url}/") as client:
        study = client.create_study(spec(3, jobs={"lease_seconds": 3600}))
        assert study.optimize(lambda job: simulated.append(job.id) or sphere(job)).x
        assert len(simulated) == counts(study)["completed"] == 3
    assert not any(proxy.faults.values())


def test_a_wrong_path_a_limit_and_a_redirect_are_explained(start_proxy, server):
    proxy = start_proxy("/stormproof")
    with (
        Client(proxy.url.removesuffix("proof")) as client,
        pytest.raises(RefusedError, match="check the URL"),
    ):
        client.studies()
    with Client(f"{server.url}/stormproof") as client, pytest.raises(NotFoundError, match="check the path"):
        client.studies()
    proxy.faults["studies"].extend([413, 308])
    with Client(proxy.url) as client, pytest.raises(RefusedError, match="raise the proxy's limit"):
        client.studies()
    with Client(proxy.url) as client, pytest.raises(RefusedError, match=r"to https://127\.0\.0\.1/moved"):
        client.studies()


@pytest.mark.parametrize("way", ["argument", "STORMPROOF_CA_FILE", "SSL_CERT_FILE"])
def test_a_private_authority_can_be_trusted(start_proxy, authority, tmp_path, monkeypatch, way):
    proxy = start_proxy("/stormproof", authority.issue_cert("127.0.0.1"))
    if way != "argument":
        monkeypatch.setenv(way, str(tmp_path / "ca.pem"))
    with Client(proxy.url, ca_file=tmp_path / "ca.pem" if way == "argument" else None) as client:
        assert client.create_study(spec(3)).optimize(sphere).x


def test_a_worker_says_at_once_what_is_wrong_with_tls(
    start_proxy, authority, server, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr("stormproof_client.leases.backoff.Backoff.pause", lambda *_: pytest.fail("it waits"))
    expired = authority.issue_cert("127.0.0.1", not_after=datetime(2020, 1, 1))
    (tmp_path / "empty.pem").touch()
    for url, ca_file, message in [
        (start_proxy("", trustme.CA().issue_cert("127.0.0.1")).url, "ca.pem", "STORMPROOF_CA_FILE"),
        (start_proxy("", authority.issue_cert("other.invalid")).url, "ca.pem", "not valid for '127.0.0.1'"),
        (start_proxy("", expired).url, "ca.pem", "has expired"),
        (server.url.replace("http", "https"), "ca.pem", "does not speak TLS"),
        (server.url.replace("http", "https"), "gone.pem", "gone.pem: No such file"),
        (server.url.replace("http", "https"), "empty.pem", "none in PEM form"),
    ]:
        monkeypatch.setenv("STORMPROOF_CA_FILE", str(tmp_path / ca_file))
        assert main(["any", "--url", url, "--", "true"]) == 1
        assert message in capsys.readouterr().err


def test_one_replica_s_bad_certificate_stops_nothing(start_proxy, authority, server):
    untrusted = start_proxy(certificate=authority.issue_cert("127.0.0.1")).url
    with Client(f"{untrusted},{server.url}") as client:
        assert client.algorithms()
    with Client(f"{untrusted},{unused_url()}") as client, pytest.raises(ServerUnavailableError):
        client.algorithms()
    with Client(f"{untrusted},{untrusted}") as client, pytest.raises(SetupError, match="not trusted"):
        client.algorithms()


def test_the_environment_s_proxy_is_used_unless_the_host_is_exempt(start_proxy, server, monkeypatch):
    # As a forward proxy: the request names the whole URL. The host counts as remote, but is this machine.
    monkeypatch.setattr("stormproof_client.replica._is_loopback", lambda host: False)
    proxy = start_proxy(prefix=server.url)
    monkeypatch.setenv("http_proxy", f"127.0.0.1:{proxy.server_port}")
    for exempt, requests_seen in [
        ("127.0.0.1", 0),
        ("other.invalid, ::1/128, 127.0.0.0/8", 0),
        ("127.0.0.9/24", 0),
        ("other.invalid", 1),
        ("127.0.1.0/24,::/0,127.0.0.0/99", 2),
    ]:
        monkeypatch.setenv("no_proxy", exempt)
        with Client(server.url) as client:
            assert client.algorithms()
        assert len(proxy.seen) == requests_seen


def test_a_password_in_the_url_is_sent_and_never_shown(start_proxy):
    proxy = start_proxy()
    with Client(proxy.url.replace("//", "//ann:sesame@")) as client:
        client.algorithms()
        assert client.url == proxy.url
    assert proxy.seen[0][1]["Authorization"] == "Basic YW5uOnNlc2FtZQ=="
