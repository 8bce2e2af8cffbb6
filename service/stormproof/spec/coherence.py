"""Refuses a study whose parts are each valid, but make no sense together."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from stormproof.spec import limits
from stormproof.spec.base import refuse_repeats
from stormproof.spec.errors import Fault, InvalidInputError
from stormproof.spec.objective import OF_CONSTRAINTS
from stormproof.spec.projection import Projection
from stormproof.spec.satisfiability import can_all_hold

if TYPE_CHECKING:
    from stormproof.spec.study import StudySpec

_MEASURE = "objective", "measure"
_ADD_UNCERTAINTY = "needs uncertainty; add scenarios, a tolerance, environment or noisy"


def check(spec: "StudySpec") -> None:
    """Raises the first fault alone, since later rules take the earlier ones for granted."""
    rules = _names, _sizes, _measure, _radius, _conditional, _derivatives, _trade_off, _bounds, _linear_limits
    for rule in rules:
        for fault in rule(spec):
            raise InvalidInputError(fault)


def _names(spec: "StudySpec") -> Iterator[Fault]:
    refuse_repeats((parameter.name for parameter in spec.stated_parameters), "parameters")
    own = [parameter.name for parameter in (*spec.parameters, *spec.arrays)]
    refuse_repeats(own, "parameters")
    refuse_repeats((entry.name for entry in spec.environment), "environment")
    taken = set(own)
    environment = [entry.name for entry in spec.environment]
    for key, names in ("environment", environment), ("scenarios", spec.scenario_set.value_names()):
        for name in sorted(taken.intersection(names)):
            yield Fault((key,), f"{name!r} names another input too; rename one")
        taken.update(names)


def _sizes(spec: "StudySpec") -> Iterator[Fault]:
    if sum(parameter.dimensions for parameter in spec.parameters) > limits.DIMENSIONS:
        yield Fault(
            ("parameters",),
            f"span more than {limits.DIMENSIONS:,} dimensions (each value of a choice is one, and so is each "
            "element of an array); offer fewer values",
        )
    stated = [*(p.tolerance for p in spec.stated_parameters if p.tolerance), *spec.environment]
    if sum(len(entry.values or ()) for entry in stated) > limits.OBSERVATIONS:
        yield Fault(
            (), f"the empirical distributions hold more than {limits.OBSERVATIONS:,} values; use a sample"
        )


def _measure(spec: "StudySpec") -> Iterator[Fault]:
    if spec.joint_probability is not None and not spec.constraints:
        yield Fault(("joint_probability",), "has no constraints to apply to; add some")
    if spec.measure in ("std", "probability", "yield") and not spec.is_uncertain:
        yield Fault(_MEASURE, f"{spec.measure!r} {_ADD_UNCERTAINTY}")
    if spec.measure == "yield" and not spec.constraints:
        yield Fault(_MEASURE, "'yield' is the probability that all constraints hold; add some")
    if spec.measure in OF_CONSTRAINTS and spec.joint_probability is not None:
        yield Fault(("joint_probability",), f"does not apply to the measure {spec.measure!r}; remove it")


def _radius(spec: "StudySpec") -> Iterator[Fault]:
    if spec.measure != "radius":
        return
    if not spec.random_inputs:
        yield Fault(_MEASURE, "'radius' is a fraction of the tolerances and the environment; add one")
    if spec.random_inputs > limits.STEPPED_INPUTS:
        yield Fault(_MEASURE, f"'radius' takes at most {limits.STEPPED_INPUTS} random inputs; use 'yield'")
    if spec.objective.deviation is None and not spec.constraints:
        yield Fault(("objective", "deviation"), "is required for a radius without constraints; add it")
    for key in "noisy", "correlations":
        if getattr(spec, key):
            yield Fault((key,), "does not apply to the measure 'radius'; remove it, or use 'yield'")
    for name, entry in spec.distributions.items():
        if entry.values:
            yield Fault(_MEASURE, f"{name!r} is empirical and so has no centre to scale from; use 'yield'")
        if not entry.bounded:
            yield Fault(_MEASURE, f"{name!r} is unbounded, so 'radius' has no unit; give it 'truncate'")
    for index, constraint in enumerate(spec.constraints):
        if constraint.probability is not None:
            message = "does not apply to the measure 'radius', within which it always holds; remove it"
            yield Fault(("constraints", index, "probability"), message)


def _conditional(spec: "StudySpec") -> Iterator[Fault]:
    if not spec.objective.conditional:
        return
    location = "objective", "conditional"
    if spec.measure in ("worst", "worst_mean", *OF_CONSTRAINTS):
        yield Fault(location, f"does not apply to the measure {spec.measure!r}; use quantile, cvar or mean")
    if all(map(spec.holds_everywhere, spec.constraints)):
        yield Fault(location, "needs constraints that may fail at times; add some, and joint_probability")
    if not spec.is_uncertain:
        yield Fault(location, _ADD_UNCERTAINTY)


def _derivatives(spec: "StudySpec") -> Iterator[Fault]:
    if spec.objective.estimate == "derivatives" and (objection := spec.objection_to_derivatives):
        yield Fault(("objective", "estimate"), f"'derivatives' {objection}")


def _trade_off(spec: "StudySpec") -> Iterator[Fault]:
    if not (spec.trade_off and (second := spec.counterpart)):
        return
    location = "trade_off", "measure"
    if not spec.is_uncertain and not spec.second_output:
        yield Fault(("trade_off",), f"{_ADD_UNCERTAINTY}, or name another output")
    if not spec.is_uncertain and second.measure in ("std", "probability"):
        yield Fault(location, f"{second.measure!r} {_ADD_UNCERTAINTY}")
    if spec.measure in OF_CONSTRAINTS:
        yield Fault(("trade_off",), f"does not apply to the measure {spec.measure!r}; remove it")
    if not spec.second_output and not spec.trade_off.measure:
        yield Fault(("trade_off", "output"), "is the objective's own; name another, or add a measure")
    if second.objective == spec.objective.model_copy(update={"measure": spec.measure}):
        yield Fault(location, "is the objective's own; choose another")
    if spec.objective.conditional and second.measure in ("worst", "worst_mean"):
        yield Fault(location, f"{second.measure!r} cannot be conditional; use quantile, cvar or mean")
    if spec.budget.target is not None:
        yield Fault(("budget", "target"), "would end a trade_off before its front is found; remove it")


def _bounds(spec: "StudySpec") -> Iterator[Fault]:
    for name in (name for name, entry in spec.distributions.items() if not entry.bounded):
        cause = f"{name!r} is unbounded and so has no worst case; give it 'truncate', or "
        if spec.measure == "worst":
            yield Fault(_MEASURE, cause + "use quantile or cvar")
        if spec.trade_off and spec.trade_off.measure == "worst":
            yield Fault(("trade_off", "measure"), cause + "use quantile or cvar")
        for index, constraint in enumerate(spec.constraints):
            if spec.holds_everywhere(constraint):
                yield Fault(("constraints", index), cause + "give this a probability or a sigma")


def _linear_limits(spec: "StudySpec") -> Iterator[Fault]:
    if not (spec.parameter_constraints or spec.arrays) or not (linear := spec.linear_limits):
        return
    # A study that an earlier release accepted must still open, so only the newer forms are judged closely.
    possible = can_all_hold(linear, scaled=spec.projects_designs)
    if possible and spec.projects_designs:
        nearest = Projection(linear).relaxed((linear.low / 2 + linear.high / 2)[None])
        possible = not linear.violations(nearest).any()
    if not possible and spec.parameter_constraints:
        others = "bounds and max_change" if linear.chains else "bounds"
        yield Fault(("parameter_constraints",), f"no design within the {others} meets them all; loosen one")
    elif not possible:
        yield Fault(("parameters",), "no design within the bounds keeps to max_change; raise it")
