"""Linear constraints on a design: weighted sums, and the changes between the neighbours of an array."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from stormproof.spec.arrays import ArrayParameter, StatedParameter, repeated
from stormproof.spec.base import Label, Limited, OneOrEach
from stormproof.spec.distributions import Floats
from stormproof.spec.errors import InvalidInputError, suggest
from stormproof.spec.levels import Levels
from stormproof.spec.limits import ROUNDING, SUMS

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class ParameterConstraint(Limited):
    """A limit on a weighted sum of nominal parameter values. It is an equality if `min` equals `max`."""

    weights: Annotated[dict[Label, OneOrEach], Field(min_length=1)]
    each: bool | None = Field(None, description="One sum for each index of the arrays, not one of them all.")

    @property
    def _may_be_equal(self) -> bool:
        return True


class LinearLimits:
    """All of them as `lowest` ≤ `matrix` @ design ≤ `highest`, in the user's units. A missing limit is ±inf.

    A design has n numbers, from `low` to `high`. The matrix has the k rows of `weights` (k, n), and then one
    for each of the `changes`: the columns j at which |design[j + 1] − design[j]| ≤ `max_change[j]`.
    """

    def __init__(self, stated: Sequence[StatedParameter], constraints: Sequence[ParameterConstraint]) -> None:
        parameters = [element for entry in stated for element in entry.elements]
        self.low, self.high = np.transpose([parameter.bounds for parameter in parameters])
        self.levels: dict[Levels, list[int]] = {}
        """The columns of the discrete parameters, by the numbers that they may take."""
        for column, parameter in enumerate(parameters):
            if parameter.levels:
                self.levels.setdefault(parameter.levels, []).append(column)
        self.continuous = np.array([not parameter.levels for parameter in parameters])

        self.max_change = np.full(len(parameters) - 1, np.inf)
        self.chains: list[slice] = []
        """The columns of each array that has a `max_change`."""
        columns, start = {p.name: [column] for column, p in enumerate(parameters) if p.is_numeric}, 0
        for entry in stated:
            stop = start + len(entry.elements)
            if isinstance(entry, ArrayParameter) and entry.elements[0].is_numeric:
                columns = {entry.name: list(range(start, stop))} | columns
                if entry.max_changes:
                    self.max_change[start : stop - 1] = entry.max_changes
                    self.chains.append(slice(start, stop))
            start = stop
        self.changes = np.flatnonzero(np.isfinite(self.max_change))

        rows = list(_rows(constraints, columns, len(parameters)))
        self.weights = np.array([row for row, _ in rows]).reshape(-1, len(parameters))
        self.lowest = np.append([limit.lowest for _, limit in rows], -self.max_change[self.changes])
        self.highest = np.append([limit.highest for _, limit in rows], self.max_change[self.changes])

    def __len__(self) -> int:
        return len(self.lowest)

    @property
    def has_equalities(self) -> bool:
        return bool((self.lowest == self.highest).any())

    @property
    def matrix(self) -> "csr_array":
        from scipy import sparse  # slow to import, and seldom needed

        ones = np.ones(len(self.low) - 1)
        differences = sparse.diags_array([-ones, ones], offsets=[0, 1], shape=(len(ones), len(self.low)))
        return sparse.vstack(
            [sparse.csr_array(self.weights), differences.tocsr()[self.changes]], format="csr"
        )

    def sums(self, designs: Floats) -> Floats:
        """`matrix` times each of the `designs` (m, n), by row."""
        return np.hstack([designs @ self.weights.T, np.diff(designs)[:, self.changes]])

    def sizes(self, designs: Floats) -> Floats:
        """The scale of the rounding error in each of the `sums`."""
        terms = np.abs(designs)
        return np.hstack(
            [terms @ np.abs(self.weights.T), terms[:, self.changes] + terms[:, self.changes + 1]]
        )

    def violations(self, designs: Floats) -> Floats:
        """How far each of the `sums` lies past its limits, or 0 where that is only rounding."""
        sums = self.sums(designs)
        excesses = np.maximum(sums - self.highest, self.lowest - sums)
        return np.where(excesses > ROUNDING * self.sizes(designs), excesses, 0.0)

    def rounded(self, designs: Floats, offset: int = 0) -> Floats:
        """With each discrete parameter at its nearest level, or `offset` levels above that."""
        designs = designs.copy()
        for levels, columns in self.levels.items():
            designs[:, columns] = levels.nearest(designs[:, columns], offset)
        return designs


def _rows(
    constraints: Sequence[ParameterConstraint], columns: dict[str, list[int]], width: int
) -> Iterator[tuple[Floats, Limited]]:
    """`columns` has those of each name that can be weighted: a parameter, an array, or an element."""
    total = 0
    for index, constraint in enumerate(constraints):
        here = "parameter_constraints", index
        for name in sorted(constraint.weights.keys() - columns.keys()):
            mend = suggest(name, columns)
            raise InvalidInputError.at(*here, "weights", name, say=f"is no float or int parameter; {mend}")
        sizes = {len(columns[name]) for name in constraint.weights} - {1}
        if constraint.each and len(sizes) != 1:
            found = f"have the sizes {sorted(sizes)}" if sizes else "name none"
            raise InvalidInputError.at(
                *here, "each", say=f"needs arrays of one size, and the weights {found}"
            )
        count = sizes.pop() if constraint.each else 1
        if (total := total + count) > SUMS:
            raise InvalidInputError.at(*here, say=f"makes more than {SUMS} sums in all; use fewer")
        rows = np.zeros((count, width))
        for name, given in constraint.weights.items():
            weights = repeated(given, len(columns[name]), "element", *here, "weights", name)
            rows[np.arange(count), columns[name]] += weights
        yield from ((row, constraint) for row in rows)
