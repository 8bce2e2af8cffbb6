"""The base model and field types that every part of a study shares."""

import json
import math
from collections import Counter
from collections.abc import Iterable
from functools import cache
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from stormproof.spec import limits
from stormproof.spec.errors import Fault, InvalidInputError, Location, suggest


class Model(BaseModel):
    """Frozen, and refuses an unknown key by naming the nearest valid one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        known = _keys(cls)
        if isinstance(data, dict) and cls.model_config["extra"] == "forbid" and data.keys() - known:
            unknown = [
                str(key).encode(errors="backslashreplace").decode() for key in data if key not in known
            ][:20]
            raise InvalidInputError(*(Fault((key[:100],), cls._explain_unknown(key)) for key in unknown))
        return data

    @classmethod
    def _explain_unknown(cls, key: str) -> str:
        return cls._suggest_key(key)

    @classmethod
    def _suggest_key(cls, key: str, *further: str) -> str:
        return f"unknown key; {suggest(key, [*_keys(cls), *further])}"

    @classmethod
    def parse(cls, data: Any, under: Location = ()) -> Self:
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InvalidInputError.from_pydantic(error.errors(), under) from None

    def _require(self, *keys: str, because: str) -> None:
        for key in keys:
            if getattr(self, key) is None:
                raise InvalidInputError.at(key, say=f"is required for {because}; add it")

    def _forbid(self, *keys: str, because: str) -> None:
        for key in keys:
            if getattr(self, key) is not None:
                raise InvalidInputError.at(key, say=f"does not apply to {because}; remove it")


@cache
def _keys(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


def refuse_repeats(names: Iterable[str], *location: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InvalidInputError.at(*location, say=f"{name!r} appears {count} times; make each distinct")


def check_names(field: str, given: Iterable[str], expected: list[str]) -> None:
    for name in sorted(set(given) - set(expected)):
        mend = suggest(name, expected) if expected else "leave it out"
        raise InvalidInputError.at(field, name[:100], say=f"is not in the study; {mend}")
    for name in sorted(set(expected) - set(given)):
        raise InvalidInputError.at(field, name, say="is required; add it")


def _refuse_booleans(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _printable(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError("must be visible text, with no line breaks or control characters")
    return text


def _strict_json(value: Any) -> Any:
    try:
        return json.loads(json.dumps(value, allow_nan=False, ensure_ascii=False).encode())
    except (TypeError, ValueError):
        raise ValueError("must be a finite number, valid text, true or false, or a list of those") from None


NotBoolean = BeforeValidator(_refuse_booleans)
Number = Annotated[float, NotBoolean]
Positive = Annotated[float, Field(gt=0), NotBoolean]
Share = Annotated[float, Field(gt=0, lt=1), NotBoolean]
Count = Annotated[int, Field(ge=1, le=limits.SIMULATIONS), NotBoolean]
Label = Annotated[str, Field(max_length=limits.NAME_LENGTH), AfterValidator(_printable)]
Json = Annotated[Any, AfterValidator(_strict_json)]

_NUMBER: TypeAdapter[float] = TypeAdapter(Number, config=ConfigDict(allow_inf_nan=False))
_NUMBERS = TypeAdapter(list[Number], config=ConfigDict(allow_inf_nan=False))


def as_listed(data: Any) -> Any:
    """A study that is written in Python may hold numpy's arrays and numbers, and tuples."""
    if isinstance(data, list | tuple):
        return [entry.tolist() if hasattr(entry, "tolist") else entry for entry in data]
    return data.tolist() if hasattr(data, "tolist") else data


def _one_or_each(data: Any) -> Any:
    """Chooses the form, so that a refusal gives the faults of that one alone."""
    data = as_listed(data)
    try:
        return (_NUMBERS if isinstance(data, list) else _NUMBER).validate_python(data)
    except ValidationError as error:
        raise InvalidInputError.from_pydantic(error.errors()) from None


OneOrEach = Annotated[float | list[float], BeforeValidator(_one_or_each)]
"""One number for all the elements of an array, or a list with one for each."""


class Limited(Model):
    """Something that must stay within `min`, `max` or both."""

    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("needs a limit; add min, max or both")
        if self.min is None or self.max is None:
            return self
        if self.min > self.max:
            raise InvalidInputError.at("max", say=f"must be above min ({self.min:g}); swap them")
        if self.min == self.max and not self._may_be_equal:
            mend = "for an equality, allow a narrow band or a tolerance"
            raise InvalidInputError.at("max", say=f"must be above min ({self.min:g}); {mend}")
        return self

    @property
    def _may_be_equal(self) -> bool:
        return False

    @property
    def lowest(self) -> float:
        return -math.inf if self.min is None else self.min

    @property
    def highest(self) -> float:
        return math.inf if self.max is None else self.max
