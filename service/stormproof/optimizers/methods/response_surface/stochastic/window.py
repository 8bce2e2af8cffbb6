"""The results that a region's models are fitted to, and how much each counts."""

from dataclasses import dataclass

import numpy as np

from stormproof.optimizers.core.sample import Mask
from stormproof.optimizers.methods.response_surface.stochastic.blocks import Pairs
from stormproof.optimizers.methods.response_surface.stochastic.polynomial import Polynomial
from stormproof.optimizers.methods.response_surface.stochastic.region import Region
from stormproof.spec import Floats

_HALF_WEIGHT = 2.3  # radii from the centre, at which a pair counts half. Tuned on benchmarks/noise
_LEAST_TAPER = 0.01  # pairs with less weight are left out, for speed


@dataclass(frozen=True)
class Window:
    """The pairs near a region, with what the fits of all responses share. Arrays have a row for each pair."""

    polynomial: Polynomial
    pairs: Pairs
    odd: Floats
    """Half the difference of the two designs' terms; `even` is their mean."""
    even: Floats
    taper: Floats
    """A weight from 1 at the centre to 0 far from it."""
    widths: Floats
    """The root mean square of half the pair's local difference; `offsets` is that of its local midpoint."""
    offsets: Floats

    @classmethod
    def of(cls, pairs: Pairs, region: Region) -> "Window":
        z, dimension = region.local(pairs.positions), len(region.centre)
        # Fourth powers notice one far axis among many. They are scaled to a mean of 1 at one radius.
        reach = ((z * z) ** 2).mean(axis=2).max(axis=1) * (dimension + 2) / (3 * dimension)
        taper = 1 / (1 + (reach / _HALF_WEIGHT**4) ** 2)
        near = taper > _LEAST_TAPER
        ordered = np.sort(pairs.positions[near].reshape(-1, dimension), axis=0)
        polynomial = Polynomial(1 + (np.diff(ordered, axis=0) > 0).sum(axis=0), len(z))
        ahead, behind = z[near].swapaxes(0, 1)
        first, second = polynomial.terms(ahead), polynomial.terms(behind)
        widths, offsets = (np.sqrt((own**2).mean(axis=1)) / 2 for own in (ahead - behind, ahead + behind))
        odd, even = (first - second) / 2, (first + second) / 2
        return cls(polynomial, pairs[near], odd, even, taper[near], widths, offsets)

    def __getitem__(self, rows: Mask) -> "Window":
        arrays = self.odd, self.even, self.taper, self.widths, self.offsets
        return Window(self.polynomial, self.pairs[rows], *(own[rows] for own in arrays))

    def predictions(self, coefficients: Floats) -> Floats:
        """Of shape (pairs, 2)."""
        return np.asarray((self.even @ coefficients)[:, None] + np.outer(self.odd @ coefficients, [1, -1]))
