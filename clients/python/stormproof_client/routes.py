"""A study's HTTP routes, one request a call. Nothing here waits, spools or renews a lease."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

from stormproof_client.connection import TIMEOUT_SECONDS, Connection
from stormproof_client.results import plain

log = logging.getLogger(__name__)

MAX_BATCH = 1000
BULK_SECONDS = 3600.0


def warned(reply: dict[str, Any]) -> dict[str, Any]:
    """Logs what the server says of a study's budget, and passes its reply on."""
    for warning in reply.get("warnings") or ():
        log.warning("Warning for %s: %s.", reply["name"], warning)
    return reply


class StudyRoutes:
    def __init__(self, connection: Connection, name: str) -> None:
        self.connection = connection
        self.name = name

    def status(self) -> dict[str, Any]:
        """The study's state, reason, spec, algorithm, counts and warnings."""
        return self._request("GET", due=0)

    def ask(
        self, count: int = 1, *, wait: float = 0, worker: str | None = None, request_id: str | None = None
    ) -> dict[str, Any]:
        """Lease up to `count` jobs, waiting up to `wait` seconds for one. Returns the whole reply."""
        body = {"count": count, "wait": wait, "worker": worker, "request_id": request_id}
        given = {key: value for key, value in body.items() if value is not None}
        timeout, repeatable = wait + TIMEOUT_SECONDS, request_id is not None
        return self._request("POST", "/ask", given, timeout, repeatable=repeatable, due=wait)

    def tell(self, results: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
        """Send results, each with its `lease`. Returns a `{lease, status}` for each."""
        body = {"results": plain(list(results))}
        return list(self._request("POST", "/tell", body, repeatable=True, due=0)["results"])

    def heartbeat(self, leases: Iterable[str], timeout: float = TIMEOUT_SECONDS) -> list[str]:
        """Renew leases. Returns those whose simulations should stop."""
        body = {"leases": list(leases)}
        return list(self._request("POST", "/heartbeat", body, timeout, repeatable=True)["cancel"])

    def download(self, route: str, path: Path) -> None:
        """Save the reply of a route such as `/results.csv`."""
        self.connection.download(self._path(route), path)

    def send_results(self, results: list[Any], first_row: int, **keys: Any) -> dict[str, Any]:
        """Import one batch of rows. Returns the counts `imported` and `skipped`."""
        return self._request(
            "POST", "/import", {"results": results, "first_row": first_row, **keys}, BULK_SECONDS
        )

    def send_clone(self, name: str, **changes: Any) -> dict[str, Any]:
        """Make a clone. Returns its `name`, and the counts `imported` and `skipped`."""
        return warned(self._request("POST", "/clone", {**changes, "name": name}, BULK_SECONDS))

    def _request(
        self,
        method: str,
        route: str = "",
        body: object = None,
        timeout: float = TIMEOUT_SECONDS,
        *,
        repeatable: bool = False,
        due: float | None = None,
    ) -> dict[str, Any]:
        path = self._path(route)
        return dict(self.connection.request(method, path, body, timeout, repeatable=repeatable, due=due))

    def _path(self, route: str) -> str:
        return f"/v1/studies/{quote(self.name, safe='')}{route}"
