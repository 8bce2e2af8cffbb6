"""The way in: a server and its studies."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from stormproof_client.connection import Connection
from stormproof_client.routes import warned
from stormproof_client.study import Study

DEFAULT_URL = "http://127.0.0.1:8000"


class Client:
    """The arguments default to STORMPROOF_URL, STORMPROOF_TOKEN and STORMPROOF_CA_FILE.

    `url` may list several replicas, with commas between them. `ca_file` holds the certificate of a private
    authority that signed the server's.
    """

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        ca_file: str | os.PathLike[str] | None = None,
    ) -> None:
        url = url or os.environ.get("STORMPROOF_URL") or DEFAULT_URL
        token = token or os.environ.get("STORMPROOF_TOKEN") or ""
        self._connection = Connection(url, token.strip(), ca_file or os.environ.get("STORMPROOF_CA_FILE"))

    @property
    def url(self) -> str:
        """The address of the replica in use."""
        return self._connection.url

    def create_study(self, spec: Mapping[str, Any] | str | os.PathLike[str]) -> Study:
        """Create a study from a spec or a study file. If the same study exists, return that.

        If its budget cannot prove what it asks, that is logged, and `status()["warnings"]` says so.
        """
        if not isinstance(spec, Mapping):
            from stormproof_client.study_file import read_study_file

            spec = read_study_file(spec).spec
        public = {key: value for key, value in spec.items() if key != "simulator"}
        status = self._connection.request("POST", "/v1/studies", public, repeatable=True, due=0)
        return Study(self._connection, warned(status)["name"])

    def study(self, name: str) -> Study:
        """An existing study. Raises NotFoundError if there is none of that name."""
        study = Study(self._connection, name)
        study.status()
        return study

    def studies(self) -> list[dict[str, Any]]:
        return list(self._connection.request("GET", "/v1/studies")["studies"])

    def algorithms(self) -> list[dict[str, Any]]:
        return list(self._connection.request("GET", "/v1/algorithms")["algorithms"])

    def create_token(self, role: str, study: str | None = None, label: str | None = None) -> dict[str, Any]:
        """The role is admin, worker or viewer. The reply's `token` is shown this once."""
        return dict(
            self._connection.request("POST", "/v1/tokens", {"role": role, "study": study, "label": label})
        )

    def tokens(self) -> list[dict[str, Any]]:
        return list(self._connection.request("GET", "/v1/tokens")["tokens"])

    def revoke_token(self, token_id: int) -> None:
        self._connection.request("DELETE", f"/v1/tokens/{token_id:d}")

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
