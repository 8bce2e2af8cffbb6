"""Logs each distinct error of a worker's simulations once, and counts its repeats."""

from __future__ import annotations

import logging
import re
import threading
from dataclasses import dataclass

# A simulator whose every message differs must not fill the memory. The number is a guess.
_MAX_KINDS = 1000
# A traceback's places are kept whole, so that only the numbers in messages are masked.
_NUMBER = re.compile(r'(File ".*", line \d+)|0x[0-9a-f]+|[-+]?\d[\d.]*(?:[eE][-+]?\d+)?')
_HEADING = re.compile(r"^---.*", re.MULTILINE)  # of a command's log, or with the job's own folder
_TRACEBACK = "Traceback (most recent call last):"


@dataclass
class _Kind:
    first_job: int
    gist: str
    count: int = 0
    reported: int = 1


class ErrorLog:
    """Errors that differ only in their numbers are alike. Any thread may call it."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._kinds: dict[str, _Kind] = {}
        self._lock = threading.Lock()

    def note(self, job: int, error: str) -> None:
        key = _NUMBER.sub(lambda match: match[1] or "#", _HEADING.sub("", error))
        with self._lock:
            kind = self._kinds.get(key) or _Kind(job, _gist(error))
            if len(self._kinds) < _MAX_KINDS:
                self._kinds[key] = kind
            kind.count += 1
            self._log.log(
                logging.WARNING if kind.count == 1 else logging.DEBUG, "job %s failed: %s", job, error
            )
            if kind.count >= 10 * kind.reported:
                self._report(kind, " so far")

    def summarize(self) -> None:
        with self._lock:
            for kind in self._kinds.values():
                if kind.count > 1:
                    self._report(kind, "")

    def _report(self, kind: _Kind, when: str) -> None:
        kind.reported = kind.count
        self._log.warning(
            "%d simulations%s failed like job %s: %s", kind.count, when, kind.first_job, kind.gist
        )


def _gist(error: str) -> str:
    """The exception of a traceback, or the first line of any other message."""
    lines = error.rpartition(_TRACEBACK)[2].splitlines()
    return next((line for line in lines if line and not line[0].isspace()), "")[:200]
