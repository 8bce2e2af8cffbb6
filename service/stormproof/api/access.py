"""Who may talk to the server."""

import ipaddress
import secrets
from urllib.parse import urlsplit

from fastapi import Response
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from stormproof.api.errors import refusal

_PROBES = ("/healthz", "/readyz")


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


class Access:
    """With a token, each request must bear it. Without one, only this machine's own programs are served.

    A browser would carry any page's requests to loopback, so then `Host` and `Origin` are checked.
    """

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        denial = self._deny(Headers(scope=scope), scope["path"]) if scope["type"] == "http" else None
        await (denial or self._app)(scope, receive, send)

    def _deny(self, headers: Headers, path: str) -> Response | None:
        if self._token:
            scheme, _, offered = headers.get("authorization", "").partition(" ")
            if path in _PROBES or (
                scheme.lower() == "bearer" and secrets.compare_digest(offered.encode(), self._token.encode())
            ):
                return None
            detail = (
                "This server needs its token; set STORMPROOF_TOKEN, or send 'Authorization: Bearer TOKEN'."
            )
            return refusal(401, detail, {"WWW-Authenticate": "Bearer"})
        host = headers.get("host", "")
        try:
            local = is_loopback(urlsplit(f"//{host}").hostname)
        except ValueError:
            local = False
        if not local:
            return refusal(403, "Host: a server without a token answers only as localhost; use that name.")
        if headers.get("origin", f"http://{host}") not in (f"http://{host}", f"https://{host}"):
            return refusal(403, "Origin: other sites' pages may not use this server; call it directly.")
        return None
