"""How a study is run, as against what it asks: its budget, its jobs and its algorithm."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from stormproof.spec.base import Count, Label, Model, NotBoolean, Number, Positive
from stormproof.spec.errors import suggest

BY_NEED = "verification_by_need"
USUAL_ATTEMPTS = 3
_USUAL_VERIFICATION = 0.1


def _check_min_success(amount: Any) -> Any:
    if type(amount) not in (int, float) or not 0 < amount <= (1 if type(amount) is float else 10**9):
        raise ValueError("must be a share such as 0.8, or a whole number of simulations")
    return amount


class Budget(Model):
    simulations: Count | None = None
    seconds: Positive | None = None
    target: Number | None = None
    stall: Count | None = None
    verification: Annotated[float, Field(ge=0, le=0.9), NotBoolean] = _USUAL_VERIFICATION
    verification_by_need: SkipJsonSchema[bool] = Field(False, exclude_if=lambda by_need: not by_need)
    """Whether chance constraints may raise that share. It is set if a study gives no share."""

    @classmethod
    def _explain_unknown(cls, key: str) -> str:
        return f"unknown key; {suggest(key, [name for name in cls.model_fields if name != BY_NEED])}"

    @model_validator(mode="before")
    @classmethod
    def _verify_by_need_unless_told(cls, data: Any) -> Any:
        """A stored study states its share, so one from before this key keeps it."""
        if not isinstance(data, dict):
            return data
        if "verification" not in data:
            return {BY_NEED: True, **data}
        return data if data["verification"] == _USUAL_VERIFICATION else {**data, BY_NEED: False}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.simulations, self.seconds, self.target, self.stall) == (None,) * 4:
            raise ValueError("needs a stopping rule; add simulations, seconds, target or stall")
        return self


class JobPolicy(Model):
    lease_seconds: Annotated[float, Field(ge=0.1, le=7 * 86_400), NotBoolean] = 60.0
    timeout_seconds: Annotated[Positive, Field(le=1e9)] | None = None
    max_attempts: Annotated[Count, Field(le=1_000)] = USUAL_ATTEMPTS
    retry_failures: bool | None = None
    max_running: Count | None = None
    on_failure: Literal["infeasible", "skip"] = "infeasible"
    min_success: Annotated[Any, AfterValidator(_check_min_success)] = 0.5
    copy_stragglers: bool = False

    @property
    def retries_failures(self) -> bool:
        """Unless it is stated, a study that skips failures or asks for few attempts gets no more tries."""
        if self.retry_failures is not None:
            return self.retry_failures
        return self.on_failure == "infeasible" and self.max_attempts >= USUAL_ATTEMPTS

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
