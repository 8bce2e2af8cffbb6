"""One server's address and the way there, with every way of failing turned into one of our errors.

Requests go straight to httpx's transport. Its `Client` would add cookies, redirects and a log line, which are
of no use here and take a large part of a request's time.
"""

from __future__ import annotations

import base64
import contextlib
import functools
import ipaddress
import socket
import ssl
import urllib.request
from collections.abc import Iterator
from typing import Any

import httpx

from stormproof_client import tls
from stormproof_client.errors import (
    NotFoundError,
    NotReachedError,
    RefusedError,
    ServerUnavailableError,
    SetupError,
)

_CONNECT_SECONDS = 5.0
_KEEP_ALIVE_SECONDS = 2.0  # below any server's or proxy's, or a request could race with its closing
_TRY_AGAIN = (httpx.codes.REQUEST_TIMEOUT, httpx.codes.TOO_MANY_REQUESTS)
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError)
_parsed = functools.lru_cache(httpx.URL)  # a worker uses the same three over and over


class Replica:
    """Safe to share between threads."""

    def __init__(self, address: httpx.URL, token: str | None, trust: ssl.SSLContext) -> None:
        self.url = str(address.copy_with(userinfo=b"", query=None, fragment=None)).rstrip("/")
        self._headers = httpx.Headers(
            {
                "Content-Type": "application/json",
                "Accept-Encoding": "gzip",
                "User-Agent": "stormproof-client",
                **_authorization(address, token),
            }
        )
        limits = httpx.Limits(max_connections=None, keepalive_expiry=_KEEP_ALIVE_SECONDS)
        try:
            self._transport = httpx.HTTPTransport(verify=trust, limits=limits, proxy=_proxy_for(address))
        except (ValueError, ImportError, httpx.InvalidURL) as error:
            raise SetupError(f"cannot use the environment's proxy for {self.url}: {error}") from None
        self._newest_socket: socket.socket | None = None
        self._has_answered = False

    @contextlib.contextmanager
    def reply_to(
        self, method: str, path: str, content: str | None, timeout: float
    ) -> Iterator[httpx.Response]:
        """A successful reply, with its body still to be read."""
        limits = {"connect": min(timeout, _CONNECT_SECONDS), "read": timeout, "write": timeout}
        request = httpx.Request(
            method,
            _parsed(self.url + path),
            content=content,
            headers=self._headers,
            extensions={"timeout": limits, "trace": self._note_socket},
        )
        try:
            with contextlib.closing(self._transport.handle_request(request)) as response:
                if not response.is_success:
                    raise self._error_in(response)
                yield response
        except httpx.RequestError as error:
            if mistake := tls.mistake_behind(error):
                raise SetupError(f"cannot use {self.url}: {mistake}") from error
            unavailable = NotReachedError if isinstance(error, _NEVER_SENT) else ServerUnavailableError
            cause = str(error) or type(error).__name__
            raise unavailable(f"cannot reach a stormproof server at {self.url}: {cause}") from error

    def request(self, method: str, path: str, content: str | None, timeout: float) -> dict[str, Any]:
        with self.reply_to(method, path, content, timeout) as response:
            body = _json_object(response)
            if body is None:
                raise self._error_in(response)
        self._has_answered = True
        return body

    def hang_up(self) -> None:
        if self._newest_socket is not None:
            with contextlib.suppress(OSError):
                # Not the socket's own method: with TLS that would discard the session under the reader.
                socket.socket.shutdown(self._newest_socket, socket.SHUT_RDWR)

    def close(self) -> None:
        self._transport.close()

    def _note_socket(self, event: str, details: dict[str, Any]) -> None:
        if event.endswith(("connect_tcp.complete", "start_tls.complete")):
            self._newest_socket = details["return_value"].get_extra_info("socket")

    def _error_in(self, response: httpx.Response) -> Exception:
        status, body = response.status_code, _json_object(response) or {}
        answered = f"{self.url} answered {status} {response.reason_phrase}".rstrip()
        if response.is_server_error or status in _TRY_AGAIN:
            return ServerUnavailableError(f"{answered}: {body['detail']}" if "detail" in body else answered)
        if response.has_redirect_location:
            return RefusedError(status, f"{answered}, to {response.headers['location']}; check the URL", body)
        if "detail" not in body:
            if status == httpx.codes.REQUEST_ENTITY_TOO_LARGE:
                return RefusedError(status, f"{answered}; raise the proxy's limit on a request's size", body)
            if status == httpx.codes.UNAUTHORIZED:
                advice = "a proxy wants a login, as in https://USER:PASSWORD@HOST"
                return RefusedError(status, f"{answered}; {advice}", body)
            if self._has_answered and status == httpx.codes.NOT_FOUND:
                return ServerUnavailableError(
                    answered
                )  # some proxies drop the route while its server is down
            return RefusedError(
                status, f"{answered}, but not as a stormproof server does; check the URL", body
            )
        if body["detail"] == "Not Found":  # no such route, as against no such study
            return NotFoundError(status, f"{answered}; check the path in the URL", body)
        refusal = NotFoundError if status == httpx.codes.NOT_FOUND else RefusedError
        return refusal(status, str(body["detail"]), body)


def parse_address(url: str) -> httpx.URL:
    with contextlib.suppress(httpx.InvalidURL):
        address = httpx.URL(url if "://" in url else f"http://{url}")
        if address.scheme in ("http", "https") and address.host and (address.port or 0) < 2**16:
            return address
    raise SetupError(f"{url!r} is not a server address such as http://head:8000")


def _json_object(response: httpx.Response) -> dict[str, Any] | None:
    try:
        body = response.json() if response.read() else {}
    except ValueError:
        return None
    return body if isinstance(body, dict) else None


def _authorization(address: httpx.URL, token: str | None) -> dict[str, str]:
    if token and not (token.isascii() and token.isprintable()):
        raise SetupError("the token holds characters that no token has; copy it again")
    if not address.userinfo:
        return {"Authorization": f"Bearer {token}"} if token else {}
    # The password is for a proxy, and takes the token's usual header.
    login = base64.b64encode(f"{address.username}:{address.password}".encode())
    return {"Authorization": f"Basic {login.decode()}", **({"Stormproof-Token": token} if token else {})}


def _proxy_for(address: httpx.URL) -> str | None:
    """By HTTP_PROXY, HTTPS_PROXY, ALL_PROXY and NO_PROXY. No proxy can reach this machine's loopback."""
    if _is_loopback(address.host):
        return None
    proxies = urllib.request.getproxies()
    proxy = proxies.get(address.scheme) or proxies.get("all")
    if not proxy or any(map(urllib.request.proxy_bypass, (address.host, address.netloc.decode()))):
        return None
    if any(_is_in_network(address.host, entry) for entry in proxies.get("no", "").split(",")):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _is_in_network(host: str, network: str) -> bool:
    """For an entry of NO_PROXY such as 10.0.0.0/8, which urllib does not understand. No name is resolved."""
    try:
        bare = network.strip().replace("[", "").replace("]", "")
        return ipaddress.ip_address(host) in ipaddress.ip_network(bare, strict=False)
    except ValueError:
        return False


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
