"""An entry of the catalogue."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from stormproof.optimizers.interface import Optimizer
from stormproof.spec import StudySpec
from stormproof.spec.base import Model


@dataclass(frozen=True)
class Algorithm:
    summary: str
    supports: str
    options: type[Model]
    build: Callable[[StudySpec, Any, int], Optimizer]
    """From the spec, the checked options and a seed."""
    objection: Callable[[StudySpec], str | None]
    """Why it cannot honour a study, if it cannot."""
