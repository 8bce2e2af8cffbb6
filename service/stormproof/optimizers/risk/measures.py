"""Risk measures of a weighted set of costs, where more is worse.

Every function reduces the last axis of `costs`, so one call can measure many designs; one row gives a scalar.
`weights` broadcast against `costs` and sum to 1 along that axis. The `sampled_` variants estimate the
distribution that a sample came from; the others take the costs as the whole distribution.
"""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from scipy.special import expit, log_expit, log_ndtr, logsumexp, ndtr, ndtri

from stormproof.optimizers.core.sample import Indices
from stormproof.spec import Floats, StudySpec
from stormproof.spec.scenarios import NEGLIGIBLE_SHARE

Measure = Callable[[Floats, Floats], Floats]
"""From costs and their weights."""

_ROUNDING = 1e-12  # slack on a sum of weights: ten weights of 0.1 must reach a level of 0.9 at the ninth
# The width of the logistic step that stands in for a threshold, in standard deviations of the costs. A guess:
# wide enough to bridge the gaps in some dozens of cases, while it adds only 2% to the variance.
_SMOOTHING = 0.08
_FAR_INSIDE = 6.0  # an index past which P(fail) is below 1e-9, and equals −log P(pass) to as many digits


def of_objective(spec: StudySpec) -> Measure:
    """The study's measure, if it depends on the weighted costs alone. Any other gives the mean."""
    objective = spec.objective
    match spec.measure:
        case "std":
            return std
        case "mean_std":
            return partial(mean_std, k=objective.k or 0.0)
        case "quantile":
            return at_level(spec, objective.alpha or 0.0)
        case "cvar":
            return partial(cvar, level=objective.alpha or 0.0)
        case "probability":
            return partial(share_above, threshold=threshold_of(spec))
    return mean


def at_level(spec: StudySpec, level: float) -> Measure:
    """The quantile: scenarios alone are the whole distribution, and anything random makes them a sample."""
    return worst if level >= 1 else partial(sampled_quantile if spec.is_random else quantile, level=level)


def threshold_of(spec: StudySpec) -> float:
    """The threshold of the measure `probability`, as a cost."""
    return spec.objective.sign * (spec.objective.threshold or 0.0)


def mean(costs: Floats, weights: Floats) -> Floats:
    return cast(Floats, np.vecdot(weights, costs))


def group_means(costs: Floats, weights: Floats, labels: Indices) -> Floats:
    """Replaces the last axis by one with a mean for each distinct label. `weights` is one row."""
    members = (labels[:, None] == np.unique(labels)) * weights[:, None]
    return cast(Floats, costs @ (members / members.sum(axis=0)))


def worst(costs: Floats, weights: Floats) -> Floats:
    """The largest cost, even one of no weight: a corner of the tolerances has none."""
    return cast(Floats, costs.max(axis=-1))


def std(costs: Floats, weights: Floats) -> Floats:
    deviations = costs - mean(costs, weights)[..., None]
    scale = np.abs(deviations).max(axis=-1, initial=np.finfo(float).tiny)  # so that no square overflows
    return cast(Floats, scale * np.sqrt(mean((deviations / scale[..., None]) ** 2, weights)))


def mean_std(costs: Floats, weights: Floats, k: float) -> Floats:
    return mean(costs, weights) + k * std(costs, weights)


def share_above(costs: Floats, weights: Floats, threshold: float) -> Floats:
    """The probability of a cost above `threshold`."""
    return np.minimum(mean((costs > threshold).astype(float), weights), 1.0)


def quantile(costs: Floats, weights: Floats, level: float) -> Floats:
    """The least cost that is not exceeded with probability `level`."""
    if level >= 1:
        return worst(costs if weights.all() else np.where(weights > 0, costs, -np.inf), weights)
    costs, weights = _ascending(costs, weights)
    reached = weights.cumsum(axis=-1) >= level - _ROUNDING
    return cast(Floats, np.where(reached, costs, costs[..., -1:]).min(axis=-1))


def cvar(costs: Floats, weights: Floats, level: float, edge: Floats | None = None) -> Floats:
    """Conditional value at risk: the mean of the worst share `1 - level`, where a cost may count in part.

    `edge` is the `quantile` at that level, for a caller that has it already.
    """
    edge = quantile(costs, weights, level) if edge is None else edge
    return edge + mean(np.maximum(costs - edge[..., None], 0), weights) / (1 - level)


def sampled_quantile(costs: Floats, weights: Floats, level: float) -> Floats:
    """Interpolates linearly on a normal probability plot of the sample. Our own rule.

    Beyond the outermost costs it assumes a normal tail, so that a few samples still tell which design has
    the worse tail.
    """
    if level >= 1:
        return worst(costs, weights)
    costs, weights = _ascending(*_possible(costs, weights))
    scores, wanted = _normal_scores(weights), ndtri(max(level, _ROUNDING))
    inside = np.minimum(np.maximum(wanted, scores[..., :1]), scores[..., -1:])
    below = scores <= inside
    straddling = below[..., :-1] & ~below[..., 1:]
    fractions = straddling * (inside - scores[..., :-1]) / np.maximum(np.diff(scores), _ROUNDING)
    interpolated = np.where(below, costs, -np.inf).max(axis=-1) + np.vecdot(fractions, np.diff(costs))
    return cast(Floats, interpolated + (wanted - inside[..., 0]) * std(costs, weights))


def sampled_share_above(costs: Floats, weights: Floats, threshold: float) -> float:
    """The inverse of `sampled_quantile`, for one row. Unlike `share_above`, it changes with every cost."""
    if not (spread := float(std(costs, weights))):
        return float(share_above(costs, weights, threshold))
    costs, weights = _ascending(*_possible(costs, weights))
    beyond = (threshold - float(np.clip(threshold, costs[0], costs[-1]))) / spread
    return float(ndtr(-np.interp(threshold, costs, _normal_scores(weights)) - beyond))


def smoothed_log_odds(costs: Floats, weights: Floats) -> Floats:
    """The log-odds of a cost above 0, smoothed by a logistic step and compressed by arcsinh. Our own.

    It is the variant of `share_above` for searching a surrogate: it has a slope even where no cost, or every
    cost, is above 0.
    """
    # The floors keep the steps finite where all costs are equal, and where all are 0.
    width = _SMOOTHING * np.maximum(std(costs, weights), 1e-6 * np.abs(costs).max(axis=-1)) + 1e-200
    steps = costs / width[..., None]
    above, below = (logsumexp(log_expit(sign * steps), axis=-1, b=weights) for sign in (1, -1))
    return cast(Floats, np.arcsinh(above - below))


def smoothed_share(log_odds: Floats) -> Floats:
    """The probability that `smoothed_log_odds` stand for."""
    return cast(Floats, expit(np.sinh(np.clip(log_odds, -20, 20))))  # 0 or 1 long before sinh would overflow


def _possible(costs: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Without the cases that have no weight in any row, as interpolation would give them a say."""
    kept = (weights > NEGLIGIBLE_SHARE).reshape(-1, weights.shape[-1]).any(axis=0)
    return (costs, weights) if kept.all() else (costs[..., kept], weights[..., kept])


def _ascending(costs: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Both in the order of rising cost. Equal weights need no reordering, which saves most of the time."""
    if (weights == weights.flat[0]).all():
        return np.sort(costs), weights
    order = costs.argsort()
    costs, weights = (np.take_along_axis(own, order, -1) for own in np.broadcast_arrays(costs, weights))
    return costs, weights


def _normal_scores(weights: Floats) -> Floats:
    """The standard normal quantile at the middle of each weight, taken in turn."""
    return cast(Floats, ndtri(np.clip(weights.cumsum(axis=-1) - weights / 2, _ROUNDING, 1 - _ROUNDING)))


def log_hazards(indices: Floats) -> Floats:
    """The logarithm of −log P(pass) at each reliability index, which would underflow if taken directly."""
    near = np.log(-log_ndtr(np.minimum(indices, _FAR_INSIDE)))
    return np.asarray(np.where(indices > _FAR_INSIDE, log_ndtr(-indices), near))
