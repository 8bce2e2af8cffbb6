"""Each route against each role."""

from contextlib import closing

import httpx
import pytest

from stormproof.api.server import Server
from stormproof_client import Client, RefusedError
from tests.support.proxy import Proxy
from tests.support.studies import call, spec

ROLES = ["nobody", "viewer", "worker", "admin"]
OPEN = {"/healthz", "/readyz"}
FOR_WORKERS = ("/ask", "/tell", "/heartbeat")


def bearing(token):
    return {"headers": {"authorization": f"Bearer {token}"}}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    file = tmp_path_factory.mktemp("guarded") / "a.db"
    with Server(str(file), token="sesame").in_background() as server:
        server.file = file
        yield server


def make_token(server, **grant):
    return call("POST", f"{server.url}/v1/tokens", grant, 201, **bearing("sesame"))["token"]


def statuses(server, token):
    """Of every route in the description, called on a study that does not exist."""
    with httpx.Client(base_url=server.url, trust_env=False, **bearing(token)) as http:
        return {
            (method, path): http.request(method, path.format(name="absent", id=999), content="{}").status_code
            for path, methods in http.get("/openapi.json").json()["paths"].items()
            for method in methods
        }


@pytest.mark.parametrize("role", ROLES)
def test_a_role_reaches_its_routes_and_no_others(guarded, role):
    found = statuses(guarded, "barley" if role == "nobody" else make_token(guarded, role=role))
    assert len(found) > 20
    for (method, path), status in found.items():
        reads = method == "get" and path != "/v1/tokens"
        needed = (
            "nobody"
            if path in OPEN
            else "viewer"
            if reads
            else "worker"
            if path.endswith(FOR_WORKERS)
            else "admin"
        )
        if ROLES.index(role) >= ROLES.index(needed):
            assert status in (200, 404, 422), (method, path)
        else:
            assert status == (401 if role == "nobody" else 403), (method, path)


def test_a_token_for_one_study_reaches_and_lists_no_other(guarded):
    for name in "mine", "theirs":
        call("POST", f"{guarded.url}/v1/studies", spec(name=name), 201, **bearing("sesame"))
    token = make_token(guarded, role="admin", study="mine")
    reached = {path for (_, path), status in statuses(guarded, token).items() if status != 403}
    assert reached == OPEN | {"/v1/algorithms", "/v1/studies", "/v1/overview", "/v1/grant", "/metrics"}
    for route in "studies", "overview":
        assert [s["name"] for s in call("GET", f"{guarded.url}/v1/{route}", **bearing(token))["studies"]] == [
            "mine"
        ]
    metrics = call("GET", f"{guarded.url}/metrics", **bearing(token))
    assert ("mine" in metrics, "theirs" in metrics) == (True, False)
    call("PATCH", f"{guarded.url}/v1/studies/mine", {"state": "paused"}, **bearing(token))
    call("POST", f"{guarded.url}/v1/studies/mine/clone", {"name": "more"}, 403, **bearing(token))


def test_a_token_is_not_stored(guarded):
    token = make_token(guarded, role="viewer", label="findable")
    stored = b"".join(file.read_bytes() for file in guarded.file.parent.iterdir())
    assert b"findable" in stored
    assert token.encode() not in stored


def test_a_token_for_one_study_cannot_delete_it_and_dies_with_it(database_url):
    with Server(database_url, token="sesame", root_path="/lab").in_background() as server:
        studies = f"{server.url}/lab/v1/studies"
        for name in "clone", "other":  # the first is also the name of a route
            call("POST", studies, spec(name=name), 201, **bearing("sesame"))
        tokens = [make_token(server, role=role, study="clone") for role in ROLES[1:]]
        spared = make_token(server, role="viewer", study="other"), make_token(server, role="viewer")
        for token in tokens:
            call("DELETE", f"{studies}/clone", expect=403, **bearing(token))
            call("GET", f"{studies}/clone", **bearing(token))
        call("DELETE", f"{studies}/clone", expect=204, **bearing("sesame"))
        call("POST", studies, spec(name="clone"), 201, **bearing("sesame"))
        for token in tokens:
            call("GET", f"{studies}/clone/results", expect=401, **bearing(token))
        for token in spared:
            call("GET", f"{studies}/other", **bearing(token))


def test_a_proxy_s_password_does_not_displace_the_token(guarded):
    with closing(Proxy(guarded.url)) as proxy:
        url = proxy.url.replace("//", "//ann:barley@")
        with Client(url, make_token(guarded, role="viewer")) as client:
            assert client.algorithms()
            with pytest.raises(RefusedError, match="yours is a viewer's"):
                client.tokens()
        with Client(url, "barley") as client, pytest.raises(RefusedError, match="valid token"):
            client.algorithms()
    assert {headers["Authorization"] for _, headers in proxy.seen} == {"Basic YW5uOmJhcmxleQ=="}
    reply = httpx.get(f"{guarded.url}/v1/studies", headers={"Stormproof-Token": "sesame"}, trust_env=False)
    assert (reply.status_code, reply.headers["Cache-Control"]) == (200, "private")
