"""Tolerances and environment inputs. Each turns a quantile in [0, 1] into a value."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator
from scipy.special import ndtr, ndtri

from stormproof.spec.base import Label, Model, NotBoolean, Number, Positive
from stormproof.spec.errors import InvalidInputError

Floats = NDArray[np.float64]
Truncation = Annotated[float, Field(ge=0.01, le=8), NotBoolean]

_WIDEST = 8.0  # standard deviations; keeps the quantiles 0 and 1 finite


def _standard_normal(quantiles: Floats, truncate: float | None) -> Floats:
    reach = truncate or _WIDEST
    tail = ndtr(-reach)
    scores: Floats = np.clip(ndtri(tail + quantiles * (1 - 2 * tail)), -reach, reach)
    return scores


class Tolerance(Model):
    """How far a part that is built deviates from its nominal value."""

    distribution: Literal["uniform", "normal"] = "uniform"
    half_width: Positive | None = None
    std: Positive | None = None
    truncate: Truncation | None = None
    relative: bool = False
    within_bounds: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        kind = f"a {self.distribution} distribution"
        if self.distribution == "uniform":
            self._forbid("std", "truncate", because=f"{kind} (for a normal one, say 'distribution: normal')")
            self._require("half_width", because=kind)
        else:
            self._forbid("half_width", because=kind)
            self._require("std", because=kind)
        return self

    @property
    def bounded(self) -> bool:
        return self.distribution == "uniform" or self.truncate is not None

    def deviation(self, quantiles: Floats) -> Floats:
        if self.half_width is not None:
            return self.half_width * (2 * quantiles - 1)
        return (self.std or 0.0) * _standard_normal(quantiles, self.truncate)


class EnvironmentInput(Model):
    """An uncertain input that a simulation can be told, such as a load."""

    name: Label
    distribution: Literal["normal", "uniform", "lognormal"]
    mean: Number | None = None
    std: Positive | None = None
    low: Number | None = None
    high: Number | None = None
    truncate: Truncation | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        kind = f"a {self.distribution} distribution"
        if self.distribution == "uniform":
            self._forbid("mean", "std", "truncate", because=kind)
            self._require("low", "high", because=kind)
            if (self.low or 0.0) >= (self.high or 0.0):
                raise InvalidInputError.at("high", say=f"must be above low ({self.low})")
        else:
            self._forbid("low", "high", because=kind)
            self._require("mean", "std", because=kind)
        if self.distribution == "lognormal" and (self.mean or 0.0) <= 0:
            raise InvalidInputError.at(
                "mean", say="must be above 0: mean and std are those of the input, not of its logarithm"
            )
        with np.errstate(all="ignore"):
            if not np.isfinite(self.value(np.array([0.0, 1.0]))).all():
                raise ValueError("reaches past the largest number; use other units")
        return self

    @property
    def bounded(self) -> bool:
        return self.distribution == "uniform" or self.truncate is not None

    def value(self, quantiles: Floats) -> Floats:
        if self.low is not None and self.high is not None:
            return self.low + quantiles * (self.high - self.low)
        mean, std = self.mean or 0.0, self.std or 0.0
        scores = _standard_normal(quantiles, self.truncate)
        if self.distribution == "normal":
            return mean + std * scores
        log_variance = math.log1p((std / mean) * (std / mean))
        return mean * np.exp(math.sqrt(log_variance) * scores - log_variance / 2)
