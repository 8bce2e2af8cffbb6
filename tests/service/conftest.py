import functools

import pytest

from stormproof.api.server import Server
from tests.support.studies import HttpStudy, call


@pytest.fixture(scope="session", params=["sqlite", "postgres"])
def any_server(request, tmp_path_factory):
    """One suite for every database: a real server on each, shared by the tests."""
    if request.param == "sqlite":
        database = f"sqlite:///{tmp_path_factory.mktemp('shared')}/test.db"
    else:
        database = request.getfixturevalue("postgres").new_database()
    with Server(database).in_background() as server:
        yield server


@pytest.fixture
def new_study(any_server):
    yield functools.partial(HttpStudy, any_server)
    for study in call("GET", f"{any_server.url}/v1/studies")["studies"]:
        call("DELETE", f"{any_server.url}/v1/studies/{study['name']}", expect=204)
