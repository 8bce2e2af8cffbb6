"""The study: everything that a user states about a problem."""

import re
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from stormproof.spec import coherence, limits
from stormproof.spec.arrays import ArrayParameter, StatedParameters
from stormproof.spec.base import Model, NotBoolean
from stormproof.spec.compared import ComparedOutputs
from stormproof.spec.correlations import Correlation, Dependence
from stormproof.spec.linear import LinearLimits, ParameterConstraint
from stormproof.spec.objective import (
    OF_CONSTRAINTS,
    Constraint,
    MeasureName,
    Objective,
    Probability,
    TradeOff,
)
from stormproof.spec.parameters import Parameter
from stormproof.spec.policies import AlgorithmChoice, JobPolicy
from stormproof.spec.scenarios import Scenarios, ScenarioSpec
from stormproof.spec.short_forms import BudgetOrCount
from stormproof.spec.uncertainty import EnvironmentInput, RandomInput


def is_study_name(name: str) -> bool:
    # A name of dots alone would be resolved away in a URL.
    return bool(re.fullmatch(rf"[A-Za-z0-9._-]{{1,{limits.NAME_LENGTH}}}", name) and name.strip("."))


def check_name(name: str) -> str:
    if not is_study_name(name):
        raise ValueError(f"must be 1 to {limits.NAME_LENGTH} letters, digits, dots, underscores or hyphens")
    return name


class StudySpec(Model):
    model_config = ConfigDict(serialize_by_alias=True)

    name: Annotated[str, AfterValidator(check_name)]
    stated_parameters: StatedParameters = Field(alias="parameters")
    scenarios: ScenarioSpec | None = None
    environment: Annotated[list[EnvironmentInput], Field(max_length=limits.PARAMETERS)] = []
    correlations: Annotated[list[Correlation], Field(max_length=limits.CORRELATIONS)] | None = None
    noisy: bool = False
    objective: Objective = Objective()
    trade_off: TradeOff | None = None
    constraints: Annotated[list[Constraint], Field(max_length=limits.CONSTRAINTS)] = []
    joint_probability: Probability | None = None
    parameter_constraints: Annotated[list[ParameterConstraint], Field(max_length=limits.CONSTRAINTS)] = []
    common_random_numbers: bool = False
    budget: BudgetOrCount
    algorithm: AlgorithmChoice = AlgorithmChoice()
    jobs: JobPolicy = JobPolicy()
    seed: Annotated[int, Field(ge=0, lt=2**63), NotBoolean] | None = None

    @classmethod
    def _explain_unknown(cls, key: str) -> str:
        if key == "simulator":
            return "stays in the study file, because the server runs no commands; leave it out of a request"
        return super()._explain_unknown(key)

    @model_validator(mode="before")
    @classmethod
    def _need_no_output_but_the_constraints(cls, data: Any) -> Any:
        """A yield has no output of its own, so the simulator should not have to make one up."""
        match data:
            case {
                "objective": {"measure": measure} as objective,
                "constraints": [{"output": output}, *_],
            } if measure in OF_CONSTRAINTS and objective.get("deviation") is None:
                return {**data, "objective": {"output": output, **objective}}
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        coherence.check(self)
        _ = self.dependence  # refuses correlations that cannot be
        return self

    @cached_property
    def parameters(self) -> list[Parameter]:
        """One for each number of a design, so an array appears as its elements."""
        return [element for stated in self.stated_parameters for element in stated.elements]

    @property
    def arrays(self) -> list[ArrayParameter]:
        return [stated for stated in self.stated_parameters if isinstance(stated, ArrayParameter)]

    @cached_property
    def linear_limits(self) -> LinearLimits:
        return LinearLimits(self.stated_parameters, self.parameter_constraints)

    @cached_property
    def projects_designs(self) -> bool:
        """Whether the linear constraints may leave too little room for a search to find by sampling."""
        if not self.parameter_constraints and not self.arrays:
            return False
        return self.linear_limits.has_equalities or bool(self.arrays and self.linear_limits)

    @cached_property
    def scenario_set(self) -> Scenarios:
        return Scenarios(self.scenarios)

    @cached_property
    def toleranced(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.tolerance]

    @cached_property
    def distributions(self) -> dict[str, RandomInput]:
        """The random inputs by name, in the order of a draw: the tolerances, then the environment."""
        tolerances = {p.name: p.tolerance for p in self.parameters if p.tolerance}
        return {**tolerances, **{entry.name: entry for entry in self.environment}}

    @cached_property
    def dependence(self) -> Dependence:
        return Dependence(self.correlations or [], self.distributions)

    @property
    def random_inputs(self) -> int:
        return len(self.distributions)

    @property
    def is_random(self) -> bool:
        """Whether one design in one scenario can give different outputs."""
        return self.noisy or self.random_inputs > 0

    @property
    def is_uncertain(self) -> bool:
        """Whether one design can give different outputs at all."""
        return self.is_random or self.scenarios is not None

    @property
    def measure(self) -> MeasureName:
        if self.scenarios is None or (self.trade_off and not self.second_output):
            return self.objective.measure or "mean"
        return self.objective.measure or ("worst_mean" if self.is_random else "worst")

    @property
    def second_output(self) -> str | None:
        """The output that the objective's is traded against, if it is another."""
        output = self.trade_off and self.trade_off.output
        return None if output == self.objective.output else output

    @property
    def counterpart(self) -> Self | None:
        """The same study with the trade-off for its only objective."""
        if not self.trade_off:
            return None
        # Not `model_copy`, which would keep the cached outputs.
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        objective = self.trade_off.applied_to(self.objective)
        return self.model_construct(**fields | {"objective": objective, "trade_off": None})

    @cached_property
    def outputs(self) -> list[str]:
        """Those that each result must hold: the objective's, one for each constraint, and any second one."""
        second = [self.second_output] if self.second_output else []
        return [self.objective.output, *(constraint.output for constraint in self.constraints), *second]

    @cached_property
    def compared_outputs(self) -> ComparedOutputs:
        return ComparedOutputs(self)

    def holds_everywhere(self, constraint: Constraint) -> bool:
        by_chance = constraint.probability is not None or self.joint_probability is not None
        return not by_chance and self.measure not in OF_CONSTRAINTS

    @property
    def objection_to_derivatives(self) -> str | None:
        """Why finite differences cannot estimate this study's measure, if they cannot."""
        if not self.random_inputs:
            return "needs a tolerance or an environment input to vary"
        if self.noisy:
            return "takes finite differences, which noise would swamp"
        if self.measure == "radius":
            return "cannot find the edge of a region, so not the measure 'radius'"
        if self.random_inputs > limits.STEPPED_INPUTS:
            return f"takes at most {limits.STEPPED_INPUTS} random inputs"
        worst = "worst" in (self.measure, (self.counterpart or self).measure)
        if self.correlations and (worst or any(map(self.holds_everywhere, self.constraints))):
            return "cannot find a worst case among correlated inputs"
        empirical = next((name for name, entry in self.distributions.items() if entry.values), None)
        return empirical and f"needs continuous distributions, and {empirical!r} is empirical"
