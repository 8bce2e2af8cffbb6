"""Runs the application on a socket, in the foreground or beside other work."""

import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import uvicorn

from stormproof.api.access import is_loopback
from stormproof.api.app import create_app
from stormproof.storage.database import Database
from stormproof.studies.service import Service


class ServerSetupError(Exception):
    """The server cannot listen as asked. The message says what to do."""


class Server(uvicorn.Server):
    """Takes its socket and its database when it is made, so that mistakes show before anything runs."""

    def __init__(
        self, database_url: str, host: str = "127.0.0.1", port: int = 0, token: str | None = None
    ) -> None:
        if not token and not is_loopback(host):
            raise ServerSetupError(
                f"Listening on {host} needs a token. Set STORMPROOF_TOKEN, here and for the workers."
            )
        with ExitStack() as resources:
            database = Database(database_url)
            resources.callback(database.close)
            self._socket = resources.enter_context(_listen(host, port))
            self.service = Service(database)
            self._app = create_app(self.service, token)
            self._resources = resources.pop_all()
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._socket.getsockname()[1]}"
        self._ready = threading.Event()
        super().__init__(
            uvicorn.Config(
                self._app,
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
        await super().shutdown(sockets)
        # Here as well, because uvicorn raises a caught SIGTERM again before `run` returns.
        self._resources.close()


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
