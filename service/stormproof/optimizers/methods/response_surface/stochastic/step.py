"""The trust-region subproblem of `stochastic-region`, on the quadratic parts of the fits.

It minimizes the cost within the bounds, the parameter constraints and the region. Limits on outputs are
elastic, so a region with no feasible design gives a step toward one. The variables u are offsets in radii.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize, nnls

from stormproof.optimizers.methods.response_surface.stochastic.coordinates import Coordinates
from stormproof.optimizers.methods.response_surface.stochastic.fit import Fit
from stormproof.optimizers.methods.response_surface.stochastic.region import LocalConstraints, Region
from stormproof.spec import Design, Floats

# Guesses.
_PENALTY = 30.0  # on an excess, where both it and the cost have gradients of about 1
_ALONG_ONE_AXIS = 1.6  # times the longest step, which is a root mean square over the axes
_ACTIVE = 0.3  # radii from a limit, within which it may get a multiplier
_EDGE = 0.9  # of the longest step
_FAR_FROM_A_LIMIT = 1e3  # radii; any farther would only spoil the solver's scaling
_ROUNDINGS = 60  # random ones of the relaxed step, among which the best is taken


@dataclass(frozen=True)
class Step:
    """The next centre, and what holds it there. Vectors are in local coordinates."""

    design: Design
    at_the_edge: bool
    """Whether the region held it back."""
    multipliers: Floats
    """Of the limits on outputs."""
    reactions: Floats
    """A row for each bound and limit that is active: its gradient times its multiplier."""
    values: Floats
    """Of the responses there, by the quadratics."""


class Subproblem:
    """The first fit is of the cost. Each other is of an excess, which must stay its `margin` below 0."""

    def __init__(
        self,
        fits: list[Fit],
        margins: Floats,
        region: Region,
        coordinates: Coordinates,
        constraints: LocalConstraints,
    ) -> None:
        self._region, self._coordinates, self._constraints = region, coordinates, constraints
        self._inverse = np.linalg.inv(region.root)
        gradients = np.array([fit.gradient for fit in fits])
        hessians = np.array([fit.hessian for fit in fits])
        # No step may rest on a chance flatness, and a gradient that is all noise moves about one radius.
        values, vectors = np.linalg.eigh(hessians)
        floors = np.array([np.hypot(fit.curvature_error, fit.slope_error) for fit in fits])
        hessians = (vectors * np.hypot(np.maximum(values, 0), floors[:, None])[:, None]) @ vectors.swapaxes(
            1, 2
        )
        self._units = np.linalg.norm(gradients, axis=1) + np.abs(hessians).max(axis=(1, 2)) + 1e-300
        self._levels = np.array([fit.level for fit in fits])
        reach = _FAR_FROM_A_LIMIT * self._units[1:]
        self._constants = np.append(0, np.clip(self._levels[1:] + margins, -reach, reach)) / self._units
        self._gradients = gradients @ self._inverse / self._units[:, None]
        self._hessians = self._inverse @ hessians @ self._inverse / self._units[:, None, None]
        self._row_units = np.linalg.norm(constraints.gradients(region.centre) * region.radii, axis=1) + 1e-300
        self._low, self._high = (
            (own - region.centre) / region.radii for own in (coordinates.low, coordinates.high)
        )

    def solve(self, centre: Design, longest: float, rng: Generator) -> Step:
        region, coordinates = self._region, self._coordinates
        reach = _ALONG_ONE_AXIS * longest
        low, high = np.maximum(self._low, -reach), np.minimum(self._high, reach)
        relaxed = self._minimum(np.zeros(len(low)), low, high, longest)
        candidates = [relaxed]
        steps = coordinates.steps(self._position(relaxed)) / region.radii
        if (whole := steps > 0).any():
            candidates += list(relaxed + steps * rng.uniform(-0.5, 0.5, (_ROUNDINGS, len(low))))
        design, u = self._best(candidates, centre)
        if whole.any() and not whole.all():
            refitted = self._minimum(u, np.where(whole, u, low), np.where(whole, u, high), np.inf)
            design, u = self._best([refitted], design)
        length = float(np.sqrt(np.mean((relaxed @ self._inverse) ** 2)))
        at_the_edge = bool(max(length / longest, np.abs(relaxed).max() / reach) > _EDGE)
        values = self._levels + (self._responses(u) - self._constants) * self._units
        return Step(design, at_the_edge, *self._reactions(relaxed), values)

    def _position(self, u: Floats) -> Floats:
        coordinates, inside = self._coordinates, self._region.centre + u * self._region.radii
        return np.where(
            u < self._low + 1e-9, coordinates.low, np.where(u > self._high - 1e-9, coordinates.high, inside)
        )

    def _responses(self, u: Floats) -> Floats:
        return np.asarray(self._constants + (self._gradients + self._hessians @ u / 2) @ u)

    def _rows(self, u: Floats) -> tuple[Floats, Floats]:
        """The excesses over the parameter constraints, in radii, and their gradients."""
        position = self._region.centre + u * self._region.radii
        gradients = self._constraints.gradients(position) * self._region.radii
        return self._constraints.excesses(position) / self._row_units, gradients / self._row_units[:, None]

    def _minimum(self, start: Floats, low: Floats, high: Floats, longest: float) -> Floats:
        """By SLSQP, over u and a slack for each limit on an output."""
        size, limits = len(start), len(self._constants) - 1
        metric = self._inverse @ self._inverse / (size * longest**2)

        def objective(x: Floats) -> tuple[float, Floats]:
            slope = self._gradients[0] + self._hessians[0] @ x[:size]
            value = (self._gradients[0] + slope) @ x[:size] / 2 + _PENALTY * x[size:].sum()
            return value, np.append(slope, np.full(limits, _PENALTY))

        def room(x: Floats) -> Floats:
            u = x[:size]
            return np.concatenate(
                [x[size:] - self._responses(u)[1:], -self._rows(u)[0], [1 - u @ metric @ u]]
            )

        def jacobian(x: Floats) -> Floats:
            u = x[:size]
            by_u = -np.vstack([(self._gradients + self._hessians @ u)[1:], self._rows(u)[1], 2 * metric @ u])
            return np.hstack([by_u, np.eye(len(by_u), limits)])

        found = minimize(
            objective,
            np.append(start, np.maximum(self._responses(start)[1:], 0)),
            jac=True,
            method="SLSQP",
            bounds=[*zip(low, high, strict=True), *[(0, None)] * limits],
            constraints={"type": "ineq", "fun": room, "jac": jacobian},
            options={"ftol": 1e-9, "maxiter": 60},
        )
        return np.asarray(np.clip(found.x[:size], low, high)) if np.isfinite(found.x).all() else start

    def _best(self, candidates: list[Floats], incumbent: Design) -> tuple[Design, Floats]:
        """The valid design with the least penalized cost, and its offsets."""
        designs = [incumbent, *filter(None, self._constraints.designs(self._position(np.array(candidates))))]
        offsets = (self._coordinates.of_designs(designs) - self._region.centre) / self._region.radii
        responses = np.array(list(map(self._responses, offsets)))
        best = int(np.argmin(responses[:, 0] + _PENALTY * np.maximum(responses[:, 1:], 0).sum(axis=1)))
        return designs[best], offsets[best]

    def _reactions(self, u: Floats) -> tuple[Floats, Floats]:
        """Least-squares multipliers of the limits on outputs, and the `reactions` of `Step`."""
        slopes, (rows, row_gradients), identity = (
            self._gradients + self._hessians @ u,
            self._rows(u),
            np.eye(len(u)),
        )
        normals = np.vstack([slopes[1:], row_gradients, -identity, identity])
        active = np.concatenate([self._responses(u)[1:], rows, self._low - u, u - self._high]) > -_ACTIVE
        multipliers = np.zeros(len(normals))
        if active.any():
            multipliers[active] = nnls(normals[active].T, -slopes[0], maxiter=30 * len(normals))[0]
        reactions = self._units[0] * (multipliers[:, None] * normals)[multipliers > 0] @ self._region.root
        return multipliers[: len(slopes) - 1] * self._units[0] / self._units[1:], reactions
