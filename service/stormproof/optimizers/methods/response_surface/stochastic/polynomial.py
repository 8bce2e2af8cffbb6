"""The terms of the local models: a quadratic, and the higher terms that would bias its gradient most."""

from enum import IntEnum
from itertools import combinations_with_replacement

import numpy as np

from stormproof.optimizers.core.sample import Indices
from stormproof.spec import Floats

# Dimensions. The time of a fit grows with the square of the number of terms, which these keep near 300.
# In more than a few dimensions, products wait until there are about twice as many pairs as products.
_ALL_CUBES, _ALWAYS_PRODUCTS, _ALL_PRODUCTS = 5, 8, 20


class Group(IntEnum):
    """Terms whose coefficients share a prior variance. z is in local coordinates, with mean square m."""

    CONSTANT = 0
    LINEAR = 1
    ISOTROPIC = 2
    """The sum of the squares, as the region is shaped to make the curvature alike in all directions."""
    SQUARES = 3
    PRODUCTS = 4
    CUBES = 5
    MIXED_CUBES = 6
    """All of them in few dimensions, and otherwise zᵢ m."""
    QUARTICS = 7
    """Each zᵢ⁴, and m²."""


class Polynomial:
    """The terms for a fit to a number of pairs, in the order of their groups.

    `levels` counts the values that each axis takes. Powers that so few cannot tell from lower ones are 0.
    """

    def __init__(self, levels: Indices, pairs: int) -> None:
        dimension, self._levels = len(levels), levels
        self.curved = levels > 2
        self.dimension, self.has_all_cubes = dimension, dimension <= _ALL_CUBES
        has_products = dimension <= _ALWAYS_PRODUCTS or (dimension <= _ALL_PRODUCTS and pairs > dimension**2)
        self._products = np.triu_indices(dimension if has_products else 0, 1)
        triples = combinations_with_replacement(range(dimension if self.has_all_cubes else 0), 3)
        self._triples = np.array([own for own in triples if own[0] != own[2]], dtype=int).reshape(-1, 3).T
        sizes = [own.shape[1] for own in self._by_group(np.zeros((1, dimension)))]
        self.groups = np.repeat(np.arange(len(Group)), sizes)

    def terms(self, z: Floats) -> Floats:
        """From the shape (count, dimension) to (count, terms)."""
        return np.hstack(self._by_group(z))

    def gradient(self, coefficients: Floats) -> Floats:
        """At the centre, as is `hessian`."""
        return np.asarray(coefficients[self.groups == Group.LINEAR])

    def hessian(self, coefficients: Floats) -> Floats:
        half = (
            np.diag(coefficients[self.groups == Group.SQUARES] + coefficients[self.groups == Group.ISOTROPIC])
            * self.curved
        )
        half[self._products] = coefficients[self.groups == Group.PRODUCTS]
        return np.asarray(half + half.T)

    def _by_group(self, z: Floats) -> list[Floats]:
        squares = z * z * self.curved
        cubes, mean = squares * z * (self._levels > 3), squares.mean(axis=1, keepdims=True)
        (rows, columns), (i, j, k) = self._products, self._triples
        if self.has_all_cubes:  # the middle index is the one that repeats, if any does
            mixed = z[:, i] * z[:, j] * z[:, k] * (self.curved[j] | ((i < j) & (j < k)))
        else:
            mixed = z * mean
        quartics = np.hstack(
            [cubes * z * (self._levels > 4), self.dimension * mean**2 * (self._levels.max() > 4)]
        )
        isotropic, products = self.dimension * mean, z[:, rows] * z[:, columns]
        return [np.ones_like(mean), z, isotropic, squares, products, cubes, mixed, quartics]
