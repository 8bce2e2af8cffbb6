"""The small sets of simulations that `gradient` asks for. Each is of use without waiting for any other."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.random import Generator

from stormproof.optimizers.core.stored import Stored
from stormproof.optimizers.interface import Case, Purpose, Request
from stormproof.optimizers.methods.gradient.region import Region
from stormproof.spec import Floats

Kind = Literal["slopes", "mirrored", "curvature", "noise", "values"]

NOISE_LINE = np.array([0.0, 0.27, 0.71, 1.0])
"""Places along a perturbation. They are uneven, so that rounded outputs do not fall on a parabola."""
_MOST_FLIPS = 4  # discrete axes in one perturbation. A guess: each moves far more than a continuous one


@dataclass
class Experiment(Stored):
    """Several designs in one case, the centre first; or, for "values", one design in several cases.

    "slopes" are perturbations, and "mirrored" ones come in opposite pairs. "curvature" has three designs
    evenly along a line, and "noise" four at `NOISE_LINE`.
    """

    kind: Kind
    designs: Floats
    realizations: list[int]
    cases: list[Case]
    step: int
    """How many steps the search had taken."""
    size: float = 0.0
    """Of the perturbations, or the planned length of a line."""
    importance: float = 1.0
    """See `Slopes`."""
    purpose: Purpose = "search"

    @property
    def has_slopes(self) -> bool:
        return self.kind in ("slopes", "mirrored")

    @cached_property
    def requests(self) -> list[Request]:
        cases = [case._replace(draw=tuple(case.draw)) for case in self.cases]  # a snapshot makes it a list
        designs = map(tuple, self.designs.tolist())
        return [Request(design, case, self.purpose) for design in designs for case in cases]


def perturbations(region: Region, count: int, sizes: Floats, rng: Generator) -> Floats:
    """Random signs times the `sizes` on the continuous axes; or, in some rows, a few discrete moves alone."""
    moves = (2.0 * rng.integers(2, size=(count, region.dimension)) - 1) * region.movable
    discrete = np.flatnonzero(region.movable & ~region.continuous)
    flipping = rng.random(count) < len(discrete) / max(region.movable.sum(), 1)
    for row in np.flatnonzero(flipping):
        axes = rng.permutation(discrete)[: min(_MOST_FLIPS, 1 + len(discrete) // _MOST_FLIPS)]
        moves[row] *= np.isin(np.arange(region.dimension), axes) * region.space.steps
    moves[~flipping] *= sizes * region.continuous
    return np.asarray(moves)


def curvature_line(region: Region, base: Floats, move: Floats) -> Floats:
    """The two further points of an even line from `base` along about `move`. Choices stay as they are."""
    half = (region.project((base + move * ~region.choice_axes)[None])[0][0] - base) / 2
    half = region.project((base + half)[None])[0][0] - base
    half *= np.abs(base + 2 * half - 0.5) <= 0.5 + 1e-12
    return np.asarray(base + np.outer([1, 2], half))
