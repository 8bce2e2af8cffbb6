"""The region in which designs are sampled and the models are trusted: an ellipsoid about a centre."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from stormproof.optimizers.core.feasible_set import FeasibleSet
from stormproof.optimizers.core.stored import Stored
from stormproof.optimizers.methods.response_surface.stochastic.coordinates import Coordinates
from stormproof.optimizers.sampling import latin_hypercube
from stormproof.spec import Design, Floats

# Guesses.
_LENGTHS = 0.5, 1.3  # of a pair's offset, in radii. They vary, so that a cubic term differs from a slope
_NARROWEST = 1e-7  # of the first radius; much less, and rounding would pass for noise
_LEAST_EIGENVALUE = 1e-3  # of the correlation, which bounds how thin the ellipsoid gets
_WHOLE_RADIUS = 0.6  # steps of a whole number, at least: about two pairs in five then change it
_PROJECTIONS = 12  # Newton steps, at most; `FeasibleSet` projects what they leave outside
_INSIDE = 1e-6  # radii, by which a projection overshoots a parameter constraint against rounding


@dataclass(frozen=True)
class Region(Stored):
    """In the positions of `Coordinates`. In *local* coordinates, its samples have about unit variance."""

    centre: Floats
    """Of shape (dimension,), as is `radii`."""
    radii: Floats
    correlation: Floats
    """Of shape (dimension, dimension)."""

    @cached_property
    def root(self) -> Floats:
        """The symmetric root of the correlation, which keeps the local axes nearest to the parameters'."""
        values, vectors = np.linalg.eigh(self.correlation)
        return np.asarray((vectors * np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))) @ vectors.T)

    @property
    def axes(self) -> Floats:
        """Maps local coordinates to offsets from the centre."""
        return self.radii[:, None] * self.root

    def local(self, positions: Floats) -> Floats:
        return np.asarray((positions - self.centre) / self.radii @ np.linalg.inv(self.root))

    def stretched(self, stretch: Floats) -> "Region":
        """By a (dimension, dimension) matrix in local coordinates."""
        axes = self.axes @ stretch
        radii = np.linalg.norm(axes, axis=1)
        return replace(self, radii=radii, correlation=(axes / radii[:, None]) @ (axes / radii[:, None]).T)

    def scaled(self, factor: float) -> "Region":
        return replace(self, radii=factor * self.radii)

    def confined(self, coordinates: Coordinates) -> "Region":
        """No wider than the bounds allow, and wide enough to reach the next whole numbers."""
        least = _WHOLE_RADIUS * coordinates.steps(self.centre) + _NARROWEST * coordinates.first_radii
        radii = np.maximum(np.minimum(self.radii, coordinates.widest_radii), least)
        # What is added to reach a whole number is independent of the other axes.
        kept = np.minimum(self.radii / radii, 1)
        correlation = self.correlation * np.outer(kept, kept) + np.diag(1 - kept**2)
        return replace(self, radii=radii, correlation=correlation)

    def offsets(self, count: int, rng: Generator) -> Floats:
        """Of shape (count, dimension): random directions, in sets that are orthogonal in the region."""
        dimension = len(self.centre)
        sets = np.linalg.qr(rng.standard_normal((-(-count // dimension), dimension, dimension))).Q
        lengths = dimension**0.5 * np.interp(latin_hypercube(count, 1, rng)[:, 0], (0, 1), _LENGTHS)
        return np.asarray(lengths[:, None] * sets.reshape(-1, dimension)[:count] @ self.axes.T)


class LocalConstraints:
    """The parameter constraints about a region's centre, and the projection onto them in its radii."""

    def __init__(self, region: Region, coordinates: Coordinates, feasible: FeasibleSet) -> None:
        self._region, self._coordinates, self._feasible = region, coordinates, feasible
        self._point = coordinates.points(region.centre)
        self._excesses, self._gradients = feasible.linearized(self._point)

    def excesses(self, positions: Floats) -> Floats:
        """Over the parameter constraints, of shape (..., constraints)."""
        return self._excesses + (self._coordinates.points(positions) - self._point) @ self._gradients.T

    def gradients(self, position: Floats) -> Floats:
        """Of the excesses by the position, of shape (constraints, dimension)."""
        return self._gradients * self._coordinates.slopes(position)

    def designs(self, positions: Floats) -> list[Design | None]:
        """For the rows of (count, dimension) positions; None where no valid design was found."""
        coordinates, space = self._coordinates, self._coordinates.space
        if not len(self._excesses):
            return list(coordinates.designs(positions))
        designs = coordinates.designs(self._onto_constraints(positions))
        if invalid := [row for row, design in enumerate(designs) if space.invalidity(design)]:
            points, _ = self._feasible.project(space.points_of([designs[row] for row in invalid]))
            for row, design in zip(invalid, space.designs_at(points), strict=True):
                designs[row] = design
        return [None if space.invalidity(design) else design for design in designs]

    def _onto_constraints(self, positions: Floats) -> Floats:
        """Newton steps onto each row's most violated constraint. Whole numbers count as they are rounded."""
        coordinates, radii = self._coordinates, self._region.radii
        positions = np.clip(positions, coordinates.low, coordinates.high)
        units = np.linalg.norm(self.gradients(self._region.centre) * radii, axis=1) + 1e-300
        for _ in range(_PROJECTIONS):
            excesses = self.excesses(coordinates.of_designs(coordinates.designs(positions))) / units
            worst, excess = excesses.argmax(axis=1), excesses.max(axis=1)
            outside = excess > -_INSIDE / 2  # on the limit itself, rounding could put a design past it
            if not outside.any():
                break
            normals = self._gradients[worst] * coordinates.slopes(positions) * radii / units[worst, None]
            normals *= np.where(normals > 0, positions > coordinates.low, positions < coordinates.high)
            lengths = np.where(outside, excess + _INSIDE, 0) / ((normals**2).sum(axis=1) + 1e-12)
            moved = positions - lengths[:, None] * normals * radii
            positions = np.clip(moved, coordinates.low, coordinates.high)
        return positions
