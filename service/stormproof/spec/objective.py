"""What makes a design good, and the limits that its outputs must keep."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator
from scipy.special import ndtr

from stormproof.spec import limits
from stormproof.spec.base import Label, Limited, Model, NotBoolean, Number, Positive, Share
from stormproof.spec.errors import InvalidInputError

MeasureName = Literal[
    "worst", "worst_mean", "mean", "quantile", "cvar", "mean_std", "std", "probability", "yield", "radius"
]
Probability = Annotated[float, Field(gt=0, le=1), NotBoolean]

OF_CONSTRAINTS = "yield", "radius"
"""The measures that say how well the constraints hold. They take the place of 'must hold everywhere'."""

_MOST_SIGMA = 7  # a probability any nearer to 1 keeps too few digits of the chance of failure
_SETTING_OF = {"quantile": "alpha", "cvar": "alpha", "mean_std": "k", "probability": "threshold"}


def _check_settings(model: Model, measure: str | None, *settings: str) -> None:
    kind = f"the measure {measure!r}" if measure else "the default measure"
    for setting in settings:
        if setting == _SETTING_OF.get(measure or ""):
            model._require(setting, because=kind)
        else:
            model._forbid(setting, because=kind)


class Objective(Model):
    output: Label = "value"
    direction: Literal["minimize", "maximize"] = "minimize"
    measure: MeasureName | None = None
    alpha: Share | None = None
    k: Annotated[float, Field(ge=0, le=1e6), NotBoolean] | None = None
    threshold: Number | None = None
    deviation: Positive | None = Field(None, description="For radius: how far the output may stray.")
    conditional: bool | None = Field(None, description="Count only outcomes that meet every constraint.")
    estimate: Literal["samples", "derivatives"] | None = Field(
        None, description="How the search judges a design. The answer is always verified on samples."
    )

    @model_validator(mode="before")
    @classmethod
    def _maximize_a_yield_or_a_radius(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("measure") in OF_CONSTRAINTS:
            return {"direction": "maximize", **data}
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_settings(self, self.measure, "alpha", "k", "threshold")
        if self.measure != "radius":
            self._forbid("deviation", because="any measure but 'radius'")
        if self.measure in OF_CONSTRAINTS and self.direction != "maximize":
            raise InvalidInputError.at("direction", say=f"a {self.measure} is always maximized; remove it")
        return self

    @property
    def sign(self) -> float:
        """Turns the objective's output into a cost to minimize, and back."""
        return 1.0 if self.direction == "minimize" else -1.0

    def cost_of(self, value: float, measure: MeasureName) -> float:
        """A value as a cost, and back. A spread and a probability are to be small in either direction."""
        return value if measure in ("std", "probability") else self.sign * value + 0.0


class TradeOff(Model):
    """A second output, or a second measure of the objective's own. The answer is then a front of designs."""

    output: Label | None = Field(None, description="The objective's own by default.")
    direction: Literal["minimize", "maximize"] | None = Field(
        None, description="Of another output, which is minimized by default."
    )
    measure: (
        Literal["worst", "worst_mean", "mean", "quantile", "cvar", "mean_std", "std", "probability"] | None
    ) = None
    alpha: Share | None = None
    k: Annotated[float, Field(ge=0, le=1e6), NotBoolean] | None = None
    threshold: Number | None = None
    designs: Annotated[int, Field(ge=2, le=limits.FRONT), NotBoolean] = 5

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.output is None:
            self._require("measure", because="a trade_off that names no other output")
            self._forbid("direction", because="a trade_off that names no other output")
        _check_settings(self, self.measure, "alpha", "k", "threshold")
        return self

    def applied_to(self, objective: Objective) -> Objective:
        """The second objective. It shares `conditional` and `estimate` with the first."""
        output = self.output or objective.output
        direction = self.direction or (objective.direction if output == objective.output else "minimize")
        own = self.model_dump(exclude={"designs"}) | {"output": output, "direction": direction}
        return objective.model_copy(update=own)


class Constraint(Limited):
    """A limit on an output. It must hold everywhere, unless it has a probability or a sigma.

    If the output is a list, the limit is on each of its entries.
    """

    output: Label
    tolerance: Annotated[float, Field(ge=0, le=1e300), NotBoolean] | None = Field(
        None, description="How far it may be missed, in the output's units. By default 1e-12 of the limit."
    )
    sigma: Annotated[float, Field(gt=0, le=_MOST_SIGMA), NotBoolean] | None = Field(
        None, exclude=True, description="A reliability index, which is kept as the probability Φ(sigma)."
    )
    probability: Probability | None = Field(None, validate_default=True)

    @field_validator("probability")
    @classmethod
    def _follow_sigma(cls, probability: float | None, info: ValidationInfo) -> float | None:
        if (sigma := info.data.get("sigma")) is None:
            return probability
        if probability is not None:
            raise ValueError("says how often the limit must hold, and so does sigma; keep one")
        return float(ndtr(sigma))

    @property
    def _may_be_equal(self) -> bool:
        return bool(self.tolerance)

    @property
    def lowest(self) -> float:
        """With a stated tolerance, as is `highest`. For the default one, see `compared.py`."""
        return super().lowest - (self.tolerance or 0.0)

    @property
    def highest(self) -> float:
        return super().highest + (self.tolerance or 0.0)

    def stated_margin(self, margin: float) -> float:
        """From the distance to `lowest` or `highest`, that to `min` or `max`; 0 for a tolerated miss."""
        to_stated = margin - (self.tolerance or 0.0)
        return (max(to_stated, 0.0) if margin >= 0 else to_stated) + 0.0
