"""The study: everything that a user states about a problem."""

import re
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, ConfigDict, Field, model_validator

from stormproof.spec import limits
from stormproof.spec.base import Count, Label, Model, NotBoolean, Number, Positive, refuse_repeats
from stormproof.spec.errors import InvalidInputError, suggest
from stormproof.spec.objective import Constraint, MeasureName, Objective, Probability
from stormproof.spec.parameters import Parameter, ParameterConstraint
from stormproof.spec.scenarios import Scenarios, ScenarioSpec
from stormproof.spec.uncertainty import EnvironmentInput


def is_study_name(name: str) -> bool:
    # A name of dots alone would be resolved away in a URL.
    return bool(re.fullmatch(rf"[A-Za-z0-9._-]{{1,{limits.NAME_LENGTH}}}", name) and name.strip("."))


def check_name(name: str) -> str:
    if not is_study_name(name):
        raise ValueError(f"must be 1 to {limits.NAME_LENGTH} letters, digits, dots, underscores or hyphens")
    return name


def _check_min_success(amount: Any) -> Any:
    if type(amount) not in (int, float) or not 0 < amount <= (1 if type(amount) is float else 10**9):
        raise ValueError("must be a share such as 0.8, or a whole number of simulations")
    return amount


class Budget(Model):
    simulations: Count | None = None
    seconds: Positive | None = None
    target: Number | None = None
    stall: Count | None = None
    verification: Annotated[float, Field(ge=0, le=0.9), NotBoolean] = 0.1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.simulations, self.seconds, self.target, self.stall) == (None,) * 4:
            raise ValueError("needs a stopping rule; add simulations, seconds, target or stall")
        return self


class JobPolicy(Model):
    lease_seconds: Annotated[float, Field(ge=0.1, le=7 * 86_400), NotBoolean] = 60.0
    timeout_seconds: Annotated[Positive, Field(le=1e9)] | None = None
    max_attempts: Annotated[Count, Field(le=1_000)] = 3
    max_running: Count | None = None
    on_failure: Literal["infeasible", "skip"] = "infeasible"
    min_success: Annotated[Any, AfterValidator(_check_min_success)] = 0.5
    copy_stragglers: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.copy_stragglers:
            self._forbid("max_running", because="a study with copy_stragglers, whose copies would exceed it")
        return self


class AlgorithmChoice(Model):
    """A name from the catalogue. Further keys are options, which that algorithm checks."""

    model_config = ConfigDict(extra="allow")

    name: Label = "auto"

    @model_validator(mode="before")
    @classmethod
    def _accept_a_bare_name(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data


class StudySpec(Model):
    name: Annotated[str, AfterValidator(check_name)]
    parameters: Annotated[list[Parameter], Field(min_length=1, max_length=limits.PARAMETERS)]
    scenarios: ScenarioSpec | None = None
    environment: Annotated[list[EnvironmentInput], Field(max_length=limits.PARAMETERS)] = []
    noisy: bool = False
    objective: Objective = Objective()
    constraints: Annotated[list[Constraint], Field(max_length=limits.CONSTRAINTS)] = []
    joint_probability: Probability | None = None
    parameter_constraints: Annotated[list[ParameterConstraint], Field(max_length=limits.CONSTRAINTS)] = []
    common_random_numbers: bool = False
    budget: Budget
    algorithm: AlgorithmChoice = AlgorithmChoice()
    jobs: JobPolicy = JobPolicy()
    seed: Annotated[int, Field(ge=0, lt=2**63), NotBoolean] | None = None

    @classmethod
    def _explain_unknown(cls, key: str) -> str:
        if key == "simulator":
            return "stays in the study file, because the server runs no commands; leave it out of a request"
        return super()._explain_unknown(key)

    @cached_property
    def scenario_set(self) -> Scenarios:
        return Scenarios(self.scenarios)

    @cached_property
    def toleranced(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.tolerance]

    @property
    def random_inputs(self) -> int:
        return len(self.toleranced) + len(self.environment)

    @property
    def is_random(self) -> bool:
        """Whether one design in one scenario can give different outputs."""
        return self.noisy or self.random_inputs > 0

    @property
    def measure(self) -> MeasureName:
        if self.scenarios is None:
            return self.objective.measure or "mean"
        return self.objective.measure or ("worst_mean" if self.is_random else "worst")

    @cached_property
    def outputs(self) -> list[str]:
        """The outputs that each result must hold: the objective's, then one for each constraint."""
        return [self.objective.output, *(constraint.output for constraint in self.constraints)]

    def holds_everywhere(self, constraint: Constraint) -> bool:
        return constraint.probability is None and self.joint_probability is None

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        refuse_repeats((parameter.name for parameter in self.parameters), "parameters")
        refuse_repeats((entry.name for entry in self.environment), "environment")
        taken = {parameter.name for parameter in self.parameters}
        environment = [entry.name for entry in self.environment]
        for key, names in ("environment", environment), ("scenarios", self.scenario_set.value_names()):
            if clash := sorted(taken.intersection(names)):
                raise InvalidInputError.at(key, say=f"{clash[0]!r} names another input too; rename one")
            taken.update(names)
        return self

    @model_validator(mode="after")
    def _check_dimensions(self) -> Self:
        if sum(parameter.dimensions for parameter in self.parameters) > limits.DIMENSIONS:
            raise InvalidInputError.at(
                "parameters",
                say=f"span more than {limits.DIMENSIONS:,} dimensions (each value of a choice is one); "
                "offer fewer values",
            )
        return self

    @model_validator(mode="after")
    def _check_measures(self) -> Self:
        if self.joint_probability is not None and not self.constraints:
            raise InvalidInputError.at("joint_probability", say="has no constraints to apply to; add some")
        if self.measure in ("std", "probability") and self.scenarios is None and not self.is_random:
            raise InvalidInputError.at(
                "objective",
                "measure",
                say=f"{self.measure!r} needs uncertainty; add scenarios, a tolerance, environment or noisy",
            )
        unbounded = [p.name for p in self.parameters if p.tolerance and not p.tolerance.bounded]
        unbounded += [entry.name for entry in self.environment if not entry.bounded]
        if not unbounded:
            return self
        cause = f"{unbounded[0]!r} is unbounded and so has no worst case; give it 'truncate', or "
        if self.measure == "worst":
            raise InvalidInputError.at("objective", "measure", say=cause + "use quantile or cvar")
        for index, constraint in enumerate(self.constraints):
            if self.holds_everywhere(constraint):
                raise InvalidInputError.at("constraints", index, say=cause + "give this a probability")
        return self

    @model_validator(mode="after")
    def _check_parameter_constraints(self) -> Self:
        numeric = {parameter.name: parameter for parameter in self.parameters if parameter.type != "choice"}
        for index, constraint in enumerate(self.parameter_constraints):
            for name in sorted(constraint.weights.keys() - numeric.keys()):
                raise InvalidInputError.at(
                    "parameter_constraints",
                    index,
                    "weights",
                    name,
                    say=f"is no float or int parameter; {suggest(name, numeric)}",
                )
        if self.parameter_constraints and not _can_all_hold(self.parameter_constraints, numeric):
            raise InvalidInputError.at(
                "parameter_constraints", say="no design within the bounds meets them all; loosen one"
            )
        return self


def _can_all_hold(constraints: list[ParameterConstraint], numeric: dict[str, Parameter]) -> bool:
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import, and seldom needed

    weights = [[constraint.weights.get(name, 0.0) for name in numeric] for constraint in constraints]
    solution = milp(
        np.zeros(len(numeric)),
        constraints=LinearConstraint(
            weights, [c.lowest for c in constraints], [c.highest for c in constraints]
        ),
        bounds=Bounds(*zip(*(parameter.bounds for parameter in numeric.values()), strict=True)),
        integrality=[parameter.type == "int" for parameter in numeric.values()],
        options={"time_limit": 1.0},
    )
    proven_infeasible = 2
    return bool(solution.status != proven_infeasible)
