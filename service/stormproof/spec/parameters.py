"""A parameter: one thing that the optimizer may choose."""

import json
import math
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stormproof.spec import limits
from stormproof.spec.base import Json, Label, Model, Number, Positive, as_listed, refuse_repeats
from stormproof.spec.errors import InvalidInputError
from stormproof.spec.levels import EvenLevels, Levels, ListedLevels, suits_a_log_scale
from stormproof.spec.short_forms import ToleranceOrHalfWidth

_LARGEST_INT = 10**15  # a float holds every whole number up to here

# The elements of an array share their levels, and are then rounded together.
_even_levels, _listed_levels = lru_cache(256)(EvenLevels), lru_cache(256)(ListedLevels)


def _are_numbers(values: Any) -> bool:
    return isinstance(values, list) and all(type(v) in (int, float) and abs(v) <= 1e300 for v in values)


class ParameterKeys(Model):
    """What a single parameter and an array have in common."""

    name: Label
    type: Literal["float", "int", "choice"] = "float"
    scale: Literal["linear", "log"] = "linear"
    step: Positive | None = Field(None, description="Only low, low + step, low + 2 step, ... are simulated.")
    values: Annotated[list[Json], Field(min_length=1, max_length=limits.PARAMETERS)] | None = None
    ordered: bool | None = Field(None, description="Numbers are ordered by size, and other values as listed.")
    initial: Json = None
    tolerance: ToleranceOrHalfWidth = None

    @model_validator(mode="before")
    @classmethod
    def _values_imply_a_choice(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        data = data | {key: as_listed(data[key]) for key in ("values", "initial") if key in data}
        if (values := data.get("values")) is None:
            return data
        by_ratio = data.get("ordered") and _are_numbers(values) and suits_a_log_scale(values)
        return {"type": "choice", "scale": "log" if by_ratio else "linear", **data}


class Parameter(ParameterKeys):
    """A design holds a *number* for it: its value if it `is_numeric`, and else its value's index."""

    low: Number | None = None
    high: Number | None = None

    @classmethod
    def _explain_unknown(cls, key: str) -> str:
        if key == "max_change":
            return "limits the change between the neighbours of an array; add its 'size'"
        return cls._suggest_key(key, "size")

    @model_validator(mode="before")
    @classmethod
    def _explain_lists(cls, data: Any) -> Any:
        for key in ("low", "high") if isinstance(data, dict) else ():
            if isinstance(data.get(key), list):
                raise InvalidInputError.at(key, say="must be a number; for an array, add its 'size'")
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        kind = f"a parameter of type {self.type}"
        if self.type == "int" or not self.is_numeric:
            self._forbid("tolerance", because=kind)
        if self.type == "choice":
            self._forbid("low", "high", "step", because=kind)
            self._require("values", because=kind)
            if self.scale == "log" and not self.is_numeric:
                raise InvalidInputError.at("scale", say=f"does not apply to {kind}; remove it")
            self._check_values(self.values or [])
        else:
            self._forbid("values", "ordered", because=kind)
            self._require("low", "high", because=kind)
            self._check_step()
            self._check_range()
        self.check_initial()
        return self

    def check_initial(self) -> None:
        if self.initial is not None:
            try:
                self.number_of(self.initial)
            except ValueError as error:
                raise InvalidInputError.at("initial", say=str(error)) from None

    def _check_values(self, values: list[Any]) -> None:
        if not self.is_numeric:
            if self.ordered and any(type(value) in (int, float) for value in values):
                mend = "write them all as numbers, or all as text in their order"
                raise InvalidInputError.at("values", say=f"mix numbers with other values; {mend}")
            return refuse_repeats(map(json.dumps, values), "values")
        refuse_repeats((repr(value + 0.0).removesuffix(".0") for value in values), "values")
        try:
            return self._check_range()
        except InvalidInputError as error:
            key, message = error.faults[0].location[0], error.faults[0].message
            if key in ("low", "high"):
                raise InvalidInputError.at("values", say=f"the {key}est {message}") from None
            raise

    def _check_step(self) -> None:
        low, high = self.low or 0.0, self.high or 0.0
        if self.step is None or low > high:
            return
        if self.type == "int" and not self.step.is_integer():
            raise InvalidInputError.at("step", say="must be a whole number for an int")
        if max(-low, high) > limits.STEPS * self.step:
            raise InvalidInputError.at(
                "step", say=f"must be at least {1 / limits.STEPS:g} of the larger bound; raise or remove it"
            )
        if low < high and _even_levels(low, high, self.step).count < 2:
            raise InvalidInputError.at("step", say=f"is larger than the range, {high - low:g}; lower it")

    def _check_range(self) -> None:
        low, high = self.bounds
        if low > high:
            raise InvalidInputError.at("high", say=f"must be above low ({low:g}); swap them")
        if self.is_fixed and self.tolerance and self.tolerance.within_bounds:
            raise InvalidInputError.at(
                "tolerance", "within_bounds", say="would leave no tolerance, as low equals high; remove it"
            )
        if self.scale == "log" and low <= 0:
            raise InvalidInputError.at(
                "low", say="must be above 0 on a log scale; raise it or drop the scale"
            )
        reach = 0.0
        if self.tolerance:
            self.tolerance.check_nominals(low, high)
            with np.errstate(over="ignore"):
                reach = float(np.abs(self.tolerance.deviation(np.array([0.0, 1.0]))).max())
            reach *= max(-low, high) if self.tolerance.relative else 1
        if not math.isfinite((high + reach) - (low - reach)) or (self.scale == "log" and high / low > 1e300):
            raise InvalidInputError.at("high", say="is too far from low to compute with; narrow the range")
        for key, bound in ("low", low), ("high", high):
            if self.type == "int" and not (bound.is_integer() and abs(bound) <= _LARGEST_INT):
                raise InvalidInputError.at(key, say="must be a whole number within ±1e15 for an int")

    @cached_property
    def is_numeric(self) -> bool:
        """Whether it is a float, an int, or a choice among ordered numbers."""
        return self.type != "choice" or bool(self.ordered and _are_numbers(self.values))

    @property
    def is_spaced(self) -> bool:
        """Whether its numbers are set apart by a `step` or by ordered `values`, and not by being whole."""
        return self.step is not None or (self.values is not None and self.is_numeric)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest number that stands for a value."""
        if self.values is not None:
            numbers = self.values if self.is_numeric else [0, len(self.values) - 1]
            return float(min(numbers)), float(max(numbers))
        low, high = self.low or 0.0, self.high or 0.0
        if self.step and low < high:
            return low, float(_even_levels(low, high, self.step).nearest(np.array(high)))
        return low, high

    @cached_property
    def levels(self) -> Levels | None:
        """The numbers that it may take, or None if it is continuous."""
        if self.values is not None and self.is_numeric:
            return _listed_levels(tuple(self.values), self.scale == "log")
        if self.type == "float" and not self.step and not self.is_fixed:
            return None
        return _even_levels(*self.bounds, self.step or 1.0)

    @property
    def is_fixed(self) -> bool:
        low, high = self.bounds
        return low == high

    @property
    def dimensions(self) -> int:
        """Three or more choices get an axis each, unless they have an order."""
        return len(self.values) if self.values and len(self.values) > 2 and not self.ordered else 1

    @property
    def elements(self) -> list["Parameter"]:
        """This and the next three methods let it stand wherever an array may."""
        return [self]

    def split(self, value: Any) -> list[Any]:
        return [value]

    def numbers_of(self, value: Any) -> list[float]:
        return [self.number_of(value)]

    def joined(self, values: list[Any]) -> Any:
        return values[0]

    def value_of(self, number: float) -> Any:
        if self.values is None:
            return int(number) if self.type == "int" else number
        if self.is_numeric:  # as it was written, unless a tolerance has moved it
            return self.values[self.values.index(number)] if number in self.values else number
        return self.values[int(number)]

    def number_of(self, value: Any) -> float:
        if self.values is not None and not self.is_numeric:
            # Python takes true for 1 and 1 for 1.0, so a value of the same type goes first.
            equal = [index for index, option in enumerate(self.values) if option == value]
            if not equal:
                raise ValueError(f"must be one of {json.dumps(self.values)[:200]}")
            return float(min(equal, key=lambda index: type(self.value_of(index)) is not type(value)))
        if self.is_spaced and self.levels:
            return self._level_of(value, self.levels)
        low, high = self.bounds
        if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
            raise ValueError(f"must be a number from {low:g} to {high:g}")
        if self.type == "int" and value != int(value):
            raise ValueError("must be a whole number")
        return float(value)

    def _level_of(self, value: Any, levels: Levels) -> float:
        if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= 1e300:
            level = float(levels.nearest(np.array(float(value))))
            # Another program's 0.1 × 3 is our 0.3.
            if abs(value - level) <= limits.ROUNDING * max(abs(level), self.step or 0):
                return level
        if self.values is not None:
            raise ValueError(f"must be one of {json.dumps(self.values)[:200]}")
        low, high = self.bounds
        raise ValueError(f"must be a number from {low:g} to {high:g} in steps of {self.step:g}")
