"""Splits the Pareto front of two costs into scalar subproblems.

The first subproblem minimizes the objective's cost, and the last the trade-off's. Their solutions estimate
the ideal and nadir points, between which both costs are normalized from 0 to 1. Each other subproblem
minimizes an augmented Chebyshev scalarization, with reference points spaced evenly between the two ends.
Unlike a weighted sum, that also reaches the non-convex parts of a front.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Costs = tuple[float, float]
"""By the objective, and by the trade-off."""

AUGMENTATION = 0.005
"""The weight of the sum of the normalized costs. It makes an end take what it can get of the other cost for
next to nothing. A guess, which moves the ends of a parabolic front by 0.5% of its length.
"""
_DUPLICATE_DISTANCE = 0.2  # of the spacing between reference points: closer designs count as one. A guess


class Scalarization(NamedTuple):
    """The costs of a front's two ends."""

    first: Costs
    last: Costs

    @property
    def ideal(self) -> Costs:
        return self.first[0], self.last[1]

    @property
    def spans(self) -> Costs:
        """From the ideal point to the nadir."""
        return self.last[0] - self.first[0], self.first[1] - self.last[1]

    @property
    def has_trade_off(self) -> bool:
        """False if one end is as good as the other by both costs."""
        return all(span > 0 for span in self.spans)

    def normalized(self, costs: Costs) -> list[float]:
        rows = zip(costs, self.ideal, self.spans, strict=True)
        return [min(max((cost - low) / span, -1e100), 1e100) for cost, low, span in rows]

    def distinct(self, costs: Sequence[Costs], count: int) -> list[int]:
        """The rows of `costs` that are no near-duplicates, on a front of `count`. The ends are kept."""
        points = np.array([self.normalized(own) for own in costs])
        kept, least = [0, len(costs) - 1], _DUPLICATE_DISTANCE / (count - 1)
        for index in range(1, len(costs) - 1):
            if np.abs(points[kept] - points[index]).mean(axis=1).min() > least:
                kept.append(index)
        return sorted(set(kept))


def rounded(cost: float) -> float:
    """To nine digits, so that rounding errors do not pass for a trade-off."""
    return float(f"{cost:.8e}")
