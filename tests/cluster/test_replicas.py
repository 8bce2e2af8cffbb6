"""What Redis carries between replicas."""

import json
import queue
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

from stormproof.api.server import Server
from stormproof.storage import queries
from stormproof.storage.errors import DatabaseSetupError
from stormproof.storage.redis_hub import RedisHub
from stormproof.storage.signals import Signal
from stormproof.studies.planning import supervisor
from tests.support.processes import wait_until
from tests.support.studies import HttpStudy


@pytest.fixture
def replicas(postgres, redis, monkeypatch):
    """They poll once and then never again, so whatever one learns of the other came through Redis."""
    monkeypatch.setattr(supervisor, "TICK_SECONDS", 3600)
    database = postgres.new_database()
    with ExitStack() as running:
        servers = [running.enter_context(Server(database, redis_url=redis.url).in_background()) for _ in "ab"]
        wait_until(
            lambda: redis.command("PUBSUB", "NUMSUB", "stormproof:0:signals")[1] == 2, "both to listen"
        )
        yield servers


def test_asks_planners_and_viewers_are_woken_across_replicas(replicas, monkeypatch):
    monkeypatch.setattr("stormproof.api.waiting._POLL_SECONDS", 3600)
    planning = HttpStudy(replicas[0])
    other = HttpStudy(replicas[1], planning.document, expect=200)
    jobs = other.take(6, worker="busy")
    with ThreadPoolExecutor() as pool:
        asked = pool.submit(other.ask, wait=50, worker="idle")
        present = wait_until(lambda: (w := planning.get("/workers")["workers"])[1:] and w, "both to be seen")
        assert [(worker["name"], worker["running"]) for worker in present] == [("busy", 6), ("idle", 0)]
        assert planning.get("/overview")["activity"]["connected"] == 2
        news = pool.submit(planning.get, "/news", after=planning.get("/news")["mark"], wait=200)
        other.answer(jobs)
        assert news.result()["counts"]["completed"] == 6
        assert asked.result()["jobs"]


def test_a_cached_snapshot_is_used_only_if_it_is_the_stored_one(replicas, redis):
    study = HttpStudy(replicas[0])
    study.take(6)
    wait_until(lambda: redis.command("EXISTS", "stormproof:snapshot:1"), "the snapshot to be cached")
    with replicas[1].service.reading(study.name) as transaction:
        cached = transaction.hub.snapshot(1)
        assert queries.stored_snapshot(transaction.session, 1, cached) is cached
        assert queries.stored_snapshot(transaction.session, 1, b"from before a restore") == cached


def test_signals_keep_to_their_database_number_and_junk_is_ignored(redis):
    heard = {number: queue.SimpleQueue() for number in "01"}
    with ExitStack() as running:
        urls = [redis.url, redis.url, redis.url[:-1] + "1"]
        sender, *listeners = (running.enter_context(closing(RedisHub(url))) for url in urls)
        for hub, own in zip(listeners, heard.values(), strict=True):
            hub.subscribe(own.put)
        wait_until(lambda: sender.status == {"redis": "ok"}, "the sender to connect")
        wait_until(lambda: redis.command("PUBSUB", "NUMSUB", "stormproof:0:signals")[1] == 2, "listeners")
        for junk in b"\xff", b"7", json.dumps(["x", [["dance", "a", 1], ["jobs", "a", None]]]):
            redis.command("PUBLISH", "stormproof:0:signals", junk)
        sender.publish(Signal("jobs", "a", 3))
        assert heard["0"].get(timeout=30) == Signal("jobs", "a", 3)
    assert heard["1"].empty()


def test_a_bad_redis_url_is_refused_without_showing_it(tmp_path):
    with pytest.raises(DatabaseSetupError, match=r"^The Redis URL cannot be read; write redis://HOST"):
        Server(f"{tmp_path}/a.db", redis_url="http://:secret@127.0.0.1")


@pytest.mark.parametrize(
    ("granted", "status"), [("~*", "unavailable"), ("&*", "ok")], ids=["keys", "channels"]
)
def test_a_missing_permission_is_named_once_and_the_named_ones_suffice(
    redis, caplog, monkeypatch, granted, status
):
    def refusals():
        hub.note_worker(1, "node", 100.0)
        return sum(entry["count"] for entry in redis.command("ACL LOG"))

    monkeypatch.setattr("stormproof.storage.redis_hub._TIMEOUT_SECONDS", 0.5)
    caplog.set_level("INFO", "stormproof")
    redis.command("ACL", "SETUSER", "ann", "on", ">sesame", "resetchannels", "+@all", granted)
    with closing(RedisHub(redis.url.replace("//", "//ann:sesame@"))) as hub:
        wait_until(lambda: refusals() >= 3, "several refusals")
        [warning] = [record.message for record in caplog.records if "permission" in record.message]
        assert (hub.status, "Redis answers" in caplog.text) == ({"redis": status}, status == "ok")
        needed = warning.split("`")[1].split()
        redis.command("ACL", "SETUSER", "ann", "resetkeys", "resetchannels", "-@all", *needed)
        wait_until(lambda: hub.status == {"redis": "ok"}, "the subscription")
        wait_until(lambda: hub.keep_snapshot(1, b"state") or hub.snapshot(1), "a snapshot to be cached")
        wait_until(lambda: refusals() and redis.command("TTL", "stormproof:workers:1") > 0, "the worker")
