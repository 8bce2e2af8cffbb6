"""How each kind of parameter lies along the unit cube. Those of one kind are converted together.

`decode` takes coordinates (m, axes) to numbers (m, parameters), and `encode` takes them back. `steps` has,
for each axis, the move that changes a discrete parameter, or 0.
"""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from stormproof.spec.distributions import Floats
from stormproof.spec.parameters import Parameter


class RangeAxes:
    """Floats and whole numbers, which are all on a linear scale or all on a logarithmic one."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self._low, self._high = np.transpose([parameter.bounds for parameter in parameters])
        self._whole = np.array([p.type != "float" and not p.is_spaced for p in parameters])
        self._log = parameters[0].scale == "log"
        # Half a step past each end gives the ends as wide a bin as the other whole numbers.
        self._start, ends = self._low - self._whole / 2, self._high + self._whole / 2
        self._span, last_bins = ends - self._start, np.ones(len(ends))
        if self._log:
            self._span = np.array(list(map(math.log1p, self._span / self._start)))
            last_bins[self._whole] = [math.log(end / (end - 1)) for end in ends[self._whole]]
        self.steps: Floats = np.divide(last_bins, self._span, out=np.zeros(len(ends)), where=self._whole)

    def decode(self, coordinates: Floats) -> Floats:
        offsets = coordinates * self._span
        numbers = self._start * np.exp(offsets) if self._log else self._start + offsets
        rounded = np.where(self._whole, np.rint(numbers), numbers)
        return np.asarray(np.clip(rounded, self._low, self._high) + 0.0)  # adding 0 turns −0.0 into 0.0

    def encode(self, numbers: Floats) -> Floats:
        offsets = np.log(numbers / self._start) if self._log else numbers - self._start
        return np.asarray(np.clip(offsets / self._span, 0, 1))


class SpacedAxes(RangeAxes):
    """Parameters with the same `step` or ordered numbers. Each lies where a float of that value would."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        super().__init__(parameters)
        assert parameters[0].levels
        self._levels = parameters[0].levels
        self.steps = np.full(len(parameters), 1 / (self._levels.count - 1))  # the mean, if they are uneven

    def decode(self, coordinates: Floats) -> Floats:
        return self._levels.nearest(super().decode(coordinates))


class OneHotAxes:
    """One choice among three or more values that have no order."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.steps: Floats = np.ones(parameters[0].dimensions)

    def decode(self, coordinates: Floats) -> Floats:
        return np.asarray(coordinates.argmax(axis=1, keepdims=True), dtype=float)

    def encode(self, numbers: Floats) -> Floats:
        # Short of the corners, so that a search that starts here still tries the other values.
        return np.where(numbers == np.arange(len(self.steps)), 0.75, 0.25)


class FixedAxes:
    """Every point stands for the one value, so an optimizer sees a whole number with a single bin."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self._numbers = [parameter.bounds[0] + 0.0 for parameter in parameters]
        self.steps: Floats = np.ones(len(parameters))

    def decode(self, coordinates: Floats) -> Floats:
        return np.tile(self._numbers, (len(coordinates), 1))

    def encode(self, numbers: Floats) -> Floats:
        return np.full(numbers.shape, 0.5)


Axes = RangeAxes | OneHotAxes | FixedAxes


def grouped(parameters: Sequence[Parameter]) -> list[tuple[Axes, list[int]]]:
    """Each group's axes, and the places of its members among the `parameters`."""
    groups: dict[tuple[type[Axes], Hashable], list[int]] = {}
    for place, parameter in enumerate(parameters):
        key: tuple[type[Axes], Hashable] = RangeAxes, parameter.scale
        if parameter.is_fixed:
            key = FixedAxes, None
        elif parameter.dimensions > 1:
            key = OneHotAxes, place
        elif parameter.is_spaced:
            key = SpacedAxes, (parameter.levels, parameter.scale)
        groups.setdefault(key, []).append(place)
    return [(kind([parameters[place] for place in places]), places) for (kind, _), places in groups.items()]
