"""The surrogate of one output in a `Neighbourhood`, and the choice of its kernel and warp."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve

from stormproof.optimizers.surrogates.kriging.process import factorize
from stormproof.optimizers.surrogates.kriging.universal import TrendKernel, TrendLikelihood, UniversalKriging
from stormproof.optimizers.surrogates.warps import Warp, candidate_warps
from stormproof.spec import Floats

_MOST_TUNING_ROWS = 200  # the likelihood's cost grows with their cube, and more hardly move its maximum
_LIKELIHOOD_ITERATIONS = 8  # each tuning starts from the last, so it need not converge
_LARGEST_WARPED = 200.0  # in units of a warp's gain; sinh must not overflow in an extrapolation


@dataclass(frozen=True)
class OutputSurrogate:
    """Universal kriging of one warped output. The warp is monotone, so limits carry over unchanged."""

    kriging: UniversalKriging
    warp: Warp
    noisy: bool

    @property
    def noise(self) -> float:
        """The standard deviation of the simulator's noise, in warped units."""
        return float(np.sqrt(self.kriging.variance * self.kriging.kernel.nugget)) if self.noisy else 0.0

    @property
    def has_margins(self) -> bool:
        """Whether a prediction says how far the output is from a limit. A constant one says nothing."""
        return bool(self.kriging.weights.any())

    def mean(self, points: Floats) -> Floats:
        return self.kriging.mean(points)

    def mean_and_gradient(self, points: Floats) -> tuple[Floats, Floats]:
        return self.kriging.mean_and_gradient(points)

    def error(self, points: Floats) -> Floats:
        """The standard deviation of the prediction's error, in warped units.

        Without noise, the nugget stands for detail that the surrogate does not resolve, and so it counts.
        """
        unresolved = 0.0 if self.noisy else self.kriging.variance * self.kriging.kernel.nugget
        return np.asarray(np.sqrt(self.kriging.std(points) ** 2 + unresolved))

    @cached_property
    def residuals(self) -> Floats:
        """Each fitted run's warped output, less its prediction from the others."""
        return self.kriging.leave_one_out_residuals()

    def unwarped(self, warped: Floats) -> Floats:
        reach = _LARGEST_WARPED * self.warp.gain
        return self.warp.invert(np.clip(warped, -reach, reach))


@dataclass(frozen=True)
class BinarySurrogate(OutputSurrogate):
    """The log-odds of a crash, or of a flag's higher value, as an output whose noise is logistic.

    Laplace's approximation overstates the variance where the two classes can be separated, so the error is a
    constant: about a quarter of the gap that the classifier leaves between them.
    """

    @classmethod
    def at(cls, latent: UniversalKriging, limit: float) -> "BinarySurrogate":
        """Even odds lie on the `limit`."""
        return cls(latent, Warp(centre=limit, scale=1.0, pivot=limit, knee=1e7), noisy=True)

    @property
    def has_margins(self) -> bool:
        return False

    @property
    def noise(self) -> float:
        return 1.7  # the normal distribution that is closest to the logistic one

    def error(self, points: Floats) -> Floats:
        return np.full(len(points), 2.0)


def tune(points: Floats, values: Floats, noisy: bool, start: TrendKernel | None) -> tuple[TrendKernel, int]:
    """The kernel and the number of the warp that are most likely together."""
    warps, stride = _warps(values, noisy), -(-len(values) // _MOST_TUNING_ROWS)
    points, values = points[::stride], values[::stride]
    warped = np.column_stack([warp.apply(values) for warp in warps])
    jacobians = np.array([warp.log_slope(values) for warp in warps])
    jacobians[0] += 2  # a warp is two more parameters, and must earn them
    return _likeliest(points, warped, jacobians, noisy, start)


def tune_kernel(points: Floats, values: Floats, noisy: bool) -> TrendKernel:
    """For values that take no warp. With fewer than there are slopes, it is the prior's."""
    if len(values) <= points.shape[1]:
        return TrendLikelihood(points, values, noisy).prior
    kernel, _ = _likeliest(points, values[:, None], np.zeros(1), noisy, None)
    return TrendLikelihood(points, values, noisy).maximize(kernel, _LIKELIHOOD_ITERATIONS)


def _likeliest(
    points: Floats, warped: Floats, jacobians: Floats, noisy: bool, start: TrendKernel | None
) -> tuple[TrendKernel, int]:
    """The kernel, and the column of `warped`.

    A kernel that was tuned under one warp favours that warp, so a polynomial kernel and a rough one compete
    too.
    """
    dimension, nugget = points.shape[1], {"nugget": 0.01} if noisy else {}
    kernels = [
        TrendKernel.of(dimension, **nugget),
        TrendKernel.of(dimension, squares=0.1, products=0.1, residual=1e-7, remainder=1e-10, **nugget),
        TrendKernel.of(dimension, residual=1.0, length=0.7 * dimension**0.5, **nugget),
        *([start] if start else []),
    ]
    losses = []
    for kernel in kernels:
        factor = factorize(kernel.between(points, points) + np.diag(kernel.errors(points)))
        variances = (warped * cho_solve((factor, True), warped, check_finite=False)).mean(axis=0)
        fit = len(points) * np.log(np.maximum(variances, 1e-30)) / 2 + np.log(factor.diagonal()).sum()
        losses.append(fit - jacobians)
    best, column = np.unravel_index(np.argmin(losses), np.shape(losses))
    likelihood = TrendLikelihood(points, warped[:, column], noisy)
    return likelihood.maximize(kernels[best], _LIKELIHOOD_ITERATIONS), int(column)


def fit(points: Floats, values: Floats, noisy: bool, kernel: TrendKernel, warp: int) -> OutputSurrogate:
    warps = _warps(values, noisy)
    chosen = warps[warp if warp < len(warps) else 0]
    return OutputSurrogate(UniversalKriging.through(kernel, points, chosen.apply(values)), chosen, noisy)


def _warps(values: Floats, noisy: bool) -> list[Warp]:
    """The rows come nearest first, so the first half is typical of the neighbourhood."""
    return candidate_warps(values, values[: max(len(values) // 2, 3)], gentle=noisy)
