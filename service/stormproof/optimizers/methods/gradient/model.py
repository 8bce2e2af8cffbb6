"""A local model of each response in each realization: a value, a gradient and a shared curvature."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from stormproof.optimizers.core.sample import Indices
from stormproof.optimizers.core.stored import Stored
from stormproof.spec import Floats

Metric = Callable[[Floats], Floats]
"""Multiplies rows by the Hessian's shape. A response's Hessian is that times its curvature."""

_MOST_OWN_SLOPES = (
    500_000  # numbers, which every snapshot holds. With more, all realizations share a gradient
)
# Guesses.
_OWN_DRIFT = 0.3  # the variance that one step adds to a realization's value, over that which it adds to all
_ERROR_MEMORY, _LEAST_GAIN = 0.8, 0.15


@dataclass
class Model(Stored):
    """For r responses, k realizations and n axes. Moving the centre carries values and gradients along."""

    centre: Floats
    levels: Floats
    """(r, k): the values at the centre, or NaN in a realization that was never simulated."""
    ages: Floats
    """(k,): the steps since each realization was simulated."""
    shared: Floats
    """(r, n): the part of the gradient that all realizations have."""
    own: Floats
    """(r, k, n): the rest. It is empty if it would be too large, or if there is one realization."""
    curvatures: Floats
    errors: Floats
    """(r,): how far recent values were from their predictions."""

    @classmethod
    def blank(cls, centre: Floats, responses: int, realizations: int) -> Self:
        kept = realizations if 1 < realizations <= _MOST_OWN_SLOPES / (responses * len(centre)) else 0
        return cls(
            centre,
            np.full((responses, realizations), np.nan),
            np.zeros(realizations),
            np.zeros((responses, len(centre))),
            np.zeros((responses, kept, len(centre))),
            np.zeros(responses),
            np.zeros(responses),
        )

    @property
    def known(self) -> Indices:
        return np.flatnonzero(~np.isnan(self.levels[0]))

    @property
    def values(self) -> Floats:
        """The `levels`, with the mean of the known ones for the others."""
        mean = self.levels[:, known].mean(axis=1, keepdims=True) if len(known := self.known) else 0.0
        return np.where(np.isnan(self.levels), mean, self.levels)

    def gradients(self, weights: Floats) -> Floats:
        """(r, n), for weights (r, k) that sum to 1."""
        return self.shared + (weights[:, None] @ self.own)[:, 0] if self.own.size else self.shared

    def rises(self, points: Floats, realizations: Indices, metric: Metric) -> Floats:
        """(r, m): from the centre to each point, in its realization."""
        moves = points - self.centre
        rises = self.shared @ moves.T + np.outer(self.curvatures, (moves * metric(moves)).sum(axis=1) / 2)
        return np.asarray(rises + np.vecdot(self.own[:, realizations], moves) if self.own.size else rises)

    def rises_to(self, point: Floats, metric: Metric) -> Floats:
        """(r, k): from the centre to one point, in every realization."""
        move = point - self.centre
        rises = (self.shared @ move + self.curvatures * (move @ metric(move)) / 2)[:, None]
        return np.asarray(rises + (self.own @ move if self.own.size else np.zeros_like(self.levels)))

    def move_to(self, point: Floats, metric: Metric, damping: float = 0.0) -> None:
        """`damping` adds to the cost's curvature for its gradient alone, which a damped step uses up."""
        self.levels = self.levels + self.rises_to(point, metric)
        curvatures = np.append(self.curvatures[0] + damping, self.curvatures[1:])
        self.shared = self.shared + np.outer(curvatures, metric(point - self.centre))
        self.centre, self.ages = point, self.ages + 1

    def correct_gradients(self, shared: Floats, own: dict[int, Floats]) -> None:
        self.shared = self.shared + shared
        for realization, correction in own.items() if self.own.size else ():
            self.own[:, realization] += correction

    def correct_values(self, realizations: Indices, values: Floats, noise: Floats) -> None:
        """Takes values (r, m) at the centre. What their errors have in common also shifts all the others."""
        misses, gains = values - self.levels[:, realizations], np.ones((len(values), 1))
        if (seen := ~np.isnan(misses[0])).any():
            trust = 1 / (_OWN_DRIFT * np.maximum(self.ages[realizations[seen]], 1))
            squares = (misses[:, seen] ** 2).mean(axis=1)
            self.errors = np.sqrt(_ERROR_MEMORY * self.errors**2 + (1 - _ERROR_MEMORY) * squares)
            gains = np.maximum(1 - (noise / np.maximum(self.errors, noise + 1e-200)) ** 2, _LEAST_GAIN)[
                :, None
            ]
            self.levels = self.levels + gains * (misses[:, seen] @ trust / (1 + trust.sum()))[:, None]
        elif len(known := self.known) > 1:  # new realizations show a shift as far as it exceeds their spread
            gap = values.mean(axis=1) - self.levels[:, known].mean(axis=1)
            chance = self.levels[:, known].var(axis=1) * (1 / len(known) + 1 / len(realizations))
            self.levels = self.levels + (gap * np.maximum(1 - 4 * chance / (gap**2 + 1e-200), 0))[:, None]
        before = self.levels[:, realizations]
        self.levels[:, realizations] = np.where(seen, before + gains * (values - before), values)
        self.ages[realizations] = 0
