"""The map between the unit cube, where optimizers search, and the user's units.

A *point* lies in the unit cube. A *design* is the tuple of exact parameter values that a point stands for
(a choice as its index), so two points that round to the same values are the same design. An array
has a number for each of its elements there, and is a list only in the values that users see.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from stormproof.spec import axes
from stormproof.spec.linear import LinearLimits
from stormproof.spec.projection import Projection
from stormproof.spec.study import StudySpec
from stormproof.spec.uncertainty import Floats

Design = tuple[float, ...]


class Space:
    def __init__(self, spec: StudySpec) -> None:
        self._spec = spec
        ends = np.cumsum([0, *(parameter.dimensions for parameter in spec.parameters)])
        self.dimension = int(ends[-1])
        self.first_axes = ends[:-1]
        """For each number of a design, its axis. An unordered choice has further ones after that."""
        self._groups = [
            (kind, places, np.array([axis for place in places for axis in range(*ends[place : place + 2])]))
            for kind, places in axes.grouped(spec.parameters)
        ]
        self.steps = np.zeros(self.dimension)
        """For each axis, the move that changes a discrete parameter; 0 where it is continuous."""
        for kind, _, own in self._groups:
            self.steps[own] = kind.steps
        self.arrays: dict[str, range] = {}
        """By an array's name, the axes of its elements in order. Those of unordered choices are left out."""
        places = {parameter.name: place for place, parameter in enumerate(spec.parameters)}
        for array in (array for array in spec.arrays if array.elements[0].dimensions == 1):
            first = int(ends[places[array.elements[0].name]])
            self.arrays[array.name] = range(first, first + array.size)
        self.is_constrained = bool((spec.parameter_constraints or spec.arrays) and self.linear)

    @property
    def linear(self) -> LinearLimits:
        """The linear constraints on designs, as matrices."""
        return self._spec.linear_limits

    @cached_property
    def projection(self) -> Projection:
        """Takes designs (m, n) to the nearest valid ones. With discrete parameters it may find none."""
        return Projection(self.linear)

    def designs_at(self, points: Floats) -> list[Design]:
        """They are projected onto the linear constraints if the study `projects_designs`."""
        numbers = self.numbers_at(points)
        return list(
            map(tuple, (self.projection(numbers) if self._spec.projects_designs else numbers).tolist())
        )

    def numbers_at(self, points: Floats) -> Floats:
        """The designs as an array (m, n), with no regard to the linear constraints."""
        points = np.atleast_2d(points)
        numbers = np.empty((len(points), len(self.first_axes)))
        for kind, places, own in self._groups:
            numbers[:, places] = kind.decode(points[:, own])
        return numbers

    def points_of(self, designs: list[Design] | Floats) -> Floats:
        numbers = np.asarray(designs, dtype=float)
        points = np.empty((len(numbers), self.dimension))
        for kind, places, own in self._groups:
            points[:, own] = kind.encode(numbers[:, places])
        return points

    def start(self) -> Floats:
        """The point of the `initial` values, and the centre where there is none."""
        parameters = self._spec.parameters
        numbers = tuple(p.bounds[0] if p.initial is None else p.number_of(p.initial) for p in parameters)
        given = np.repeat([p.initial is not None for p in parameters], [p.dimensions for p in parameters])
        point = np.where(given, self.points_of([numbers])[0], 0.5)
        return self.points_of(self.designs_at(point))[0] if self._spec.projects_designs else point

    def named(self, design: Design) -> dict[str, Any]:
        values = (p.value_of(number) for p, number in zip(self._spec.parameters, design, strict=True))
        return {p.name: p.joined(list(islice(values, len(p.elements)))) for p in self._spec.stated_parameters}

    def flattened(self, values: Mapping[str, Any]) -> list[Any]:
        """From values by name, one for each number of a design."""
        return [
            value for stated in self._spec.stated_parameters for value in stated.split(values[stated.name])
        ]

    def design_of(self, values: Mapping[str, Any]) -> Design:
        return tuple(
            p.number_of(v) for p, v in zip(self._spec.parameters, self.flattened(values), strict=True)
        )

    def invalidity(self, design: Design) -> float:
        """How far a design breaks the linear constraints; 0 for one that may be simulated."""
        return (
            float(sum(self.linear.violations(np.array([design]))[0].tolist())) if self.is_constrained else 0.0
        )

    def broken_limit(self, design: Design) -> str | None:
        """For a message: the kind of linear constraint that a design breaks, if it breaks any."""
        if not self.invalidity(design):
            return None
        row = int(np.flatnonzero(self.linear.violations(np.array([design]))[0])[0]) - len(self.linear.weights)
        if row < 0:
            return "parameter_constraints"
        first, second = self._spec.parameters[self.linear.changes[row] :][:2]
        return f"limits on change (max_change), from {first.name} to {second.name}"

    def valid(self, designs: list[Design]) -> list[Design]:
        """Those that meet the parameter constraints."""
        return [design for design in designs if not self.invalidity(design)]

    def all_designs(self) -> Iterator[Design] | None:
        """Every design in turn, or None if a parameter is continuous."""
        if not self.steps.all():
            return None
        levels = [parameter.levels for parameter in self._spec.parameters if parameter.levels]

        def numbered(index: int) -> Design:
            numbers = []
            for own in levels:
                index, position = divmod(index, own.count)
                numbers.append(own.number(position))
            return tuple(numbers)

        # itertools.product would copy each range into memory first.
        return map(numbered, range(math.prod(own.count for own in levels)))

    def disturbed(self, design: Design, draws: Floats) -> Floats:
        """A design as built, then the environment, in one row for each row of independent quantiles."""
        built = np.tile(design, (len(draws), 1))
        quantiles = iter(self._spec.dependence.quantiles(draws).T)
        for index, parameter in enumerate(self._spec.parameters):
            if tolerance := parameter.tolerance:
                built[:, index] = tolerance.built(design[index], next(quantiles))
                if tolerance.within_bounds:
                    built[:, index] = np.clip(built[:, index], *parameter.bounds)
        return np.column_stack([built, *(entry.value(next(quantiles)) for entry in self._spec.environment)])

    def inputs(self, design: Design, draw: tuple[float, ...]) -> tuple[dict[str, Any], dict[str, float]]:
        """What a simulator is given: the disturbed parameters and the environment, by name."""
        if not draw:
            return self.named(design), {}
        row = self.disturbed(design, np.array([draw]))[0].tolist()
        environment = zip(self._spec.environment, row[len(design) :], strict=True)
        return self.named(tuple(row[: len(design)])), {entry.name: value for entry, value in environment}
