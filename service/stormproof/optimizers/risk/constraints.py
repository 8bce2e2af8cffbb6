"""The limits that a study's constraints put on its outputs, and how far outputs lie past them.

Outputs are numbered as in `StudySpec.outputs`: 0 is the objective's, and constraint i limits output i + 1.
The second output of a trade-off comes last.
An *excess* is the distance past a limit: positive where it is violated, and minus the margin where it holds.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from stormproof.spec import Floats, StudySpec


class Side(NamedTuple):
    """A one-sided limit on the output `column`: an upper one if `sign` is 1, and a lower one if it is −1."""

    column: int
    sign: float = 1.0
    limit: float = 0.0
    unit: float = 1.0


def largest_excess(sides: Iterable[Side], outputs: Mapping[int, Floats] | Sequence[Floats]) -> Floats:
    """Over the `sides`, each in its own unit. `outputs` holds an array of one shape for each column."""
    return reduce(
        np.maximum, (sign * (outputs[column] - limit) / unit for column, sign, limit, unit in sides)
    )


class OutputLimits:
    """A study's constraints as arrays and lists, with an entry for each. A missing limit is infinite."""

    def __init__(self, spec: StudySpec) -> None:
        constraints = spec.constraints
        self._lowest = np.array([constraint.lowest for constraint in constraints])
        self._highest = np.array([constraint.highest for constraint in constraints])
        self.scales = np.array([max(abs(c.min or 0), abs(c.max or 0)) or 1.0 for c in constraints])
        """Violations in different units add up as fractions of their limits."""
        self.levels = [constraint.probability or spec.joint_probability or 1.0 for constraint in constraints]
        """The probability with which each must hold."""
        self.sides = [
            [
                Side(column, sign, limit, scale)
                for sign, limit in ((1.0, constraint.highest), (-1.0, constraint.lowest))
                if math.isfinite(limit)
            ]
            for column, (constraint, scale) in enumerate(zip(constraints, self.scales, strict=True), 1)
        ]
        """The one or two finite limits of each."""
        self.all_sides = [side for sides in self.sides for side in sides]

    def above_and_below(self, values: Floats) -> tuple[Floats, Floats]:
        """The excesses over the upper and under the lower limits, for each row of all outputs."""
        limited = values[:, 1 : 1 + len(self._highest)]
        return limited - self._highest, self._lowest - limited

    def finite_excesses(self, values: Floats) -> Floats:
        """A column for each finite limit, the upper ones first."""
        return np.hstack(self.above_and_below(values))[:, np.isfinite([*self._highest, *self._lowest])]
