"""The what-if of a report, which has no server: predictions along one parameter at a time."""

import time
from collections.abc import Awaitable, Callable
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from stormproof.optimizers.explanation.findings import Findings, Prediction, Slider
from stormproof.spec import InvalidInputError, Space, StudySpec
from stormproof.spec.parameters import Parameter

# Guesses, which keep a report within seconds.
_POSITIONS, _MOST_PARAMETERS, _SECONDS = 9, 12, 8.0
_REACH = 0.2  # of a parameter's range, on either side of the design


class Sweep(BaseModel):
    """One parameter's values, with the prediction for each. The others stay as in the design."""

    name: str
    values: list[Any]
    start: int = Field(description="The place of the design's own value.")
    predictions: list[Prediction]


class Sweeps(BaseModel):
    """The first parameters' sweeps, and the prediction for the design itself."""

    reference: Prediction
    parameters: list[Sweep]
    left_out: int


async def of_design(
    spec: StudySpec, findings: Findings, predict: Callable[[dict[str, Any]], Awaitable[Prediction]]
) -> Sweeps:
    """A value that `parameter_constraints` rule out is left out."""
    if not (findings.x and findings.sliders):
        return Sweeps(reference=Prediction(), parameters=[], left_out=0)
    space, covered = Space(spec), {slider.name: slider for slider in findings.sliders}
    design, deadline = space.design_of(findings.x), time.monotonic() + _SECONDS
    movable = [index for index, parameter in enumerate(spec.parameters) if not parameter.is_fixed]
    reference, sweeps = await predict(findings.x), []
    for index in movable[:_MOST_PARAMETERS]:
        parameter, found = spec.parameters[index], {design[index]: reference}
        if time.monotonic() > deadline:
            break
        for number in _positions(parameter, design[index], covered.get(parameter.name)) - found.keys():
            try:
                found[number] = await predict(space.named((*design[:index], number, *design[index + 1 :])))
            except InvalidInputError:
                continue
        if len(numbers := sorted(found)) > 1:
            values, start = list(map(parameter.value_of, numbers)), numbers.index(design[index])
            predictions = [found[number].model_copy(update={"x": None}) for number in numbers]
            sweeps.append(Sweep(name=parameter.name, values=values, start=start, predictions=predictions))
    return Sweeps(reference=reference, parameters=sweeps, left_out=len(movable) - len(sweeps))


def _positions(parameter: Parameter, own: float, covered: Slider | None) -> set[float]:
    """Near the design and the models' runs. They crowd toward the design, since chances change fast."""
    low, high = parameter.bounds
    if not parameter.is_numeric:
        return set(map(float, range(min(int(high) + 1, _POSITIONS))))
    into, out_of = (np.log, np.exp) if parameter.scale == "log" else (np.asarray, np.asarray)
    reach = _REACH * (into(high) - into(low))
    if covered and covered.low is not None and covered.high is not None and not parameter.levels:
        low, high = max(low, covered.low), min(high, covered.high)
    steps = np.linspace(-1, 1, _POSITIONS)
    ends = np.clip(into(np.where(steps < 0, min(low, own), max(high, own))) - into(own), -reach, reach)
    numbers = np.clip(out_of(into(own) + ends * steps**2), *parameter.bounds)[ends * steps != 0]
    return set((parameter.levels.nearest(numbers) if parameter.levels else numbers).tolist())
