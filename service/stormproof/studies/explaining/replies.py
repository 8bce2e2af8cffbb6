"""What the routes of explanations take and answer."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from stormproof.optimizers.explanation.findings import Findings, Prediction
from stormproof.spec import StudySpec
from stormproof.spec.base import Json, Model


class Freshness(BaseModel):
    """Whether the models are there, and how old they are."""

    state: Literal["ready", "pending", "failed"] = Field(
        description="While it is `pending`, the first fit is under way and the rest is empty."
    )
    reason: str | None = Field(None, description="Why it `failed`.")
    results: int = Field(0, description="How many results the study had when the models were fitted.")
    current: bool = Field(False, description="Whether the study has not changed since.")
    refreshing: bool = Field(False, description="Whether a fit is under way, which `wait` would wait for.")


class ExplanationReply(Findings, Freshness):
    """What drives the recommended design's outputs, how close it is to its limits, and what those cost."""


class WhatIf(Model):
    """A design to predict."""

    x: dict[str, Json] = Field({}, description="A parameter that is left out keeps the explained value.")

    def applied_to(self, x: dict[str, Any], spec: StudySpec) -> dict[str, Any]:
        """An element of an array may be named alone, as in `rate[2]`."""
        changed = x | self.x
        for array in spec.arrays:
            if isinstance(values := changed[array.name], list) and len(values) == array.size:
                pairs = zip(array.elements, values, strict=True)
                changed[array.name] = [changed.pop(element.name, value) for element, value in pairs]
        return changed


class WhatIfReply(Prediction, Freshness):
    """The predicted measure and chances of a design. Nothing is simulated."""
