"""From a VOCS, which names a simulator's inputs and outputs, to a study's spec."""

from collections.abc import Mapping
from typing import Any

from gest_api import vocs as fields

from stormproof.embedded.scipy_distributions import restated
from stormproof.optimizers import catalogue
from stormproof.spec import StudySpec
from stormproof_client.errors import suggest
from stormproof_client.results import plain

KeysByName = Mapping[str, Mapping[str, Any]]

_LEASE_SECONDS = 7 * 86_400  # the longest: a host sends no heartbeats


def spec_of(
    vocs: fields.VOCS,
    keys: dict[str, Any],
    parameters: KeysByName,
    constraints: KeysByName,
    seed_input: str | None,
) -> dict[str, Any]:
    keys = restated(keys)
    supplied = [*scenario_inputs(keys), *(entry.get("name") for entry in keys.get("environment", []))]
    supplied += [seed_input] if seed_input else []
    _check_names("the VOCS's inputs", supplied, vocs.variable_names + vocs.constant_names)
    designed = {name: variable for name, variable in vocs.variables.items() if name not in supplied}
    _check_names("the variables to optimize", parameters, designed)
    _check_names("the VOCS's constraints", constraints, vocs.constraints)
    [(output, objective)] = vocs.objectives.items()
    direction = "maximize" if isinstance(objective, fields.MaximizeObjective) else "minimize"
    stated = {
        "parameters": [
            {"name": name, **_range_of(name, variable), **parameters.get(name, {})}
            for name, variable in designed.items()
        ],
        "objective": {"output": output, "direction": direction, **keys.get("objective", {})},
        "constraints": [
            {"output": name, **_limits_of(constraint), **constraints.get(name, {})}
            for name, constraint in vocs.constraints.items()
        ],
        "jobs": {"lease_seconds": _LEASE_SECONDS, **keys.get("jobs", {})},
    }
    spec = restated(keys | stated)
    catalogue.choose(StudySpec.parse(spec))
    return spec


def scenario_inputs(keys: Mapping[str, Any]) -> list[str]:
    if keys.get("scenarios") is None:
        return []
    stand_in = {"name": "any", "parameters": [{"name": "_", "low": 0, "high": 1}], "budget": 1}
    scenarios = StudySpec.parse(stand_in | {"scenarios": keys["scenarios"]}).scenario_set
    if not (names := list(scenarios.value_names())):
        raise ValueError("scenarios need values to pass to the simulator, as in {'grid': {'case': [0, 1]}}")
    return names


def _check_names(where: str, names: Any, known: Any) -> None:
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"{unknown[0]!r} is not among {where}; {suggest(str(unknown[0]), known)}")


def _range_of(name: str, variable: Any) -> dict[str, Any]:
    if isinstance(variable, fields.ContextualVariable):
        raise ValueError(f"{name!r} is contextual, so give it values in `environment` or `scenarios`")
    if isinstance(variable.dtype, tuple):
        raise ValueError(f"{name!r} is an array; give the VOCS one variable for each entry")
    initial = {} if variable.default_value is None else {"initial": variable.default_value}
    if isinstance(variable, fields.DiscreteVariable):  # a set, whose order differs from run to run
        return {
            "values": sorted(plain(list(variable.values)), key=lambda v: (isinstance(v, str), v)),
            **initial,
        }
    is_whole = getattr(variable.dtype, "__name__", str(variable.dtype)).startswith(("int", "uint"))
    return {
        "type": "int" if is_whole else "float",
        "low": variable.domain[0],
        "high": variable.domain[1],
        **initial,
    }


def _limits_of(constraint: Any) -> dict[str, float]:
    if isinstance(constraint, fields.BoundsConstraint):
        return dict(zip(("min", "max"), constraint.range, strict=True))
    return {"max" if isinstance(constraint, fields.LessThanConstraint) else "min": constraint.value}
