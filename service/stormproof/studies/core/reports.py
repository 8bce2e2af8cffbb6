"""Validates what a worker reports about a lease, and normalizes it to a `Report`."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, SkipValidation

from stormproof.spec import InvalidInputError, StudySpec, limits
from stormproof.spec.base import Model, NotBoolean
from stormproof.storage.tables import storable_text


def storable(value: Any) -> Any:
    """Makes a JSON value safe to store: text loses NUL and lone surrogates, and NaN or infinity is null."""
    if isinstance(value, str):
        return storable_text(value)
    if isinstance(value, list):
        return [storable(item) for item in value]
    if isinstance(value, dict):
        return {storable(key): storable(item) for key, item in value.items()}
    if isinstance(value, int | float) and not abs(value) <= 1.7976931348623157e308:
        return None
    return value


Token = Annotated[str, Field(max_length=limits.IDENTIFIER_LENGTH), BeforeValidator(storable)]
_Amount = Annotated[Annotated[float, Field(ge=0), NotBoolean] | None, BeforeValidator(storable)]


class Simulated(Model):
    """How a simulation ended: with a `value`, `outputs` or an `error`."""

    value: Annotated[Any, BeforeValidator(storable)] = Field(None, description="The objective's output.")
    outputs: Annotated[
        Annotated[dict[str, Any], Field(max_length=limits.OUTPUTS)] | None, BeforeValidator(storable)
    ] = None
    std_error: _Amount = Field(None, description="The known noise of the objective's output.")
    seconds: _Amount = None
    error: Annotated[str | None, BeforeValidator(storable)] = None


class Told(Simulated):
    """A worker's report on one lease: a result, an error, or the release of the job."""

    lease: Token
    retry: bool = Field(False, description="The error was not the design's fault, so try again.")
    released: bool = Field(False, description="The job was not finished, and another worker may have it.")


class Tell(Model):
    """The body of a tell: reports on one or more leases."""

    # Each entry is checked later, so that a bad one does not reject its neighbours.
    results: Annotated[list[SkipValidation[Told]], Field(max_length=limits.BATCH)]


@dataclass(frozen=True)
class Report:
    """A validated result. It is a success if `error` is None."""

    outputs: dict[str, Any] | None = None
    error: str | None = None
    retry: bool = False
    std_error: float | None = None
    seconds: float | None = None

    @property
    def digest(self) -> str:
        """A hash of the content, by which a repeated tell is told apart from a conflicting one."""
        content = json.dumps([self.outputs, self.error, self.retry, self.std_error], sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()[:32]

    def columns(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("outputs", "error", "std_error", "seconds")}


def read_told(told: Told, spec: StudySpec) -> Report | None:
    """The report in an entry, or None if it only releases the lease."""
    if not told.released:
        return read(told, spec, told.retry)
    if told.value is not None or told.outputs or told.error is not None:
        raise InvalidInputError.at("released", say="cannot go with a result; send one or the other")
    return None


def read(told: Simulated, spec: StudySpec, retry: bool = False) -> Report:
    outputs, objective = told.outputs, spec.objective.output
    if told.value is not None or ("value" in told.model_fields_set and objective not in (outputs or {})):
        if outputs and outputs.get(objective, told.value) != told.value:
            raise InvalidInputError.at("value", say=f"differs from outputs.{objective}; send one of them")
        outputs = {objective: told.value} | (outputs or {})
    if outputs and len(json.dumps(outputs)) > limits.OUTPUT_BYTES:
        raise InvalidInputError.at("outputs", say=f"take more than {limits.OUTPUT_BYTES:,} bytes; send fewer")
    if told.error is not None:
        error = told.error[-limits.ERROR_LENGTH :] or "the worker gave no reason"
        return Report(outputs, error, retry, seconds=told.seconds)
    if outputs is None:
        raise InvalidInputError.at(say="needs a value, outputs or an error")
    if null := next(_nulls(outputs, spec), None):
        return Report(outputs, f"{null} is null, NaN or infinite", seconds=told.seconds)
    return Report(outputs | _needed_numbers(outputs, spec), std_error=told.std_error, seconds=told.seconds)


def _nulls(outputs: dict[str, Any], spec: StudySpec) -> Iterator[str]:
    for name in (name for name in spec.outputs if name in outputs):
        if outputs[name] is None:
            yield f"the output {name!r}"
        elif isinstance(outputs[name], list) and None in outputs[name]:
            yield f"entry {outputs[name].index(None)} of the output {name!r}"


def _needed_numbers(outputs: dict[str, Any], spec: StudySpec) -> dict[str, float | list[float]]:
    if absent := [name for name in dict.fromkeys(spec.outputs) if name not in outputs]:
        found = ", ".join(repr(name[: limits.NAME_LENGTH]) for name in list(outputs)[:20]) or "nothing"
        raise InvalidInputError.at(
            "outputs",
            say=f"expected {', '.join(map(repr, absent))} but found {found}; "
            "use the same names in the study and the simulator",
        )
    return {name: _number_or_series(name, outputs[name], spec) for name in spec.outputs}


def _number_or_series(name: str, value: Any, spec: StudySpec) -> float | list[float]:
    if not isinstance(value, list):
        return _number(value, name)
    if name in spec.compared_outputs.numbers:
        mend = "only a constraint's output may be a series; return its largest entry, or its sum, as another"
        raise InvalidInputError.at("outputs", name, say=f"must be a number or null, not a list: {mend}")
    if not value:
        raise InvalidInputError.at(
            "outputs", name, say="is an empty list; a series needs at least one number"
        )
    return [_number(entry, name, index) for index, entry in enumerate(value)]


def _number(value: Any, *location: str | int) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        found = json.dumps(value)[:60]
        raise InvalidInputError.at("outputs", *location, say=f"must be a number or null, not {found}")
    return float(value)
