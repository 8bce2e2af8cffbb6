"""Risk measures of weighted costs, where more is worse. Weights sum to 1."""

import math

import numpy as np
from scipy.special import ndtri

from stormproof.spec.uncertainty import Floats

_ROUNDING = 1e-12  # ten weights of 0.1 must reach a level of 0.9 at the ninth


def mean(costs: Floats, weights: Floats) -> float:
    return float(weights @ costs)


def std(costs: Floats, weights: Floats) -> float:
    deviations = costs - mean(costs, weights)
    largest = float(np.abs(deviations).max())  # scaled, so that the squares cannot overflow
    return largest and largest * math.sqrt(weights @ (deviations / largest) ** 2)


def share_above(costs: Floats, weights: Floats, threshold: float) -> float:
    return min(float(weights @ (costs > threshold)), 1.0)


def quantile(costs: Floats, weights: Floats, level: float) -> float:
    """The least cost that is not exceeded with probability `level`, in a finite distribution."""
    order = costs.argsort()
    reached = np.searchsorted(weights[order].cumsum(), level - _ROUNDING)
    return float(costs[order[min(int(reached), len(order) - 1)]])


def sampled_quantile(costs: Floats, weights: Floats, level: float) -> float:
    """The quantile of the distribution that a sample came from.

    Between samples it interpolates. Beyond the outermost it assumes a normal tail, so that a few samples
    still tell which design has the worse tail.
    """
    order = costs.argsort()
    if level >= 1:
        return float(costs[order[-1]])
    midpoints = weights[order].cumsum() - weights[order] / 2
    scores, wanted = ndtri(np.clip(midpoints, _ROUNDING, 1 - _ROUNDING)), ndtri(max(level, _ROUNDING))
    beyond = wanted - np.clip(wanted, scores[0], scores[-1])
    return float(np.interp(wanted, scores, costs[order]) + beyond * std(costs, weights))


def cvar(costs: Floats, weights: Floats, level: float) -> float:
    """The mean of the worst share `1 - level`. A cost on its edge counts in part."""
    edge = quantile(costs, weights, level)
    return edge + mean(np.maximum(costs - edge, 0), weights) / (1 - level)
