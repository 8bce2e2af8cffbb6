"""The ascending numbers that a discrete, ordered parameter may take."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property

import numpy as np

from stormproof.spec.distributions import Floats

_EXACT_DECIMALS = 22  # the largest power of ten that a float holds exactly


class Levels(ABC):
    """They are indexed from 0 to `count` − 1. The methods take arrays of any shape."""

    count: int

    @abstractmethod
    def at(self, indices: Floats) -> Floats:
        """An index past either end gives that end."""

    @abstractmethod
    def index_near(self, numbers: Floats) -> Floats: ...

    def number(self, index: int) -> float:
        if index not in self._known:
            self._known[index] = float(self.at(np.array(float(index))))
        return self._known[index]

    @cached_property
    def _known(self) -> dict[int, float]:
        """Counting through a space asks for the same few levels again and again, and `at` is slow for one."""
        return {}

    def nearest(self, numbers: Floats, offset: int = 0) -> Floats:
        """The level nearest to each number, or the one `offset` places above that."""
        return self.at(self.index_near(numbers) + offset)


class EvenLevels(Levels):
    """From `low` by `step`, as far as `high`. They are the decimals that a person would write."""

    def __init__(self, low: float, high: float, step: float) -> None:
        self._low, self.step = low, step
        first, last, stride = (Decimal(repr(number)).normalize() for number in (low, high, step))
        self.count = int((last - first) / stride + Decimal("1e-9")) + 1  # a step of 1/3 must reach 1
        self._decimals = max(0, *(-int(number.as_tuple().exponent) for number in (first, stride)))
        self._high = high

    def at(self, indices: Floats) -> Floats:
        numbers = self._low + self.step * np.clip(indices, 0, self.count - 1)
        rounded = np.round(numbers, self._decimals) if self._decimals <= _EXACT_DECIMALS else numbers
        return np.asarray(np.clip(rounded, self._low, self._high) + 0.0)

    def index_near(self, numbers: Floats) -> Floats:
        # Halves all go up. To the even side, they would widen the change between two neighbours.
        return np.asarray(np.clip(np.floor((numbers - self._low) / self.step + 0.5), 0, self.count - 1))


class ListedLevels(Levels):
    """Any distinct numbers. Nearness is by ratio if they are on a `log` scale."""

    def __init__(self, numbers: Sequence[float], log: bool) -> None:
        self._numbers, self.count = np.sort(np.array(numbers, dtype=float)) + 0.0, len(numbers)
        below, above = self._numbers[:-1], self._numbers[1:]
        self._edges = np.sqrt(below) * np.sqrt(above) if log else below / 2 + above / 2

    def at(self, indices: Floats) -> Floats:
        return np.asarray(self._numbers[np.clip(indices, 0, self.count - 1).astype(int)])

    def index_near(self, numbers: Floats) -> Floats:
        return np.asarray(np.searchsorted(self._edges, numbers), dtype=float)


def suits_a_log_scale(numbers: Sequence[float]) -> bool:
    """Whether they are spread more evenly by ratio than by difference, as the E-series are."""
    ascending = np.unique(np.array(numbers, dtype=float))
    if len(ascending) < 3 or ascending[0] <= 0:
        return False
    by_ratio, by_difference = np.diff(np.log(ascending)), np.diff(ascending)
    return bool(by_ratio.max() / by_ratio.sum() < by_difference.max() / by_difference.sum())
