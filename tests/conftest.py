import gc
import itertools
import os
from collections import defaultdict

import pytest
from hypothesis import settings

from tests.support.postgres import Postgres
from tests.support.processes import ServerProcess
from tests.support.redis import Redis

SETTINGS = """
URL TOKEN DATABASE DATABASE_CONNECTIONS REDIS CA_FILE SPOOL TLS_CERT TLS_KEY ROOT_PATH LOG_FORMAT LOG_LEVEL
"""

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked slow")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("slow"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


def pytest_collection_finish():
    """Or the garbage collector would walk every test and library again and again."""
    gc.set_threshold(20_000)
    gc.freeze()


def _is_skip(report):
    return report.skipped and not hasattr(report, "wasxfail")


def _skip_reason(report):
    return report.longrepr[2].removeprefix("Skipped: ")


def _failed_if_skipped_in_ci(report):
    if _is_skip(report) and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"CI allows no skip: {_skip_reason(report)}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _failed_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _failed_if_skipped_in_ci((yield))


def pytest_terminal_summary(terminalreporter):
    """Each reason for a skip says how to get what is missing."""
    files = defaultdict(list)
    for report in terminalreporter.stats.get("skipped", []):
        files[_skip_reason(report)].append(report.fspath)
    if files:
        terminalreporter.section("what was skipped, and how to get it", yellow=True)
    for reason, paths in sorted(files.items()):
        terminalreporter.line(f"{reason}\n    {len(paths)} in {', '.join(sorted(set(paths)))}")


@pytest.fixture(scope="session", autouse=True)
def _private_environment(tmp_path_factory):
    """Keeps tests, and the processes that they start, away from the user's own servers and files."""
    with pytest.MonkeyPatch.context() as patch:
        for name in SETTINGS.split():
            patch.delenv(f"STORMPROOF_{name}", raising=False)
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # or each process compiles everything again
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(scope="session")
def postgres():
    server = Postgres()
    yield server
    server.close()


@pytest.fixture
def redis(tmp_path):
    server = Redis(tmp_path)
    yield server
    server.kill()


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/test.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A server that tests share, so each needs study names of its own."""
    folder = tmp_path_factory.mktemp("server")
    process = ServerProcess(f"sqlite:///{folder}/test.db", folder / "log").start()
    yield process
    process.kill()
    assert "Traceback" not in process.log.read_text()


@pytest.fixture
def start_server(tmp_path):
    """Starts servers for one test, by default each on a new SQLite file."""
    numbers, started = itertools.count(), []

    def start(database=None, token=None, options=(), wait=True):
        stem = tmp_path / f"server{next(numbers)}"
        database = database or f"sqlite:///{stem}.db"
        started.append(ServerProcess(database, stem.with_suffix(".log"), token, options).launch())
        return started[-1].wait() if wait else started[-1]

    yield start
    for process in started:
        process.kill()
