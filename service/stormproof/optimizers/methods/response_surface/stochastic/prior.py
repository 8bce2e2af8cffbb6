"""The prior variances of a polynomial's coefficients, learned from the data. The hierarchy is our own.

A coefficient's variance is drawn toward that of its group, so a few large ones may stand out. A group's is
drawn toward a share of the next lower order's, so that little data cannot credit a slope to a cubic term.
"""

import numpy as np

from stormproof.optimizers.methods.response_surface.stochastic.polynomial import Group, Polynomial
from stormproof.spec import Floats

# Ratios of variances, in local coordinates. They were tuned coarsely on benchmarks/noise.
_TO_CURVATURE = 0.5  # from the slopes to the mean curvature, and from that to each axis's own
_TO_HIGHER = 0.14**2  # from the curvature to the cubes, and from those to the quartics
_TO_MIXED = 1.5  # from the cubes to the terms zᵢ m, each of which stands for many mixed cubes
_LEAST_SLOPE = 0.8  # of the curvature's; the optimum is never taken to be much nearer than half a radius
_GROUP_WEIGHT = 2.0  # in well-determined coefficients: of a group's variance in that of its member
_LEAST_VARIANCE = 1e-20


class Prior:
    """For responses that vary by about 1 across the region."""

    def __init__(self, polynomial: Polynomial, level_variance: float) -> None:
        self._polynomial = polynomial
        self._shared = np.full(len(Group), 0.5 / polynomial.dimension)
        for _ in Group:
            self._shared = self._expected()
        self.variances = self._shared[polynomial.groups]
        self.variances[0] = level_variance

    def update(self, coefficients: Floats, posterior_variances: Floats) -> None:
        """One fixed-point step toward the largest marginal likelihood, with a log-normal hyperprior."""
        groups = self._polynomial.groups
        determined = np.clip(1 - posterior_variances / self.variances, 0, 1)
        squares, counts = (np.bincount(groups, own, len(Group)) for own in (coefficients**2, determined))
        pull = np.log(self._expected() / self._shared)
        shared = (squares + (1 + np.maximum(pull, 0)) * self._shared) / (counts + 1 + np.maximum(-pull, 0))
        curvature = shared[Group.ISOTROPIC] + shared[Group.SQUARES]
        shared[Group.LINEAR] = max(shared[Group.LINEAR], _LEAST_SLOPE * curvature)
        self._shared = np.maximum(shared, _LEAST_VARIANCE)
        own = (coefficients**2 + _GROUP_WEIGHT * self._shared[groups]) / (determined + _GROUP_WEIGHT)
        self.variances[1:] = own[1:]

    def _expected(self) -> Floats:
        """Each group's variance, from those of the lower orders."""
        shared, expected, dimension = self._shared, self._shared.copy(), self._polynomial.dimension
        curvature = shared[Group.ISOTROPIC] + shared[Group.SQUARES]
        mixed = 1 / dimension if self._polynomial.has_all_cubes else _TO_MIXED
        expected[Group.ISOTROPIC] = _TO_CURVATURE * shared[Group.LINEAR]
        expected[Group.SQUARES] = _TO_CURVATURE * shared[Group.ISOTROPIC]
        expected[Group.PRODUCTS] = curvature / dimension
        expected[Group.CUBES] = _TO_HIGHER * curvature
        expected[Group.MIXED_CUBES] = _TO_HIGHER * curvature * mixed
        expected[Group.QUARTICS] = _TO_HIGHER * shared[Group.CUBES]
        return expected
