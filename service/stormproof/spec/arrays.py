"""Arrays of parameters. Optimizers see only their elements, which are named `rate[0]`, `rate[1]`, ..."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from stormproof.spec import limits
from stormproof.spec.base import NotBoolean, OneOrEach
from stormproof.spec.errors import Fault, InvalidInputError
from stormproof.spec.parameters import Parameter, ParameterKeys

_OF_EACH_ELEMENT = "low", "high", "initial"

Size = Annotated[int, Field(ge=1, le=limits.DIMENSIONS), NotBoolean]
_SIZE: TypeAdapter[int] = TypeAdapter(Size)


class ArrayParameter(ParameterKeys):
    """`size` parameters under one name. `low`, `high` and `initial` are one value for all, or a list."""

    size: Size
    low: OneOrEach | None = None
    high: OneOrEach | None = None
    max_change: OneOrEach | None = Field(None, description="The largest difference between two neighbours.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.elements[0].is_numeric:
            self._forbid("max_change", because="values that are not ordered numbers")
        if self.max_change is not None and min(self.max_changes, default=0) < 0:
            raise InvalidInputError.at("max_change", say="must not be below 0; it limits a rise and a fall")
        return self

    @cached_property
    def elements(self) -> list[Parameter]:
        shared = {key: value for key, value in self if key in ParameterKeys.model_fields}
        checked: dict[tuple[Any, Any], Parameter] = {}  # by their bounds, as a tolerance is slow to check
        elements = []
        for index, (low, high, initial) in enumerate(zip(*map(self._of_each, _OF_EACH_ELEMENT), strict=True)):
            try:
                if (low, high) not in checked:
                    checked[low, high] = Parameter.parse(shared | {"low": low, "high": high, "initial": None})
                own = {"name": f"{self.name}[{index}]", "initial": initial}
                elements.append(checked[low, high].model_copy(update=own))
                elements[-1].check_initial()
            except InvalidInputError as error:
                raise InvalidInputError(*self._located(error, index)) from None
        return elements

    @property
    def max_changes(self) -> list[float]:
        """For each pair of neighbours; empty if there is no limit."""
        if self.max_change is None:
            return []
        return repeated(self.max_change, self.size - 1, "pair of neighbours", "max_change")

    def split(self, value: Any) -> list[Any]:
        """The values of its elements."""
        if not isinstance(value, list | tuple) or len(value) != self.size:
            found = f", not {len(value):,}" if isinstance(value, list | tuple) else ""
            raise ValueError(f"must be a list of {self.size:,} values{found}")
        return list(value)

    def numbers_of(self, value: Any) -> list[float]:
        """Of a list, or of one value for all. Raises ValueError, which names the element."""
        is_one = not isinstance(value, list | tuple) or value in (self.values or [])
        numbers = []
        for element, own in zip(
            self.elements, [value] * self.size if is_one else self.split(value), strict=True
        ):
            try:
                numbers.append(element.number_of(own))
            except ValueError as error:
                raise ValueError(f"{element.name} {error}") from None
        return numbers

    def joined(self, values: list[Any]) -> Any:
        return values

    def _of_each(self, key: str) -> list[Any]:
        given = getattr(self, key)
        is_a_choice = key == "initial" and given in (self.values or [])  # which may itself be a list
        return [given] * self.size if is_a_choice else repeated(given, self.size, "element", key)

    def _located(self, error: InvalidInputError, index: int) -> Iterator[Fault]:
        listed = [key for key in _OF_EACH_ELEMENT if isinstance(getattr(self, key), list)]
        for fault in error.faults:
            if fault.location and fault.location[0] in listed:
                yield Fault((*fault.location, index), fault.message)
            else:
                yield Fault(
                    fault.location, f"{fault.message} (at element {index})" if index else fault.message
                )


def repeated(given: Any, count: int, what: str, *location: str | int) -> list[Any]:
    """A list of `count` values, from such a list or from one value for all."""
    if not isinstance(given, list):
        return [given] * count
    if len(given) != count:
        mend = f"give one for each {what} ({count:,}), or a single one for all"
        raise InvalidInputError.at(*location, say=f"has {len(given):,} values; {mend}")
    return given


def _by_its_size(data: Any) -> Any:
    """Chooses the class, so that a refusal gives the faults of that one alone."""
    if isinstance(data, ParameterKeys):
        return data
    if isinstance(data, dict) and data.get("size", 0) is None:
        data = {key: value for key, value in data.items() if key != "size"}
    return (ArrayParameter if isinstance(data, dict) and "size" in data else Parameter).parse(data)


def _refuse_too_many_elements(entries: Any) -> Any:
    """Before any is built, which for a thousand long arrays would take minutes."""
    total = 0
    for entry in entries if isinstance(entries, list | tuple) else ():
        with suppress(TypeError, KeyError, ValidationError):  # the entry's own check explains these
            total += _SIZE.validate_python(entry["size"])
    if total > limits.DIMENSIONS:
        raise ValueError(f"the arrays have {total:,} elements; use at most {limits.DIMENSIONS:,} in all")
    return entries


StatedParameter = Parameter | ArrayParameter
StatedParameters = Annotated[
    list[Annotated[StatedParameter, BeforeValidator(_by_its_size)]],
    Field(min_length=1, max_length=limits.PARAMETERS),
    BeforeValidator(_refuse_too_many_elements),
]
