"""Noise that varies with the design and has heavy tails: its variance function, and limits on outliers.

The goal is a mean, to which rare large values belong. So the weights come from a smooth function of where a
result lies, and a residual is cut back only far out, the less the more data there is.
"""

import numpy as np

from stormproof.spec import Floats

LARGEST_LOG_RATIO = 6.0
"""Of a row's variance to the usual one. A guess, against wild extrapolation."""
_BLOWN_UP = 30.0  # times the distance from the median within which most values lie. A guess
# Standard deviations at which residuals are winsorized, up to this many rows. Tuned on benchmarks/noise.
_WINSORIZED, _FEW_ROWS = 2.7, 50
_LARGEST_SQUARE = 12.0  # of the mean square, so that one outlier does not set the variance function
_SCORING_STEPS = 3


def compressed(values: Floats) -> Floats:
    """From values less their median. Those that have blown up keep their order, but hardly grow."""
    sizes = np.abs(values)
    if not (limit := _BLOWN_UP * np.quantile(sizes, 0.7)):
        return values
    beyond = np.log(np.maximum(sizes, limit)) - np.log(limit)
    return np.asarray(np.clip(values, -limit, limit) * (1 + np.log1p(beyond)))


def variance_function(
    squares: Floats, covariates: Floats, ridge: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """A log-linear model of squared residuals, by Fisher scoring: its slopes, and each row's factor.

    `covariates` has the shape (rows, count), and `ridge` has a penalty for each slope.
    """
    shares = weights / weights.sum()
    covariates = covariates - shares @ covariates
    slopes, ratios = np.zeros(len(ridge)), np.ones(len(squares))
    information = (covariates.T * weights) @ covariates + np.diag(ridge)
    for _ in range(_SCORING_STEPS):
        relative = squares / ratios
        relative = np.minimum(relative / (shares @ relative + 1e-300), _LARGEST_SQUARE)
        relative /= shares @ relative + 1e-300
        slopes += np.linalg.solve(information, (weights * (relative - 1)) @ covariates - ridge * slopes)
        ratios = np.exp(np.clip(covariates @ slopes, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO))
    return slopes, ratios


def overshoots(residuals: Floats, precisions: Floats, weights: Floats) -> Floats:
    """What winsorizing takes off each residual. `precisions` are inverse variances, up to a factor."""
    scale = np.sqrt(residuals**2 * precisions @ weights / weights.sum())
    limits = _WINSORIZED * max(weights.sum() / _FEW_ROWS, 1) ** 0.25 * scale / np.sqrt(precisions)
    return np.asarray(residuals - np.clip(residuals, -limits, limits))
