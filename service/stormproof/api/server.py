"""Runs the application on a socket, in the foreground or beside other work."""

import re
import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import uvicorn

from stormproof.api.access import is_loopback
from stormproof.api.app import create_app
from stormproof.api.heads import BoundedProtocol
from stormproof.storage.database import Database
from stormproof.storage.hub import Hub
from stormproof.studies.core.service import Service

_OWN_FOLDERS = ["v1"], ["static"]


class ServerSetupError(Exception):
    """The server cannot listen as asked. The message says what to do."""


class Server(uvicorn.Server):
    """Takes its socket and its database when it is made, so that mistakes show before anything runs."""

    def __init__(
        self,
        database_url: str,
        host: str = "127.0.0.1",
        port: int = 0,
        token: str | None = None,
        *,
        redis_url: str | None = None,
        tls_cert: Path | None = None,
        tls_key: Path | None = None,
        root_path: str = "",
        database_connections: int | None = None,
    ) -> None:
        if not token and not is_loopback(host):
            raise ServerSetupError(
                f"Listening on {host} needs a token. Set STORMPROOF_TOKEN, here and for the workers."
            )
        _check_certificate(tls_cert, tls_key)
        root_path = _as_prefix(root_path)
        with ExitStack() as resources:
            database = resources.enter_context(closing(Database(database_url, database_connections)))
            self._socket = resources.enter_context(_listen(host, port))
            self.service = Service(database, resources.enter_context(closing(_hub(redis_url))))
            resources.callback(self.service.committer.close)
            self._app = create_app(self.service, token, root_path)
            self._resources = resources.pop_all()
        address = f"{f'[{host}]' if ':' in host else host}:{self._socket.getsockname()[1]}"
        self.url = f"{'https' if tls_cert else 'http'}://{address}"
        self._ready = threading.Event()
        super().__init__(
            uvicorn.Config(
                self._app,
                http=BoundedProtocol,
                ws="none",
                ssl_certfile=tls_cert,
                ssl_keyfile=tls_key,
                log_config=None,
                access_log=False,
                backlog=4096,
                timeout_keep_alive=75,  # longer than clients keep a connection, so they close it first
                timeout_graceful_shutdown=10,
            )
        )

    def run_until_stopped(self) -> None:
        try:
            self.run([self._socket])
        finally:
            self._resources.close()
            self._ready.set()

    @contextmanager
    def in_background(self) -> Iterator["Server"]:
        thread = threading.Thread(target=self.run_until_stopped, name="server", daemon=True)
        thread.start()
        try:
            self._ready.wait()
            if not self.started:
                raise ServerSetupError("The server did not start; see the log above.")
            yield self
        finally:
            self.should_exit = True
            thread.join()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self._ready.set()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._app.state.waiting_room.close()
        self._app.state.explanations.close()
        await super().shutdown(sockets)
        # Here as well, because uvicorn raises a caught SIGTERM again before `run` returns.
        self._resources.close()


def _hub(redis_url: str | None) -> Hub:
    if not redis_url:
        return Hub()
    from stormproof.storage.redis_hub import RedisHub  # slow to import, and seldom needed

    return RedisHub(redis_url)


def _check_certificate(certificate: Path | None, key: Path | None) -> None:
    if key and not certificate:
        raise ServerSetupError("--tls-key needs --tls-cert.")
    try:
        if certificate:  # with no password, an encrypted key would make OpenSSL ask for one
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise ServerSetupError(
            f"Cannot use {certificate} for TLS ({error.strerror}). --tls-cert needs a chain in PEM, "
            "and --tls-key its unencrypted key, unless that is in the same file."
        ) from None


def _as_prefix(root_path: str) -> str:
    prefix = f"/{root_path.strip('/')}".rstrip("/")
    if not re.fullmatch(r"(/[\w.~-]+)*", prefix, re.ASCII) or prefix.split("/")[1:2] in _OWN_FOLDERS:
        raise ServerSetupError(f"{root_path!r} cannot be the --root-path; write a path such as /stormproof.")
    return prefix


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, OverflowError) as error:
        raise ServerSetupError(f"Cannot listen on {host}:{port} ({error}); choose another --port.") from None
    # Connections inherit this. asyncio sets it only on sockets that it made, and replies would lag 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
