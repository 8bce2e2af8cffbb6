"""What keeps a server quick with many workers or many results, tested without a clock."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from sqlalchemy.exc import OperationalError

from stormproof.api import waiting
from stormproof.api.server import Server
from stormproof.spec import StudySpec
from stormproof.storage import queries, result_pages
from stormproof.storage.database import Database
from stormproof.storage.tables import Result
from stormproof.studies.core.group_commit import Operation
from stormproof.studies.core.reports import Tell
from stormproof.studies.core.service import Service
from stormproof.studies.core.translation import Translator
from stormproof.studies.editing import imports, lifecycle
from stormproof.studies.jobs import leasing, telling
from stormproof.studies.planning import supervisor
from stormproof.studies.planning.planner import Planner
from tests.support.driving import floats
from tests.support.processes import wait_until
from tests.support.studies import HttpStudy, call, spec


@pytest.fixture
def service(database_url):
    with closing(Database(database_url)) as database, closing((service := Service(database)).committer):
        yield service


def work(service, planner, result_of):
    leasing.claim(service, "a", leasing.Ask(count=1), "poll", False)  # demand, or a job that stays running
    planner.round()
    jobs = leasing.claim(service, "a", leasing.Ask(count=1000), "poll", False).jobs
    telling.tell(
        service, "a", Tell(results=[{"lease": job.lease, **result_of(job.id)} for job in jobs[::-1]])
    )
    return jobs


def test_a_heartbeat_passes_a_crowd_of_asks(service):
    lifecycle.create(service, StudySpec.parse(spec(name="a")))
    busy, go_on, order = threading.Event(), threading.Event(), []
    service.committer.submit("a", Operation(lambda batch: busy.set() or go_on.wait()))
    busy.wait()
    ask = Operation(lambda batch: order.append("ask"), queued_jobs=1)
    asks = [service.committer.submit("a", ask) for _ in range(250)]
    service.committer.submit("a", Operation(lambda batch: order.append("heartbeat"), tokens=["a lease"]))
    go_on.set()
    asks[-1].result()
    assert order == ["heartbeat"] + ["ask"] * 250


def test_asks_that_are_woken_a_few_at_a_time_all_get_their_jobs(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "TICK_SECONDS", 3600)  # so that nothing makes up for a lost wake-up
    monkeypatch.setattr(waiting, "_POLL_SECONDS", 3600)
    monkeypatch.setattr(waiting, "_MAX_WOKEN", 2)
    with Server(f"{tmp_path}/a.db").in_background() as server, ThreadPoolExecutor(6) as pool:
        study = HttpStudy(server)
        jobs = study.take(6)
        asks = [pool.submit(study.ask, wait=300) for _ in jobs]
        wait_until(lambda: "waiting_asks 6" in call("GET", f"{server.url}/metrics"), "all to wait")
        study.answer(jobs)
        assert sorted(ask.result()["jobs"][0]["id"] for ask in asks) == list(range(7, 13))


@pytest.mark.parametrize("tolerance", [{}, {"tolerance": {"half_width": 0.1}}], ids=["exact", "random"])
def test_pages_give_the_optimizer_what_rows_would(service, tolerance, monkeypatch):
    monkeypatch.setattr(result_pages, "_FIRST_PAGE", 3)
    monkeypatch.setattr(result_pages, "_LARGEST_PAGE", 7)
    parameters = [*floats(1, **tolerance), {"name": "kind", "values": ["a b", "c,\n\u00e9"]}]
    constraints = [{"output": "g", "max": 1}] if tolerance else []
    document = spec(500, name="a", parameters=parameters, scenarios=3, constraints=constraints)
    lifecycle.create(service, definition := StudySpec.parse(document))

    def result_of(job):
        outputs = {"value": job / 7, "g": 1e-300 / 3, "note": '],\n"\ud800' * (1 if job % 11 else 2_000)}
        extras = {3: {"std_error": 0.1 + 0.2}, 5: {"error": "it\ncrashed", "outputs": None}}
        return {"outputs": outputs} | extras.get(job % 9, {})

    assert len(work(service, Planner(service, "a"), result_of)) > 11
    design = {"x0": 0.25, "kind": "a b"}
    row = {"x": design, "nominal": design, "scenario": 1, "outputs": {"value": 1, "g": 0}}
    imports.add(service, "a", imports.Import(results=[row]))
    with service.reading("a") as transaction:
        session, study, translator = transaction.session, transaction.study, Translator(definition, 1)
        pages = list(result_pages.read(session, study.id, 1, study.told))
        rows = list(queries.outcomes_where(session, study.id, Result.sequence > 1))
    assert [read for page in pages for read in translator.results(page)] == [
        (row.sequence, translator.outcome(row), row.error, row.purpose == "imported") for row in rows
    ]
    assert 0 < sum(len(page.other_rows) for page in pages) < len(rows) / 2


@pytest.mark.slow
def test_a_takeover_that_loses_the_database_midway_is_tried_again(tmp_path, monkeypatch):
    def breaking(*arguments):
        yield next(read(*arguments))
        raise OperationalError(None, None, OSError("the connection is lost"))

    read = result_pages.read
    with closing(Database(f"{tmp_path}/a.db")) as database, closing((service := Service(database)).committer):
        lifecycle.create(service, StudySpec.parse(spec(name="a")))
        work(service, Planner(service, "a"), lambda job: {"value": job})
        service.slow_studies.add("a")  # so that its optimizer gets a process
        with closing(Planner(service, "a")) as planner:
            with monkeypatch.context() as patch:
                patch.setattr(result_pages, "read", breaking)
                planner.round()
            assert [job.id for job in work(service, planner, lambda job: {"value": job})] == list(
                range(7, 13)
            )
