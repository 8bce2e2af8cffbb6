"""The coordinates of the search: the unit cube, with a logarithm on wide ranges of positive numbers.

Rates, capacities and stock levels mostly act by their ratios, so a polynomial in their logarithms holds over
a far wider region. Where the bounds are wide, the size of `initial` is also the only hint of scale. The rules
are our own.
"""

import math

import numpy as np

from stormproof.spec import Design, Floats, Space, StudySpec
from stormproof.spec.parameters import Parameter

# Guesses. A range is wide if it ends this many times above `initial`, or above a positive lower bound.
_ABOVE_INITIAL, _ABOVE_LOW = 5, 100
_LINEAR_BELOW = 0.1  # of `initial`; under it the axis is about linear, so that a bound of 0 can be reached
_UNKNOWN_SIZE = 0.01  # of the range; stands in for an `initial` of 0 if no other parameter has a size
_FIRST_SHARE = 0.15  # of a range: the widest first radius, with which nearly all pairs fit between the bounds
# Tuned coarsely on benchmarks/noise: the first radius as a share of `initial`, and the widest ones as a share
# of a range and in the logarithm.
_FIRST_RADIUS, _WIDEST_SHARE, _WIDEST_LOG = 0.3, 0.3, 0.7


class Coordinates:
    """Maps between points of the unit cube and *positions*. Both have the shape (..., dimension)."""

    def __init__(self, spec: StudySpec) -> None:
        self.space = Space(spec)
        start = self.space.start()
        numbers = np.array(self.space.designs_at(start)[0])
        lows, highs = np.transpose([parameter.bounds for parameter in spec.parameters])
        spans = np.where(highs > lows, highs - lows, 1.0)
        plain = np.array(list(map(_is_plain, spec.parameters)))
        given = np.array([parameter.initial is not None for parameter in spec.parameters])
        self._initials = [math.nan if p.initial is None else p.number_of(p.initial) for p in spec.parameters]
        sizes = np.abs(numbers) / spans
        typical = np.median(known) if len(known := sizes[plain & given & (sizes > 0)]) else _UNKNOWN_SIZE
        sizes = np.where((sizes > 0) & (lows >= 0), sizes, np.maximum(sizes, typical))

        wide = (highs / spans >= _ABOVE_INITIAL * sizes) | ((lows > 0) & (highs / _ABOVE_LOW >= lows))
        self.logarithmic = plain & given & wide & (lows >= 0)
        self._shifts = np.maximum(lows / spans, np.maximum(_LINEAR_BELOW * sizes, self.space.steps))
        self.low, self.high = self.of_points(np.zeros(len(start))), self.of_points(np.ones(len(start)))
        hinted = np.minimum(_FIRST_RADIUS * sizes / self.slopes(self.of_points(start)), 1.0)
        usual = _FIRST_SHARE * (self.high - self.low)
        self.first_radii: Floats = np.where(plain & given, np.minimum(hinted, usual), usual)
        widest = _WIDEST_SHARE * (self.high - self.low)
        self.widest_radii: Floats = np.where(self.logarithmic, np.minimum(widest, _WIDEST_LOG), widest)

    def of_points(self, points: Floats) -> Floats:
        return np.where(self.logarithmic, np.log(np.maximum(points + self._shifts, 1e-300)), points)

    def points(self, positions: Floats) -> Floats:
        return np.where(self.logarithmic, self.slopes(positions) - self._shifts, positions)

    def slopes(self, positions: Floats) -> Floats:
        """The derivative of each coordinate of the point by that of the position."""
        return np.asarray(np.exp(positions * self.logarithmic))

    def of_designs(self, designs: list[Design]) -> Floats:
        return self.of_points(self.space.points_of(designs))

    def designs(self, positions: Floats) -> list[Design]:
        """A position on or past a bound gives exactly that bound."""
        points = np.where(positions <= self.low, 0.0, self.points(np.minimum(positions, self.high)))
        return self.space.designs_at(np.where(positions >= self.high, 1.0, points))

    def exact(self, design: Design) -> Design:
        """Undoes the rounding that `initial` values have suffered on their way through the cube."""
        pairs = zip(design, self._initials, strict=True)
        return tuple(given if math.isclose(own, given, rel_tol=1e-9) else own for own, given in pairs)

    def steps(self, position: Floats) -> Floats:
        """The move that changes each whole number there, and 0 on a continuous axis."""
        return np.asarray(self.space.steps / self.slopes(position))


def _is_plain(parameter: Parameter) -> bool:
    """Whether its axis of the cube is linear in a number whose size means something."""
    return parameter.values is None and parameter.scale != "log" and not parameter.is_fixed
