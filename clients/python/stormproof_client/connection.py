"""JSON over HTTP to whichever of a server's replicas answers."""

from __future__ import annotations

import contextlib
import copy
import json
import logging
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from stormproof_client.errors import NotReachedError, ServerUnavailableError, SetupError, StormproofError
from stormproof_client.results import plain

if TYPE_CHECKING:
    from stormproof_client.replica import Replica

log = logging.getLogger(__name__)

T = TypeVar("T")

TIMEOUT_SECONDS = 60.0
PROMPT_SECONDS = 8.0
"""The first wait for a reply that should come at once. Servers free a frozen one's locks in less."""


@dataclass
class _Choice:
    """The replica to try first. A client's connections share it, so only one has to find a dead replica."""

    index: int = 0


class Connection:
    """`url` is one address, or several with commas between them. Safe to share between threads."""

    def __init__(self, url: str, token: str | None, ca_file: str | os.PathLike[str] | None = None) -> None:
        # Not at the top: httpx is slow to load, and `--help` and a simulator's child process never connect.
        from stormproof_client import tls
        from stormproof_client.replica import parse_address

        self._addresses = [parse_address(part.strip()) for part in url.split(",")]
        self._token = token
        uses_tls = any(address.scheme == "https" for address in self._addresses)
        self._trust = tls.trusted_authorities(ca_file) if uses_tls else tls.no_authorities()
        self._choice = _Choice()
        self._open()

    def _open(self) -> None:
        from stormproof_client.replica import Replica

        self._replicas = [Replica(address, self._token, self._trust) for address in self._addresses]
        self._closed = self._hung_up = False

    @property
    def url(self) -> str:
        """The address of the replica in use."""
        return self._replicas[self._choice.index].url

    def request(
        self,
        method: str,
        path: str,
        body: object = None,
        timeout: float = TIMEOUT_SECONDS,
        *,
        repeatable: bool = False,
        due: float | None = None,
    ) -> Any:
        """A GET is `repeatable`, and so is any request that does no harm by arriving twice.

        If its reply is `due` after some seconds, a replica that is late with it may be frozen. The others are
        then tried first, and only after that does each get the whole `timeout`.
        """
        content = None if body is None else json.dumps(body, default=plain)
        repeatable = repeatable or method == "GET"

        def try_each(seconds: float) -> Any:
            return self._fail_over(lambda each: each.request(method, path, content, seconds), repeatable)

        if repeatable and due is not None:
            late = time.monotonic() + due + PROMPT_SECONDS
            try:
                return try_each(due + PROMPT_SECONDS)
            except ServerUnavailableError:
                if time.monotonic() < late:
                    raise
        return try_each(timeout)

    def download(self, path: str, target: Path) -> None:
        """Stream a reply into a file, which appears only once it is whole."""

        def save(replica: Replica) -> None:
            with (
                replica.reply_to("GET", path, None, 10 * TIMEOUT_SECONDS) as reply,
                partial.open("wb") as file,
            ):
                file.writelines(reply.iter_bytes())

        with whole_file(target) as partial:
            self._fail_over(save, repeatable=True)

    def another(self) -> Connection:
        """A second connection to the same server, which can hang up without disturbing this one."""
        other = copy.copy(self)
        other._open()
        return other

    def hang_up(self) -> None:
        """Break off the request of the one thread that uses this connection, and any later one.

        Closing would not wake that thread.
        """
        self._hung_up = True
        for replica in self._replicas:
            replica.hang_up()

    def close(self) -> None:
        self._closed = True
        for replica in self._replicas:
            replica.close()

    def _fail_over(self, send: Callable[[Replica], T], repeatable: bool) -> T:
        """Try each replica once, starting with the one that answered last."""
        if self._closed:
            raise SetupError("this client is closed; use its studies inside the `with` block")
        if self._hung_up:
            raise ServerUnavailableError("this connection has hung up")
        first, count = self._choice.index, len(self._replicas)
        errors: list[StormproofError] = []
        for index in (*range(first, count), *range(first)):
            try:
                reply = send(self._replicas[index])
            except (ServerUnavailableError, SetupError) as error:
                if self._hung_up:
                    raise
                errors.append(error)
                if not (repeatable or isinstance(error, (NotReachedError, SetupError))):
                    self._choice.index = (index + 1) % count
                    break
            else:
                if errors:  # only now, or a busy replica would send every request to a frozen one
                    self._choice.index = index
                    log.warning("%s; going on with %s", errors[0], self._replicas[index].url)
                return reply
        if len(errors) == 1:
            raise errors[0]
        # While one replica is merely down, waiting may still help.
        hopeless = all(isinstance(error, SetupError) for error in errors)
        raise (SetupError if hopeless else ServerUnavailableError)("; ".join(map(str, errors)))


@contextlib.contextmanager
def whole_file(target: Path) -> Iterator[Path]:
    """A path to write to, which takes the target's name only if all goes well."""
    partial = target.with_name(f"{target.name}.part")
    try:
        yield partial
        partial.replace(target)
    except OSError as error:
        raise SetupError(f"cannot write {target}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
