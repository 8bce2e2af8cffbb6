"""What makes a design good, and the limits that its outputs must keep."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from stormproof.spec.base import Label, Model, NotBoolean, Number, Share
from stormproof.spec.parameters import Limited

MeasureName = Literal["worst", "worst_mean", "mean", "quantile", "cvar", "mean_std", "std", "probability"]
Probability = Annotated[float, Field(gt=0, le=1), NotBoolean]

_SETTING_OF = {"quantile": "alpha", "cvar": "alpha", "mean_std": "k", "probability": "threshold"}


class Objective(Model):
    output: Label = "value"
    direction: Literal["minimize", "maximize"] = "minimize"
    measure: MeasureName | None = None
    alpha: Share | None = None
    k: Annotated[float, Field(ge=0, le=1e6), NotBoolean] | None = None
    threshold: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        measure = f"the measure {self.measure!r}" if self.measure else "the default measure"
        for setting in "alpha", "k", "threshold":
            if setting == _SETTING_OF.get(self.measure or ""):
                self._require(setting, because=measure)
            else:
                self._forbid(setting, because=measure)
        return self

    @property
    def sign(self) -> float:
        """Turns the objective's output into a cost to minimize, and back."""
        return 1.0 if self.direction == "minimize" else -1.0


class Constraint(Limited):
    """A limit on an output. It must hold everywhere, unless it has a probability."""

    output: Label
    probability: Probability | None = None
