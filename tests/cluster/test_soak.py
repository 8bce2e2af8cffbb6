"""A short soak, and that its audit notices damage."""

import psycopg
import pytest

from tests.cluster.soak import MIX, schedule, soaked

# What to do to the stored study, how to undo it, and what the audit must say.
FIRST = "WHERE job = 1 AND status = 'counted'"
COPY = "INSERT INTO results (study_id, job, sequence, status, outputs, told_at)"
DAMAGE = {
    "a lost result": (
        f"CREATE TABLE lost AS SELECT * FROM results {FIRST}; DELETE FROM results {FIRST}",
        "INSERT INTO results SELECT * FROM lost",
        "an acknowledged result of job 1 is stored 0 times",
    ),
    "a result that is counted twice": (
        f"{COPY} SELECT study_id, job, 99999, status, outputs, told_at FROM results {FIRST}",
        "DELETE FROM results WHERE sequence = 99999",
        "job 1 is counted 2 times",
    ),
    "a changed result": (
        f"UPDATE results SET outputs = replace(outputs, 'load', 'lead') {FIRST}",
        f"UPDATE results SET outputs = replace(outputs, 'lead', 'load') {FIRST}",
        "an acknowledged result of job 1 has changed",
    ),
    "a job that changed its meaning": (
        "UPDATE jobs SET seed = seed + 1 WHERE number = 1",
        "UPDATE jobs SET seed = seed - 1 WHERE number = 1",
        "one job number stood for two different simulations",
    ),
    "a job that is charged twice": (
        "UPDATE studies SET issued = issued + 1",
        "UPDATE studies SET issued = issued - 1",
        "are charged",
    ),
}


@pytest.fixture(scope="module")
def soak(tmp_path_factory):
    with soaked(tmp_path_factory.mktemp("soak"), faults=25, seed=1) as done:
        yield done


def test_the_seed_fixes_the_faults():
    assert schedule(50, 1) == schedule(50, 1) != schedule(50, 2)


@pytest.mark.slow
def test_nothing_is_lost_or_counted_twice(soak):
    assert soak.injected.keys() == MIX.keys()
    assert len(soak.witness.receipts) > 25
    assert soak.findings() == []


@pytest.mark.slow
@pytest.mark.parametrize("name", DAMAGE)
def test_the_audit_notices(soak, name):
    damage, repair, finding = DAMAGE[name]
    with psycopg.connect(soak.cluster.database, autocommit=True) as connection:
        connection.execute(damage)
        findings = soak.findings()
        connection.execute(repair)
    assert any(finding in sentence for sentence in findings), findings
