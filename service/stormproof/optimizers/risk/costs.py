"""A study's objective as a cost to minimize, with a tiebreak that ranks designs where that cost is flat."""

import numpy as np
from scipy.special import logsumexp

from stormproof.optimizers.risk import measures
from stormproof.spec import Floats, StudySpec

Cost = tuple[float, float]
"""The cost and its tiebreak."""

# Standard deviations. Caps the margin to a limit, which is infinite if the output has no spread.
_LARGEST_MARGIN = 1e6


def distribution_cost(spec: StudySpec, costs: Floats, weights: Floats) -> tuple[Floats, Floats | float]:
    """The study's measure over the last axis, and its tiebreak.

    A counted probability is a step function of the design. Its tiebreak is the distance from the threshold
    to the mean, in standard deviations.
    """
    cost = measures.of_objective(spec)(costs, weights)
    if spec.measure != "probability":
        return cost, 0.0
    distance, spread = (
        measures.mean(costs, weights) - measures.threshold_of(spec),
        measures.std(costs, weights),
    )
    return cost, distance / np.where(spread > 0, spread, 1.0)


def yield_cost(excesses: Floats, weights: Floats) -> Cost:
    """Minus the probability of meeting all limits, from a row for each outcome and a column for each limit.

    Kruisselbrink (2012), equation 7.14, with its inequality reversed. The tiebreak is our own: the logarithm
    of −log(yield) if the excesses were normal and independent. It gives a direction where no outcome passes,
    and centres the design where all do.
    """
    # Rounded, or equal counts would differ by the order of their sum and the tiebreak would never apply.
    passing = min(round(float(weights @ (excesses <= 0).all(axis=1)), 12), 1.0)
    means, spreads = weights @ excesses, measures.std(excesses.T, weights)
    margins = -means / np.maximum(np.maximum(spreads, np.abs(means) / _LARGEST_MARGIN), 1e-300)
    # A violated limit with no spread has the capped margin wherever the design is, so its excess counts.
    capped = np.log1p(means[margins <= -0.999 * _LARGEST_MARGIN]).sum()
    return -passing, float(logsumexp(measures.log_hazards(margins)) + capped)
