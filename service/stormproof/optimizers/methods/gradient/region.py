"""The valid designs as `gradient` sees them: its centre is continuous, even along discrete axes."""

from typing import Any

import numpy as np
from scipy import sparse

from stormproof.optimizers.core.feasible_set import FeasibleSet
from stormproof.optimizers.methods.gradient.model import Metric
from stormproof.optimizers.methods.gradient.step import Programme, solve
from stormproof.spec import Design, Floats, StudySpec

_MOST_PULL = 30  # a limit's multiplier, in units of the objective's gradient. A guess
_REACH = 0.5  # of the longest step, which is all that one step spends on getting within a limit. A guess


class Region(FeasibleSet):
    """Takes steps within the bounds, the linear constraints and the linearized limits on outputs."""

    def __init__(self, spec: StudySpec) -> None:
        super().__init__(spec)
        sizes = [parameter.dimensions for parameter in spec.parameters]
        self.movable = ~np.repeat([parameter.is_fixed for parameter in spec.parameters], sizes)
        self.continuous = self.space.steps == 0
        self._curved = any(parameter.scale == "log" for parameter in spec.parameters)
        self._middle = np.full(self.dimension, 0.5)
        self._rows = self._unit_rows(self._middle)

    @property
    def constraints(self) -> int:
        return self.dimension + len(self._rows[0])

    def design_at(self, point: Floats) -> Design | None:
        points, valid = self.project(point[None])
        return self.space.designs_at(points)[0] if valid[0] else None

    def relaxed(self, point: Floats) -> Floats:
        """The nearest valid point, with its discrete axes left between their levels."""
        return np.where(self.continuous, self.project(point[None])[0][0], point.clip(0, 1))

    def step(
        self,
        centre: Floats,
        gradients: Floats,
        excesses: Floats,
        inverse: Metric,
        length: float,
        pull: Floats,
    ) -> tuple[Floats, Floats, Floats]:
        """A point at most `length` away, all multipliers as a guess for `pull`, and those of the limits.

        The first row of `gradients` is the objective's, divided by the curvature. The others are the limits'.
        """
        offsets, linear = self._unit_rows(centre) if self._curved else self._rows
        sizes = np.sqrt(np.vecdot(gradients[1:], inverse(gradients[1:])))
        sizes[sizes <= 0] = np.inf
        slack = np.maximum(-excesses / sizes, -_REACH * length)
        programme = Programme(
            gradients[0],
            inverse,
            linear,
            gradients[1:] / sizes[:, None],
            np.pad(-centre * self.movable, (0, len(pull) - len(centre)), constant_values=-np.inf),
            np.concatenate([(1 - centre) * self.movable, -offsets - linear @ centre, slack]),
            _MOST_PULL * (float(np.linalg.norm(gradients[0])) + length),
        )
        step, pull = solve(programme, pull)
        step = (centre + step).clip(0, 1) - centre
        step *= length / max(float(np.linalg.norm(step)), length)
        return self.relaxed(centre + step), pull, pull[self.constraints :] / sizes

    def _unit_rows(self, point: Floats) -> tuple[Floats, Any]:
        """The linear constraints near a point, as offsets + rows @ point ≤ 0."""
        excesses, rows = self.linearized(point)
        norms = np.linalg.norm(rows, axis=1)
        norms[norms == 0] = np.inf
        rows /= norms[:, None]
        # A product with a sparse matrix has an overhead of about 20,000 multiplications.
        return excesses / norms - rows @ point, sparse.csr_array(rows) if rows.size > 20_000 else rows
