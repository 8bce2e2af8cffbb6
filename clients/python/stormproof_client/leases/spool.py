"""Results on disk until the server acknowledges them.

Each result is one file, which appears by an atomic rename. Any worker may send any file, because `tell` is
idempotent, so workers share a spool without locks, which NFS could not be trusted with.
"""

from __future__ import annotations

import contextlib
import json
import logging
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

from stormproof_client.errors import SetupError
from stormproof_client.job import Job

log = logging.getLogger(__name__)

FORMAT = 1
REJECTED = "rejected"
UNKNOWN = "unknown"
STATE_FOLDER = ".stormproof"  # beside a study file, for its spool and its jobs' folders


def user_state_folder() -> Path:
    base = os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".local/state"
    return Path(base) / "stormproof"


class Spool:
    def __init__(self, root: Path, study: str) -> None:
        self.folder = root.absolute() / quote(study, safe="")
        self._study = study
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if not os.access(self.folder, os.W_OK):
                raise PermissionError("it is not writable")
        except OSError as error:
            user = f"user {os.geteuid()}" if hasattr(os, "geteuid") else "this user"
            advice = f"let {user} write there, or choose another spool"
            raise SetupError(f"cannot keep results in {self.folder}: {error}; {advice}") from None

    def save(self, job: Job, result: dict[str, Any]) -> Path | None:
        """Store a result durably. On a full disk it returns None, so that the result is still sent."""
        record = {"format": FORMAT, "study": self._study, "job": job.to_json(), "result": result}
        path = self.folder / f"{job.id}-{uuid.uuid4().hex}.json"
        draft = path.with_suffix(".part")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with draft.open("w", encoding="utf-8") as file:
                file.write(json.dumps(record))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except OSError as error:
            log.warning("cannot spool the result of job %s, so it is only in memory: %s", job.id, error)
            return None
        self._sync_folder()
        return path

    def leftovers(self) -> Iterator[tuple[Path, dict[str, Any]]]:
        """Unacknowledged results, also those unknown to a server, which may have been the wrong one."""
        for path in sorted([*self.folder.glob("*.json"), *self.folder.glob(f"{UNKNOWN}/*.json")]):
            try:
                record = json.loads(path.read_bytes())
                if record["format"] != FORMAT or not isinstance(record["result"]["lease"], str):
                    raise ValueError(f"it is not of format {FORMAT}")
            except FileNotFoundError:
                continue  # another worker has just delivered it
            except (OSError, ValueError, KeyError, TypeError) as error:
                log.warning("leaving %s alone, as this version cannot read it: %r", path, error)
            else:
                yield path, record["result"]

    def remove(self, path: Path | None) -> None:
        if path is not None:
            with contextlib.suppress(OSError):  # a file that stays is only sent once more
                path.unlink()

    def set_aside(self, path: Path | None, reason: str) -> Path:
        """Move a result into the folder for that reason, which is returned."""
        folder = self.folder / reason
        if path is not None:
            with contextlib.suppress(OSError):  # another worker has moved it, or it stays where it is
                folder.mkdir(exist_ok=True)
                path.replace(folder / path.name)
        return folder

    def _sync_folder(self) -> None:
        with contextlib.suppress(OSError):  # Windows and some network file systems cannot
            descriptor = os.open(self.folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
