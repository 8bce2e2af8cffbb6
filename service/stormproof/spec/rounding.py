"""Mends the linear constraints that were broken by rounding a design's discrete parameters."""

import numpy as np

from stormproof.spec.distributions import Floats
from stormproof.spec.limits import ROUNDING
from stormproof.spec.linear import LinearLimits

_MOST_MOVES, _MOST_DETOURS = 500, 4  # guesses; a design that is still invalid is never simulated


def mended(linear: LinearLimits, design: Floats, relaxed: Floats) -> Floats:
    """Moves discrete parameters by a level at a time, until the floats could make up for the rest.

    Of the moves that help most, it takes the one that ends nearest to the `relaxed` design. For whole shares
    of a total, that is the method of largest remainders. Where none helps, it takes the least harmful as a
    detour, which may not be taken back. Our own greedy search.
    """
    design, spans, count = design.copy(), linear.high - linear.low, len(linear.weights)
    columns = np.flatnonzero(~linear.continuous & (spans > 0))
    moved = np.tile(columns, 2)  # each one down, and then each one up
    of_floats = np.where(linear.continuous, [linear.low, linear.high] - design, 0)[:, None] * linear.weights
    lowest = linear.lowest[:count] - of_floats.max(axis=0).sum(axis=1)
    highest = linear.highest[:count] - of_floats.min(axis=0).sum(axis=1)
    units = np.linalg.norm(linear.weights * spans, axis=1) + 1e-300
    changes = np.pad(linear.max_change, 1, constant_values=np.inf)

    def of_sums(sums: Floats) -> Floats:
        return np.asarray((np.abs(sums - sums.clip(lowest, highest)) / units).sum(axis=-1))

    def of_changes(numbers: Floats) -> Floats:
        beside = np.concatenate([[0], design, [0]])[[moved, moved + 2]]
        excesses = np.abs(numbers - beside) - changes[[moved, moved + 1]]
        return np.asarray(np.maximum(excesses, 0).sum(axis=0) / spans[moved])

    barred, detours = np.zeros(len(moved), dtype=bool), 0
    for _ in range(_MOST_MOVES):
        sums, broken = linear.weights @ design, of_changes(design[moved])
        if of_sums(sums) + broken.sum() <= ROUNDING:
            break
        numbers = np.concatenate([linear.rounded(design[None], by)[0, columns] for by in (-1, 1)])
        shifts = (linear.weights[:, moved] * (numbers - design[moved])).T
        gains = of_sums(sums) - of_sums(sums + shifts) + broken - of_changes(numbers)
        gains[barred | (numbers == design[moved]) | (gains == 0)] = -np.inf
        most = gains.max(initial=-np.inf)
        if most == -np.inf or (detours := detours + int(most <= ROUNDING)) > _MOST_DETOURS:
            break
        costs = ((numbers - relaxed[moved]) ** 2 - (design[moved] - relaxed[moved]) ** 2) / spans[moved] ** 2
        best = np.where(gains >= most - 1e-3 * abs(most), costs, np.inf).argmin()
        design[moved[best]] = numbers[best]
        barred[best - len(columns)] |= most <= ROUNDING
    return design
