"""Results in the form that `tell` takes, less the lease."""

from __future__ import annotations

import math
import traceback
from collections.abc import Callable, Mapping
from typing import Any

from stormproof_client.errors import InvalidResultError, RetryableError, SetupError, SimulationError
from stormproof_client.job import Job

Result = dict[str, Any]

MAX_ERROR_LENGTH = 8000


def released() -> Result:
    return {"released": True}


def failure(message: str, retry: bool = False) -> Result:
    result: Result = {"error": message[-MAX_ERROR_LENGTH:].strip() or "the simulation failed"}
    return {**result, "retry": True} if retry else result


def result_from(answer: object) -> Result:
    """Turn a simulation's answer, a number or a mapping of outputs, into a result."""
    value = plain(answer)
    if isinstance(value, dict):
        if isinstance(value.get("error"), str) and value.keys() <= {"error", "retry"}:
            return failure(value["error"], retry=value.get("retry") is True)
        noise = {"std_error": value["std_error"]} if value.get("std_error") is not None else {}
        return {"outputs": value, **noise}
    if answer is None or isinstance(value, (str, bool, list)):
        raise InvalidResultError(f"expected a number or a dict of outputs, found {answer!r:.200}")
    return {"value": value}


def call(function: Callable[[Job], object], job: Job) -> Result:
    """Run a simulation function. Whatever it raises, but for a SetupError, is a failed simulation."""
    try:
        return result_from(function(job))
    except SetupError:
        raise
    except (SimulationError, InvalidResultError) as error:
        return failure(str(error), retry=isinstance(error, RetryableError))
    except (Exception, SystemExit):
        return failure(traceback.format_exc())


def plain(value: Any) -> Any:
    """Strict JSON data: numpy's types become Python's, and NaN and infinity become None."""
    if hasattr(value, "to_dict"):  # a pandas Series, whose `tolist` would lose the names
        value = value.to_dict()
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    try:
        number = float(value)
    except (TypeError, ValueError):
        return repr(value)
    return number if math.isfinite(number) else None
