"""Exceptions, sorted by what the caller can do about them."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from pathlib import Path
from typing import Any


class StormproofError(Exception):
    """The base of every error in this package. Its text is a complete message for the user."""


class ServerUnavailableError(StormproofError):
    """The server did not answer, or answered with a fault of its own. Try again later."""


class NotReachedError(ServerUnavailableError):
    """The request never left, so sending it elsewhere cannot make it happen twice."""


class RefusedError(StormproofError):
    """The server refused the request. Change it before trying again."""

    def __init__(self, status: int, detail: str, body: dict[str, Any]) -> None:
        super().__init__(status, detail, body)
        self.status = status
        self.detail = detail
        self.body = body

    def __str__(self) -> str:
        return self.detail


class NotFoundError(RefusedError):
    """The study does not exist, or no longer does."""


class InvalidResultError(StormproofError):
    """A result cannot be used. Its job stays open, so tell it again."""


class InputFileError(StormproofError):
    """A study file, table or template is wrong. Mend it at `path` and `line`."""

    def __init__(self, path: Path, message: str, line: int | None = None) -> None:
        super().__init__(path, message, line)
        self.path = path
        self.message = message
        self.line = line

    def __str__(self) -> str:
        place = self.path if self.line is None else f"{self.path}, line {self.line}"
        return f"{place}: {self.message}"


class SetupError(StormproofError):
    """This machine cannot do the work (a bad address, a missing program). No design is to blame."""


class StudyFailedError(StormproofError):
    """The study stopped itself. Remove the `reason`, then resume it."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(name, reason)
        self.name = name
        self.reason = reason

    def __str__(self) -> str:
        return f"study {self.name} failed: {self.reason}"


class SimulationError(StormproofError):
    """Raise this in a simulation to fail the design with a message and no traceback."""


class RetryableError(SimulationError):
    """Raise this in a simulation when the design is not to blame (no licence): the job is tried again."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """End a message about a wrong name with the nearest valid one, or else with a list."""
    by_lower_case = {option.lower(): option for option in valid}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    if nearest:
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    return f"expected one of: {', '.join(list(by_lower_case.values())[:30])}"
