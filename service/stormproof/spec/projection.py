"""The nearest design that meets the bounds and the linear constraints. The scheme is our own.

Distances are in shares of each parameter's range. Bounds and changes between neighbours have an exact, cheap
projection. The weighted sums are added to that by a damped Newton method on their Lagrange multipliers.
Discrete parameters are relaxed, then rounded, and the floats are projected once more around them.
"""

from typing import NamedTuple

import numpy as np

from stormproof.spec.chain_projection import nearest_chain
from stormproof.spec.distributions import Floats
from stormproof.spec.levels import EvenLevels
from stormproof.spec.limits import ROUNDING
from stormproof.spec.linear import LinearLimits
from stormproof.spec.rounding import mended

_PRECISION = ROUNDING / 50  # of a sum. An inequality is aimed at from inside by as much, so it holds strictly
_CHANGE_PRECISION = 2e-15  # the same for a change, as a share of the bounds: ten rounding errors
_NEWTON_STEPS = 100  # at most; ten are usual. A design that is still outside is never simulated
_GOOD_ENOUGH = 25  # times the precision, if rounding keeps a step from doing better
_FIRST_DAMPING, _LEAST_DAMPING = 1e-2, 1e-12  # the rows of the Newton system have a norm of up to 1
_SOLVES = 4  # for one step, at most. A guess
_MOST_ENTRIES = 4_000_000  # in one array, which bounds the memory


class _Iterate(NamedTuple):
    """A row for each design."""

    multipliers: Floats
    """Positive at a lower limit, and negative at an upper one."""
    shifted: Floats
    """The targets, moved by the multipliers."""
    designs: Floats
    residuals: Floats
    """The gradient of the dual function, or 0 for a sum that is within its limits and has no multiplier."""
    errors: Floats
    """The largest residual, in units of the precision."""
    dual: Floats


class Projection:
    def __init__(self, linear: LinearLimits) -> None:
        self._linear, count = linear, len(linear.weights)
        self._spans = np.where(linear.high > linear.low, linear.high - linear.low, 1.0)
        self._changes = linear.max_change.copy()
        for chain in linear.chains:  # a fixed element must not be in other units than its neighbours
            own = (linear.high - linear.low)[chain]
            self._spans[chain] = np.where(own > 0, own, own.max() or 1.0)
        for levels, columns in linear.levels.items():
            if isinstance(levels, EvenLevels) and levels.count > 1:  # then rounding keeps the limit
                inner = [column for column in columns if column < len(self._changes)]
                self._changes[inner] = np.floor(self._changes[inner] / levels.step + 1e-9) * levels.step
        largest = np.maximum(np.abs(linear.low), np.abs(linear.high))
        self._noise = _CHANGE_PRECISION * np.maximum(largest[1:], largest[:-1])
        self._changes = np.maximum(self._changes - self._noise * linear.continuous[1:], 0)
        rows = linear.weights * (linear.high - linear.low)
        norms = np.linalg.norm(rows, axis=1)
        self._norms = np.where(norms > 0, norms, 1.0)
        self._rows = rows / self._norms[:, None]
        self._lowest, self._highest = linear.lowest[:count], linear.highest[:count]
        # An inequality must also survive a design's way into the unit cube and back, which adds `low`.
        of_the_cube = _CHANGE_PRECISION * np.abs(linear.weights) @ (np.abs(linear.low) * linear.continuous)
        self._least_precision = np.where(self._lowest < self._highest, of_the_cube, 0) + 1e-300

    def __call__(self, designs: Floats) -> Floats:
        """For `designs` (m, n), which may lie outside the bounds. One that is valid stays as it is."""
        size = max(_MOST_ENTRIES // max(self._rows.size, len(self._rows) ** 2, 1), 1)
        return np.vstack(
            [self._project(designs[row : row + size]) for row in range(0, len(designs) or 1, size)]
        )

    def relaxed(self, designs: Floats) -> Floats:
        """As if every parameter were continuous."""
        low, high = (np.broadcast_to(end, designs.shape) for end in (self._linear.low, self._linear.high))
        return self._onto_sums(designs, low, high)

    def _project(self, designs: Floats) -> Floats:
        linear, relaxed = self._linear, self.relaxed(designs)
        if not linear.levels:
            return relaxed + 0.0
        designs = linear.rounded(relaxed)
        rows = np.flatnonzero(linear.violations(designs).any(axis=1))
        for row in rows:
            designs[row] = mended(linear, designs[row], relaxed[row])
        if len(rows) and linear.continuous.any():
            low, high = (np.where(linear.continuous, end, designs[rows]) for end in (linear.low, linear.high))
            designs[rows] = self._onto_sums(designs[rows], low, high)
        return designs + 0.0

    def _onto_sums(self, targets: Floats, low: Floats, high: Floats) -> Floats:
        if not len(self._rows):
            return self._onto_chains(targets, low, high)
        now = self._iterate(np.zeros((len(targets), len(self._rows))), targets.copy(), targets, low, high)
        damping = np.full(len(targets), _FIRST_DAMPING)
        for _ in range(_NEWTON_STEPS):
            if not len(rows := np.flatnonzero(now.errors > 1)):
                break
            old = _Iterate(*(part[rows] for part in now))
            step = self._newton_step(old, damping[rows], low[rows], high[rows])
            shifted = old.shifted + step @ self._rows * self._spans
            new = self._iterate(old.multipliers + step, shifted, targets[rows], low[rows], high[rows])
            # Near the end the dual's gain is lost in rounding, and the residuals decide.
            gain, noise = new.dual - old.dual, 1e-12 * (1 + np.abs(old.dual))
            still_rising = (new.residuals * step).sum(axis=1) >= 0
            better = (gain > noise) | ((gain >= -noise) & (still_rising | (new.errors < old.errors)))
            now.errors[rows[~better & (old.errors < _GOOD_ENOUGH)]] = 0
            for part, trial in zip(now, new, strict=True):
                part[rows[better]] = trial[better]
            damping[rows] = np.maximum(damping[rows] * np.where(better, 0.05, 10), _LEAST_DAMPING)
        return now.designs

    def _iterate(
        self, multipliers: Floats, shifted: Floats, targets: Floats, low: Floats, high: Floats
    ) -> _Iterate:
        designs = self._onto_chains(shifted, low, high)
        sums = designs @ self._linear.weights.T
        precision = _PRECISION * self._linear.sizes(designs)[:, : len(self._rows)] + self._least_precision
        inside = np.minimum(precision, (self._highest - self._lowest) / 2)
        lowest, highest = self._lowest + inside, self._highest - inside
        aims = np.where(
            multipliers > 0, lowest, np.where(multipliers < 0, highest, sums.clip(lowest, highest))
        )
        residuals = (aims - sums) / self._norms
        distances = (((designs - targets) / self._spans) ** 2).sum(axis=1)
        errors = (np.abs(aims - sums) / np.maximum(precision, np.abs(aims - sums) * 1e-100)).max(axis=1)
        dual = distances / 2 + (multipliers * residuals).sum(axis=1)
        return _Iterate(multipliers, shifted, designs, residuals, errors, dual)

    def _newton_step(self, now: _Iterate, damping: Floats, low: Floats, high: Floats) -> Floats:
        """The multiplier of an inequality stops at 0 rather than change its sign, and the others adapt."""
        equal, identity = self._lowest == self._highest, np.eye(len(self._rows))
        sides = np.sign(np.where(now.multipliers == 0, now.residuals, now.multipliers))
        hessians = self._hessians(now, low, high) + damping[:, None, None] * identity
        stopped = ~equal & (sides == 0)
        for _ in range(_SOLVES):
            wanted = np.where(stopped, -now.multipliers, now.residuals)
            step = np.linalg.solve(np.where(stopped[..., None], identity, hessians), wanted[..., None])[
                ..., 0
            ]
            crossing = ~(equal | stopped) & ((now.multipliers + step) * sides <= 0)
            stopped |= crossing
            if not crossing.any():
                break
        return np.where(stopped, -now.multipliers, step)

    def _hessians(self, now: _Iterate, low: Floats, high: Floats) -> Floats:
        """(m, k, k). Neighbours at their largest change move as one, and not at all if one is at a bound."""
        designs, near = now.designs, ROUNDING * self._spans
        free = ((designs > low + near) & (designs < high - near)) | ((designs == now.shifted) & (low < high))
        if not self._linear.chains:
            return np.asarray((self._rows * free[:, None]) @ self._rows.T)
        apart = np.abs(np.diff(designs)) < self._changes - 100 * self._noise
        hessians = []
        for own_free, own_apart in zip(free, apart, strict=True):
            starts = np.flatnonzero(np.append(True, own_apart))
            rows = np.add.reduceat(self._rows / self._spans, starts, axis=1)
            mobility = np.logical_and.reduceat(own_free, starts) / np.add.reduceat(self._spans**-2, starts)
            hessians.append((rows * mobility) @ rows.T)
        return np.array(hessians)

    def _onto_chains(self, targets: Floats, low: Floats, high: Floats) -> Floats:
        designs = np.clip(targets, low, high)
        for chain in self._linear.chains:
            pairs = slice(chain.start, chain.stop - 1)
            changes, weights = self._changes[pairs], (self._spans[chain].max() / self._spans[chain]) ** 2
            broken = np.abs(np.diff(designs[:, chain])) > changes + self._noise[pairs] / 2
            for row in np.flatnonzero(broken.any(axis=1)):
                own = targets[row, chain], weights, low[row, chain], high[row, chain], changes
                designs[row, chain] = nearest_chain(*(array.tolist() for array in own))
        return np.asarray(np.clip(designs, low, high))
