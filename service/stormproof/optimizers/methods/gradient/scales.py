"""The noise and the curvature as measured, and the sizes of perturbations that follow from them."""

import math
from dataclasses import dataclass

import numpy as np

from stormproof.optimizers.core.stored import Stored
from stormproof.optimizers.methods.gradient.experiments import NOISE_LINE
from stormproof.spec import Floats

# As fractions of each range. Guesses.
FIRST_SIZE, FIRST_SIZE_IF_NOISY = 1e-3, 0.03
_SMALLEST, _LARGEST = 1e-7, 0.15
# Shares of a difference's variance, which are guesses too. Perturbations grow while noise has more than the
# first, and shrink while it has less than the second and curvature has more.
_TOO_MUCH, _LITTLE = 0.1, 0.02
_MIRRORED_FROM = 0.5  # a mirrored pair costs twice as much, and has no curvature and a quarter of the noise
_MOST_NOISE_SHARE = 0.8
# The rise by curvature in standard deviations of the noise: that along a line which measures it, and that
# beyond which perturbations do not grow. Guesses.
_CLEAR_RISE, _AMPLE_RISE = 20, 30
_CURVATURE_MEMORY, _NOISY_CURVATURE_MEMORY, _NOISE_MEMORY = 0.7, 0.9, 0.8
# The third divided difference, with unit length: it leaves nothing of a parabola, and all of the noise.
_THIRD_DIFFERENCE = np.linalg.svd(np.vander(NOISE_LINE, 3))[0][:, -1]


@dataclass
class Scales(Stored):
    """Arrays have an entry for each response. Sums and their weights decay, so they follow the centre."""

    size: float
    """Of a perturbation."""
    mirrored: bool
    noise_squares: Floats
    curvature_sums: Floats
    curvature_sizes: Floats
    noise_weight: float = 0.0
    curvature_weight: float = 0.0

    @property
    def noise(self) -> Floats:
        """Its standard deviation. Rounding and a solver's jitter count, whatever the study declares."""
        return np.sqrt(self.noise_squares / (self.noise_weight or 1))

    @property
    def curvatures(self) -> Floats:
        return self.curvature_sums / (self.curvature_weight or 1)

    @property
    def cautious_curvatures(self) -> Floats:
        """Positive, and larger where the measurements disagree in sign."""
        return (np.abs(self.curvature_sums) + self.curvature_sizes) / (2 * self.curvature_weight or 1)

    def note_noise(self, values: Floats) -> None:
        """From (responses, 4) values along `NOISE_LINE`."""
        squares = ((values - values[:, :1]) @ _THIRD_DIFFERENCE) ** 2
        self.noise_squares = _NOISE_MEMORY * self.noise_squares + squares
        self.noise_weight = _NOISE_MEMORY * self.noise_weight + 1

    def note_curvature(self, curvatures: Floats, afresh: bool) -> None:
        memory = 0.0 if afresh else _NOISY_CURVATURE_MEMORY if self.mirrored else _CURVATURE_MEMORY
        self.curvature_sums = memory * self.curvature_sums + curvatures
        self.curvature_sizes = memory * self.curvature_sizes + np.abs(curvatures)
        self.curvature_weight = memory * self.curvature_weight + 1

    def clear_length(self, multipliers: Floats) -> float:
        """Of a line along which the curvature shows through the noise."""
        curvature = float(multipliers @ self.cautious_curvatures)
        return math.sqrt(2 * _CLEAR_RISE * float(multipliers @ self.noise) / curvature) if curvature else 0.0

    def noise_share(self, variances: Floats) -> float:
        """The largest over the responses, given the variance of each one's differences."""
        return min(float((2 * self.noise**2 / (variances + 1e-300)).max()), _MOST_NOISE_SHARE)

    def resize(self, size: float, variances: Floats, square: float) -> None:
        """After perturbations of this `size`, whose squared length in the Hessian's shape was `square`."""
        noise = self.noise_share(variances) if variances.any() else 1.0  # rounding may hide every change
        rises = np.abs(self.curvatures) * square / 2
        bias = float((rises**2 / (variances + 1e-300)).max())
        if noise > _TOO_MUCH and not (self.noise[0] and rises[0] > _AMPLE_RISE * self.noise[0]):
            size *= math.sqrt(noise / _TOO_MUCH)
        elif noise < _LITTLE < bias:
            size /= 2
        self.mirrored = noise > _LITTLE and (bias > _MIRRORED_FROM or size >= _LARGEST)
        self.size = min(max(size, _SMALLEST), _LARGEST)
