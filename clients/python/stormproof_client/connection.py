"""JSON over HTTP, with every way of failing turned into one of our errors."""

from __future__ import annotations

import contextlib
import ipaddress
import json
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import httpx

from stormproof_client.errors import NotFoundError, RefusedError, ServerUnavailableError, SetupError
from stormproof_client.results import plain

TIMEOUT_SECONDS = 60.0
_CONNECT_SECONDS = 5.0
_KEEP_ALIVE_SECONDS = 2.0  # below any server's or proxy's, or a request could race with its closing
_TRY_AGAIN = (httpx.codes.REQUEST_TIMEOUT, httpx.codes.TOO_MANY_REQUESTS)


class Connection:
    """Safe to share between threads."""

    def __init__(self, url: str, token: str | None) -> None:
        address = _parse_url(url)
        if token and not (token.isascii() and token.isprintable()):
            raise SetupError("the token holds characters that no token has; copy it again")
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._arguments = (url, token)
        self._newest_socket: socket.socket | None = None
        self._http = httpx.Client(
            base_url=address,
            headers={
                "Content-Type": "application/json",
                **({"Authorization": f"Bearer {token}"} if token else {}),
            },
            limits=httpx.Limits(max_connections=None, keepalive_expiry=_KEEP_ALIVE_SECONDS),
            trust_env=not _is_loopback(address.host),  # a proxy cannot reach this machine's loopback
            verify=address.scheme
            == "https",  # loading certificates is slow, and plain HTTP has no use for them
        )

    def request(self, method: str, path: str, body: object = None, timeout: float = TIMEOUT_SECONDS) -> Any:
        with self._reaching():
            response = self._http.request(
                method,
                path,
                content=None if body is None else json.dumps(body, default=plain),
                timeout=httpx.Timeout(timeout, connect=min(timeout, _CONNECT_SECONDS)),
                extensions={"trace": self._note_socket},
            )
        return self._read(response)

    def download(self, path: str, target: Path) -> None:
        """Stream a reply into a file, which appears only once it is whole."""
        partial = target.with_name(f"{target.name}.part")
        with self._reaching(), self._http.stream("GET", path, timeout=10 * TIMEOUT_SECONDS) as response:
            if not response.is_success:
                response.read()
                self._read(response)
            try:
                with partial.open("wb") as file:
                    file.writelines(response.iter_bytes())
                partial.replace(target)
            except OSError as error:
                raise SetupError(f"cannot write {target}: {error.strerror}") from None
            finally:
                with contextlib.suppress(OSError):
                    partial.unlink()

    @contextlib.contextmanager
    def _reaching(self) -> Iterator[None]:
        if self._http.is_closed:
            raise SetupError("this client is closed; use its studies inside the `with` block")
        try:
            yield
        except httpx.RequestError as error:
            cause = str(error) or type(error).__name__
            raise ServerUnavailableError(
                f"cannot reach a stormproof server at {self.url}: {cause}"
            ) from error

    def another(self) -> Connection:
        """A second connection to the same server, which can hang up without disturbing this one."""
        return Connection(*self._arguments)

    def hang_up(self) -> None:
        """Break off the request of the one thread that uses this connection; closing would not wake it."""
        if self._newest_socket is not None:
            with contextlib.suppress(OSError):
                self._newest_socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._http.close()

    def _note_socket(self, event: str, details: dict[str, Any]) -> None:
        if event.endswith(("connect_tcp.complete", "start_tls.complete")):
            self._newest_socket = details["return_value"].get_extra_info("socket")

    def _read(self, response: httpx.Response) -> Any:
        status = response.status_code
        try:
            body = response.json() if response.content else {}
        except ValueError:
            body = None
        if isinstance(body, dict) and response.is_success:
            return body
        body = body if isinstance(body, dict) else {}
        answered = f"{self.url} answered {status} {response.reason_phrase}"
        if response.is_server_error or status in _TRY_AGAIN:
            raise ServerUnavailableError(f"{answered}: {body['detail']}" if "detail" in body else answered)
        if "detail" not in body:
            raise RefusedError(
                status, f"{answered}, but not as a stormproof server does; check the URL", body
            )
        refusal = NotFoundError if status == httpx.codes.NOT_FOUND else RefusedError
        raise refusal(status, str(body["detail"]), body)


def _parse_url(url: str) -> httpx.URL:
    with contextlib.suppress(httpx.InvalidURL):
        address = httpx.URL(url if "://" in url else f"http://{url}")
        if address.scheme in ("http", "https") and address.host and (address.port or 0) < 2**16:
            return address
    raise SetupError(f"{url!r} is not a server address such as http://head:8000")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
