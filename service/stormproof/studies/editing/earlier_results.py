"""A result that was simulated elsewhere, and whether it applies to a study."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, model_validator

from stormproof.spec import InvalidInputError, Space, StudySpec
from stormproof.spec.arrays import ArrayParameter, StatedParameter
from stormproof.spec.base import Json, Model, Number, check_names
from stormproof.spec.errors import suggest
from stormproof.spec.scenarios import Scenario
from stormproof.studies.core import reports
from stormproof.studies.core.reports import Report, Simulated, Token
from stormproof_client.result_files.status import NOT_FINISHED, Status, status_of


class ScenarioReference(Model):
    """A result's scenario, by its name, its index or its values."""

    name: str | None = None
    index: Annotated[int, Field(ge=0)] | None = None
    values: dict[str, Json] = {}

    @property
    def is_whole(self) -> bool:
        """A row of the results route has all three keys, and leaves no value out."""
        return self.name is not None and self.index is not None and "values" in self.model_fields_set

    @model_validator(mode="before")
    @classmethod
    def _accept_a_name_or_an_index(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else {"index": data} if type(data) is int else data


class EarlierResult(Simulated):
    """A row of the results route. It needs `x`, the outcome, and any `scenario` and `environment`."""

    x: dict[str, Json]
    nominal: dict[str, Json] | None = None
    scenario: ScenarioReference | None = None
    environment: dict[str, Number] = {}
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    worker: Token | None = None
    told_at: Number | None = None
    status: Any = Field(None, description="A word such as `failed` makes it a failed simulation.")
    # An export has these too, but they belong to the study that it came from.
    job: Any = None
    purpose: Any = None
    note: Any = None


class InapplicableError(Exception):
    """The result is sound, but lies outside this study."""


@dataclass(frozen=True)
class Entry:
    """An earlier result as the rows that will store it."""

    job: dict[str, Any]
    report: Report
    worker: str | None
    told_at: float | None


def check_assumptions(spec: StudySpec, assumed: Mapping[str, Any]) -> None:
    names, parameters = (
        _input_names(spec),
        {parameter.name: parameter for parameter in spec.stated_parameters},
    )
    inputs = [name for group in names.values() for name in group]
    for name, value in assumed.items():
        try:
            if name not in inputs:
                raise ValueError(f"is no input of the study; {suggest(name, inputs)}")
            if name in parameters:
                parameters[name].numbers_of(value)
            elif name in names["environment"] and type(value) not in (int, float):
                raise ValueError("must be a number")
        except ValueError as error:
            raise InvalidInputError.at("assume", name, say=str(error)) from None


def _input_names(spec: StudySpec) -> dict[str, list[str]]:
    return {
        "x": [parameter.name for parameter in spec.stated_parameters],
        "environment": [entry.name for entry in spec.environment],
        "values": list(spec.scenario_set.value_names()),
    }


class Reader:
    """`assumed` has the value of each input that the results lack. A `lenient` reader is one for a clone."""

    def __init__(self, spec: StudySpec, assumed: Mapping[str, Any], lenient: bool) -> None:
        self._spec, self._space, self._lenient = spec, Space(spec), lenient
        scenarios = [spec.scenario_set[index] for index in range(len(spec.scenario_set))]
        self._by_name = {scenario.name.lower(): scenario for scenario in scenarios}
        self._by_name |= {scenario.name: scenario for scenario in scenarios}
        self._by_values = {_values_key(scenario.values): scenario for scenario in reversed(scenarios)}
        self._names = _input_names(spec)
        check_assumptions(spec, assumed)
        self._assumed = {
            group: {name: assumed[name] for name in names if name in assumed}
            for group, names in self._names.items()
        }
        for array in (array for array in spec.arrays if array.name in assumed):  # may be one value for all
            numbers = zip(array.elements, array.numbers_of(assumed[array.name]), strict=True)
            self._assumed["x"][array.name] = [element.value_of(number) for element, number in numbers]

    def entry(self, row: Any) -> Entry:
        result = EarlierResult.parse(row)
        status = status_of(result.status)
        if status == Status.UNFINISHED:
            raise InapplicableError(NOT_FINISHED)
        if status == Status.FAILED and result.error is None:
            result = result.model_copy(update={"error": f"status: {result.status}"})
        if any(self._assumed.values()):
            result = result.model_copy(
                update={key: self._assumed[key] | getattr(result, key) for key in ("x", "environment")}
            )
        return Entry(self._job(result), reports.read(result, self._spec), result.worker, result.told_at)

    def _job(self, result: EarlierResult) -> dict[str, Any]:
        spec = self._spec
        for group in "x", "environment":
            given = getattr(result, group)
            if self._lenient:
                _require_values([name for name in self._names[group] if name not in given])
            check_names(group, given, self._names[group])
        nominal, built = {}, {}
        for parameter in spec.stated_parameters:
            name = parameter.name
            value = (
                (result.nominal or {}).get(name, result.x[name]) if parameter.tolerance else result.x[name]
            )
            nominal[name] = _nominal(parameter, value, result.x[name])
            built[name] = result.x[name] if parameter.tolerance else nominal[name]
        if broken := self._space.broken_limit(self._space.design_of(nominal)):
            raise InapplicableError(f"outside the {broken.partition(',')[0]}")
        return {
            "nominal": nominal,
            "disturbed": built if spec.toleranced else None,
            "environment": {entry.name: result.environment[entry.name] for entry in spec.environment} or None,
            "seed": result.seed,
            "scenario": self._scenario(result.scenario),
            "draw": [0.5] * spec.random_inputs,
            "repeat": 0,
            "probe": False,
            "purpose": "imported",
        }

    def _scenario(self, reference: ScenarioReference | None) -> int:
        if not self._spec.scenarios:
            if reference:
                raise InvalidInputError.at("scenario", say="the study has no scenarios; leave it out")
            return 0
        if reference is None or reference == ScenarioReference():
            raise InvalidInputError.at("scenario", say="is required; give its name, index or values")
        values = _known(self._assumed["values"] | reference.values)
        scenario = self._labelled(reference)
        # A name is only a label. What was simulated is the values.
        if scenario and values.items() <= scenario.values.items():
            lacking = [name for name in _known(scenario.values) if name not in values]
            if not (lacking and reference.is_whole):
                return scenario.index
            if not values or _values_key(values) not in self._by_values:
                _require_values(lacking)
        if values and (scenario := self._by_values.get(_values_key(values))):
            return scenario.index
        raise InapplicableError("of a scenario that the study does not have")

    def _labelled(self, reference: ScenarioReference) -> Scenario | None:
        if reference.name is not None:
            return self._by_name.get(reference.name) or self._by_name.get(reference.name.lower())
        if reference.index is not None and reference.index < len(self._spec.scenario_set):
            return self._spec.scenario_set[reference.index]
        return None


def _nominal(parameter: StatedParameter, nominal: Any, built: Any) -> Any:
    """The nominal value in the form in which the study stores it."""
    try:
        values, as_built = parameter.split(nominal), parameter.split(built)
    except ValueError as error:
        raise InvalidInputError.at("x", parameter.name, say=str(error)) from None
    needs_numbers = parameter.type != "choice" or parameter.tolerance
    if needs_numbers and not set(map(type, values + as_built)) <= {int, float}:
        kind = "a list of numbers" if isinstance(parameter, ArrayParameter) else "a number"
        raise InvalidInputError.at("x", parameter.name, say=f"must be {kind}")
    try:
        numbers = zip(parameter.elements, parameter.numbers_of(nominal), strict=True)
    except ValueError:
        extent = "range or steps" if parameter.step else "range"
        raise InapplicableError(f"outside the {extent} of {parameter.name}") from None
    return parameter.joined([element.value_of(number + 0.0) for element, number in numbers])


def _require_values(lacking: list[str]) -> None:
    if lacking:
        raise InapplicableError(f"with no value of {lacking[0]} (give it with --assume {lacking[0]}=VALUE)")


def _known(values: dict[str, Any]) -> dict[str, Any]:
    """A table cannot tell null from no value."""
    return {name: value for name, value in values.items() if value is not None}


def _values_key(values: dict[str, Any]) -> str:
    whole = {k: int(v) if type(v) is float and v.is_integer() else v for k, v in _known(values).items()}
    return json.dumps(whole, sort_keys=True)
