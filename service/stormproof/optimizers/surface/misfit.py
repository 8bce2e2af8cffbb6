"""Tests of whether a quadratic describes what a stage saw."""

from enum import StrEnum

import numpy as np
from scipy.special import ndtr, stdtrit

from stormproof.optimizers.sample import Indices
from stormproof.optimizers.surface.bowl import SIGNIFICANT
from stormproof.optimizers.surface.regression import Fit
from stormproof.spec import Floats

_CLIFF = 20  # times the usual difference within a pair
_USUAL = 0.75  # the quantile that stands for the usual difference
_TOLERATED_SKEW = 0.25  # of the radius, between the optima that the two shells point to
_RIVAL_ERRORS = 3.0


class Trouble(StrEnum):
    FAILURES = "simulations fail near the optimum"
    CLIFF = "the output jumps near the optimum"
    SKEW = "the bowl is skewed at every radius"
    FLAT = "the output is flat around the best design"
    SETBACK = "the steps of the quadratic make the design worse"
    INVALID = "a parameter constraint is in the way"
    CORNER = "every continuous parameter is at a bound"


def has_cliff(values: Floats, scenarios: Indices) -> bool:
    """From single simulations, by frame, design and case: whether a few pairs differ far more than most."""
    ahead, behind = np.split(values[:, 1:], 2, axis=1)
    differences = np.abs(ahead - behind)
    for scenario in np.unique(scenarios):
        own = differences[..., scenarios == scenario]
        own = own[~np.isnan(own)]
        if len(own) and own.max() > _CLIFF * np.quantile(own, _USUAL) + 1e-12 * np.nanmax(np.abs(values)):
            return True
    return False


def is_skewed(fit: Fit) -> bool:
    disagreement = float(np.linalg.norm(fit.slopes[0] - fit.slopes[1]))
    chance = np.sqrt(fit.variances.sum()) * (len(fit.hessian) ** 0.5 + SIGNIFICANT)
    scale = max(fit.curvature, float(np.linalg.norm(fit.slopes[1])))
    return bool(disagreement > max(chance, _TOLERATED_SKEW * scale))


def clear_winner(gains: Floats) -> int | None:
    """From each rival's gain over the centre by frame, the best rival that chance does not explain."""
    frames = len(gains)
    margin = stdtrit(frames - 1, ndtr(_RIVAL_ERRORS)) / frames**0.5
    assured = gains.mean(axis=0) - margin * gains.std(axis=0, ddof=1)
    return int(assured.argmax()) if (assured > 0).any() else None
