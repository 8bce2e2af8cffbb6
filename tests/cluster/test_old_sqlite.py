"""The SQLite of RHEL 8 and 9, and the limits of such libraries."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from sqlalchemy import select

from stormproof.storage.database import Database
from stormproof.storage.errors import DatabaseSetupError
from stormproof.storage.tables import Job
from tests.support.old_sqlite import VERSIONS, preloading
from tests.support.processes import ROOT

# Tokens, studies, results, reports and leases. The newer library, which lacks less, takes the first two.
SUITES = "test_access test_studies test_result_handling test_overview test_leases"


@pytest.mark.slow
@pytest.mark.parametrize("version", VERSIONS)
def test_the_service_s_tests_pass_on_it(version, tmp_path):
    suites = SUITES.split() if version == VERSIONS[0] else SUITES.split()[:2]
    options = ["-q", "-x", "-p", "no:cacheprovider", "-k", "not postgres", f"--basetemp={tmp_path}/inner"]
    command = [sys.executable, "-m", "pytest", *options, *(f"tests/service/{name}.py" for name in suites)]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | preloading(version), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_list_may_be_longer_than_an_old_library_can_bind(tmp_path):
    with closing(Database(f"{tmp_path}/a.db")) as database, database.read() as session:
        session.connection().connection.driver_connection.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 999)
        assert session.scalars(select(Job.number).where(Job.number.in_(range(10_000)))).all() == []


def test_a_library_that_is_too_old_is_refused_at_the_start(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.7.17")
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 7, 17))
    with pytest.raises(DatabaseSetupError, match=r"uses SQLite 3\.7\.17, and stormproof needs 3\.26"):
        Database(f"{tmp_path}/a.db")
