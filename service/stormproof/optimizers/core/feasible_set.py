"""The designs that meet the bounds and the linear constraints on parameters, and a search over them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from stormproof.optimizers.core.sample import Mask
from stormproof.spec import Floats, Space, StudySpec

_DIFFERENCE = 1e-4  # of a range; the step of a central difference along a logarithmic axis
# The search's settings are guesses. Steps are standard deviations in the unit cube.
_ELITE = 6  # the best points so far, from which parents are drawn
_WIDEST, _NARROWEST = 0.3, 0.002
# Of the axes; their steps are made long enough to change a whole number or a choice.
_DISCRETE_STEP_SHARE = 0.3


class ScoredPoints(NamedTuple):
    """The points that a search has scored, the highest score first."""

    points: Floats
    scores: Floats


class FeasibleSet:
    """Projects points of the unit cube onto the valid designs, and maximizes a cheap function over those.

    A point may have further columns after those of the design, which are only kept within 0 and 1.
    """

    def __init__(self, spec: StudySpec) -> None:
        self.space, self._parameters = Space(spec), spec.parameters
        self.dimension = self.space.dimension
        sizes = [parameter.dimensions for parameter in spec.parameters]
        self._axes = np.split(np.arange(self.dimension), np.cumsum(sizes)[:-1])
        self.choice_axes = np.repeat(np.array(sizes) > 1, sizes)
        """Those that stand for one value each of an unordered choice."""

    def linearized(self, point: Floats) -> tuple[Floats, Floats]:
        """Each finite parameter limit's excess and its gradient, with whole numbers relaxed."""
        space = self.space
        if not space.is_constrained:
            return np.empty(0), np.empty((0, self.dimension))
        linear, firsts, step = space.linear, space.first_axes, np.maximum(space.steps, _DIFFERENCE)
        designs = space.numbers_at(np.clip([point - step, point, point + step], 0, 1))
        (lower, own, upper), (below, at, above) = designs, space.points_of(designs)[:, firsts]
        rates = (upper - lower) / np.where(above > below, above - below, np.inf)
        sums = linear.sums((own + rates * (point[firsts] - at))[None])[0]
        gradients = np.zeros((len(linear), len(point)))
        gradients[:, firsts] = linear.sums(np.diag(rates)).T
        excesses = np.append(sums - linear.highest, linear.lowest - sums)
        return excesses[np.isfinite(excesses)], np.vstack([gradients, -gradients])[np.isfinite(excesses)]

    def neighbours(self, point: Floats, low: Floats, high: Floats) -> list[Floats]:
        """The points with one whole number a step away but within the box, or with one other choice.

        Ordered values may be unevenly spaced, so the next one counts even if it is outside the box.
        """
        space, others = self.space, []
        beside = space.points_of(
            np.vstack([space.linear.rounded(space.numbers_at(point), by) for by in (-1, 1)])
        )
        for parameter, axes in zip(self._parameters, self._axes, strict=True):
            if not space.steps[axes[0]]:
                continue
            if len(axes) > 1:
                changes = list(np.eye(len(axes))[point[axes] < point[axes].max()])
            elif parameter.is_spaced:
                changes = list(beside[:, axes])
            else:
                changes = list(np.clip(point[axes] + space.steps[axes] * [[-1], [1]], low[axes], high[axes]))
            others += [np.concatenate([point[: axes[0]], own, point[axes[-1] + 1 :]]) for own in changes]
        return list(space.points_of(space.designs_at(np.array(others)))) if others else []

    def project(self, points: Floats) -> tuple[Floats, Mask]:
        """The points of the nearest valid designs, and a mask of the rows for which one was found."""
        space, points, valid = self.space, np.clip(points, 0, 1), np.ones(len(points), dtype=bool)
        if space.is_constrained or space.steps.any():
            designs = space.numbers_at(points[:, : self.dimension])
            if space.is_constrained:
                designs = space.projection(designs)
                valid[:] = ~space.linear.violations(designs).any(axis=1)
            points[:, : self.dimension] = space.points_of(designs)
        return points, valid

    def maximize(
        self, criterion: Callable[[Floats], Floats], starts: Floats, size: int, rounds: int, rng: Generator
    ) -> ScoredPoints:
        """Scores the `starts`, then `size` neighbours of the best in each round, with ever shorter steps.

        An elitist random search of our own. Whole arrays of points cost little more than one, and whole
        numbers and choices need no gradient.
        """
        found = self._score(criterion, starts, ScoredPoints(starts[:0], np.empty(0)))
        for step in np.geomspace(_WIDEST, _NARROWEST * 5, rounds if len(found.points) else 0):
            ranks = (min(_ELITE, len(found.points)) * rng.random(size) ** 2).astype(int)
            found = self._score(criterion, self.around(found.points[ranks], step, rng), found)
        return found

    def around(self, points: Floats, step: float, rng: Generator) -> Floats:
        """Gaussian mutations along a random subset of the axes, with lengths of many scales up to `step`."""
        count, width = points.shape
        lengths = step * (_NARROWEST / _WIDEST) ** (rng.random((count, 1)) ** 2)
        chances = rng.random(points.shape)
        # A third of the points move along all axes, and every point along at least one.
        moved = chances <= np.maximum(rng.random((count, 1)) * 1.5, chances.min(axis=1, keepdims=True))
        steps = np.pad(self.space.steps, (0, width - self.dimension))
        lengths = np.where(chances < _DISCRETE_STEP_SHARE, np.maximum(lengths, steps), lengths)
        return np.asarray(points + moved * lengths * rng.standard_normal(points.shape))

    def _score(
        self, criterion: Callable[[Floats], Floats], points: Floats, found: ScoredPoints
    ) -> ScoredPoints:
        points, valid = self.project(points)
        points = points[valid]
        if self.space.steps.any() or self.space.is_constrained:
            known = {point.tobytes() for point in found.points}
            distinct = {point.tobytes(): row for row, point in enumerate(points)}
            points = points[[row for key, row in distinct.items() if key not in known]]
        if not len(points):
            return found
        scores = np.concatenate([found.scores, criterion(points)])
        order = np.argsort(-scores, kind="stable")
        return ScoredPoints(np.vstack([found.points, points])[order], scores[order])
