"""Two replicas, Postgres, Redis and 32 workers, all real processes. Each test breaks one thing."""

import signal
from contextlib import closing

import psycopg
import pytest

from tests.cluster.storm import Storm, calm_history, filled, running_cluster
from tests.support.processes import wait_until
from tests.support.proxy import DROP_REPLY, Proxy
from tests.support.studies import call

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, plugin, small_disk):
    with running_cluster(tmp_path_factory.mktemp("cluster"), small_disk) as running:
        running.calm = calm_history(running.replicas[0])
        yield running


@pytest.fixture
def storm(cluster, tmp_path):
    """The first replica plans it."""
    return Storm(cluster.replicas, tmp_path)


def took_over(replica, storm):
    return f"now plans {storm.views[0].name}" in replica.log.read_text()


def test_the_planning_replica_is_killed(cluster, storm):
    with storm.raging(cluster.urls):
        cluster.replicas[0].kill()
        storm.advance(storm.views[1], 130)
        assert took_over(cluster.replicas[1], storm)
        cluster.replicas[0].start()
    storm.check(cluster.calm)


def test_postgres_is_killed(cluster, storm):
    with storm.raging(cluster.urls):
        cluster.postgres.kill()
        for url in cluster.urls:
            call("GET", f"{url}/readyz", expect=503)
            call("GET", f"{url}/healthz")
            assert 'stormproof_up{service="database"} 0' in call("GET", f"{url}/metrics")
        cluster.postgres.start()
    storm.check(cluster.calm)


def test_redis_is_flushed_and_killed_and_frozen(cluster, storm):
    def redis_is(status):
        return all(call("GET", f"{url}/readyz")["redis"] == status for url in cluster.urls)

    with storm.raging(cluster.urls):
        assert cluster.redis.command("DBSIZE")
        cluster.redis.command("FLUSHALL")
        storm.advance(storm.views[1])
        cluster.redis.kill()
        storm.advance(storm.views[1])
        cluster.redis.start()
        wait_until(lambda: redis_is("ok"), "the replicas to reconnect")
        cluster.redis.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: redis_is("unavailable"), "the outage to show")
        cluster.redis.process.send_signal(signal.SIGCONT)
    storm.check(cluster.calm)


def test_a_planner_freezes_in_mid_thought_and_wakes_up_stale(cluster, storm):
    frozen = cluster.replicas[0].process
    with storm.raging(cluster.urls):
        (storm.folder / "freeze").touch()
        try:
            wait_until((storm.folder / f"frozen-{frozen.pid}").exists, "the planner to freeze")
            storm.advance(storm.views[1])
        finally:
            frozen.send_signal(signal.SIGCONT)
        assert took_over(cluster.replicas[1], storm)
    storm.check(cluster.calm)


def test_a_replica_freezes_while_it_holds_the_study_s_lock(cluster, storm):
    frozen = cluster.replicas[1].process

    def freezes_with_the_lock():
        frozen.send_signal(signal.SIGSTOP)
        try:
            connection.execute("SELECT FROM studies FOR NO KEY UPDATE")
        except psycopg.errors.LockNotAvailable:
            return True
        frozen.send_signal(signal.SIGCONT)
        return False

    with storm.raging(cluster.urls), psycopg.connect(cluster.database, autocommit=True) as connection:
        connection.execute("SET lock_timeout = '1s'")
        try:
            wait_until(freezes_with_the_lock, "a moment at which it holds the lock")
            storm.advance(storm.views[0])
        finally:
            frozen.send_signal(signal.SIGCONT)
    storm.check(cluster.calm)


def test_replies_are_dropped_after_the_commit(cluster, storm):
    with closing(Proxy(cluster.urls[0])) as first, closing(Proxy(cluster.urls[1])) as second:
        for proxy in first, second:
            for route in "ask", "tell":
                proxy.faults[route].extend([None, DROP_REPLY] * 10)
        with storm.raging([first.url, second.url]):
            pass
    assert all(len(first.faults[route] + second.faults[route]) <= 20 for route in ("ask", "tell"))
    storm.check(cluster.calm)


def test_the_disk_of_postgres_fills_up(cluster, storm, small_disk):
    def has_no_space(replica):
        return "No space left" in replica.log.read_text()

    with psycopg.connect(cluster.database, autocommit=True) as connection:
        connection.execute("VACUUM FULL")  # or earlier tests may have left room within the tables
    with storm.raging(cluster.urls):
        with filled(small_disk):
            wait_until(
                lambda: storm.statuses[503] or any(map(has_no_space, cluster.replicas)), "a write to fail"
            )
        cluster.postgres.kill()  # it stops by itself if it was its log that could not grow
        cluster.postgres.start()
    storm.check(cluster.calm)


def test_the_disk_of_sqlite_fills_up(plugin, start_server, small_disk, tmp_path):
    server = start_server(f"sqlite:///{small_disk or tmp_path}/test.db")
    storm = Storm([server], tmp_path)
    with storm.raging([server.url]), filled(small_disk):
        wait_until(
            lambda: "disk is full" in server.log.read_text() and storm.statuses[503], "a write to fail"
        )
        assert storm.views[0].results()
    storm.check(calm_history(server))
