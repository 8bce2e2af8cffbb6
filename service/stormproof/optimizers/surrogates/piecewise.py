"""A surrogate in two pieces, for an output that jumps or kinks, as when a second way to fail takes over.

One smooth surrogate would spread such an edge over the whole neighbourhood. This is a mixture of two Gaussian
process experts with a classifier as their gate (after Tresp 2000). The split of the runs is our own: a robust
polynomial fit finds a core, and the core takes in each run that it predicts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve
from scipy.special import expit

from stormproof.optimizers.core.sample import Mask
from stormproof.optimizers.surrogates import output
from stormproof.optimizers.surrogates.kriging.classifier import best_boundary
from stormproof.optimizers.surrogates.kriging.process import factorize
from stormproof.optimizers.surrogates.kriging.universal import TrendKernel, UniversalKriging
from stormproof.optimizers.surrogates.output import OutputSurrogate
from stormproof.spec import Floats

_POOR = 0.01  # root mean square of the leave-one-out residuals, in warped units; a better fit is left alone
_REWEIGHTINGS, _EXTENSIONS = 8, 3
_CORE_SHARE = 0.4  # of the runs; below a half, so that the larger piece can fill it with runs to spare
_CONSISTENT = 5.0  # standard deviations within which the core must predict a run
# Of the usual gap between the pieces: the core's runs miss by less than the first, and the second piece's by
# more than the second. Tuned on the traps of benchmarks/reliability.
_SLIGHT, _CLEAR = 0.03, 0.1
# In log-likelihood for each run; less is gained where an output is merely rougher in places.
_LEAST_GAIN = 0.3
_WORSE = 2.0  # a guess; a second piece with few runs predicts none of them, and may still be right
_NEAR_THE_GATE = -3.0  # log-odds; the runs on which the gate rests lie about this far from it
_ALONG_THE_GATE = 0.3  # the prior relevance of such an axis. A guess, which the likelihood can undo
# Softens the classifier, whose log-odds leave out the uncertainty of the boundary.
_GATE_TEMPERATURE = 1.5


@dataclass(frozen=True)
class PiecewiseSurrogate(OutputSurrogate):
    """`kriging` is the first piece. Where the `gate` is above 0, `difference` is added to it."""

    difference: UniversalKriging
    axes: Floats
    """The difference is a function of `points @ axes`."""
    gate: UniversalKriging
    misses: Floats
    """Each run's residual in its own piece."""

    def mean(self, points: Floats) -> Floats:
        added = self.difference.mean(points @ self.axes)
        return np.asarray(self.kriging.mean(points) + self._share(points) * added)

    def mean_and_gradient(self, points: Floats) -> tuple[Floats, Floats]:
        (first, by_first), (odds, by_odds) = (
            own.mean_and_gradient(points) for own in (self.kriging, self.gate)
        )
        added, by_added = self.difference.mean_and_gradient(points @ self.axes)
        share = expit(odds / _GATE_TEMPERATURE)
        by_share = (share * (1 - share) / _GATE_TEMPERATURE)[:, None] * by_odds
        gradient = by_first + share[:, None] * by_added @ self.axes.T + added[:, None] * by_share
        return first + share * added, gradient

    def error(self, points: Floats) -> Floats:
        """The mixture's standard deviation."""
        share, own = self._share(points), points @ self.axes
        added = share * self.difference.std(own) ** 2 + share * (1 - share) * self.difference.mean(own) ** 2
        return np.asarray(np.sqrt(super().error(points) ** 2 + added))

    @cached_property
    def residuals(self) -> Floats:
        return self.misses

    def _share(self, points: Floats) -> Floats:
        return np.asarray(expit(self.gate.mean(points) / _GATE_TEMPERATURE))


def in_pieces(whole: OutputSurrogate, points: Floats, values: Floats) -> OutputSurrogate:
    """Two pieces, if they are clearly likelier than the `whole`, which was fitted to these runs."""
    count, dimension = points.shape
    if count < 4 * dimension + 12 or np.sqrt(np.mean(whole.residuals**2)) < _POOR + 1.15 * whole.noise:
        return whole
    first, core, second = _split(points, values, whole.noisy)
    if not second.any():
        return whole

    added, sure = first.warp.apply(values) - first.mean(points), core | second
    kernel = output.tune_kernel(points[second], added[second], whole.noisy)
    gain = first.kriging.log_likelihood + first.warp.log_slope(values[sure]) - _LEAST_GAIN * count
    gain += UniversalKriging.through(kernel, points[second], added[second]).log_likelihood
    gain -= sure.mean() * whole.kriging.log_likelihood + whole.warp.log_slope(values[sure])
    if gain <= 0:
        return whole
    gate, evidence = best_boundary(points[sure], second[sure])
    if gain + evidence <= 0:
        return whole
    # Near a kink the pieces hardly differ, and those runs show best where the second begins.
    if (edge := ~sure & (gate.mean(points) > _NEAR_THE_GATE)).any():
        second, sure = second | edge, sure | edge
        gate, _ = best_boundary(points[sure], second[sure])
    axes = _axes_across(gate)
    kernel = output.tune_kernel(points[second] @ axes, added[second], whole.noisy)
    difference = UniversalKriging.through(kernel, points[second] @ axes, added[second])

    # While the second piece has few runs, none of them counts as foreseen.
    added[core] = first.residuals
    if second.sum() > 2 * dimension:
        added[second] = difference.leave_one_out_residuals()
    return PiecewiseSurrogate(first.kriging, first.warp, whole.noisy, difference, axes, gate, added)


def predicts_worse(pieces: OutputSurrogate, whole: OutputSurrogate, values: Floats) -> bool:
    """By the leave-one-out errors in the output's units. The likelihood leaves out the runs in doubt."""
    own, other = (
        np.linalg.norm(values - model.unwarped(model.warp.apply(values) - model.residuals))
        for model in (pieces, whole)
    )
    return bool(own > _WORSE * other)


def _split(points: Floats, values: Floats, noisy: bool) -> tuple[OutputSurrogate, Mask, Mask]:
    """The first piece's surrogate, its runs, and the runs of the second piece.

    A run that is in doubt belongs to neither, since one stray run spoils a piece's fit and the gate.
    """
    core, kernel, warp = _core(points, values), None, 0
    for extension in range(_EXTENSIONS + 1):
        if kernel is None or extension == _EXTENSIONS - 1:
            kernel, warp = output.tune(points[core], values[core], noisy, kernel)
        first = output.fit(points[core], values[core], noisy, kernel, warp)
        misses, spreads = np.abs(first.warp.apply(values) - first.mean(points)), first.error(points)
        misses[core] = np.abs(first.residuals)
        allowed = _CONSISTENT * (np.hypot(spreads, first.noise) + 1e-6)
        apart = (misses > allowed) & ~core
        gap = float(np.quantile(misses[apart], 0.75)) if apart.any() else np.inf
        slight = misses < max(_SLIGHT * gap, float(np.median(allowed)), 2 * np.quantile(misses[core], 0.9))
        if extension < _EXTENSIONS:
            core = slight & (core | ~apart)
    return first, core, ~core & ~slight & (misses > np.where(apart, _CLEAR, 0.5) * gap)


def _axes_across(gate: UniversalKriging) -> Floats:
    """Columns: the main direction across the boundary, and shorter ones along it.

    A second way to fail mostly grows with the distance from where it begins, so few runs then determine it.
    """
    odds, gradients = gate.mean_and_gradient(gate.points)
    weighted = gradients / np.hypot(1, odds)[:, None]
    across = np.linalg.eigh(weighted.T @ weighted)[1][:, -1]
    # Householder's reflection turns the nearest axis onto that direction, and moves the others the least.
    identity, nearest = np.eye(len(across)), int(np.abs(across).argmax())
    normal = across + np.sign(across[nearest]) * identity[nearest]
    reflection = identity - 2 * np.outer(normal, normal) / (normal @ normal)
    return np.asarray(reflection * np.where(identity[nearest], 1.0, _ALONG_THE_GATE))


def _core(points: Floats, values: Floats) -> Mask:
    """The runs that a stiff polynomial fits best, by iteratively reweighted least squares.

    After a verification nearly half of the runs may belong to the second piece, and a fit that starts from
    the median then ends between the two. So one fit starts from the low values, and one from the high ones.
    """
    kernel = TrendKernel.of(points.shape[1], squares=1e-3, products=1e-3, residual=1e-9)
    prior, centred = kernel.between(points, points), values - np.median(values)
    scaled = centred / (np.median(np.abs(centred)) or np.abs(centred).max() or 1.0)

    def misses(residuals: Floats) -> Floats:
        for _ in range(_REWEIGHTINGS):
            variances = residuals**2 + np.quantile(residuals**2, _CORE_SHARE / 2) + 1e-8  # Cauchy's weights
            weights = cho_solve((factorize(prior + np.diag(variances)), True), scaled, check_finite=False)
            residuals = variances * weights
        return np.abs(residuals)

    starts = (np.where(side * scaled > 0, 1 + np.abs(scaled), 0.1) for side in (1, -1))
    best = min(map(misses, starts), key=lambda own: np.quantile(own, _CORE_SHARE))
    return np.asarray(best <= np.quantile(best, _CORE_SHARE))
