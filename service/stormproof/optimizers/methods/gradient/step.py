"""The step of `gradient`: a convex quadratic programme, solved through its dual."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stormproof.spec import Floats

# Guesses. A step need not be exact: what it leaves of the gradient stays in the model for the next.
_MOST_ITERATIONS, _PRECISION = 40, 0.01


class Programme(NamedTuple):
    """Minimize gradient · s + s · H s / 2, with `lowest` ≤ (s, `linear` @ s, `limits` @ s) ≤ `highest`.

    Rows should have about unit length, and the least eigenvalue of H should be 1.
    """

    gradient: Floats
    inverse: Callable[[Floats], Floats]
    """Multiplies by the inverse of H."""
    linear: Any
    """A sparse matrix, or an array."""
    limits: Floats
    lowest: Floats
    highest: Floats
    most_pull: float
    """Bounds the multipliers of the `limits`, which may be out of reach."""


def solve(programme: Programme, multipliers: Floats) -> tuple[Floats, Floats]:
    """The step and its multipliers, from a guess of those. A multiplier is negative at a lower end.

    Accelerated proximal gradient on the dual, with backtracking (Beck and Teboulle 2009).
    """
    gradient, inverse, linear, limits, lowest, highest, most_pull = programme
    axes, first_limit, transposed = len(gradient), len(multipliers) - len(limits), linear.T

    def rows_at(pull: Floats) -> Floats:
        step = -inverse(
            gradient + pull[:axes] + transposed @ pull[axes:first_limit] + pull[first_limit:] @ limits
        )
        return np.concatenate([step, linear @ step, limits @ step])

    rows, lipschitz, inertia = rows_at(multipliers), 1.0, 0
    ahead, rows_ahead = multipliers, rows
    for _ in range(_MOST_ITERATIONS):
        wanted = lipschitz * ahead + rows_ahead
        new = (wanted - wanted.clip(lowest, highest)) / lipschitz
        new[first_limit:] = np.minimum(new[first_limit:], most_pull)
        if not (change := new - ahead).any():
            return rows_ahead[:axes], new
        new_rows, size = rows_at(new), change @ change
        if change @ (rows_ahead - new_rows) > 1.01 * lipschitz * size:
            lipschitz *= 2
            continue
        momentum, inertia = inertia / (inertia + 3), inertia + 1
        ahead, rows_ahead = new + momentum * (new - multipliers), new_rows + momentum * (new_rows - rows)
        multipliers, rows = new, new_rows
        if lipschitz**2 * size <= _PRECISION**2 * (rows[:axes] @ rows[:axes]):
            break
    return rows[:axes], multipliers
