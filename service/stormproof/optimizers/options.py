"""The options that all evolution strategies share."""

import math
from typing import Annotated, Literal

from pydantic import Field

from stormproof.spec import limits
from stormproof.spec.base import Model, NotBoolean

Fraction = Annotated[float, Field(gt=0, le=1), NotBoolean]
SampleCount = Annotated[int, Field(ge=1, le=limits.SAMPLES), NotBoolean]


def default_population(dimension: int) -> int:
    return 4 + int(3 * math.log(dimension))


class SearchOptions(Model):
    engine: Literal["cma"] = Field("cma", description="What moves the search.")
    step_size: Annotated[Fraction, Field(ge=1e-12)] = Field(
        0.25, description="The first standard deviation, as a fraction of each range; at most 1/3 is used."
    )
    population: Annotated[int, Field(ge=3, le=limits.POPULATION), NotBoolean] | None = Field(
        None, description="Candidates in a generation; 4 + 3 ln(dimension) by default."
    )
    restarts: Literal["plain", "double", "none"] = Field(
        "plain", description="On convergence: start afresh, start with twice the population, or finish."
    )
    convergence: Annotated[float, Field(ge=1e-15, lt=1), NotBoolean] = Field(
        1e-6, description="A run has converged once its spread is this fraction of step_size."
    )
    parallel_restarts: bool = Field(
        False, description="Further independent runs use the workers that a generation leaves free."
    )
