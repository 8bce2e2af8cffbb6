"""Turns a result's outputs into the numbers that optimizers compare with the limits: one for each column of
`StudySpec.outputs`. This is the one place that allows for rounding, and that knows of series.

A value that misses a limit only by rounding becomes that limit. A series becomes its entry that lies farthest
past the limits, or nearest to them. If that is a lower limit of two, the entry is *mirrored* to its place
beside the upper one, since a model could not follow a number that jumps from one side to the other.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from stormproof.spec import limits
from stormproof.spec.objective import OF_CONSTRAINTS, Constraint

if TYPE_CHECKING:
    from stormproof.spec.study import StudySpec


class Deciding(NamedTuple):
    """The entry of a series that decides a constraint."""

    entry: int
    """Counted from 0."""
    compared: float
    mirrored: bool


def mirror_image(value: float, constraint: Constraint) -> float:
    """About the middle of two limits. Rounding never carries it from outside them to inside."""
    low, high = constraint.lowest, constraint.highest
    if value < low:
        return max(high + (low - value), math.nextafter(high, math.inf))
    return min(low + (high - value), math.nextafter(low, -math.inf) if value > high else high)


class ComparedOutputs:
    def __init__(self, spec: "StudySpec") -> None:
        self._names = spec.outputs
        self.constraints: dict[int, Constraint] = dict(enumerate(spec.constraints, 1))
        """By column, the constraint whose entry of a series it holds. Any other column needs a number."""
        own = [constraint for constraint in spec.constraints if constraint.output == self._names[0]]
        if own and spec.measure in OF_CONSTRAINTS and spec.objective.deviation is None:
            self.constraints[0] = own[0]  # the objective has no output of its own
        self.numbers = {name for column, name in enumerate(self._names) if column not in self.constraints}
        """The outputs that cannot be a series."""
        self._rounded: dict[str, list[tuple[float, float, float]]] = {name: [] for name in self._names}
        for constraint in (constraint for constraint in spec.constraints if constraint.tolerance != 0):
            for sign, limit in (1, constraint.highest), (-1, constraint.lowest):
                if math.isfinite(limit):
                    self._rounded[constraint.output].append((sign, limit, limits.ROUNDING * abs(limit)))
        self._near = [
            (column, *own) for column, name in enumerate(self._names) for own in self._rounded[name]
        ]
        contents = list(map(self._content, range(len(self._names))))
        self.first_columns = list(map(contents.index, contents))
        """For each column, the first that always holds the same number, so that one model may serve both."""

    def values(self, outputs: Mapping[str, Any]) -> tuple[float, ...]:
        return tuple(
            self._deciding(column, outputs[name]).compared
            if isinstance(outputs[name], list)
            else self._forgiven(name, outputs[name])
            for column, name in enumerate(self._names)
        )

    def are_plain(self, outputs: tuple[Any, ...]) -> bool:
        """Whether a result's outputs, by column, are its `values` already. It is much quicker than those."""
        if list in map(type, outputs):
            return False
        return not any(
            0 < sign * (outputs[column] - limit) <= allowed for column, sign, limit, allowed in self._near
        )

    def deciding(self, outputs: Mapping[str, Any]) -> dict[int, Deciding]:
        """For each column whose output is a series."""
        series = ((column, outputs[self._names[column]]) for column in self.constraints)
        return {column: self._deciding(column, own) for column, own in series if isinstance(own, list)}

    def _deciding(self, column: int, series: list[float]) -> Deciding:
        constraint, least, most = self.constraints[column], min(series), max(series)
        low, high = (self._forgiven(constraint.output, value) for value in (least, most))
        if high - constraint.highest >= constraint.lowest - low:
            return Deciding(series.index(most), high, mirrored=False)
        if constraint.max is None:
            return Deciding(series.index(least), low, mirrored=False)
        return Deciding(series.index(least), mirror_image(low, constraint), mirrored=True)

    def _forgiven(self, name: str, value: float) -> float:
        for sign, limit, allowed in self._rounded[name]:
            if 0 < sign * (value - limit) <= allowed:
                return limit
        return value

    def _content(self, column: int) -> tuple[Any, ...]:
        if (name := self._names[column]) in self.numbers:
            return (name,)
        constraint = self.constraints[column]
        if constraint.min is None or constraint.max is None:
            return name, constraint.max is None
        return name, constraint.lowest, constraint.highest
