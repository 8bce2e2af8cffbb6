"""Who may talk to the server, and what each role may do."""

import ipaddress
import secrets
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from urllib.parse import urlsplit

from fastapi import HTTPException, Request

from stormproof.api.handover import Handover
from stormproof.studies import tokens
from stormproof.studies.core.service import Service
from stormproof.studies.tokens import Grant, Role

TOKEN_HEADER = "stormproof-token"
_RANKS: dict[Role, int] = {"viewer": 0, "worker": 1, "admin": 2}
_EVERYTHING = Grant(role="admin")
_CREATING_OR_DELETING = ("POST", "/v1/studies/{name}/clone"), ("DELETE", "/v1/studies/{name}")


class Grants:
    """Requests with the same token share a lookup that has yet to begin, so a revocation counts at once."""

    def __init__(self, service: Service, handover: Handover) -> None:
        self._service, self._handover = service, handover
        self._pool = ThreadPoolExecutor(2, thread_name_prefix="grants")
        self._lock = threading.Lock()
        self._planned: dict[str, Future[Grant | None]] = {}

    async def find(self, secret: str) -> Grant | None:
        with self._lock:
            if secret not in self._planned:
                self._planned[secret] = self._pool.submit(self._look_up, secret)
            lookup = self._planned[secret]
        return await self._handover.result(lookup)

    def _look_up(self, secret: str) -> Grant | None:
        with self._lock:
            del self._planned[secret]
        return tokens.find(self._service, secret)


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


async def admit(request: Request, least: Role) -> None:
    """Notes the caller's grant on the request, or refuses it. It runs before the body is read."""
    grant = request.state.grant = await _identify(request)
    if _RANKS[grant.role] < _RANKS[least]:
        raise HTTPException(403, f"This needs a token of the role {least}, and yours is a {grant.role}'s.")
    # A route that names no study is open to such a token only for reading, and then shows it its own study.
    named = request.path_params.get("name", grant.study if least == "viewer" else None)
    if grant.study and named != grant.study:
        raise HTTPException(403, f"Your token is only for the study {grant.study!r}; use another.")
    route = request.method, request.scope["route"].path
    if grant.study and route in _CREATING_OR_DELETING:
        raise HTTPException(403, "A token for one study cannot create or delete a study; use another.")


async def _identify(request: Request) -> Grant:
    own_token: str | None = request.app.state.token
    if not own_token:
        _refuse_other_sites(request)
        return _EVERYTHING
    if secret := _offered_token(request):
        if secrets.compare_digest(secret.encode(), own_token.encode()):
            return _EVERYTHING
        grants: Grants = request.app.state.grants
        if grant := await grants.find(secret):
            return grant
    detail = "This server needs a valid token; set STORMPROOF_TOKEN, or send 'Authorization: Bearer TOKEN'."
    raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


def _offered_token(request: Request) -> str:
    """A header of our own comes first, for callers whose `Authorization` holds a proxy's credentials."""
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    return request.headers.get(TOKEN_HEADER) or (secret if scheme.lower() == "bearer" else "")


def _refuse_other_sites(request: Request) -> None:
    """A browser would carry any page's requests to loopback."""
    host = request.headers.get("host", "")
    try:
        local = is_loopback(urlsplit(f"//{host}").hostname)
    except ValueError:
        local = False
    if not local:
        raise HTTPException(403, "Host: a server without a token answers only as localhost; use that name.")
    if request.headers.get("origin", f"http://{host}") not in (f"http://{host}", f"https://{host}"):
        raise HTTPException(403, "Origin: other sites' pages may not use this server; call it directly.")
