"""The base model and field types that every part of a study shares."""

import json
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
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
        known = cls.model_fields
        if isinstance(data, dict) and cls.model_config["extra"] == "forbid" and data.keys() - known:
            unknown = [
                str(key).encode(errors="backslashreplace").decode() for key in data if key not in known
            ][:20]
            raise InvalidInputError(*(Fault((key[:100],), cls._explain_unknown(key)) for key in unknown))
        return data

    @classmethod
    def _explain_unknown(cls, key: str) -> str:
        return f"unknown key; {suggest(key, cls.model_fields)}"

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
